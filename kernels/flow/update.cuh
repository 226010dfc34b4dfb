// One step of one cell, or of a vector of plain cells: load, collide, store, reflect.

// `slots` belong to the cell `along` cells before the place.
template <class V>
DEVICE void update(const State& state, const Slots& slots, int along, const Place& place, Index origin, const LocalMedium<V>& medium) {
    V moving[MOVING];
    UNROLL
    for (int n = 0; n < MOVING; ++n) moving[n] = load<V>(slots.arriving[n] + along);
    if (PML && origin != NO_PML) {
        absorb(state, place, origin, medium, moving);
    } else {
        const Index stride = state.lattice.populations.component;
        V resting[ENTRIES] = {};
        UNROLL
        for (int entry = 0; entry < STEPPED_ENTRIES; ++entry) resting[entry] = load<V>(slots.resting + entry * stride + along);
        collide(medium, moving, resting);
        UNROLL
        for (int entry = 0; entry < STEPPED_ENTRIES; ++entry) store(slots.resting + entry * stride + along, resting[entry]);
    }
    UNROLL
    for (int n = 0; n < MOVING; ++n) store(slots.leaving[n] + along, moving[n]);
}

template <class V> DEVICE void update(const State& state, const Slots& slots, int along, const Place& place, Index origin) {
    update(state, slots, along, place, origin, medium_at<V>(state.background, place));
}

DEVICE bool meets_impedance_face(const State& state, const Place& place, int link) {
    return IMPEDANCE_FACES && state.faces.impedances >> link & 1 && is_outermost(state.lattice, place, link);
}

// q[0], as the step of a cell is about to find it.
DEVICE real compression_ahead(const State& state, const Slots& slots, const Place& place, Index origin) {
    real moving[MOVING], contributions[MOVING];
    UNROLL
    for (int n = 0; n < MOVING; ++n) moving[n] = *slots.arriving[n];
    find_contributions(medium_at<real>(state.background, place), moving, contributions);
    real sum = *slots.resting;
    UNROLL
    for (int axis = 0; axis < DIMENSIONS; ++axis) {
        real contribution = contributions[2 * axis];
        if (PML && origin != NO_PML) {
            contribution += state.pml.memory.data[origin + place.z + 2 * axis * state.pml.memory.component];
            contribution *= damping_of<real>(state, place, ADMIT, ADMIT_ACROSS, axis);
        }
        sum += contribution;
    }
    return sum;
}

// A material's elements are a sink of volume, half before the collision and half after. In a PML it belongs to
// the contribution of the last axis that has a wall.
DEVICE void update_lined(const State& state, const Slots& slots, const Place& place, Index origin, int entry, int blocked) {
    const MediumTable& background = state.background;
    const real if_rigid = background.stiffness * compression_ahead(state, slots, place, origin);
    const real half_sink = step_elements(state.cut_cells, entry, if_rigid) * state.gas_law.compressibility;
    const bool in_pml = PML && origin != NO_PML;
    const int axis = (blocked >= 4) + (blocked >= 16);
    real* const sink = in_pml ? state.pml.memory.data + (origin + place.z + 2 * axis * state.pml.memory.component) : slots.resting;
    *sink -= half_sink;
    update<real>(state, slots, 0, place, origin);
    if (in_pml || !STILL) *sink -= half_sink;
}

// Sound that left over a link with a wall comes back over it in the next step, times the wall's reflection coefficient.
// An obstacle on a link goes before the face. `entry` is the cell's in the list of wall cells, or PLAIN.
DEVICE void step_cell(const State& state, const Place& place, int entry, bool odd) {
    const int blocked = blocked_links(state.walls, entry), reflections = reflection_slot(state.reflections, entry);
    const Slots slots = slots_at(state.lattice, place, blocked, odd);
    if (ELEMENTS && entry >= 0) {
        update_lined(state, slots, place, pml_origin(state, place), entry, blocked);
    } else {
        update<real>(state, slots, 0, place, pml_origin(state, place));
    }
    UNROLL
    for (int link = 0; link < SOUND; ++link) {
        real* const returning = slots.leaving[link ^ 1];
        if (blocked >> link & 1) {
            if (reflections >= 0) *returning *= reflection_of(state.reflections, reflections, link);
        } else if (meets_impedance_face(state, place, link)) {
            *returning *= state.faces.reflections[link];
        }
    }
}

DEVICE void step_plain_cell(const State& state, const Place& place, bool odd) { step_cell(state, place, PLAIN, odd); }

DEVICE void step_wall_cell(const State& state, int entry, int x, int y, int z, bool odd) {
    if (OBSTACLES) step_cell(state, {x, y, z}, entry, odd);
}

// After a step, a source field adds the second half of that step's source and the first half of the next one's.
// Both go to the values at rest, so nothing else is touched. i, j and k count in the source's box.
template <class V> DEVICE void feed_source(const State& state, int source, int line, int i, int j, int k) {
    const Lattice& lattice = state.lattice;
    const Index* box = state.sources.boxes + source * BOX_MEMBERS;
    const Index cell = (i * box[BOX_NY] + j) * box[BOX_NZ] + k;
    real* resting = at(lattice.populations, MOVING + box[BOX_FIRST_ENTRY], box[BOX_X] + i, box[BOX_Y] + j, box[BOX_Z] + k);
    NO_UNROLL
    for (int n = 0; n < box[BOX_ENTRIES]; ++n, resting += lattice.populations.component) {
        store(resting, load<V>(resting) + source_amount<V>(state.sources, source, line, n, cell));
    }
}
