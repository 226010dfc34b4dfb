// One time step of the plain cells on the GPU. A warp lies along z, where memory is contiguous. Each thread marches
// along x for some planes, with its neighbours on that axis in registers. Those along y and z are the cells of
// other threads of the block, so they come from the multiprocessor's cache.

// Hides that a value stays the same. The compiler would otherwise keep, in registers and all along the march,
// the addresses that only the few cells in a PML or at a face need.
DEVICE int afresh(int value) {
    asm volatile("" : "+r"(value));
    return value;
}

DEVICE void step_thread(const State& state, const PlaneStep& job, bool odd) {
    const int x_end = job.x_end, march = job.march;
    const int z = blockIdx.x * blockDim.x + threadIdx.x;
    const int y = blockIdx.y * blockDim.y + threadIdx.y + job.y_begin;
    const int first = (blockIdx.z * blockDim.z + threadIdx.z) * march + job.x_begin;
    if (first >= x_end || y >= state.size[1] || z >= state.size[2]) return;
    const int stop = first + march < x_end ? first + march : x_end;
    const Index plane = stride_of(state.potential, 0);
    const bool beside_face = is_at_face(state, 1, 0, y) || is_at_face(state, 1, 1, y) ||
                             is_at_face(state, 2, 0, z) || is_at_face(state, 2, 1, z);
    const bool beside_pml = in_strip(state.pml, 1, y) || in_strip(state.pml, 2, z);
    real* cell = at(state.potential, 0, first, y, z);
    const Index to_now = odd ? state.potential.component : 0, to_old = odd ? 0 : state.potential.component;
    real behind = has_axis(0) ? load<real>(cell + to_now - plane) : 0;
    real here = load<real>(cell + to_now);
    NO_UNROLL
    for (int x = first; x < stop; ++x, cell += plane) {
        // All of a plane's loads are asked for before any is needed.
        const real ahead = has_axis(0) ? load<real>(cell + to_now + plane) : 0;
        const Site site = {{x, y, z}, cell + to_now, cell + to_old, 0, {}};
        Around<real> around = {here, load<real>(site.old), {{behind, ahead}}};
        gather_axis(state, site, 0, 1, around);
        gather_axis(state, site, 0, 2, around);
        behind = here;
        here = ahead;
        if (!is_plain(state.walls, row_number(state, x, y), z)) continue;
        real next;
        if (beside_pml || in_strip(state.pml, 0, x)) {
            const Site damped = site_at(state, afresh(x), afresh(y), afresh(z), odd);
            add_psi(damped, 0, around);
            next = update(damped, 0, around, PutAll{});
        } else {
            next = update(site, 0, around, PutAll{});
        }
        if (beside_face || is_at_face(state, 0, 0, x) || is_at_face(state, 0, 1, x)) {
            set_ghosts(state, site_at(state, afresh(x), afresh(y), afresh(z), !odd), next, true);
        }
    }
}

KERNEL step_even(In<State> state, In<PlaneStep> job) { step_thread(state, job, false); }

KERNEL step_odd(In<State> state, In<PlaneStep> job) { step_thread(state, job, true); }
