// A box of any state array, to or from values[component][cell], for checkpoints.

#define COPY_PARAMETERS BOX_PARAMETERS, int odd, int components, int incoming, real* values

DEVICE void copy_value(real* stored, real* value, bool incoming) {
    if (incoming) {
        *stored = *value;
    } else {
        *value = *stored;
    }
}

KERNEL copy_array(real* array, int array_row, Index array_plane, Index array_stride, COPY_PARAMETERS) {
    FOR_EACH_CELL(i, j, k, ni, nj, nk) {
        real* cell = array + (x0 + i * dx) * array_plane + (Index)(y0 + j * dy) * array_row + (z0 + k * dz);
        for (int component = 0; component < components; ++component) {
            const Index entry = (((Index)component * ni + i) * nj + j) * nk + k;
            copy_value(cell + component * array_stride, values + entry, incoming);
        }
    }
}
