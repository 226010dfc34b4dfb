// One time step of the plain cells on the GPU. A warp lies along z, where memory is contiguous. Each thread marches
// along x for some planes, with its neighbours on that axis in registers. Those along y and z are the cells of
// other threads of the block, so they come from the multiprocessor's cache.

// A launch covers the planes from x_begin to x_end and the rows from y_begin.
#define STEP_PARAMETERS STATE_PARAMETERS, int x_begin, int x_end, int y_begin, int march

// Hides that a value stays the same. The compiler would otherwise keep, in registers and all along the march,
// the addresses that only the few cells in a layer or at a face need.
DEVICE int afresh(int value) {
    asm volatile("" : "+r"(value));
    return value;
}

DEVICE void step_thread(const State& state, int x_begin, int x_end, int y_begin, int march, bool odd) {
    const int z = blockIdx.x * blockDim.x + threadIdx.x;
    const int y = blockIdx.y * blockDim.y + threadIdx.y + y_begin;
    const int first = (blockIdx.z * blockDim.z + threadIdx.z) * march + x_begin;
    if (first >= x_end || y >= state.size[1] || z >= state.size[2]) return;
    const int stop = first + march < x_end ? first + march : x_end;
    const Index plane = state.potential.stride[0];
    const bool beside_face = is_at_face(state, 1, 0, y) || is_at_face(state, 1, 1, y) ||
                             is_at_face(state, 2, 0, z) || is_at_face(state, 2, 1, z);
    const bool beside_layer = in_zone(state.layer, 1, y) || in_zone(state.layer, 2, z);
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
        if (beside_layer || in_zone(state.layer, 0, x)) {
            const Site damped = site_at(state, afresh(x), afresh(y), afresh(z), odd);
            add_chi(damped, 0, around);
            next = update(damped, 0, around, PutAll{});
        } else {
            next = update(site, 0, around, PutAll{});
        }
        if (beside_face || is_at_face(state, 0, 0, x) || is_at_face(state, 0, 1, x)) {
            set_ghosts(state, site_at(state, afresh(x), afresh(y), afresh(z), !odd), next, true);
        }
    }
}

KERNEL step_even(STEP_PARAMETERS) { step_thread(STATE, x_begin, x_end, y_begin, march, false); }

KERNEL step_odd(STEP_PARAMETERS) { step_thread(STATE, x_begin, x_end, y_begin, march, true); }
