// One time step of the plain cells' populations on the GPU: a thread a cell, with a warp along z, where memory is contiguous.

DEVICE void step_thread(const State& state, const PlaneStep& job, bool odd) {
    const int z = blockIdx.x * blockDim.x + threadIdx.x;
    const int y = blockIdx.y * blockDim.y + threadIdx.y + job.y_begin;
    const int x = blockIdx.z * blockDim.z + threadIdx.z + job.x_begin;
    if (x >= job.x_end || y >= state.lattice.size[1] || z >= state.lattice.size[2]) return;
    if (is_plain(state.walls, row_number(state.lattice, x, y), z)) step_plain_cell(state, {x, y, z}, odd);
}

KERNEL step_even(In<State> state, In<PlaneStep> job) { step_thread(state, job, false); }

KERNEL step_odd(In<State> state, In<PlaneStep> job) { step_thread(state, job, true); }
