// Totals on the GPU. Each block writes partials[block][TOTALS]; with no atomics, every run gives the same bits.

constexpr int TOTALS_THREADS = 256;  // The most in a block; their count is a power of two.

// Leaves the block's totals with its first thread, which writes them.
DEVICE void write_partials(double (&shared)[TOTALS][TOTALS_THREADS], const double (&totals)[TOTALS], double* partials) {
    const int thread = (threadIdx.z * blockDim.y + threadIdx.y) * blockDim.x + threadIdx.x;
    UNROLL
    for (int total = 0; total < TOTALS; ++total) shared[total][thread] = totals[total];
    for (int half = blockDim.x * blockDim.y * blockDim.z >> 1; half > 0; half >>= 1) {
        __syncthreads();
        if (thread >= half) continue;
        UNROLL
        for (int total = 0; total < TOTALS; ++total) {
            shared[total][thread] = combine(total, shared[total][thread], shared[total][thread + half]);
        }
    }
    if (thread != 0) return;
    const int block = (blockIdx.z * gridDim.y + blockIdx.y) * gridDim.x + blockIdx.x;
    UNROLL
    for (int total = 0; total < TOTALS; ++total) partials[block * TOTALS + total] = shared[total][0];
}

KERNEL sum_totals(STATE_PARAMETERS, BOX_PARAMETERS, int odd, double* partials) {
    __shared__ double shared[TOTALS][TOTALS_THREADS];
    double totals[TOTALS] = {};
    FOR_EACH_CELL(i, j, k, ni, nj, nk) add_to_totals(STATE, x0 + i * dx, y0 + j * dy, z0 + k * dz, odd, totals);
    write_partials(shared, totals, partials);  // Every thread must reach its __syncthreads.
}

KERNEL sum_errors(STATE_PARAMETERS, BOX_PARAMETERS, SERIES_PARAMETERS, double* partials) {
    __shared__ double shared[TOTALS][TOTALS_THREADS];
    double totals[TOTALS] = {};
    FOR_EACH_CELL(i, j, k, ni, nj, nk) add_errors<1, 1>(STATE, BOX_VALUES, SERIES_VALUES, i, j, k, totals);
    write_partials(shared, totals, partials);  // Every thread must reach its __syncthreads.
}
