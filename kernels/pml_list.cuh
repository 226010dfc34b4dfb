// The cells of the absorbing layers as one list, for the formulations that store populations.

#if LAYERS
#define LAYER_PARAMETERS                                                                           \
    , real* layer_memory, Index layer_memory_stride, const Index* layer_rows, const real* damping, \
    int layer_below, int layer_above
#define LAYER_VALUES layer_memory, layer_memory_stride, layer_rows, damping, layer_below, layer_above
#else
#define LAYER_PARAMETERS
#define LAYER_VALUES
#endif

struct Layer {
    real* memory;  // [value][layer cell]: what the formulation keeps for the layer's cells alone
    Index memory_stride;
    const Index* rows;    // [row]: how many layer cells come before it
    const real* damping;  // [member of Damping][along x, then y, then z]
    int below, above;     // The grid begins and ends at these z.
};

// The memory of the cell at z is at the returned index plus z. Not in the layer: NO_LAYER.
constexpr Index NO_LAYER = -(Index(1) << 62);

DEVICE Index origin_in_list(const Layer& layer, Index row, int nz, int z) {
    if (!LAYERS) return NO_LAYER;
    const Index first = layer.rows[row], next = layer.rows[row + 1];
    if (z < layer.below) return first;
    const bool whole_row = next - first == nz;
    return whole_row || z >= layer.above ? next - nz : NO_LAYER;
}
