// Totals on the CPU: partials[plane][TOTALS], so that the thread count does not change the bits.

KERNEL sum_totals(STATE_PARAMETERS, BOX_PARAMETERS, int odd, double* partials) {
#pragma omp parallel for num_threads(team_size)
    for (int i = 0; i < ni; ++i) {
        double totals[TOTALS] = {};
        for (int j = 0; j < nj; ++j) {
            for (int k = 0; k < nk; ++k) add_to_totals(STATE, x0 + i * dx, y0 + j * dy, z0 + k * dz, odd, totals);
        }
        for (int total = 0; total < TOTALS; ++total) partials[(Index)i * TOTALS + total] = totals[total];
    }
}
