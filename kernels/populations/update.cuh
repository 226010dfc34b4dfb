// One step of one cell, or of a vector of plain cells: load, collide, reflect, store.

#if FACE_GAINS
#define FACE_PARAMETERS , const real* face_gains, int echoing_faces
#define FACE_VALUES face_gains, echoing_faces
#else
#define FACE_PARAMETERS
#define FACE_VALUES
#endif

#define STATE_PARAMETERS \
    LATTICE_PARAMETERS, real relaxation, const double* norm_weights LAYER_PARAMETERS FACE_PARAMETERS \
    WALL_PARAMETERS GAIN_PARAMETERS WEIGHT_PARAMETERS PATCH_PARAMETERS
#define STATE State{LATTICE, relaxation, norm_weights, Layer{LAYER_VALUES}, Faces{FACE_VALUES}, WALL_LIST, TRUE_WALLS}

struct Faces {
    const real* gains;  // [side][along x, then y, then z]: of the face beyond a cell, or else 1
    int echoing;        // A bit 2 * axis + side for each face whose gain is not 1
};

struct State {
    Lattice lattice;
    real relaxation;
    const double* norm_weights;  // [q]: 1 / f
    Layer layer;
    Faces faces;
    WallList walls;
    Gains gains;
    TrueWalls true_walls;
};

DEVICE bool is_at_echoing_face(const State& state, int axis, int i) {
    const int faces = FACE_GAINS ? state.faces.echoing >> 2 * axis : 0;
    return (faces & 1 && i == 0) || (faces & 2 && i == state.lattice.size[axis] - 1);
}

// Where some cells are, and what they need beyond the collision.
struct Place {
    int x, y, z;
    Index layer_origin;
    bool at_face;
};

DEVICE Place place_at(const State& state, int x, int y, int z) {
    const bool at_face = is_at_echoing_face(state, 0, x) || is_at_echoing_face(state, 1, y) || is_at_echoing_face(state, 2, z);
    return {x, y, z, layer_origin(state.lattice, state.layer, x, y, z), at_face};
}

template <class V> DEVICE void collide_or_absorb(const State& state, const Place& place, V (&g)[Q]) {
    if (!LAYERS || place.layer_origin == NO_LAYER) return collide(g, state.relaxation);
    const Layer& layer = state.layer;
    absorb(g, layer.memory + (place.layer_origin + place.z), layer.memory_stride,
           damping_at<V>(state.lattice, layer, place.x, place.y, place.z));
}

// What leaves towards a face comes back in the next step, times its gain. An obstacle on the link goes first.
template <class V> DEVICE void reflect_at_faces(const State& state, const Place& place, int blocked, V (&g)[Q]) {
    if (!FACE_GAINS || !place.at_face) return;
    const int(&size)[3] = state.lattice.size;
    V gains[2][3];
    look_up(state.faces.gains, size, place.x, place.y, place.z, gains[0]);
    look_up(state.faces.gains + size[0] + size[1] + size[2], size, place.x, place.y, place.z, gains[1]);
    UNROLL
    for (int q = 0; q < Q; ++q) {
        const int axis = moving_axes(q) >> 1;
        if (is_active(q) && !is_blocked(blocked, opposite(q))) g[q] *= gains[velocity(q, axis) > 0][axis];
    }
}

// `slots` belong to the cell `along` cells before the place.
template <class V> DEVICE void update(const State& state, real* const (&slots)[Q], int along, const Place& place) {
    V g[Q];
    gather(slots, along, g);
    collide_or_absorb(state, place, g);
    reflect_at_faces(state, place, 0, g);
    scatter(slots, along, g);
}

// The collision, or the layer, in a cell whose links have weights.
DEVICE void collide_weighted(const State& state, const Place& place, int entry, real (&g)[Q]) {
    const TrueWalls& walls = state.true_walls;
    const Weights weights = weights_of(walls, entry);
    const bool in_layer = LAYERS && place.layer_origin != NO_LAYER;
    const Layer& layer = state.layer;
    const Damping<real> damping = in_layer ? damping_at<real>(state.lattice, layer, place.x, place.y, place.z) : Damping<real>{};
    real *memory[3], even[3], part[3], total = 0;
    UNROLL
    for (int up = 0; up < Q; ++up) {
        const int axis = moving_axes(up) >> 1;
        if (velocity(up, axis) <= 0) continue;
        even[axis] = weights.link[axis][0] * g[up] + weights.link[axis][1] * g[opposite(up)];
        total += even[axis];
        if (!in_layer) continue;
        memory[axis] = layer.memory + (place.layer_origin + place.z + grid_axis(axis) * layer.memory_stride);
        part[axis] = (even[axis] + *memory[axis]) * damping.admit[axis];
        total -= part[axis] * (1 - damping.keep[axis]);
    }
    const real if_rigid = twice_over(walls, total, weights.total);
    const real pressure = if_rigid - step_patches(walls, entry, if_rigid);
    UNROLL
    for (int up = 0; up < Q; ++up) {
        const int axis = moving_axes(up) >> 1, down = opposite(up);
        if (velocity(up, axis) <= 0) continue;
        real common = pressure, drag = 0;
        // Relaxation keeps part of what sets this axis's own pressure apart from the cell's.
        if (DAMPED) common += (1 - state.relaxation) * (twice_over(walls, even[axis], weights.on_axis[axis]) - if_rigid);
        if (in_layer) {
            const real capacity = weights.link[axis][0] + weights.link[axis][1];
            drag = (g[up] - g[down]) * ((1 - damping.keep[axis]) * damping.admit[axis]);
            *memory[axis] = part[axis] * damping.keep[axis] - (capacity * pressure - even[axis]);
        }
        const real from_below = g[up];
        g[up] = (common - g[down]) - drag;
        g[down] = (common - from_below) + drag;
    }
}

DEVICE void step_wall_cell(const State& state, int entry, int x, int y, int z, bool odd) {
    if (!OBSTACLES) return;
    const int blocked = blocked_links(state.walls, entry), gains = gain_slot(state.gains, entry);
    const Place place = place_at(state, x, y, z);
    real* slots[Q];
    find_slots(state.lattice, cell_at(state.lattice, x, y, z, blocked), odd, slots);
    real g[Q];
    gather(slots, 0, g);
    WEIGHTS ? collide_weighted(state, place, entry, g) : collide_or_absorb(state, place, g);
    reflect_at_faces(state, place, blocked, g);
    UNROLL
    for (int q = 0; q < Q; ++q) {
        if (is_active(q) && gains >= 0) g[opposite(q)] *= gain_of(state.gains, gains, arrival_link(q));
    }
    scatter(slots, 0, g);
}
