// One time step of the plain cells on the GPU. Each thread marches along x for some planes, with its neighbours
// on that axis in registers. Those along y and z are the cells of other threads of the block, so they come from
// the multiprocessor's cache.

DEVICE bool is_at_faces(const State& state, int axis, int i) { return is_at_face(state, axis, 0, i) || is_at_face(state, axis, 1, i); }

// The cells outside the PML's strips
DEVICE void step_thread(const State& state, const PlaneStep& job, bool odd) {
    const Place place = first_place(job);
    if (!is_within(job, place)) return;
    const int first = place.x, stop = end_of_march(job, place), y = place.y, z = place.z;
    const Index plane = stride_of(state.potential, 0);
    const bool beside_face = is_at_faces(state, 1, y) || is_at_faces(state, 2, z);
    real* cell = at(state.potential, 0, first, y, z);
    const Index to_now = odd ? state.potential.component : 0, to_old = odd ? 0 : state.potential.component;
    real behind = has_axis(0) ? load<real>(cell + to_now - plane) : 0;
    real here = load<real>(cell + to_now);
    NO_UNROLL
    for (int x = first; x < stop; ++x, cell += plane) {
        // All of a plane's loads are asked for before any is needed, so even a solid cell is worked out.
        const real ahead = has_axis(0) ? load<real>(cell + to_now + plane) : 0;
        const Site site = {{x, y, z}, cell + to_now, cell + to_old, 0, {}};
        Around<real> around = {here, load<real>(site.old), {{behind, ahead}}};
        gather_axis(state, site, 0, 1, around);
        gather_axis(state, site, 0, 2, around);
        const bool plain = is_plain(state.walls, row_number(state, x, y), z);
        const real next = update(site, 0, around, PutNone{});
        behind = here;
        here = ahead;
        if (OBSTACLES && sizeof(real) == 4) keep(next);
        if (!plain) continue;
        store(site.old, next);
        if (beside_face || is_at_faces(state, 0, x)) {
            set_ghosts(state, site_at(state, afresh(x), afresh(y), afresh(z), !odd, 0), next, true);
        }
    }
}

KERNEL step_even(In<State> state, In<PlaneStep> job) { step_thread(state, job, false); }

KERNEL step_odd(In<State> state, In<PlaneStep> job) { step_thread(state, job, true); }
