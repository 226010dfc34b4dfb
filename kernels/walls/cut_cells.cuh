// Walls in their true place and with their true area. Both storages step them with these functions.
//
// Each link of a wall cell has a weight, and the cell's pressure is twice the weighted mean of what arrives.
// A patch is the part of one material's surface that a cell sees. Its admittance is a sum of branches,
// 1 / (L s + R + S / s), behind the mass of the gas between the cell's centre and the surface.

#if WEIGHTS
#define WEIGHT_PARAMETERS , const Index* link_weights, const real* inverses
#define WEIGHT_VALUES link_weights, inverses
#else
#define WEIGHT_PARAMETERS
#define WEIGHT_VALUES
#endif

#if PATCHES
#define PATCH_PARAMETERS                                                                                         \
    , real* patches, int patches_cell, Index patches_stride, const int* patch_starts, const Small* patch_kinds, \
    const real* patch_shares, const real* branch_table, const real* depth_table
#define PATCH_VALUES patches, patches_cell, patches_stride, patch_starts, patch_kinds, patch_shares, branch_table, depth_table
#else
#define PATCH_PARAMETERS
#define PATCH_VALUES
#endif

#define TRUE_WALLS TrueWalls{{WEIGHT_VALUES}, {PATCH_VALUES}}

constexpr int UNIT_WEIGHT = 64;
constexpr int DEPTH_BITS = 8;

struct WeightTables {
    const Index* packed;   // [entry]: a byte for each link, in 64ths, and their sum in the top two
    const real* inverses;  // [sum in 64ths]: 2 over that sum, rounded down, and the remainder
};

struct PatchTables {
    real* state;
    int cell_stride;
    Index stride;
    const int* starts;    // [entry]: how many patches come before it
    const Small* kinds;   // [patch]: its material, above DEPTH_BITS of depth
    const real* shares;   // [patch]: how much of its flow is taken from the cell's pressure
    const real* branches;  // [material][row below][BANK_LANES]
    const real* depths;    // [kind]: the mass m, and 1 / (1 + m B)
};

struct TrueWalls {
    WeightTables weights;
    PatchTables patches;
};

struct Weights {
    real link[3][2];
    int on_axis[3];  // In 64ths
    int total;
};

DEVICE Weights weights_of(const TrueWalls& walls, int entry) {
    const unsigned long long packed = walls.weights.packed[entry];
    Weights found = {{}, {}, int(packed >> 48)};
    UNROLL
    for (int face = 0; face < 6; ++face) {
        const int axis = face >> 1, side = face & 1;
        const int weight = has_axis(axis) ? packed >> 8 * link_of(axis, side) & 255 : 0;
        found.link[axis][side] = weight * (real(1) / UNIT_WEIGHT);
        found.on_axis[axis] += weight;
    }
    return found;
}

// Twice a value, over a sum of weights. The remainder keeps the rounding from always erring the same way.
DEVICE real twice_over(const TrueWalls& walls, real value, int weight) {
    const real* inverse = walls.weights.inverses + 2 * weight;
    return multiply_add(value, inverse[0], value * inverse[1]);
}

// A patch's state: a flow v and a force y for each branch, then the mass's z, then what taps have fed.
enum { FLOWS = 0, FORCES = BRANCHES, INERTIA = 2 * BRANCHES, FED_RISE };
// With e = R + S/2 and b = 1 / (2 L + e). B is the sum of the b; a row has it in its first lane.
enum { B_ROW, E_ROW, S_ROW, STRIDE_ROW, USED_ROW, B_SUM_ROW, BRANCH_ROWS };

struct Patch {
    real* state;
    Index stride;
    const real* table;
    real mass, admit;
    Bank<BRANCHES> flows, forces, loads;
    real drift;  // The sum of the flows that the branches would have with no pressure on them

    METHOD Bank<BRANCHES> row(int number) const { return load_bank<BRANCHES>(table + number * BANK_LANES, 1); }
    METHOD real& value(int component) const { return state[component * stride]; }
};

DEVICE Patch patch_at(const PatchTables& tables, int number) {
    const int kind = tables.kinds[number];
    Patch patch;
    patch.state = tables.state + (Index)number * tables.cell_stride;
    patch.stride = component_stride(tables.stride);
    patch.table = tables.branches + (kind >> DEPTH_BITS) * BRANCH_ROWS * BANK_LANES;
    patch.mass = tables.depths[2 * kind];
    patch.admit = tables.depths[2 * kind + 1];
    patch.flows = load_bank<BRANCHES>(&patch.value(FLOWS), patch.stride) * patch.row(USED_ROW);
    patch.forces = load_bank<BRANCHES>(&patch.value(FORCES), patch.stride);
    patch.loads = patch.row(E_ROW) * patch.flows + patch.forces;
    patch.drift = sum_bank(patch.flows - patch.row(B_ROW) * patch.loads);
    return patch;
}

DEVICE real drop_across(const PatchTables& tables, int number, const Patch& patch, real rigid_pressure) {
    const real push = multiply_add(patch.mass, patch.value(INERTIA), rigid_pressure);
    return tables.shares[number] * multiply_add(patch.table[B_SUM_ROW * BANK_LANES], push, patch.drift);
}

// Only increments are added to the state: the direct form pumps energy into a lossless branch in float32.
DEVICE void step_patch(const Patch& patch, real pressure) {
    const real inertia = patch.value(INERTIA);
    const real at_wall = multiply_add(patch.mass, inertia - patch.drift, pressure) * patch.admit;
    const Bank<BRANCHES> rises = patch.row(B_ROW) * (at_wall - patch.loads);
    const Bank<BRANCHES> mean_flows = patch.flows + rises;
    // A bank on the CPU is wider than its branches, so these stores must go in this order.
    store_bank(&patch.value(FLOWS), patch.stride, patch.flows + patch.row(STRIDE_ROW) * rises);
    store_bank(&patch.value(FORCES), patch.stride, patch.forces + patch.row(S_ROW) * mean_flows);
    const real flow = sum_bank(mean_flows);
    patch.value(INERTIA) = (flow + flow) - inertia;
    patch.value(FED_RISE) = 0;
}

// How far a cell's patches lower the pressure that it would have between rigid walls.
DEVICE real pressure_drop(const TrueWalls& walls, int entry, real rigid_pressure) {
    const PatchTables& tables = walls.patches;
    real drop = 0;
    const int stop = PATCHES ? tables.starts[entry + 1] : 0;
    NO_UNROLL
    for (int number = PATCHES ? tables.starts[entry] : 0; number < stop; ++number) {
        drop += drop_across(tables, number, patch_at(tables, number), rigid_pressure);
    }
    return drop;
}

// Likewise, and the patches take their step. They must not feel the second half of a source, which is fed
// to the arriving populations early.
DEVICE real step_patches(const TrueWalls& walls, int entry, real rigid_pressure) {
    const PatchTables& tables = walls.patches;
    const int first = PATCHES ? tables.starts[entry] : 0, stop = PATCHES ? tables.starts[entry + 1] : 0;
    if (first == stop) return 0;
    const Patch patch = patch_at(tables, first);
    const real felt = rigid_pressure - patch.value(FED_RISE);
    real drop = drop_across(tables, first, patch, felt);
    NO_UNROLL
    for (int other = first + 1; other < stop; ++other) drop += drop_across(tables, other, patch_at(tables, other), felt);
    step_patch(patch, felt - drop);
    NO_UNROLL
    for (int other = first + 1; other < stop; ++other) step_patch(patch_at(tables, other), felt - drop);
    return drop;
}

// Takes half of what a tap adds to the cell's pressure.
DEVICE void note_fed(const TrueWalls& walls, int entry, real half_rise) {
    const PatchTables& tables = walls.patches;
    const bool has_patch = PATCHES && entry >= 0 && tables.starts[entry] < tables.starts[entry + 1];
    if (has_patch) patch_at(tables, tables.starts[entry]).value(FED_RISE) += half_rise;
}

// What a tap adds to each population of a cell, so that the cell gains the same mass as a plain one.
DEVICE real weighted_amount(const TrueWalls& walls, int entry, real amount) {
    if (!WEIGHTS || entry < 0) return amount;
    amount = twice_over(walls, amount * DIMENSIONS, weights_of(walls, entry).total);
    note_fed(walls, entry, amount);
    return amount;
}

// From what arrives at any cell from below and from above, on each axis.
DEVICE real pressure_of(const TrueWalls& walls, int entry, const real (&g)[3][2]) {
    if (!WEIGHTS || entry < 0) {
        return ((g[0][0] + g[0][1]) + (g[1][0] + g[1][1]) + (g[2][0] + g[2][1])) * (real(1) / DIMENSIONS);
    }
    const Weights weights = weights_of(walls, entry);
    real total = 0;
    UNROLL
    for (int face = 0; face < 6; ++face) total += weights.link[face >> 1][face & 1] * g[face >> 1][face & 1];
    const real if_rigid = twice_over(walls, total, weights.total);
    return if_rigid - pressure_drop(walls, entry, if_rigid);
}

// Their share of the totals, where the norm is the weighted sum of their squares.
DEVICE void measure_links(const TrueWalls& walls, int entry, const real (&g)[3][2], double (&cell)[TOTALS]) {
    const bool weighted = WEIGHTS && entry >= 0;
    const Weights weights = weighted ? weights_of(walls, entry) : Weights{};
    UNROLL
    for (int face = 0; face < 6; ++face) {
        const int axis = face >> 1, side = face & 1;
        if (!has_axis(axis)) continue;
        const double value = g[axis][side], mass = weighted ? weights.link[axis][side] * value : value;
        cell[MASS] += mass;
        cell[MOMENTUM + axis] += side ? -value : value;
        cell[NORM] += mass * value;
    }
    const double total = weighted ? DIMENSIONS * (double)pressure_of(walls, entry, g) : cell[MASS];
    cell[PEAK] = total < 0 ? -total : total;
}
