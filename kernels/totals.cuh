// How the cells add up to the totals.

DEVICE double combine(int total, double a, double b) {
    if (total == PEAK) return a > b ? a : b;
    return a + b;
}

DEVICE void add_to_totals(const State& state, const Place& place, bool odd, double (&totals)[TOTALS]) {
    double cell[TOTALS] = {};
    measure(state, place.x, place.y, place.z, odd, cell);
    UNROLL
    for (int total = 0; total < TOTALS; ++total) totals[total] = combine(total, totals[total], cell[total]);
}
