// One cell, as the shared kernels see it. Its observed values are its incoming populations.

DEVICE int entry_at(const State& state, int x, int y, int z) {
    return find_wall(state.walls, row_number(state.lattice, x, y), z);
}

// A solid cell keeps to its own slots, which stay zero.
DEVICE Cell cell_before_step(const State& state, int x, int y, int z, bool odd) {
    const int entry = odd ? entry_at(state, x, y, z) : PLAIN;
    return cell_at(state.lattice, x, y, z, entry == SOLID ? ~0 : blocked_links(state.walls, entry));
}

DEVICE void observe(const State& state, int x, int y, int z, bool odd, real (&g)[Q]) {
    const Cell cell = cell_before_step(state, x, y, z, odd);
    UNROLL
    for (int q = 0; q < Q; ++q) g[q] = *slot(state.lattice, cell, q, odd);
}

// Solids hold no sound.
DEVICE void start_cell(const State& state, int x, int y, int z, const real (&g)[Q]) {
    const Cell cell = cell_before_step(state, x, y, z, false);
    const bool solid = entry_at(state, x, y, z) == SOLID;
    UNROLL
    for (int q = 0; q < Q; ++q) *slot(state.lattice, cell, q, false) = solid ? real(0) : g[q];
}

DEVICE void feed(const State& state, int x, int y, int z, bool odd, real amount) {
    const Cell cell = cell_before_step(state, x, y, z, odd);
    UNROLL
    for (int q = 0; q < Q; ++q) {
        if (moving_axes(q) != 0) *slot(state.lattice, cell, q, odd) += amount;
    }
}

// NORM is sum(g^2 / f), and sum(|c|^2 g) is D times the pressure.
DEVICE void measure(const State& state, int x, int y, int z, bool odd, double (&cell)[TOTALS]) {
    real g[Q];
    observe(state, x, y, z, odd, g);
    UNROLL
    for (int q = 0; q < Q; ++q) {
        const double value = g[q];
        cell[MASS] += value;
        cell[NORM] = multiply_add(state.norm_weights[q] * value, value, cell[NORM]);
        if (squared_speed(q) != 0) cell[PEAK] += squared_speed(q) * value;
        UNROLL
        for (int axis = 0; axis < 3; ++axis) {
            if (velocity(q, axis) != 0) cell[MOMENTUM + axis] += velocity(q, axis) * value;
        }
    }
    if (cell[PEAK] < 0) cell[PEAK] = -cell[PEAK];
}

// Takes the place of copy_array, because a population's slot changes from step to step.
KERNEL copy_populations(STATE_PARAMETERS, COPY_PARAMETERS) {
    FOR_EACH_CELL(i, j, k, ni, nj, nk) {
        const Cell cell = cell_before_step(STATE, x0 + i * dx, y0 + j * dy, z0 + k * dz, odd);
        UNROLL
        for (int q = 0; q < Q; ++q) {
            copy_value(slot(LATTICE, cell, q, odd), values + (((Index)q * ni + i) * nj + j) * nk + k, incoming);
        }
    }
}
