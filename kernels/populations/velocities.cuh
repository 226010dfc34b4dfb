// The velocity set. Q, the feature flags and the tables in capitals come from the generated header.
// Every loop over q is unrolled, so these look-ups cost nothing at run time.

DEVICE int velocity(int q, int axis) {
    static constexpr int table[Q][3] = VELOCITIES;
    return table[q][axis];
}

// The velocity with its sign reversed on the axes whose bits are set. The eight answers are the bytes of
// one number: a table indexed by `axes` at run time would be copied to each thread's stack.
DEVICE int mirrored(int q, int axes) {
    static constexpr unsigned long long table[Q] = MIRRORS;
    return table[q] >> 8 * axes & 255;
}

DEVICE int opposite(int q) { return mirrored(q, 7); }

DEVICE int moving_axes(int q) {
    return (velocity(q, 0) != 0) | (velocity(q, 1) != 0) << 1 | (velocity(q, 2) != 0) << 2;
}

DEVICE int squared_speed(int q) {
    return (velocity(q, 0) != 0) + (velocity(q, 1) != 0) + (velocity(q, 2) != 0);
}

// With one shell of moving velocities the rest population never changes, so a step leaves it alone.
DEVICE bool is_active(int q) { return !SINGLE_SHELL || moving_axes(q) != 0; }
