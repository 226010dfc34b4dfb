// Streaming in place, on one array for each population: the AA pattern of Bailey et al. (ICPP 2009).
//
// A step reads population q from a slot, and stores the outgoing opposite(q) in that same slot.
// On even steps the slots are the cell's own; on odd steps they are its upstream neighbours'.
// No two cells share a slot, so cells may be updated in any order.

struct Cell {
    Index offset;
    Index hop[3][2];  // To the lower and the upper neighbour on each axis; 0 at a wall
    int walls[2];     // A bit for each axis with a wall below, or above
    int blocked;      // A bit for each link with an obstacle's wall on it
};

// The link along which population q arrives, on an axis lattice.
DEVICE int arrival_link(int q) {
    const int axis = moving_axes(q) >> 1;
    return link_of(axis, velocity(q, axis) < 0);
}

DEVICE bool is_blocked(int blocked, int q) { return OBSTACLES && moving_axes(q) != 0 && blocked >> arrival_link(q) & 1; }

DEVICE Cell cell_at(const Lattice& lattice, int x, int y, int z, int blocked) {
    const int position[3] = {x, y, z};
    Cell cell = {x * stride_of(lattice.populations, 0) + y * stride_of(lattice.populations, 1) + z, {}, {0, 0}, blocked};
    UNROLL
    for (int axis = 0; axis < 3; ++axis) {
        const int last = lattice.size[axis] - 1;
        const int wall = WALLS ? lattice.wall_axes & 1 << axis : 0;
        const Index stride = stride_of(lattice.populations, axis), across = wall ? 0 : last * stride;
        cell.hop[axis][0] = position[axis] == 0 ? across : -stride;
        cell.hop[axis][1] = position[axis] == last ? -across : stride;
        cell.walls[0] |= position[axis] == 0 ? wall : 0;
        cell.walls[1] |= position[axis] == last ? wall : 0;
    }
    return cell;
}

// Where population q of a cell lies before an even or an odd step.
DEVICE real* slot(const Lattice& lattice, const Cell& cell, int q, bool odd) {
    if (!odd || is_blocked(cell.blocked, q)) {
        return lattice.populations.data + q * lattice.populations.component + cell.offset;
    }
    Index upstream = cell.offset;
    int bounced = 0;
    UNROLL
    for (int axis = 0; axis < 3; ++axis) {
        if (velocity(q, axis) == 0) continue;
        const int side = velocity(q, axis) < 0;
        upstream += cell.hop[axis][side];
        bounced |= cell.walls[side] & 1 << axis;
    }
    // A face reflects specularly, which on an axis lattice is half-way bounce-back:
    // what arrives as q left with the normal component reversed.
    return lattice.populations.data + mirrored(q, 7 ^ bounced) * lattice.populations.component + upstream;
}

DEVICE void find_slots(const Lattice& lattice, const Cell& cell, bool odd, real* (&slots)[Q]) {
    UNROLL
    for (int q = 0; q < Q; ++q) slots[q] = slot(lattice, cell, q, odd);
}

template <class V> DEVICE void gather(real* const (&slots)[Q], int z, V (&g)[Q]) {
    UNROLL
    for (int q = 0; q < Q; ++q) {
        if (is_active(q)) g[q] = load<V>(slots[q] + z);
    }
}

template <class V> DEVICE void scatter(real* const (&slots)[Q], int z, const V (&g)[Q]) {
    UNROLL
    for (int q = 0; q < Q; ++q) {
        if (is_active(q)) store(slots[q] + z, g[opposite(q)]);
    }
}
