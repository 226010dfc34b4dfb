// One step of one cell, or of a vector of like cells: load, collide, reflect, store.

struct Stepper {
    Lattice lattice;
    Layer layer;
    real relaxation;
};

// `slots` belong to the cell at `z - along`.
template <class V>
DEVICE void update(const Stepper& stepper, real* const (&slots)[Q], int along, int x, int y, int z, int kind,
                   Index layer_origin) {
    V g[Q];
    gather(slots, along, g);
    if (LAYERS && layer_origin != NO_LAYER) {
        const Layer& layer = stepper.layer;
        absorb(g, layer.memory + (layer_origin + z), layer.memory_stride,
               damping_at<V>(stepper.lattice, layer, x, y, z));
    } else {
        collide(g, stepper.relaxation);
    }
    if (OBSTACLES && kind != 0) reflect(stepper.lattice, kind, g);
    scatter(slots, along, g);
}
