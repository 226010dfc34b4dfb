// Nodes are the cells that sources feed and that monitors read: the source and receiver nodes.

// `step` counts within one batch. The state that is observed has half of the step's source in it,
// so a batch starts with that half already added, and ends without the other.
DEVICE void serve_node(const State& state, const NodeTables& nodes, int node, int step, bool odd, bool last) {
    const int* at = nodes.cells + 3 * (Index)node;
    const int x = at[0], y = at[1], z = at[2];
    const Index entry = (Index)step * nodes.count + node;
    const real* half = nodes.amounts + entry * FED;
    if (step > 0) feed(state, x, y, z, odd, half);
    real observed[OBSERVED];
    observe(state, x, y, z, odd, observed);
    UNROLL
    for (int n = 0; n < OBSERVED; ++n) nodes.samples[entry * OBSERVED + n] = observed[n];
    if (!last) feed(state, x, y, z, odd, half);
}

KERNEL serve_nodes(In<State> state, In<NodeVisit> job) {
    FOR_EACH_CELL(i, j, node, 1, 1, job.nodes.count) serve_node(state, job.nodes, node, job.step, job.odd, job.last);
}
