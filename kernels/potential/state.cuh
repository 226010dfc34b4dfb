// The paper's scheme on the axis lattices at tau = 1/2, stored as one potential at two times:
//
//     g(x, n) = phi(x - c, n) - phi(x, n - 1)        the population that arrives with velocity c
//     phi(x, n + 1) = phi(x, n - 1) + p              in place, so the two components take turns
//
// In a layer each axis has a second potential, chi. A cell then sends phi - chi upwards and phi + chi downwards.
// Ghost cells around the grid hold what comes in through the faces.

#if LAYERS
#define LAYER_PARAMETERS                                                                         \
    , real* layer_x, int layer_x_row, Index layer_x_plane, Index layer_x_stride,                  \
    real* layer_y, int layer_y_row, Index layer_y_plane, Index layer_y_stride,                    \
    real* layer_z, int layer_z_row, Index layer_z_plane, Index layer_z_stride,                    \
    int below_x, int below_y, int below_z, int above_x, int above_y, int above_z, const real* damping
#define LAYER_VALUES \
    {ARRAY(layer_x), ARRAY(layer_y), ARRAY(layer_z)}, {below_x, below_y, below_z}, {above_x, above_y, above_z}, damping
#else
#define LAYER_PARAMETERS
#define LAYER_VALUES
#endif

#if FACE_GAINS
#define FACE_PARAMETERS                                    \
    , real* faces_x, int faces_x_row, Index faces_x_plane,  \
    real* faces_y, int faces_y_row, Index faces_y_plane,    \
    real* faces_z, int faces_z_row, Index faces_z_plane, int upper_x_face, const real* face_gains
#define FACE_VALUES {FIELD(faces_x), FIELD(faces_y), FIELD(faces_z)}, upper_x_face, face_gains
#else
#define FACE_PARAMETERS
#define FACE_VALUES
#endif

#if OBSTACLES
#define ECHO_PARAMETERS , real* wall_echoes, Index wall_echoes_plane, Index wall_echoes_stride
#define ECHO_VALUES wall_echoes, {wall_echoes_plane, 0, 1}, wall_echoes_stride
#else
#define ECHO_PARAMETERS
#define ECHO_VALUES
#endif

#define ENTROPY_PARAMETERS , const real* entropy_profiles, int entropy_terms, real* entropy, int entropy_row, Index entropy_plane, double entropy_weight
#define ENTROPY_VALUES FIELD(entropy), entropy_profiles, entropy_terms, entropy_weight

#define STATE_PARAMETERS                                                                                          \
    real* potential, int potential_row, Index potential_plane, Index potential_stride, int nx, int ny, int nz,     \
    int face_kinds FACE_PARAMETERS LAYER_PARAMETERS WALL_PARAMETERS GAIN_PARAMETERS ECHO_PARAMETERS   \
    WEIGHT_PARAMETERS PATCH_PARAMETERS ENTROPY_PARAMETERS

#define STATE                                                                                  \
    State{ARRAY(potential), {nx, ny, nz}, face_kinds, Faces{FACE_VALUES}, Layer{LAYER_VALUES}, \
          WALL_LIST, TRUE_WALLS, Array{ECHO_VALUES}, Entropy{ENTROPY_VALUES}}

// An axis's zone is its cells below `below` and from `above` on: its layers, and a little of the grid beside them.
struct Layer {
    Array zones[3];  // chi at two times, and the layer's memory
    int below[3], above[3];
    const real* damping;  // sigma/2 along x, y and z, then 1 / (1 + sigma/2) likewise
};

// A wall that returns less than all keeps an echo for each link: what comes back, less what a rigid one would send.
struct Faces {
    Array echoes[3];  // Two planes for each axis
    int upper_x;      // A rank may hold the upper of them along x alone.
    const real* gains;  // [2 * axis + side]
};

// The rest population, which never changes: a value a cell, or a sum of products of three profiles.
struct Entropy {
    Array field;
    const real* profiles;  // [term][nx + ny + nz]
    int terms;             // Or -1 for the field
    double weight;  // In the norm
};

enum FaceKind { RIGID_FACE, PERIODIC_FACE, ECHOING_FACE, CUT };

struct State {
    Array potential;
    int size[3];
    int face_kinds;  // Two bits for each face
    Faces faces;
    Layer layer;
    WallList walls;
    Gains gains;
    TrueWalls true_walls;
    Array wall_echoes;  // [link][gain slot]
    Entropy entropy;
};

struct Zone {
    real *now, *old, *memory;
    Index hop;
    const real *half_sigma, *admit;
};

// Where the values of a cell are. Those of the cells after it along z follow them.
struct Site {
    int at[3];
    real *now, *old;
    int damped;  // A bit for each axis in whose zone it lies
    Zone zones[3];
};

DEVICE Index row_number(const State& state, int x, int y) { return (Index)x * state.size[1] + y; }

DEVICE bool in_zone(const Layer& layer, int axis, int i) {
    return LAYERS && has_axis(axis) && (i < layer.below[axis] || i >= layer.above[axis]);
}

DEVICE int zones_at(const Layer& layer, int x, int y, int z) {
    return in_zone(layer, 0, x) | in_zone(layer, 1, y) << 1 | in_zone(layer, 2, z) << 2;
}

DEVICE Site site_at(const State& state, int x, int y, int z, bool odd, int damped) {
    Site site = {{x, y, z}, at(state.potential, odd, x, y, z), at(state.potential, !odd, x, y, z), damped, {}};
    const Layer& layer = state.layer;
    const real* line = layer.damping;
    UNROLL
    for (int axis = 0; axis < 3; ++axis) {
        if (LAYERS && damped >> axis & 1) {
            int in[3] = {x, y, z};
            if (in[axis] >= layer.above[axis]) in[axis] -= layer.above[axis] - layer.below[axis];
            const Array& zone = layer.zones[axis];
            const real* half_sigma = line + site.at[axis];
            site.zones[axis] = {at(zone, odd, in[0], in[1], in[2]), at(zone, !odd, in[0], in[1], in[2]),
                                at(zone, 2, in[0], in[1], in[2]),   zone.stride[axis],
                                half_sigma,                         half_sigma + state.size[0] + state.size[1] + state.size[2]};
        }
        if (LAYERS) line += state.size[axis];
    }
    return site;
}

DEVICE Site site_at(const State& state, int x, int y, int z, bool odd) {
    return site_at(state, x, y, z, odd, zones_at(state.layer, x, y, z));
}

DEVICE bool is_damped(const Site& site, int axis) { return LAYERS && site.damped >> axis & 1; }
