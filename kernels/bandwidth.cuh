// The yardstick for a step: read every value once and write it back in place.

KERNEL scale_values(real* values, int rows, int row_length, real factor) {
    FOR_EACH_CELL(i, row, k, 1, rows, row_length) values[(long long)row * row_length + k] *= factor;
}
