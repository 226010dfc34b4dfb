// Sound in a steady background. docs/flow.md has the equations, and the twin the same step in NumPy.
//
// A cell holds q = (p / (rho c^2), rho u, entropy), shared among values that move and values that rest:
//   2 * axis + side   sound, which arrives over the link of the same number
//   then CARRIED      entries of q that the flow takes along an axis, in the form "euler"
//   then ENTRIES      what is left of each entry, at rest
// Axes are the grid's own, and the unit of density makes each link's admittance 1.

constexpr int ENTROPY_ENTRY = 1 + DIMENSIONS, ENTRIES = ENTROPY_ENTRY + ENTROPY;
constexpr int SOUND = 2 * DIMENSIONS, MOVING = SOUND + CARRIED, VALUES = MOVING + ENTRIES;
// Entropy that nothing carries never changes, so a step leaves it alone.
constexpr int STEPPED_ENTRIES = CARRIED ? ENTRIES : ENTROPY_ENTRY;

#define STATE_PARAMETERS                                                                                     \
    real* populations, int populations_row, Index populations_plane, Index populations_stride,                \
    int nx, int ny, int nz, int wall_axes, int backward_axes,                                                 \
    const real* medium, Index medium_along_x, int medium_along_y, Index medium_stride,                        \
    real stiffness, real stiffness_remainder, const real* gas_law, const real* face_gains, int echoing_faces, \
    SOURCE_PARAMETERS LAYER_PARAMETERS WALL_PARAMETERS GAIN_PARAMETERS PATCH_PARAMETERS

#define STATE                                                                                                  \
    State{Lattice{populations, {nx, ny, nz}, {populations_plane, populations_row, 1}, populations_stride,       \
                  wall_axes, backward_axes},                                                                    \
          Background{medium, medium_along_x, medium_along_y, medium_stride, stiffness, stiffness_remainder},    \
          gas_law, Faces{face_gains, echoing_faces}, SOURCES, Layer{LAYER_VALUES}, WALL_LIST, TRUE_WALLS}

struct Lattice {
    real* populations;
    int size[3];
    Index stride[3];
    Index population_stride;
    int wall_axes;      // A bit for each axis that ends in walls or cuts; the others are periodic.
    int backward_axes;  // A bit for each axis whose flow runs towards lower indices
};

struct Background {
    const real* table;  // [coefficient][x][y][z]. An axis along which nothing varies has one entry.
    Index along_x, along_y, stride;
    real stiffness, stiffness_remainder;  // rho c^2, which is the same everywhere, and what its rounding left out
};

struct Faces {
    const real* gains;  // [link]
    int echoing;        // A bit for each link whose face returns less than all
};

// The members of `gas_law`. The last two are rows that give q[0], and the entropy over rho, at the start.
enum { COMPRESSIBILITY, GAMMA_LESS_1, TEMPERATURE_TIMES_DENSITY, START_COMPRESSION, START_ENTROPY = START_COMPRESSION + 3 };

struct State {
    Lattice lattice;
    Background background;
    const real* gas_law;
    Faces faces;
    Sources sources;
    Layer layer;
    WallList walls;
    Gains gains;
    TrueWalls true_walls;
};

// A cell, along the storage axes.
struct Place {
    int x, y, z;
};

// Every loop over the values is unrolled, so these look-ups cost nothing at run time.
DEVICE int storage_axis(int axis) {
    static constexpr int table[DIMENSIONS] = STORAGE_AXES;
    return table[axis];
}

DEVICE int axis_of(int moving) {
    static constexpr int table[MOVING] = MOVING_AXES;
    return table[moving];
}

// Each moving value stands for one share of q, on its axis. This is the entry of that share.
DEVICE int entry_of(int moving) {
    static constexpr int table[MOVING] = SHARE_ENTRIES;
    return table[moving];
}

DEVICE bool flows_along(int axis) { return FLOW_AXES >> axis & 1; }

DEVICE int coordinate(const Place& place, int axis) {
    return storage_axis(axis) == 0 ? place.x : storage_axis(axis) == 1 ? place.y : place.z;
}

DEVICE bool is_outermost(const Lattice& lattice, const Place& place, int link) {
    return coordinate(place, link >> 1) == (link & 1 ? lattice.size[storage_axis(link >> 1)] - 1 : 0);
}

DEVICE Index row_number(const Lattice& lattice, int x, int y) { return (Index)x * lattice.size[1] + y; }
