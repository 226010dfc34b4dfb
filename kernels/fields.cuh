// Between a cell's observed values and the fields, on a box of cells. Each is a small matrix times the other.

DEVICE void add_column(const real* column, real value, real (&observed)[OBSERVED]) {
    UNROLL
    for (int n = 0; n < OBSERVED; ++n) observed[n] = multiply_add(column[n], value, observed[n]);
}

DEVICE real dot(const real* row, const real (&observed)[OBSERVED]) {
    real sum = 0;
    UNROLL
    for (int n = 0; n < OBSERVED; ++n) sum = multiply_add(row[n], observed[n], sum);
    return sum;
}

// values[component][cell] = matrix[component][n] observed[n]
KERNEL read_fields(STATE_PARAMETERS, BOX_PARAMETERS, int odd, const real* matrix, int components, real* values) {
    FOR_EACH_CELL(i, j, k, ni, nj, nk) {
        real observed[OBSERVED];
        observe(STATE, x0 + i * dx, y0 + j * dy, z0 + k * dz, odd, observed);
        for (int component = 0; component < components; ++component) {
            values[(((Index)component * ni + i) * nj + j) * nk + k] = dot(matrix + component * OBSERVED, observed);
        }
    }
}

// observed[n] = matrix[component][n] values[component][cell]
KERNEL write_fields(STATE_PARAMETERS, BOX_PARAMETERS, const real* matrix, int components, const real* values) {
    FOR_EACH_CELL(i, j, k, ni, nj, nk) {
        real observed[OBSERVED] = {};
        for (int component = 0; component < components; ++component) {
            const real value = values[(((Index)component * ni + i) * nj + j) * nk + k];
            add_column(matrix + component * OBSERVED, value, observed);
        }
        start_cell(STATE, x0 + i * dx, y0 + j * dy, z0 + k * dz, observed);
    }
}

// Likewise, for values that are products of a profile along each axis: profiles[component][ni + nj + nk].
KERNEL write_products(STATE_PARAMETERS, BOX_PARAMETERS, const real* matrix, int components, const real* profiles) {
    FOR_EACH_CELL(i, j, k, ni, nj, nk) {
        real observed[OBSERVED] = {};
        for (int component = 0; component < components; ++component) {
            const real* profile = profiles + component * ((Index)ni + nj + nk);
            const real value = profile[i] * profile[ni + j] * profile[ni + nj + k];
            add_column(matrix + component * OBSERVED, value, observed);
        }
        start_cell(STATE, x0 + i * dx, y0 + j * dy, z0 + k * dz, observed);
    }
}
