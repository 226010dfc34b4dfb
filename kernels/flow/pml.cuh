// A split-field perfectly matched layer (PML) (Berenger, J. Comput. Phys. 114, 1994). Each contribution to q decays at its
// own axis's rate, and has a memory in place of the values at rest. A raised tau keeps it stable in flow.

template <class V> DEVICE V damping_at(const State& state, const Place& place, int member, int axis) {
    const int(&size)[3] = state.lattice.size;
    const real* lines = state.pml.damping + member * ((Index)size[0] + size[1] + size[2]);
    if (storage_axis(axis) == 2) return load<V>(lines + size[0] + size[1] + place.z);
    return spread<V>(storage_axis(axis) == 0 ? lines[place.x] : lines[size[0] + place.y]);
}

// A product of one factor from each axis, which spares the step a division.
template <class V> DEVICE V damping_of(const State& state, const Place& place, int own, int across, int axis) {
    V product = damping_at<V>(state, place, own, axis);
    UNROLL
    for (int other = 0; other < DIMENSIONS; ++other) {
        if (other != axis) product *= damping_at<V>(state, place, across, other);
    }
    return product;
}

// Replaces the collision.
template <class V>
DEVICE void absorb(const State& state, const Place& place, Index origin, const LocalMedium<V>& medium, V (&moving)[MOVING]) {
    real* const memory = state.pml.memory.data + (origin + place.z);
    const Index stride = state.pml.memory.component;
    V admit[DIMENSIONS], keep[DIMENSIONS], relaxation = damping_at<V>(state, place, RELAXATION, 0);
    UNROLL
    for (int axis = 0; axis < DIMENSIONS; ++axis) {
        admit[axis] = damping_of<V>(state, place, ADMIT, ADMIT_ACROSS, axis);
        keep[axis] = damping_of<V>(state, place, KEEP, KEEP_ACROSS, axis);
        const V own = damping_at<V>(state, place, RELAXATION, axis);
        relaxation = own < relaxation ? own : relaxation;
    }
    V parts[MOVING], twice[MOVING], contributions[MOVING], q[ENTRIES] = {};
    find_contributions(medium, moving, contributions);
    UNROLL
    for (int n = 0; n < MOVING; ++n) parts[n] = (contributions[n] + load<V>(memory + n * stride)) * admit[axis_of(n)];
    add_contributions(parts, q);
    twice_equilibrium(medium, q, twice);
    UNROLL
    for (int n = 0; n < MOVING; ++n) moving[n] = multiply_add(twice[n] * real(0.5) - moving[n], relaxation, moving[n]);
    find_contributions(medium, moving, contributions);
    UNROLL
    for (int n = 0; n < MOVING; ++n) store(memory + n * stride, multiply_add(parts[n], keep[axis_of(n)], -contributions[n]));
}
