// The collision: each moving value is reflected about its equilibrium, and what rests keeps q as it was.

// The background in a cell, or in a vector of cells. The last three are set only on axes with flow.
template <class V> struct LocalMedium {
    V volume;  // 1 / rho
    real stiffness, stiffness_remainder;
    V velocity[DIMENSIONS];  // In the form "euler", twice its size
    V pressure_weight[SOUND], velocity_weight[SOUND];  // In the form "euler". The second has the sign of the motion.
};

template <class V> DEVICE V coefficient(const MediumTable& background, const Place& place, int n) {
    const real* line = background.table + n * background.stride + place.x * background.along_x + place.y * background.along_y;
    return VARIES_ALONG_ROWS ? load<V>(line + place.z) : spread<V>(*line);
}

template <class V> DEVICE LocalMedium<V> medium_at(const MediumTable& background, const Place& place) {
    LocalMedium<V> medium = {};
    int n = 0;
    medium.volume = STILL ? spread<V>(1) : coefficient<V>(background, place, n++);
    medium.stiffness = background.stiffness;
    medium.stiffness_remainder = background.stiffness_remainder;
    UNROLL
    for (int axis = 0; axis < DIMENSIONS; ++axis) {
        if (!flows_along(axis)) continue;
        medium.velocity[axis] = coefficient<V>(background, place, n++);
        UNROLL
        for (int link = 2 * axis; link < 2 * axis + 2 * EULER; ++link) {
            medium.pressure_weight[link] = coefficient<V>(background, place, n++);
            medium.velocity_weight[link] = coefficient<V>(background, place, n++);
        }
    }
    return medium;
}

// In still, uniform gas nothing rests that could make up for a rounded 1/3, which would pump energy in.
template <class V> DEVICE V pressure_of(const LocalMedium<V>& medium, V compression) {
    if (!STILL) return compression * medium.stiffness;
    return multiply_add(compression, spread<V>(medium.stiffness), compression * medium.stiffness_remainder);
}

template <class V> DEVICE void twice_equilibrium(const LocalMedium<V>& medium, const V (&q)[ENTRIES], V (&twice)[MOVING]) {
    V head = pressure_of(medium, q[0]);
    UNROLL
    for (int axis = 0; axis < DIMENSIONS; ++axis) {
        if (!EULER && flows_along(axis)) head = multiply_add(medium.velocity[axis], q[1 + axis], head);
    }
    UNROLL
    for (int axis = 0; axis < DIMENSIONS; ++axis) {
        const int up = 2 * axis, down = up + 1;
        V flux = q[1 + axis] * medium.volume;
        if (EULER && flows_along(axis)) {
            twice[up] = multiply_add(medium.velocity_weight[up], flux, medium.pressure_weight[up] * head);
            twice[down] = multiply_add(medium.velocity_weight[down], flux, medium.pressure_weight[down] * head);
            continue;
        }
        if (flows_along(axis)) flux = multiply_add(medium.velocity[axis], q[0], flux);
        twice[up] = head + flux;
        twice[down] = head - flux;
    }
    UNROLL
    for (int n = SOUND; n < MOVING; ++n) twice[n] = medium.velocity[axis_of(n)] * q[entry_of(n)];
}

// The contributions to q that the moving values hold.
template <class V> DEVICE void find_contributions(const LocalMedium<V>& medium, const V (&moving)[MOVING], V (&contributions)[MOVING]) {
    UNROLL
    for (int axis = 0; axis < DIMENSIONS; ++axis) {
        const int up = 2 * axis, down = up + 1;
        if (EULER && flows_along(axis)) {
            contributions[up] = multiply_add(medium.pressure_weight[up], moving[up], medium.pressure_weight[down] * moving[down]);
            contributions[down] = multiply_add(medium.velocity_weight[up], moving[up], medium.velocity_weight[down] * moving[down]);
        } else {
            contributions[up] = moving[up] + moving[down];
            contributions[down] = moving[up] - moving[down];
        }
    }
    UNROLL
    for (int n = SOUND; n < MOVING; ++n) contributions[n] = moving[n];
}

template <class V> DEVICE void add_contributions(const V (&contributions)[MOVING], V (&q)[ENTRIES]) {
    UNROLL
    for (int n = 0; n < MOVING; ++n) q[entry_of(n)] += contributions[n];
}

// Leaves of q what these moving values do not hold.
template <class V> DEVICE void leave_rest(const LocalMedium<V>& medium, const V (&moving)[MOVING], V (&q)[ENTRIES]) {
    V contributions[MOVING];
    find_contributions(medium, moving, contributions);
    UNROLL
    for (int n = 0; n < MOVING; ++n) q[entry_of(n)] -= contributions[n];
}

// In still, uniform gas the moving values hold all of q, and only half a source field waits at rest.
template <class V> DEVICE void collide(const LocalMedium<V>& medium, V (&moving)[MOVING], V (&resting)[ENTRIES]) {
    V contributions[MOVING], twice[MOVING];
    find_contributions(medium, moving, contributions);
    add_contributions(contributions, resting);
    twice_equilibrium(medium, resting, twice);
    UNROLL
    for (int n = 0; n < MOVING; ++n) moving[n] = twice[n] - moving[n];
    leave_rest(medium, moving, resting);
    UNROLL
    for (int entry = 0; entry < ENTRIES; ++entry) {
        if (STILL) resting[entry] = spread<V>(0);
    }
}
