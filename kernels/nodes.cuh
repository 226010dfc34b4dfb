// Taps are the cells that sources feed and probes read.

#define TAP_PARAMETERS const int* tap_cells, int tap_count, const real* amounts, real* samples
#define TAPS Taps{tap_cells, tap_count, amounts, samples}

// Unless a formulation says otherwise, a tap is fed one amount.
#ifndef FED
#define FED 1
DEVICE void feed(const State& state, int x, int y, int z, bool odd, const real* amounts) {
    feed(state, x, y, z, odd, *amounts);
}
#endif

struct Taps {
    const int* cells;  // [tap][3], sorted
    int count;
    const real* amounts;  // [level][tap][FED]: half of a step's source
    real* samples;        // [level][tap][observed value]
};

// A level counts the steps of one batch. The state that is observed has half of the step's source in it,
// so a batch starts with that half already added, and ends without the other.
DEVICE void serve_tap(const State& state, const Taps& taps, int tap, int level, bool odd, bool last) {
    const int* at = taps.cells + 3 * (Index)tap;
    const int x = at[0], y = at[1], z = at[2];
    const Index entry = (Index)level * taps.count + tap;
    const real* half = taps.amounts + entry * FED;
    if (level > 0) feed(state, x, y, z, odd, half);
    real observed[OBSERVED];
    observe(state, x, y, z, odd, observed);
    UNROLL
    for (int n = 0; n < OBSERVED; ++n) taps.samples[entry * OBSERVED + n] = observed[n];
    if (!last) feed(state, x, y, z, odd, half);
}

KERNEL serve_taps(STATE_PARAMETERS, TAP_PARAMETERS, int odd, int last, int level) {
    FOR_EACH_CELL(i, j, tap, 1, 1, tap_count) serve_tap(STATE, TAPS, tap, level, odd, last);
}
