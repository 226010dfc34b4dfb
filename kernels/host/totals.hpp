// Totals on the CPU: partials[plane][TOTALS], so that the thread count does not change the bits.

template <class AddPlane> static void by_plane(int planes, double* partials, AddPlane add_plane) {
#pragma omp parallel for num_threads(team_size)
    for (int i = 0; i < planes; ++i) {
        double totals[TOTALS] = {};
        add_plane(i, totals);
        for (int total = 0; total < TOTALS; ++total) partials[(Index)i * TOTALS + total] = totals[total];
    }
}

KERNEL sum_totals(STATE_PARAMETERS, BOX_PARAMETERS, int odd, double* partials) {
    by_plane(ni, partials, [=](int i, double (&plane)[TOTALS]) {
        const State state = STATE;
        double totals[TOTALS] = {};
        for (int j = 0; j < nj; ++j) {
            for (int k = 0; k < nk; ++k) add_to_totals(state, x0 + i * dx, y0 + j * dy, z0 + k * dz, odd, totals);
        }
        for (int total = 0; total < TOTALS; ++total) plane[total] = totals[total];
    });
}

KERNEL sum_errors(STATE_PARAMETERS, BOX_PARAMETERS, SERIES_PARAMETERS, double* partials) {
    constexpr int ROWS = 8;
    by_plane(ni, partials, [=](int i, double (&totals)[TOTALS]) {
        const State state = STATE;
        for (int j = 0; j < nj; j += ROWS) {
            for (int k = 0; k < nk; k += SERIES_RUN) add_errors<ROWS, SERIES_RUN>(state, BOX_VALUES, SERIES_VALUES, i, j, k, totals);
        }
    });
}
