// The ghost cells. A cell at a face writes the ghost that stands for it, as part of its own step.

DEVICE int face_kind(const State& state, int axis, int side) { return state.face_kinds >> 2 * (2 * axis + side) & 3; }

DEVICE bool is_at_face(const State& state, int axis, int side, int i) {
    return has_axis(axis) && i == (side ? state.size[axis] - 1 : 0);
}

DEVICE real* face_echo(const State& state, const Site& site, int axis, int side) {
    int in[3] = {site.at[0], site.at[1], site.at[2]};
    in[axis] = side && axis == 0 ? state.faces.upper_x : side;
    return at(state.faces.echoes[axis], 0, in[0], in[1], in[2]);
}

// `potential` is the cell's value at `site.now`. Unless it has just `stepped`, the echo stays as it is.
template <class V>
DEVICE void set_ghost(const State& state, const Site& site, int along, int axis, int side, V potential, bool stepped) {
    const int kind = face_kind(state, axis, side);
    const Index outwards = side ? state.potential.stride[axis] : -state.potential.stride[axis];
    real* cell = site.now + along;
    if (kind == RIGID_FACE) store(cell + outwards, potential);
    if (kind == PERIODIC_FACE) store(cell - outwards * state.size[axis], potential);
    if (!FACE_GAINS || kind != ECHOING_FACE) return;
    const Zone& zone = site.zones[axis];
    const V sent = sending(site, axis, side, potential, zone.now, along);
    real* kept = face_echo(state, site, axis, side) + along;
    V echo = load<V>(kept);
    if (stepped) {
        const V sent_before = sending(site, axis, side, load<V>(site.old + along), zone.old, along);
        echo = next_echo(echo, sent - sent_before, state.faces.gains[2 * axis + side]);
        store(kept, echo);
    }
    store(cell + outwards, sent + echo);
}

DEVICE void set_ghosts(const State& state, const Site& site, real potential, bool stepped) {
    UNROLL
    for (int face = 0; face < 6; ++face) {
        const int axis = face >> 1, side = face & 1;
        if (is_at_face(state, axis, side, site.at[axis])) set_ghost(state, site, 0, axis, side, potential, stepped);
    }
}

// After a checkpoint is read, which holds no ghosts.
KERNEL fill_ghosts(STATE_PARAMETERS, int odd) {
    const State state = STATE;
    FOR_EACH_CELL(x, y, z, nx, ny, nz) {
        const Site site = site_at(state, x, y, z, odd);
        set_ghosts(state, site, *site.now, false);
    }
}

// halo[y][z] is what the first plane (side 0) or the last (side 1) sends across the cut.
KERNEL copy_halo(STATE_PARAMETERS, int side, int odd, int incoming, real* halo) {
    const State state = STATE;
    FOR_EACH_CELL(i, y, z, 1, ny, nz) {
        const Site site = site_at(state, side ? nx - 1 : 0, y, z, odd);
        real* value = halo + (Index)y * nz + z;
        if (incoming) {
            site.now[side ? potential_plane : -potential_plane] = *value;
        } else {
            *value = sending(site, 0, side, *site.now, site.zones[0].now, 0);
        }
    }
}
