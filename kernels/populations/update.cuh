// One step of one cell, or of a vector of like cells: load, collide, reflect, store.

#define STATE_PARAMETERS LATTICE_PARAMETERS, LAYER_PARAMETERS, real relaxation, const double* norm_weights
#define STATE State{LATTICE, LAYER, relaxation, norm_weights}

struct State {
    Lattice lattice;
    Layer layer;
    real relaxation;
    const double* norm_weights;  // [q]: 1 / f
};

// `slots` belong to the cell at `z - along`.
template <class V>
DEVICE void update(const State& state, real* const (&slots)[Q], int along, int x, int y, int z, int kind,
                   Index layer_origin) {
    V g[Q];
    gather(slots, along, g);
    if (LAYERS && layer_origin != NO_LAYER) {
        const Layer& layer = state.layer;
        absorb(g, layer.memory + (layer_origin + z), layer.memory_stride,
               damping_at<V>(state.lattice, layer, x, y, z));
    } else {
        collide(g, state.relaxation);
    }
    if (OBSTACLES && kind != 0) reflect(state.lattice, kind, g);
    scatter(slots, along, g);
}
