// Between populations and fields, on a box of cells. Each is a small matrix times the other.

#define BOX_PARAMETERS int x0, int y0, int z0, int dx, int dy, int dz, int ni, int nj, int nk

DEVICE void load_cell(const Lattice& lattice, int x, int y, int z, bool odd, real (&g)[Q]) {
    const Cell cell = cell_at(lattice, x, y, z, odd ? kind_at(lattice, x, y, z) : 0);
    UNROLL
    for (int q = 0; q < Q; ++q) g[q] = *slot(lattice, cell, q, odd);
}

// Stores for an even step. Solids hold no sound.
DEVICE void store_cell(const Lattice& lattice, int x, int y, int z, const real (&g)[Q]) {
    const Cell cell = cell_at(lattice, x, y, z, 0);
    const bool solid = kind_at(lattice, x, y, z) == SOLID;
    UNROLL
    for (int q = 0; q < Q; ++q) *slot(lattice, cell, q, false) = solid ? real(0) : g[q];
}

DEVICE void add_column(const real* column, real value, real (&g)[Q]) {
    UNROLL
    for (int q = 0; q < Q; ++q) g[q] = multiply_add(column[q], value, g[q]);
}

// values[component][cell] = matrix[component][q] g[q]
KERNEL read_fields(LATTICE_PARAMETERS, BOX_PARAMETERS, int odd, const real* matrix, int components, real* values) {
    FOR_EACH_CELL(i, j, k, ni, nj, nk) {
        real g[Q];
        load_cell(LATTICE, x0 + i * dx, y0 + j * dy, z0 + k * dz, odd, g);
        for (int component = 0; component < components; ++component) {
            real sum = 0;
            UNROLL
            for (int q = 0; q < Q; ++q) sum = multiply_add(matrix[component * Q + q], g[q], sum);
            values[(((Index)component * ni + i) * nj + j) * nk + k] = sum;
        }
    }
}

// g[q] = matrix[component][q] values[component][cell]
KERNEL write_fields(LATTICE_PARAMETERS, BOX_PARAMETERS, const real* matrix, int components, const real* values) {
    FOR_EACH_CELL(i, j, k, ni, nj, nk) {
        real g[Q] = {};
        for (int component = 0; component < components; ++component) {
            add_column(matrix + component * Q, values[(((Index)component * ni + i) * nj + j) * nk + k], g);
        }
        store_cell(LATTICE, x0 + i * dx, y0 + j * dy, z0 + k * dz, g);
    }
}

// Likewise, for values that are products of a profile along each axis: profiles[component][ni + nj + nk].
KERNEL write_products(LATTICE_PARAMETERS, BOX_PARAMETERS, const real* matrix, int components,
                      const real* profiles) {
    FOR_EACH_CELL(i, j, k, ni, nj, nk) {
        real g[Q] = {};
        for (int component = 0; component < components; ++component) {
            const real* profile = profiles + component * ((Index)ni + nj + nk);
            add_column(matrix + component * Q, profile[i] * profile[ni + j] * profile[ni + nj + k], g);
        }
        store_cell(LATTICE, x0 + i * dx, y0 + j * dy, z0 + k * dz, g);
    }
}

// Totals are accumulated in float64 at any precision.
enum { MASS, MOMENTUM, NORM = MOMENTUM + 3, PEAK, TOTALS };

DEVICE double combine(int total, double a, double b) { return total != PEAK ? a + b : a > b ? a : b; }

// NORM is sum(norm_weights g^2), and PEAK the largest |sum(|c|^2 g)|, which is D times the pressure.
DEVICE void add_to_totals(const real (&g)[Q], const double* norm_weights, double (&totals)[TOTALS]) {
    double cell[TOTALS] = {};
    UNROLL
    for (int q = 0; q < Q; ++q) {
        const double value = g[q];
        cell[MASS] += value;
        cell[NORM] = multiply_add(norm_weights[q] * value, value, cell[NORM]);
        if (squared_speed(q) != 0) cell[PEAK] += squared_speed(q) * value;
        UNROLL
        for (int axis = 0; axis < 3; ++axis) {
            if (velocity(q, axis) != 0) cell[MOMENTUM + axis] += velocity(q, axis) * value;
        }
    }
    cell[PEAK] = combine(PEAK, cell[PEAK], -cell[PEAK]);
    UNROLL
    for (int total = 0; total < TOTALS; ++total) totals[total] = combine(total, totals[total], cell[total]);
}
