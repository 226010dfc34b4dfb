// Compares fields with a series that is a sum of products of one function along each axis.

// A table of such functions is cut into runs of cells, [run][component][mode][SERIES_RUN], so that the modes of
// one run lie together.
DEVICE const double* table_at(const double* table, int components, int modes, int component, int cell) {
    return table + ((Index)(cell / SERIES_RUN) * components + component) * modes * SERIES_RUN + cell % SERIES_RUN;
}

// The series at COUNT cells of one run.
template <int COUNT> DEVICE void sum_series(const double* amplitudes, const double* table, int modes, double (&sums)[COUNT]) {
    for (int n = 0; n < COUNT; ++n) sums[n] = 0;
    NO_UNROLL
    for (int m = 0; m < modes; ++m) {
        for (int n = 0; n < COUNT; ++n) sums[n] = multiply_add(amplitudes[m], table[m * SERIES_RUN + n], sums[n]);
    }
}

// rows[plane][j][m] = planes[plane][m][n] along_y[n][j], where a plane is a component and an i.
KERNEL contract_rows(In<State>, In<RowContraction> job) {
    constexpr int COUNT = SERIES_RUN / 2;
    const int ni = job.ni, nj = job.nj, y_modes = job.y_modes, z_modes = job.z_modes;
    NO_UNROLL
    for (int component = 0; component < job.components; ++component) {
        FOR_EACH_CELL(i, part, m, ni, (nj + COUNT - 1) / COUNT, z_modes) {
            const Index plane = (Index)component * ni + i;
            const int j = part * COUNT;
            double sums[COUNT];
            const double* table = table_at(job.along_y, job.components, y_modes, component, j);
            sum_series(job.planes + (plane * z_modes + m) * y_modes, table, y_modes, sums);
            UNROLL
            for (int n = 0; n < COUNT; ++n) {
                if (j + n < nj) job.rows[(plane * nj + j + n) * z_modes + m] = sums[n];
            }
        }
    }
}

// A component's squared error goes into the total of the same number, so there are at most PEAK components.
// Takes COUNT cells of one run, in ROWS rows that share each part of the table while it is in cache.
template <int ROWS, int COUNT>
DEVICE void add_errors(const State& state, const ErrorSum& job, int i, int j, int k, double (&totals)[TOTALS]) {
    const int ni = job.box.count[0], nj = job.box.count[1], nk = job.box.count[2];
    const int components = job.components, z_modes = job.z_modes;
    const int row_count = ROWS == 1 || j + ROWS <= nj ? ROWS : nj - j, count = COUNT == 1 || k + COUNT <= nk ? COUNT : nk - k;
    real observed[ROWS][OBSERVED][COUNT];
    NO_UNROLL
    for (int row = 0; row < row_count; ++row) {
        NO_UNROLL
        for (int n = 0; n < COUNT; ++n) {
            real cell[OBSERVED] = {};
            const auto [x, y, z] = place_in(job.box, i, j + row, k + n);
            if (n < count) observe(state, x, y, z, job.odd, cell);
            UNROLL
            for (int value = 0; value < OBSERVED; ++value) observed[row][value][n] = cell[value];
        }
    }
    NO_UNROLL
    for (int component = 0; component < components; ++component) {
        const double* table = table_at(job.along_z, components, z_modes, component, k);
        // Beyond the box, both the table and the observed values are 0.
        double squares[COUNT] = {};
        NO_UNROLL
        for (int row = 0; row < row_count; ++row) {
            double exact[COUNT];
            sum_series(job.rows + (((Index)component * ni + i) * nj + j + row) * z_modes, table, z_modes, exact);
            for (int n = 0; n < COUNT; ++n) {
                real field = 0;
                UNROLL
                for (int value = 0; value < OBSERVED; ++value) {
                    field = multiply_add(job.matrix[component * OBSERVED + value], observed[row][value][n], field);
                }
                squares[n] = multiply_add(field - exact[n], field - exact[n], squares[n]);
            }
        }
        double sum = 0;
        for (int n = 0; n < COUNT; ++n) sum += squares[n];
        // An index that is not a constant would put the totals on a GPU thread's stack.
        UNROLL
        for (int total = 0; total < PEAK; ++total) totals[total] += total == component ? sum : 0;
    }
}
