// Obstacles. A cell is plain gas, solid, or a wall cell. Wall cells are listed, row by row, and stepped apart
// from the rest. A link is numbered 2 * grid axis + side, where side 0 is the lower.

// What find_wall gives for a cell that has no entry.
enum { PLAIN = -1, SOLID = -2 };

DEVICE bool has_axis(int axis) { return GRID_AXES >> axis & 1; }

DEVICE int link_of(int axis, int side) { return 2 * grid_axis(axis) + side; }

DEVICE int wall_coordinate(const WallList& walls, int entry, int axis) {
    return has_axis(axis) ? walls.cells[(Index)grid_axis(axis) * walls.count + entry] : 0;
}

DEVICE bool is_plain(const WallList& walls, Index row, int z) {
    return !OBSTACLES || (walls.plain[row * walls.plain_row + (z >> 3)] >> (z & 7) & 1);
}

// The row's first entry that lies at z or beyond.
DEVICE int first_wall_from(const WallList& walls, Index row, int z) {
    int first = walls.rows[row], stop = walls.rows[row + 1];
    while (first < stop) {
        const int middle = first + ((stop - first) >> 1);
        if (wall_coordinate(walls, middle, 2) < z) {
            first = middle + 1;
        } else {
            stop = middle;
        }
    }
    return first;
}

DEVICE int find_wall(const WallList& walls, Index row, int z) {
    if (is_plain(walls, row, z)) return PLAIN;
    const int entry = first_wall_from(walls, row, z);
    return entry < walls.rows[row + 1] && wall_coordinate(walls, entry, 2) == z ? entry : SOLID;
}

DEVICE int blocked_links(const WallList& walls, int entry) {
    return OBSTACLES && entry >= 0 ? walls.blocked[entry] : 0;
}

DEVICE int reflection_slot(const ReflectionTables& reflections, int entry) { return OBSTACLES && reflections.count > 0 && entry >= 0 ? reflections.slots[entry] : -1; }

DEVICE real reflection_of(const ReflectionTables& reflections, int slot, int link) { return reflections.values[(Index)link * reflections.count + slot]; }
