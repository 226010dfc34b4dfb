// One time step of the plain cells on the GPU: a thread a cell, with a warp along z, where memory is contiguous.

// A launch covers the planes from x_begin to x_end and the rows from y_begin.
#define STEP_PARAMETERS STATE_PARAMETERS, int x_begin, int x_end, int y_begin

DEVICE void step_thread(const State& state, int x_begin, int x_end, int y_begin, bool odd) {
    const int z = blockIdx.x * blockDim.x + threadIdx.x;
    const int y = blockIdx.y * blockDim.y + threadIdx.y + y_begin;
    const int x = blockIdx.z * blockDim.z + threadIdx.z + x_begin;
    if (x >= x_end || y >= state.lattice.size[1] || z >= state.lattice.size[2]) return;
    if (is_plain(state.walls, row_number(state.lattice, x, y), z)) step_cell(state, {x, y, z}, PLAIN, odd);
}

KERNEL step_even(STEP_PARAMETERS) { step_thread(STATE, x_begin, x_end, y_begin, false); }

KERNEL step_odd(STEP_PARAMETERS) { step_thread(STATE, x_begin, x_end, y_begin, true); }

// Follows the step of this level.
KERNEL step_source(STATE_PARAMETERS, int ni, int nj, int nk, int source, int level) {
    FOR_EACH_CELL(i, j, k, ni, nj, nk) feed_source<real>(STATE, source, 1 + level, i, j, k);
}
