// The cut between two ranks' slabs is stepped as a rigid wall. What it reflected on one side is then
// exactly what should have entered on the other, so the two ranks swap those slots.

// halo[crossing population][y][z], for the first plane (side 0) or the last (side 1).
KERNEL copy_halo(In<State> state, In<HaloCopy> job) {
    const int side = job.side, incoming = job.incoming;
    const int x = side ? state.lattice.size[0] - 1 : 0, ny = state.lattice.size[1], nz = state.lattice.size[2];
    FOR_EACH_CELL(i, y, z, 1, ny, nz) {
        const Cell cell = cell_before_step(state, x, y, z, true);
        real* value = job.halo + (Index)y * nz + z;
        UNROLL
        for (int q = 0; q < Q; ++q) {
            if (velocity(q, 0) != 1) continue;
            const int entering = side ? mirrored(q, 1) : q;
            real* population = slot(state.lattice, cell, entering, false);
            if (!incoming) {
                *value = *population;
            } else if (!is_blocked(cell.blocked, entering)) {  // An obstacle on the cut does reflect.
                *population = *value;
            }
            value += (Index)ny * nz;
        }
    }
}
