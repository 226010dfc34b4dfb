// Streaming in place: the AA pattern of Bailey et al. (ICPP 2009), as in populations/streaming.cuh.
//
// Sound that leaves over a link is stored in the slot from which the sound over that link was read. A carried
// value has no partner that moves the other way, so it has a spare slot instead: it is read from one of the two
// and written to the other. It meets no obstacle, as no flow may pass through a wall. At an inflow it reads a
// slot that only a halo ever writes.

struct Slots {
    real* arriving[MOVING];
    real* leaving[MOVING];
    real* resting;  // The first entry's
};

// The link over which a moving value arrives.
DEVICE int arrival_link(const Lattice& lattice, int moving) {
    return moving < SOUND ? moving : 2 * axis_of(moving) + (lattice.backward_axes >> axis_of(moving) & 1);
}

struct Hop {
    Index offset;
    bool is_wall;
};

// To the neighbour on one side. `mid_row` takes the cell as if its row had no ends.
DEVICE Hop hop(const Lattice& lattice, const Place& place, int axis, bool upper, bool mid_row) {
    const int stored = storage_axis(axis), last = lattice.size[stored] - 1;
    const Index stride = upper ? stride_of(lattice.populations, stored) : -stride_of(lattice.populations, stored);
    const bool at_end = coordinate(place, axis) == (upper ? last : 0) && !(mid_row && stored == 2);
    return {at_end ? -last * stride : stride, at_end && lattice.wall_axes >> axis & 1};
}

DEVICE Slots slots_at(const Lattice& lattice, const Place& place, int blocked, bool odd, bool mid_row = false) {
    const Index stride = lattice.populations.component;
    real* const cell = at(lattice.populations, 0, place.x, place.y, place.z);
    Slots slots;
    slots.resting = cell + MOVING * stride;
    UNROLL
    for (int link = 0; link < SOUND; ++link) {
        const Hop from = hop(lattice, place, link >> 1, link & 1, mid_row);
        const bool stays = !odd || from.is_wall || blocked >> link & 1;
        slots.arriving[link] = stays ? cell + link * stride : cell + (link ^ 1) * stride + from.offset;
        slots.leaving[link ^ 1] = slots.arriving[link];
    }
    UNROLL
    for (int n = SOUND; n < MOVING; ++n) {
        const bool backward = arrival_link(lattice, n) & 1;
        const Hop from = hop(lattice, place, axis_of(n), backward, mid_row);
        const Hop to = hop(lattice, place, axis_of(n), !backward, mid_row);
        real* const own = cell + n * stride;
        real* const spare = cell + (VALUES + n - SOUND) * stride;
        slots.arriving[n] = !odd || from.is_wall ? own : spare + from.offset;
        slots.leaving[n] = !odd || to.is_wall ? spare : own + to.offset;
    }
    return slots;
}

// A cut between ranks is stepped as a wall. What left over it on one side is what should arrive on the other,
// so the ranks swap those slots. halo[crossing value][y][z], for the first plane (side 0) or the last.
KERNEL copy_halo(In<State> state, In<HaloCopy> job) {
    const int side = job.side, incoming = job.incoming;
    const int x = side ? state.lattice.size[0] - 1 : 0, ny = state.lattice.size[1], nz = state.lattice.size[2];
    FOR_EACH_CELL(i, y, z, 1, ny, nz) {
        const Slots slots = slots_at(state.lattice, {x, y, z}, 0, false);
        const int entry = find_wall(state.walls, row_number(state.lattice, x, y), z);
        const bool is_blocked = entry == SOLID || blocked_links(state.walls, entry) >> side & 1;
        real* value = job.halo + (Index)y * nz + z;
        if (!incoming || !is_blocked) {  // An obstacle on the cut does reflect.
            copy_value(side ? slots.arriving[1] : slots.arriving[0], value, incoming);
        }
        UNROLL
        for (int n = SOUND; n < MOVING; ++n) {
            if (axis_of(n) != 0) continue;
            value += (Index)ny * nz;
            const bool is_inflow = side == arrival_link(state.lattice, n);
            if (is_inflow == bool(incoming)) copy_value(incoming ? slots.arriving[n] : slots.leaving[n], value, incoming);
        }
    }
}
