// The plain cells in the PML's strips on the GPU. They have a kernel of their own, as they need twice the registers.

// With the strips known to the compiler, all of a cell's loads are asked for at once.
template <int DAMPED> DEVICE void step_in_strips(const State& state, int x, int y, int z, bool odd, int damped) {
    if constexpr (DAMPED > 1) {
        if ((DAMPED & GRID_AXES) != DAMPED || damped != DAMPED) return step_in_strips<DAMPED - 1>(state, x, y, z, odd, damped);
    }
    const Site site = site_at(state, x, y, z, odd, DAMPED & GRID_AXES);
    const Around<real> around = gather<real>(state, site, 0);
    if (!is_plain(state.walls, row_number(state, x, y), z)) return;
    const real next = update(site, 0, around, PutAll{});
    if (is_at_faces(state, 0, x) || is_at_faces(state, 1, y) || is_at_faces(state, 2, z)) {
        set_ghosts(state, site_at(state, afresh(x), afresh(y), afresh(z), !odd, DAMPED & GRID_AXES), next, true);
    }
}

// Along the job's `gap_axis`, an index counts only the cells of the strips.
DEVICE int across_gap(const PmlStrips& pml, const PlaneStep& job, int axis, int i) {
    return axis == job.gap_axis && i >= pml.below[axis] ? i + pml.above[axis] - pml.below[axis] : i;
}

KERNEL step_strips(In<State> state, In<PlaneStep> job) {
    const Place first = first_place(job);
    if (!is_within(job, first)) return;
    const int y = across_gap(state.pml, job, 1, first.y), z = across_gap(state.pml, job, 2, first.z);
    NO_UNROLL
    for (int i = first.x; i < end_of_march(job, first); ++i) {
        const int x = across_gap(state.pml, job, 0, i);
        step_in_strips<7>(state, x, afresh(y), afresh(z), job.odd, strips_at(state.pml, x, y, z));
    }
}
