// Where a room's mean pressure is not zero its potential grows, and float32 loses digits. A constant may be taken
// from both times without changing any field. Each room's is the median of a few anchor cells.

constexpr int ANCHORS = 5, CHUNK = 64;

// anchors[room][ANCHORS]. A cell whose x is negative is another rank's.
KERNEL read_anchors(STATE_PARAMETERS, const int* anchor_cells, int anchor_count, int odd, real* anchors) {
    FOR_EACH_CELL(i, j, n, 1, 1, anchor_count) {
        const int* cell = anchor_cells + 3 * (Index)n;
        anchors[n] = cell[0] < 0 ? 0 : *at(STATE.potential, odd, cell[0], cell[1], cell[2]);
    }
}

// Puts a room's shift in the place of its first anchor. It is 0 while the anchors differ by more than it.
KERNEL choose_shifts(int anchor_count, real* anchors) {
    FOR_EACH_CELL(i, j, room, 1, 1, (int)((unsigned)anchor_count / ANCHORS)) {
        real* values = anchors + (Index)room * ANCHORS;
        real median = 0, least = values[0], most = values[0];
        for (int n = 0; n < ANCHORS; ++n) {
            int below = 0, above = 0;
            for (int other = 0; other < ANCHORS; ++other) {
                below += values[other] < values[n];
                above += values[other] > values[n];
            }
            if (2 * below < ANCHORS && 2 * above < ANCHORS) median = values[n];
            if (values[n] < least) least = values[n];
            if (values[n] > most) most = values[n];
        }
        values[0] = median > most - least || -median > most - least ? median : 0;
    }
}

DEVICE void shift_cell(const State& state, int x, int y, int z, bool odd, real shift) {
    const Site site = site_at(state, x, y, z, odd);
    *site.old -= shift;
    *site.now -= shift;
    set_ghosts(state, site, *site.now, false);
}

// Each visit takes CHUNK cells along z. A plain cell is in the room of the wall cell before it in its row, or
// else of the one after it, or else in its row's room.
KERNEL shift_rooms(STATE_PARAMETERS, const Small* room_by_row, const Small* room_by_wall, int odd, const real* anchors) {
    const State state = STATE;
    const WallList& walls = state.walls;
    FOR_EACH_CELL(x, y, chunk, nx, ny, (int)((unsigned)(nz + CHUNK - 1) / CHUNK)) {
        const Index row = row_number(state, x, y);
        const int begin = chunk * CHUNK, end = begin + CHUNK < nz ? begin + CHUNK : nz;
        int entry = 0, stop = 0;
        Index room = 0;
        if (OBSTACLES) {
            const int first = walls.rows[row];
            entry = first_wall_from(walls, row, begin);
            stop = first_wall_from(walls, row, end);
            room = first == walls.rows[row + 1] ? room_by_row[row] : room_by_wall[entry > first ? entry - 1 : entry];
        }
        bool shifts = anchors[room * ANCHORS] != 0;
        for (int other = entry; other < stop; ++other) shifts |= anchors[(Index)room_by_wall[other] * ANCHORS] != 0;
        for (int z = begin; shifts && z < end; ++z) {
            const bool listed = entry < stop && wall_coordinate(walls, entry, 2) == z;
            if (listed) room = room_by_wall[entry++];
            if (listed || is_plain(walls, row, z)) shift_cell(state, x, y, z, odd, anchors[room * ANCHORS]);
        }
    }
}
