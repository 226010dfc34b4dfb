// One step of one row along z, as runs of plain cells, a vector at a time, and the wall cells between them.

struct Run {
    int x, y, begin, end;
    Index layer_origin;
    bool at_face;
    const real* ahead;  // A row of one population, to fetch from memory meanwhile, or null
};

DEVICE void update_run(const State& state, real* const (&slots)[Q], const Run& run) {
    int z = run.begin;
    while (z < run.end) {
        if (z % LANES<Wide> == 0) {
            for (; z + LANES<Wide> <= run.end; z += LANES<Wide>) {
                if (run.ahead) __builtin_prefetch(run.ahead + z, 0, 2);
                update<Wide>(state, slots, z, {run.x, run.y, z, run.layer_origin, run.at_face});
            }
            if (z == run.end) return;
        }
        if (z % LANES<Narrow> == 0 && z + LANES<Narrow> <= run.end) {
            update<Narrow>(state, slots, z, {run.x, run.y, z, run.layer_origin, run.at_face});
            z += LANES<Narrow>;
        } else {
            update<real>(state, slots, z, {run.x, run.y, z, run.layer_origin, run.at_face});
            z += 1;
        }
    }
}

// On odd steps the two end cells of a row have slots around the seam, or at a wall. Those values move to
// the padding beside the row and back, so that the vectors can run straight through.
template <bool ODD, bool BACK>
DEVICE void move_ends(const Lattice& lattice, real* const (&slots)[Q], const Run& run) {
    if (!ODD) return;
    UNROLL
    for (int side = 0; side < 2; ++side) {
        const int z = side ? lattice.size[2] - 1 : 0;
        if (z < run.begin || z >= run.end) continue;
        const Cell cell = cell_at(lattice, run.x, run.y, z, 0);
        UNROLL
        for (int q = 0; q < Q; ++q) {
            if (velocity(q, 2) != (side ? -1 : 1)) continue;
            real* home = slot(lattice, cell, q, true);
            real* padding = slots[q] + z;
            if (BACK) {
                *home = *padding;
            } else {
                *padding = *home;
            }
        }
    }
}

template <bool ODD> DEVICE void step_run(const State& state, const Run& run) {
    // Slots for a cell in the middle of the row, with no wall or seam along z.
    Cell cell = cell_at(state.lattice, run.x, run.y, 0, 0);
    cell.hop[2][0] = -1;
    cell.hop[2][1] = 1;
    cell.walls[0] &= 3;
    cell.walls[1] &= 3;
    real* slots[Q];
    find_slots(state.lattice, cell, ODD, slots);
    move_ends<ODD, false>(state.lattice, slots, run);
    if (!run.at_face && run.layer_origin == NO_LAYER) {
        // Constants, so that most cells get a loop with no branches.
        update_run(state, slots, {run.x, run.y, run.begin, run.end, NO_LAYER, false, run.ahead});
    } else {
        update_run(state, slots, run);
    }
    move_ends<ODD, true>(state.lattice, slots, run);
}

// Where the run that starts at z passes into or out of the layer, or the row's end.
DEVICE int end_of_zone(const State& state, int x, int y, int z, bool in_layer) {
    const Layer& layer = state.layer;
    const int nz = state.lattice.size[2];
    if (!LAYERS) return nz;
    if (!in_layer) return layer.above;
    const bool grid_follows = z < layer.below && layer_origin(state.lattice, layer, x, y, layer.below) == NO_LAYER;
    return grid_follows ? layer.below : nz;
}

// The arrays that a step passes through, for the sweep to fetch ahead.
constexpr int STREAMS = Q - SINGLE_SHELL;

DEVICE const real* stream_row(const State& state, int stream, int x, int y) {
    const Lattice& lattice = state.lattice;
    const Index population = (Q - 1 - stream) * lattice.population_stride;
    return lattice.populations + population + x * lattice.stride[0] + y * lattice.stride[1];
}

// The first and the last vector of a row go apart from the rest if a face there has a gain.
DEVICE int end_of_face_run(const State& state, int z, bool& at_face) {
    const int nz = state.lattice.size[2];
    const int first_end = is_at_echoing_face(state, 2, 0) ? LANES<Wide> : 0;
    const int last_begin = is_at_echoing_face(state, 2, nz - 1) ? (nz - 1) & -LANES<Wide> : nz;
    at_face = z < first_end || z >= last_begin;
    return z < first_end ? first_end : z < last_begin ? last_begin : nz;
}

template <bool ODD> DEVICE void step_span(const State& state, int x, int y, int begin, int stop, const real* ahead) {
    const bool row_at_face = is_at_echoing_face(state, 0, x) || is_at_echoing_face(state, 1, y);
    for (int z = begin, end; z < stop; z = end) {
        const Index origin = layer_origin(state.lattice, state.layer, x, y, z);
        bool at_face;
        end = smaller(smaller(stop, end_of_face_run(state, z, at_face)), end_of_zone(state, x, y, z, origin != NO_LAYER));
        step_run<ODD>(state, {x, y, z, end, origin, at_face || row_at_face, ahead});
    }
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
        if (z < end && is_plain(walls, row, z)) step_span<ODD>(state, x, y, z, end, ahead);
        if (entry >= stop) return;
        step_wall_cell(state, entry, x, y, end, ODD);
        z = end + 1;
    }
}
