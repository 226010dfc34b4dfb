// Totals on the CPU: partials[plane][TOTALS], so that the thread count does not change the bits.

template <class AddPlane> static void by_plane(int planes, double* partials, AddPlane add_plane) {
#pragma omp parallel for num_threads(team_size)
    for (int i = 0; i < planes; ++i) {
        double totals[TOTALS] = {};
        add_plane(i, totals);
        for (int total = 0; total < TOTALS; ++total) partials[(Index)i * TOTALS + total] = totals[total];
    }
}

KERNEL sum_totals(In<State> state, In<BoxSum> job) {
    by_plane(job.box.count[0], job.partials, [=](int i, double (&plane)[TOTALS]) {
        double totals[TOTALS] = {};
        for (int j = 0; j < job.box.count[1]; ++j) {
            for (int k = 0; k < job.box.count[2]; ++k) add_to_totals(state, place_in(job.box, i, j, k), job.odd, totals);
        }
        for (int total = 0; total < TOTALS; ++total) plane[total] = totals[total];
    });
}

KERNEL sum_errors(In<State> state, In<ErrorSum> job) {
    constexpr int ROWS = 8;
    by_plane(job.box.count[0], job.partials, [=](int i, double (&totals)[TOTALS]) {
        for (int j = 0; j < job.box.count[1]; j += ROWS) {
            for (int k = 0; k < job.box.count[2]; k += SERIES_RUN) add_errors<ROWS, SERIES_RUN>(state, job, i, j, k, totals);
        }
    });
}
