// Several steps in one pass over memory.
//
// A row may take its next step as soon as its neighbours have taken their last. Any such order gives the
// same bits as plain stepping; this one takes a tile of rows through many steps while it is in cache.

// A formulation that sets this has a finish_rows, which follows step_row on each run of rows in one plane.
#ifndef STEPS_BY_RUN
#define STEPS_BY_RUN 0
#endif

// The indices that one axis covers at level t: from begin + t * begin_slope to end + t * end_slope, wrapped.
struct Span {
    int begin, begin_slope, end, end_slope;  // A slope is 1 or -1.

    // The levels at which index i is covered.
    int first_level(int i) const {
        return larger(begin_slope < 0 ? begin - i : 0, end_slope > 0 ? larger(i - end + 1, 0) : 0);
    }
    int stop_level(int i) const {
        return smaller(begin_slope > 0 ? i - begin + 1 : 1 << 30, end_slope < 0 ? end - i : 1 << 30);
    }
};

// Piece `index` of an axis that is cut in `count`. Pieces shrink, so none needs another; then the seams
// between them grow. A closed axis in one piece needs no seam: its start moves on by a cell a level.
static Span piece(int begin, int end, bool closed, int count, int index, bool seam) {
    const auto edge = [=](int i) { return begin + int(Index(end - begin) * i / count); };
    if (closed && count == 1) return {begin, 1, end, 1};
    if (seam) return {edge(index + 1), -1, edge(index + 1), 1};
    return {edge(index), 1, edge(index + 1), -1};
}

struct Sweep {
    State state;
    int size[3];
    Taps taps;
    const int* tap_rows;  // [row]: how many taps come before it
    int first_level, levels, odd, tile_rows, in_own_cache;

    void visit(int x, int y, int t, const real* ahead) const {
        const bool odd_step = (odd + t) & 1;
        if (taps.count != 0) {
            const int* row = tap_rows + ((Index)x * size[1] + y);
            for (int tap = row[0]; tap < row[1]; ++tap) serve_tap(state, taps, tap, first_level + t, odd_step, false);
        }
        odd_step ? step_row<true>(state, x, y, ahead) : step_row<false>(state, x, y, ahead);
#ifdef FEEDS_ROWS
        feed_row(state, x, y, first_level + t);
#endif
    }

    // The rows that enter a tile as its front moves on: a plane's worth, and one for each level at the edge.
    // Fetching one stream of them with each visit hides the wait for memory.
    const real* entering(int front, int tile, int visits) const {
        if (size[2] * sizeof(real) > 2304) return nullptr;  // The processor follows long rows itself.
        const int row = smaller(visits / STREAMS, tile_rows + levels - 1);
        const int lag = larger(row - tile_rows + 1, 0);
        const int x = wrapped(larger(front + 2 - lag, 0), size[0]);
        const int y = wrapped(larger(lag ? tile - lag : tile + row, 0), size[1]);
        return stream_row(state, visits % STREAMS, x, y);
    }

    // One front of one tile: level t steps the plane front - t, from the row tile - t on.
    void advance(Span xs, Span ys, int front, int tile) const {
        int visits = 0;
        const auto step = [&](int y, int t) {
            const int x = front - t;
            if (!covers(xs, x, t)) return;
            visit(wrapped(x, size[0]), wrapped(y, size[1]), t, entering(front, tile, visits++));
        };
        if (AXIS_LATTICE && !STEPS_BY_RUN && in_own_cache) {
            // With no diagonals, levels can come innermost. Each then finds some values of the level
            // before in the nearest cache. From the shared cache, it is faster to stream one plane's rows.
            for (int y = tile - levels + 1; y < smaller(tile + tile_rows, ys.end + levels); ++y) {
                const int stop = smaller(smaller(tile + tile_rows - y, levels), ys.stop_level(y));
                for (int t = larger(tile - y, ys.first_level(y)); t < stop; ++t) step(y, t);
            }
            return;
        }
        for (int t = 0; t < levels; ++t) {
            const int first = larger(tile - t, ys.begin + t * ys.begin_slope);
            const int stop = smaller(tile - t + tile_rows, ys.end + t * ys.end_slope);
            if (first >= stop || !covers(xs, front - t, t)) continue;
            for (int y = first; y < stop; ++y) step(y, t);
#if STEPS_BY_RUN
            const int x = wrapped(front - t, size[0]), begin = wrapped(first, size[1]), end = begin + stop - first;
            finish_rows(state, x, begin, smaller(end, size[1]), (odd + t) & 1);
            if (end > size[1]) finish_rows(state, x, 0, end - size[1], (odd + t) & 1);
#endif
        }
    }

    // Tiles lean back by a cell a level on both axes, so each depends on earlier ones only.
    void run(Span xs, Span ys) const {
        const int x_stop = xs.end + (levels - 1) * (xs.end_slope + 1);
        const int y_stop = ys.end + (levels - 1) * (ys.end_slope + 1);
        for (int tile = ys.begin; tile < y_stop; tile += tile_rows) {
            for (int front = xs.begin; front < x_stop; ++front) advance(xs, ys, front, tile);
        }
    }

    static bool covers(Span span, int i, int t) {
        return i >= span.begin + t * span.begin_slope && i < span.end + t * span.end_slope;
    }

    static int wrapped(int i, int size) { return i < size ? i : i % size; }
};

// Advances the planes from x_begin to x_end by `levels` steps, `repeats` times. Unless they are `closed`
// on themselves, each step leaves out one more plane at either end.
KERNEL sweep(STATE_PARAMETERS, TAP_PARAMETERS, const int* tap_rows,
             int x_begin, int x_end, int closed, int level, int odd, int levels, int repeats, int x_pieces,
             int y_pieces, int tile_rows, int in_own_cache) {
    const int x_seams = !closed ? x_pieces - 1 : x_pieces > 1 ? x_pieces : 0;
    const int y_seams = y_pieces > 1 ? y_pieces : 0;
#pragma omp parallel num_threads(x_pieces * y_pieces)
    {
        const FlushDenormals flush;
        Sweep job = {STATE, {nx, ny, nz}, TAPS, tap_rows, level, levels, odd, tile_rows, in_own_cache};
        for (int repeat = 0; repeat < repeats; ++repeat, job.first_level += levels, job.odd += levels) {
            for (int phase = 0; phase < (levels > 1 ? 4 : 1); ++phase) {
                const bool x_seam = phase & 1, y_seam = phase & 2;
                const int across = x_seam ? x_seams : x_pieces, down = y_seam ? y_seams : y_pieces;
                if (across * down == 0) continue;
#pragma omp for schedule(static)
                for (int i = 0; i < across * down; ++i) {
                    job.run(piece(x_begin, x_end, closed, x_pieces, i / down, x_seam),
                            piece(0, ny, true, y_pieces, i % down, y_seam));
                }
            }
        }
    }
}
