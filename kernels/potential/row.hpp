// One step of one row along z. The vector loop runs straight through, and leaves alone what is not plain.
// The wall cells then follow, one at a time.

// Stores the lanes whose bits are set.
struct PutPlain {
    unsigned bits;

    METHOD void operator()(real* to, real value) const {
        if (bits & 1) *to = value;
    }

    template <class V> METHOD void operator()(real* to, V value) const {
        decltype(value < value) lane_bits;
        UNROLL
        for (int lane = 0; lane < LANES<V>; ++lane) lane_bits[lane] = 1 << lane;
        store(to, (lane_bits & (int)bits) != 0 ? value : load<V>(to));
    }
};

// Calls visit(a vector of the width to use, cells so far) until `count` cells are covered.
template <class Visit> DEVICE void in_vectors(int count, Visit visit) {
    int along = 0;
    for (; along + LANES<Wide> <= count; along += LANES<Wide>) visit(Wide{}, along);
    for (; along + LANES<Narrow> <= count; along += LANES<Narrow>) visit(Narrow{}, along);
    for (; along < count; ++along) visit(real{}, along);
}

// `plain` is the row's bits, or null if all its cells are plain.
DEVICE void update_span(const State& state, const Site& site, int count, const Byte* plain, const real* ahead) {
    if (!OBSTACLES || !plain) {
        in_vectors(count, [&](auto vector, int along) INLINE {
            if (ahead) __builtin_prefetch(ahead + site.at[2] + along, 0, 2);
            update(site, along, gather<decltype(vector)>(state, site, along), PutAll{});
        });
        return;
    }
    in_vectors(count, [&](auto vector, int along) INLINE {
        const int z = site.at[2] + along;
        unsigned bits;
        __builtin_memcpy(&bits, plain + (z >> 3), sizeof bits);
        if (ahead) __builtin_prefetch(ahead + z, 0, 2);
        update(site, along, gather<decltype(vector)>(state, site, along), PutPlain{bits >> (z & 7)});
    });
}

// Each set of zones has a loop of its own, with no branches.
template <int DAMPED>
static __attribute__((noinline)) void step_zone(const State& state, int x, int y, int begin, int end, bool odd,
                                                const Byte* plain, const real* ahead) {
    update_span(state, site_at(state, x, y, begin, odd, DAMPED & GRID_AXES), end - begin, plain, ahead);
}

DEVICE void step_span(const State& state, int x, int y, int begin, int end, bool odd, const Byte* plain,
                      const real* ahead) {
    if (begin >= end) return;
    const int damped = zones_at(state.layer, x, y, begin);
    if (damped == 0) return update_span(state, site_at(state, x, y, begin, odd, 0), end - begin, plain, ahead);
#if LAYERS
    static constexpr decltype(&step_zone<1>) by_zones[] = {nullptr,      step_zone<1>, step_zone<2>, step_zone<3>,
                                                          step_zone<4>, step_zone<5>, step_zone<6>, step_zone<7>};
    by_zones[damped](state, x, y, begin, end, odd, plain, ahead);
#endif
}

DEVICE void set_row_ghosts(const State& state, int x, int y, bool odd) {
    const int nz = state.size[2];
    UNROLL
    for (int face = 0; face < 6; ++face) {
        const int axis = face >> 1, side = face & 1;
        if (axis == 2 ? !has_axis(2) : !is_at_face(state, axis, side, axis ? y : x)) continue;
        const int z = axis == 2 && side ? nz - 1 : 0;
        const Site site = site_at(state, x, y, z, odd, zones_at(state.layer, x, y, z) & 1 << axis);
        in_vectors(axis == 2 ? 1 : nz, [&](auto vector, int along) INLINE {
            set_ghost(state, site, along, axis, side, load<decltype(vector)>(site.now + along), true);
        });
    }
}

static __attribute__((noinline)) void step_wall_cells(const State& state, int x, int y, int first, int stop, bool odd) {
    for (int entry = first; entry < stop; ++entry) {
        const int z = wall_coordinate(state.walls, entry, 2);
        update_wall_cell(state, site_at(state, x, y, z, odd), entry);
    }
}

constexpr int STREAMS = 2;

DEVICE const real* stream_row(const State& state, int stream, int x, int y) {
    return at(state.potential, stream, x, y, 0);
}

template <bool ODD>
static __attribute__((noinline)) void step_row(const State& state, int x, int y, const real* ahead) {
    const WallList& walls = state.walls;
    const Index row = row_number(state, x, y);
    const int nz = state.size[2];
    const int first = OBSTACLES ? walls.rows[row] : 0, stop = OBSTACLES ? walls.rows[row + 1] : 0;
    if (first == stop && !is_plain(walls, row, 0)) return;  // All solid
    const Byte* plain = first < stop ? walls.plain + row * walls.plain_row : nullptr;
    const int edges[] = {0, LAYERS ? state.layer.below[2] : nz, LAYERS ? state.layer.above[2] : nz, nz};
    NO_UNROLL
    for (int span = 0; span < (LAYERS ? 3 : 1); ++span) step_span(state, x, y, edges[span], edges[span + 1], ODD, plain, ahead);
    if (first < stop) step_wall_cells(state, x, y, first, stop, ODD);
    set_row_ghosts(state, x, y, !ODD);
}
