// One time step of the plain cells' populations on the GPU, with a thread for each cell.

DEVICE void step_thread(const State& state, const PlaneStep& job, bool odd) {
    const Place place = first_place(job);
    if (!is_within(job, place)) return;
    if (is_plain(state.walls, row_number(state.lattice, place.x, place.y), place.z)) step_plain_cell(state, place, odd);
}

KERNEL step_even(In<State> state, In<PlaneStep> job) { step_thread(state, job, false); }

KERNEL step_odd(In<State> state, In<PlaneStep> job) { step_thread(state, job, true); }
