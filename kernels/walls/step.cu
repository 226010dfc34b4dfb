// The wall cells of some planes on the GPU: a thread for each, so their tables are read coalesced.

KERNEL step_walls(In<State> state, In<WallStep> job) {
    const int n = blockIdx.x * blockDim.x + threadIdx.x;
    if (!OBSTACLES || n >= job.count) return;
    const int entry = job.first + n;
    const int x = wall_coordinate(state.walls, entry, 0), y = wall_coordinate(state.walls, entry, 1);
    step_wall_cell(state, entry, x, y, wall_coordinate(state.walls, entry, 2), job.odd);
}
