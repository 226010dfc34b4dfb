// Taps are the cells that sources feed and probes read.

#define TAP_PARAMETERS const int* tap_cells, int tap_count, const real* amounts, real* samples
#define TAPS Taps{tap_cells, tap_count, amounts, samples}

struct Taps {
    const int* cells;  // [tap][3], sorted
    int count;
    const real* amounts;  // [level][tap]: half of what a step adds to each moving population
    real* samples;        // [level][tap][q]
};

// A level counts the steps of one batch. The state that is observed has half of the step's source in it,
// so a batch starts with that half already added, and ends without the other.
DEVICE void serve_tap(const Lattice& lattice, const Taps& taps, int tap, int level, bool odd, bool last) {
    const int* at = taps.cells + 3 * (Index)tap;
    const Cell cell = cell_at(lattice, at[0], at[1], at[2], kind_at(lattice, at[0], at[1], at[2]));
    const Index entry = (Index)level * taps.count + tap;
    const real half = taps.amounts[entry];
    UNROLL
    for (int q = 0; q < Q; ++q) {
        real* population = slot(lattice, cell, q, odd);
        const bool fed = moving_axes(q) != 0;
        const real observed = fed && level > 0 ? *population + half : *population;
        taps.samples[entry * Q + q] = observed;
        if (fed) *population = last ? observed : observed + half;
    }
}

KERNEL serve_taps(LATTICE_PARAMETERS, TAP_PARAMETERS, int first_tap, int count, int level, int odd, int last) {
    FOR_EACH_CELL(i, j, tap, 1, 1, count) serve_tap(LATTICE, TAPS, first_tap + tap, level, odd, last);
}
