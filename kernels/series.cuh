// Compares fields with a series that is a sum of products of one function along each axis.

// rows[plane][j][m] = planes[plane][n][m] along_y[component][n][j], where a plane is a component and an i.
KERNEL contract_rows(int components, int ni, int nj, int y_modes, int z_modes, const double* planes,
                     const double* along_y, double* rows) {
    for (int component = 0; component < components; ++component) {
        FOR_EACH_CELL(i, j, m, ni, nj, z_modes) {
            const Index plane = (Index)component * ni + i;
            double sum = 0;
            for (int n = 0; n < y_modes; ++n) {
                const double factor = along_y[((Index)component * y_modes + n) * nj + j];
                sum = multiply_add(planes[(plane * y_modes + n) * z_modes + m], factor, sum);
            }
            rows[(plane * nj + j) * z_modes + m] = sum;
        }
    }
}

// along_z[component][m][k] has rows of SERIES_RUN values or a multiple. A component's squared error goes into
// the total of the same number, so there are at most PEAK components.
#define SERIES_PARAMETERS \
    int odd, const real* matrix, int components, int z_modes, const double* rows, const double* along_z

constexpr int SERIES_RUN = 32;

// The series at COUNT cells from k on.
template <int COUNT>
DEVICE void sum_series(const double* row, const double* along_z, int z_modes, int nk, int k, double (&sums)[COUNT]) {
    const int padded = (nk + SERIES_RUN - 1) & -SERIES_RUN;
    for (int n = 0; n < COUNT; ++n) sums[n] = 0;
    for (int m = 0; m < z_modes; ++m) {
        const double* line = along_z + (Index)m * padded + k;
        for (int n = 0; n < COUNT; ++n) sums[n] = multiply_add(row[m], line[n], sums[n]);
    }
}

template <int COUNT>
DEVICE void add_errors(const State& state, BOX_PARAMETERS, SERIES_PARAMETERS, int i, int j, int k,
                       double (&totals)[TOTALS]) {
    const int padded = (nk + SERIES_RUN - 1) & -SERIES_RUN;
    real observed[COUNT][OBSERVED];
    NO_UNROLL
    for (int n = 0; n < COUNT && k + n < nk; ++n) {
        observe(state, x0 + i * dx, y0 + j * dy, z0 + (k + n) * dz, odd, observed[n]);
    }
    NO_UNROLL
    for (int component = 0; component < components; ++component) {
        double exact[COUNT];
        const double* row = rows + (((Index)component * ni + i) * nj + j) * z_modes;
        sum_series(row, along_z + (Index)component * z_modes * padded, z_modes, nk, k, exact);
        double sum = 0;
        NO_UNROLL
        for (int n = 0; n < COUNT && k + n < nk; ++n) {
            const double error = dot(matrix + component * OBSERVED, observed[n]) - exact[n];
            sum += error * error;
        }
        // An index that is not a constant would put the totals on a GPU thread's stack.
        UNROLL
        for (int total = 0; total < PEAK; ++total) totals[total] += total == component ? sum : 0;
    }
}

#define BOX_VALUES x0, y0, z0, dx, dy, dz, ni, nj, nk
#define SERIES_VALUES odd, matrix, components, z_modes, rows, along_z
