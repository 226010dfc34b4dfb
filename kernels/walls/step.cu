// The wall cells of some planes on the GPU: a thread for each, so their tables are read coalesced.

// A wall cell's step is a chain of loads, each of which would wait for memory. These fetch most of them together.
DEVICE void fetch_tables(const State& state, int entry) {
    const ElementTables& elements = state.cut_cells.elements;
    const int first = elements.starts[entry], stop = elements.starts[entry + 1];
    afresh(blocked_links(state.walls, entry) + int(state.cut_cells.weights.packed[entry]) + first + stop);
    if (first == stop) return;
    real sum = elements.kinds[first] + elements.drop_factors[first];
    UNROLL
    for (int value = 0; value <= FED_RISE; ++value) sum += elements.state.data[value * elements.state.component + first];
    keep(sum);
}

KERNEL step_walls(In<State> state, In<WallStep> job) {
    const int n = blockIdx.x * blockDim.x + threadIdx.x;
    if (!OBSTACLES || n >= job.count) return;
    const int entry = job.first + n;
    const int x = wall_coordinate(state.walls, entry, 0), y = wall_coordinate(state.walls, entry, 1);
    const int z = wall_coordinate(state.walls, entry, 2);
    if (ELEMENTS) fetch_tables(state, entry);
    step_wall_cell(state, entry, x, y, z, job.odd);
}
