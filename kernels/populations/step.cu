// One time step of the plain cells on the GPU: a thread a cell, with a warp along z, where memory is contiguous.

// A launch covers the planes from x_begin to x_end and the rows from y_begin.
#define STEP_PARAMETERS STATE_PARAMETERS, int x_begin, int x_end, int y_begin

DEVICE void step_thread(const State& state, int x_begin, int x_end, int y_begin, bool odd) {
    const Lattice& lattice = state.lattice;
    const int z = blockIdx.x * blockDim.x + threadIdx.x;
    const int y = blockIdx.y * blockDim.y + threadIdx.y + y_begin;
    const int x = blockIdx.z * blockDim.z + threadIdx.z + x_begin;
    if (x >= x_end || y >= lattice.size[1] || z >= lattice.size[2]) return;
    if (!is_plain(state.walls, row_number(lattice, x, y), z)) return;
    real* slots[Q];
    find_slots(lattice, cell_at(lattice, x, y, z, 0), odd, slots);
    update<real>(state, slots, 0, place_at(state, x, y, z));
}

KERNEL step_even(STEP_PARAMETERS) { step_thread(STATE, x_begin, x_end, y_begin, false); }

KERNEL step_odd(STEP_PARAMETERS) { step_thread(STATE, x_begin, x_end, y_begin, true); }
