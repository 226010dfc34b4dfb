// One step of one row of populations, as runs of plain cells, a vector at a time, and the wall cells between them.

struct Run {
    int x, y, begin, end;
    const real* ahead;  // A row of one array, to fetch from memory meanwhile, or null
};

// The formulation steps all the plain cells between two wall cells.
template <bool ODD> DEVICE void step_span(const State& state, const Run& span);

// Calls update(V{}, z) with the widest vectors V that are aligned.
template <class Update> DEVICE void in_vectors(const Run& run, Update update) {
    int z = run.begin;
    while (z < run.end) {
        if (z % LANES<Wide> == 0) {
            for (; z + LANES<Wide> <= run.end; z += LANES<Wide>) {
                if (run.ahead) __builtin_prefetch(run.ahead + z, 0, 2);
                update(Wide{}, z);
            }
            if (z == run.end) return;
        }
        if (z % LANES<Narrow> == 0 && z + LANES<Narrow> <= run.end) {
            update(Narrow{}, z);
            z += LANES<Narrow>;
        } else {
            update(real{}, z);
            z += 1;
        }
    }
}

// Where the run that starts here passes into or out of the PML, or the row's end.
DEVICE int end_of_run(const State& state, const Place& place, bool in_pml) {
    const PmlList& pml = state.pml;
    const int nz = state.lattice.size[2];
    if (!PML) return nz;
    if (!in_pml) return pml.above;
    const bool grid_follows = place.z < pml.below && pml_origin(state, {place.x, place.y, pml.below}) == NO_PML;
    return grid_follows ? pml.below : nz;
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
