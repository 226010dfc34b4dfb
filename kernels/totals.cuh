// How the cells' shares add up to the totals.

DEVICE double combine(int total, double a, double b) {
    if (total == PEAK) return a > b ? a : b;
    return a + b;
}

DEVICE void add_to_totals(const State& state, int x, int y, int z, bool odd, double (&totals)[TOTALS]) {
    double cell[TOTALS] = {};
    measure(state, x, y, z, odd, cell);
    UNROLL
    for (int total = 0; total < TOTALS; ++total) totals[total] = combine(total, totals[total], cell[total]);
}
