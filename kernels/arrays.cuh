// State arrays, and a box of one to or from values[component][cell], for checkpoints.

struct Array {
    real* data;
    Index stride[3];
    Index component;
};

// From the parameters of a state array with several components, or with one.
#define ARRAY(name) Array{name, {name##_plane, name##_row, 1}, name##_stride}
#define FIELD(name) Array{name, {name##_plane, name##_row, 1}, 0}

DEVICE real* at(const Array& array, int component, int x, int y, int z) {
    return array.data + component * array.component + x * array.stride[0] + y * array.stride[1] + z;
}

#define COPY_PARAMETERS BOX_PARAMETERS, int odd, int components, int incoming, real* values

DEVICE void copy_value(real* stored, real* value, bool incoming) {
    if (incoming) {
        *stored = *value;
    } else {
        *value = *stored;
    }
}

// While `odd`, the first two components have swapped places.
KERNEL copy_array(real* array, int array_cell, int array_row, Index array_plane, Index array_stride,
                  COPY_PARAMETERS) {
    FOR_EACH_CELL(i, j, k, ni, nj, nk) {
        for (int component = 0; component < components; ++component) {
            const int place = component < 2 ? component ^ odd : component;
            const Index entry = (((Index)component * ni + i) * nj + j) * nk + k;
            real* row = at(ARRAY(array), place, x0 + i * dx, y0 + j * dy, 0);
            copy_value(row + (Index)(z0 + k * dz) * array_cell, values + entry, incoming);
        }
    }
}
