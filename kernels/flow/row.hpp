// One step of one row along z, as runs of plain cells, a vector at a time, and the wall cells between them.

struct Run {
    int x, y, begin, end;
    const real* ahead;  // A row of one array, to fetch from memory meanwhile, or null
};

DEVICE void update_run(const State& state, const Slots& slots, const Run& run, Index origin) {
    int z = run.begin;
    while (z < run.end) {
        if (z % LANES<Wide> == 0) {
            Medium<Wide> medium = {};
            if (!VARIES_ALONG_ROWS) medium = medium_at<Wide>(state.background, {run.x, run.y, z});
            for (; z + LANES<Wide> <= run.end; z += LANES<Wide>) {
                if (run.ahead) __builtin_prefetch(run.ahead + z, 0, 2);
                if (VARIES_ALONG_ROWS) medium = medium_at<Wide>(state.background, {run.x, run.y, z});
                update(state, slots, z, {run.x, run.y, z}, origin, medium);
            }
            if (z == run.end) return;
        }
        if (z % LANES<Narrow> == 0 && z + LANES<Narrow> <= run.end) {
            update<Narrow>(state, slots, z, {run.x, run.y, z}, origin);
            z += LANES<Narrow>;
        } else {
            update<real>(state, slots, z, {run.x, run.y, z}, origin);
            z += 1;
        }
    }
}

// On odd steps the two end cells of a row have slots around the seam, or at a wall. Those values move to
// the padding beside the row and back, so that the vectors can run straight through.
template <bool BACK> DEVICE void move_ends(const Lattice& lattice, const Slots& slots, const Run& run) {
    UNROLL
    for (int side = 0; side < 2; ++side) {
        const int z = side ? lattice.size[2] - 1 : 0;
        if (z < run.begin || z >= run.end) continue;
        const Slots homes = slots_at(lattice, {run.x, run.y, z}, 0, true);
        UNROLL
        for (int n = 0; n < MOVING; ++n) {
            if (storage_axis(axis_of(n)) != 2) continue;
            const bool arrives_here = (arrival_link(lattice, n) & 1) == side;
            if (BACK && !arrives_here) *homes.leaving[n] = slots.leaving[n][z];
            if (!BACK && arrives_here) slots.arriving[n][z] = *homes.arriving[n];
        }
    }
}

DEVICE void reflect_at_faces(const State& state, const Slots& slots, const Run& run) {
    UNROLL
    for (int link = 0; link < SOUND; ++link) {
        const bool across_row = storage_axis(link >> 1) == 2;
        const int first = across_row && link & 1 ? run.end - 1 : run.begin;
        if (!meets_echoing_face(state, {run.x, run.y, first}, link)) continue;
        const real gain = state.faces.gains[link];
        for (int z = first; z < (across_row ? first + 1 : run.end); ++z) slots.leaving[link ^ 1][z] *= gain;
    }
}

// Where the run that starts here passes into or out of the layer, or the row's end.
DEVICE int end_of_zone(const State& state, const Place& place, bool in_layer) {
    const Layer& layer = state.layer;
    const int nz = state.lattice.size[2];
    if (!LAYERS) return nz;
    if (!in_layer) return layer.above;
    const bool grid_follows = place.z < layer.below && layer_origin(state, {place.x, place.y, layer.below}) == NO_LAYER;
    return grid_follows ? layer.below : nz;
}

template <bool ODD> DEVICE void step_span(const State& state, const Run& span) {
    const Slots slots = slots_at(state.lattice, {span.x, span.y, 0}, 0, ODD, true);
    if (ODD) move_ends<false>(state.lattice, slots, span);
    for (Run run = span; run.begin < span.end; run.begin = run.end) {
        const Place first = {run.x, run.y, run.begin};
        const Index origin = layer_origin(state, first);
        run.end = smaller(span.end, end_of_zone(state, first, origin != NO_LAYER));
        // With a constant, most cells get a loop with no branches.
        origin == NO_LAYER ? update_run(state, slots, run, NO_LAYER) : update_run(state, slots, run, origin);
    }
    reflect_at_faces(state, slots, span);
    if (ODD) move_ends<true>(state.lattice, slots, span);
}

// The arrays that a step passes through, for the sweep to fetch ahead.
constexpr int STREAMS = MOVING + STEPPED_ENTRIES + CARRIED;

DEVICE const real* stream_row(const State& state, int stream, int x, int y) {
    const Lattice& lattice = state.lattice;
    return lattice.populations + stream * lattice.population_stride + x * lattice.stride[0] + y * lattice.stride[1];
}

template <bool ODD>
static __attribute__((noinline)) void step_row(const State& shared, int x, int y, const real* ahead) {
    const State state = shared;  // A copy, which no store to a population can alias.
    const WallList& walls = state.walls;
    const Index row = row_number(state.lattice, x, y);
    const int stop = OBSTACLES ? walls.rows[row + 1] : 0;
    // Between two wall cells, all cells are plain or all are solid.
    for (int entry = OBSTACLES ? walls.rows[row] : 0, z = 0;; ++entry) {
        const int end = entry < stop ? wall_coordinate(walls, entry, 2) : state.lattice.size[2];
        if (z < end && is_plain(walls, row, z)) step_span<ODD>(state, {x, y, z, end, ahead});
        if (entry >= stop) return;
        step_wall_cell(state, entry, x, y, end, ODD);
        z = end + 1;
    }
}

#define FEEDS_ROWS

// Follows the row's step of this level.
DEVICE void feed_row(const State& state, int x, int y, int level) {
    for (int source = 0; source < state.sources.count; ++source) {
        const Index* box = state.sources.boxes + source * BOX_MEMBERS;
        const int i = x - box[BOX_FIRST], j = y - box[BOX_FIRST + 1], nk = box[BOX_COUNTS + 2];
        if (i < 0 || i >= box[BOX_COUNTS] || j < 0 || j >= box[BOX_COUNTS + 1]) continue;
        int k = 0;
        for (; k + LANES<Wide> <= nk; k += LANES<Wide>) feed_source<Wide>(state, source, 1 + level, i, j, k);
        for (; k < nk; ++k) feed_source<real>(state, source, 1 + level, i, j, k);
    }
}
