// One step of one row along z, as runs of like cells that are updated a vector at a time.

struct Run {
    int x, y, begin, end, kind;
    Index layer_origin;
    const real* ahead;  // A row of one population, to fetch from memory meanwhile, or null
};

DEVICE void update_run(const State& state, real* const (&slots)[Q], const Run& run) {
    int z = run.begin;
    while (z < run.end) {
        if (z % LANES<Wide> == 0) {
            for (; z + LANES<Wide> <= run.end; z += LANES<Wide>) {
                if (run.ahead) __builtin_prefetch(run.ahead + z, 0, 2);
                update<Wide>(state, slots, z, run.x, run.y, z, run.kind, run.layer_origin);
            }
            if (z == run.end) return;
        }
        if (z % LANES<Narrow> == 0 && z + LANES<Narrow> <= run.end) {
            update<Narrow>(state, slots, z, run.x, run.y, z, run.kind, run.layer_origin);
            z += LANES<Narrow>;
        } else {
            update<real>(state, slots, z, run.x, run.y, z, run.kind, run.layer_origin);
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
        const Cell cell = cell_at(lattice, run.x, run.y, z, run.kind);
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
    Cell cell = cell_at(state.lattice, run.x, run.y, 0, run.kind);
    cell.hop[2][0] = -1;
    cell.hop[2][1] = 1;
    cell.walls[0] &= 3;
    cell.walls[1] &= 3;
    real* slots[Q];
    find_slots(state.lattice, cell, ODD, slots);
    move_ends<ODD, false>(state.lattice, slots, run);
    if (run.kind == 0 && run.layer_origin == NO_LAYER) {
        // Constants, so that most cells get a loop with no branches.
        update_run(state, slots, {run.x, run.y, run.begin, run.end, 0, NO_LAYER, run.ahead});
    } else {
        update_run(state, slots, run);
    }
    move_ends<ODD, true>(state.lattice, slots, run);
}

// The first z from `begin` on whose kind differs, or `end`.
DEVICE int end_of_kind(const Kind* kinds, int begin, int end) {
    typedef unsigned long long Word;
    constexpr int STEP = sizeof(Word) / sizeof(Kind);
    const Word repeated = kinds[begin] * (~Word(0) / Kind(~0u));
    int z = begin + 1;
    for (Word words[4]; z + 4 * STEP <= end; z += 4 * STEP) {
        __builtin_memcpy(words, kinds + z, sizeof words);
        if ((words[0] ^ repeated) | (words[1] ^ repeated) | (words[2] ^ repeated) | (words[3] ^ repeated)) break;
    }
    for (Word word; z + STEP <= end; z += STEP) {
        __builtin_memcpy(&word, kinds + z, sizeof word);
        if (word != repeated) break;
    }
    while (z < end && kinds[z] == kinds[begin]) ++z;
    return z;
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

template <bool ODD>
static __attribute__((noinline)) void step_row(const State& shared, int x, int y, const real* ahead) {
    const State state = shared;  // A copy, which no store to a population can alias.
    const Lattice& lattice = state.lattice;
    const Layer& layer = state.layer;
    const int nz = lattice.size[2];
    for (int z = 0, end; z < nz; z = end) {
        const Index origin = layer_origin(lattice, layer, x, y, z);
        end = end_of_zone(state, x, y, z, origin != NO_LAYER);
        if (OBSTACLES) end = end_of_kind(lattice.kinds + row_number(lattice, x, y) * nz, z, end);
        const int kind = kind_at(lattice, x, y, z);
        if (kind != SOLID) step_run<ODD>(state, {x, y, z, end, kind, origin, ahead});
    }
}
