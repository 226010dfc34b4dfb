// One step of one cell, or of a vector of plain cells: load, collide, reflect, store.

DEVICE bool is_at_impedance_face(const State& state, int axis, int i) {
    const int faces = IMPEDANCE_FACES ? state.faces.impedances >> 2 * axis : 0;
    return (faces & 1 && i == 0) || (faces & 2 && i == state.lattice.size[axis] - 1);
}

// Where some cells are, and what they need beyond the collision.
struct Site {
    int x, y, z;
    Index pml_origin;
    bool at_face;
};

DEVICE Site site_at(const State& state, int x, int y, int z) {
    const bool at_face = is_at_impedance_face(state, 0, x) || is_at_impedance_face(state, 1, y) || is_at_impedance_face(state, 2, z);
    return {x, y, z, pml_origin(state, {x, y, z}), at_face};
}

template <class V> DEVICE void collide_or_absorb(const State& state, const Site& site, V (&g)[Q]) {
    if (!PML || site.pml_origin == NO_PML) return collide(g, state.relaxation);
    const PmlList& pml = state.pml;
    absorb(g, pml.memory.data + (site.pml_origin + site.z), pml.memory.component,
           damping_at<V>(state.lattice, pml, site.x, site.y, site.z));
}

// What leaves towards a face comes back in the next step, times its reflection coefficient. An obstacle on the link goes first.
template <class V> DEVICE void reflect_at_faces(const State& state, const Site& site, int blocked, V (&g)[Q]) {
    if (!IMPEDANCE_FACES || !site.at_face) return;
    const int(&size)[3] = state.lattice.size;
    V reflections[2][3];
    look_up(state.faces.reflections, size, site.x, site.y, site.z, reflections[0]);
    look_up(state.faces.reflections + size[0] + size[1] + size[2], size, site.x, site.y, site.z, reflections[1]);
    UNROLL
    for (int q = 0; q < Q; ++q) {
        const int axis = moving_axes(q) >> 1;
        if (is_active(q) && !is_blocked(blocked, opposite(q))) g[q] *= reflections[velocity(q, axis) > 0][axis];
    }
}

// `slots` belong to the cell `along` cells before the site.
template <class V> DEVICE void update(const State& state, real* const (&slots)[Q], int along, const Site& site) {
    V g[Q];
    gather(slots, along, g);
    collide_or_absorb(state, site, g);
    reflect_at_faces(state, site, 0, g);
    scatter(slots, along, g);
}

DEVICE void step_plain_cell(const State& state, const Place& place, bool odd) {
    real* slots[Q];
    find_slots(state.lattice, cell_at(state.lattice, place.x, place.y, place.z, 0), odd, slots);
    update<real>(state, slots, 0, site_at(state, place.x, place.y, place.z));
}

// The collision, or the PML, in a cell whose links have weights.
DEVICE void collide_weighted(const State& state, const Site& site, int entry, real (&g)[Q]) {
    const CutCellTables& walls = state.cut_cells;
    const Weights weights = weights_of(walls, entry);
    const bool in_pml = PML && site.pml_origin != NO_PML;
    const PmlList& pml = state.pml;
    const Damping<real> damping = in_pml ? damping_at<real>(state.lattice, pml, site.x, site.y, site.z) : Damping<real>{};
    real *memory[3], even[3], part[3], total = 0;
    UNROLL
    for (int up = 0; up < Q; ++up) {
        const int axis = moving_axes(up) >> 1;
        if (velocity(up, axis) <= 0) continue;
        even[axis] = weights.link[axis][0] * g[up] + weights.link[axis][1] * g[opposite(up)];
        total += even[axis];
        if (!in_pml) continue;
        memory[axis] = pml.memory.data + (site.pml_origin + site.z + grid_axis(axis) * pml.memory.component);
        part[axis] = (even[axis] + *memory[axis]) * damping.admit[axis];
        total -= part[axis] * (1 - damping.keep[axis]);
    }
    const real if_rigid = twice_over(walls, total, weights.total);
    const real pressure = if_rigid - step_elements(walls, entry, if_rigid);
    UNROLL
    for (int up = 0; up < Q; ++up) {
        const int axis = moving_axes(up) >> 1, down = opposite(up);
        if (velocity(up, axis) <= 0) continue;
        real common = pressure, drag = 0;
        // Relaxation keeps part of what sets this axis's own pressure apart from the cell's.
        if (DAMPED) common += (1 - state.relaxation) * (twice_over(walls, even[axis], weights.on_axis[axis]) - if_rigid);
        if (in_pml) {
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
    const int blocked = blocked_links(state.walls, entry), reflections = reflection_slot(state.reflections, entry);
    const Site site = site_at(state, x, y, z);
    real* slots[Q];
    find_slots(state.lattice, cell_at(state.lattice, x, y, z, blocked), odd, slots);
    real g[Q];
    gather(slots, 0, g);
    WEIGHTS ? collide_weighted(state, site, entry, g) : collide_or_absorb(state, site, g);
    reflect_at_faces(state, site, blocked, g);
    UNROLL
    for (int q = 0; q < Q; ++q) {
        if (is_active(q) && reflections >= 0) g[opposite(q)] *= reflection_of(state.reflections, reflections, arrival_link(q));
    }
    scatter(slots, 0, g);
}
