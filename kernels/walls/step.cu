// The wall cells of some planes on the GPU: a thread for each, so their tables are read coalesced.

KERNEL step_walls(STATE_PARAMETERS, int x_begin, int x_end, int odd) {
    const State state = STATE;
    const int first = wall_rows[(Index)x_begin * ny];
    const int count = wall_rows[(Index)x_end * ny] - first;
    const int n = blockIdx.x * blockDim.x + threadIdx.x;
    if (n >= count) return;
    const int entry = first + n;
    const int x = wall_coordinate(state.walls, entry, 0), y = wall_coordinate(state.walls, entry, 1);
    step_wall_cell(state, entry, x, y, wall_coordinate(state.walls, entry, 2), odd);
}
