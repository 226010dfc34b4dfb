// Source fields. Each keeps a few frames of its box, and what a step adds is a weighted sum of them.

#define SOURCE_PARAMETERS \
    int source_count, const Index* source_boxes, const real* frames, const int* frame_slots, const real* frame_weights
#define SOURCES Sources{source_count, source_boxes, frames, frame_slots, frame_weights}

// The members of a box: its first cell, its counts, the entries of q that it feeds, and its place in `frames`.
enum { BOX_FIRST, BOX_COUNTS = 3, BOX_FIRST_ENTRY = 6, BOX_ENTRIES, BOX_OFFSET, BOX_MEMBERS };

struct Sources {
    int count;
    const Index* boxes;  // [source][member]
    const real* frames;  // For each source, [slot][entry][x][y][z]
    // Both [line][source][term]. Line 0 is half the source at time 0, and line 1 + level that of a step.
    // The terms end with the first slot that is negative.
    const int* slots;
    const real* weights;
};

// What a source adds to its entry `n`, in the cells from `cell` on, which counts in its box.
template <class V> DEVICE V source_amount(const Sources& sources, int source, int line, int n, Index cell) {
    const Index* box = sources.boxes + source * BOX_MEMBERS;
    const Index cells = box[BOX_COUNTS] * box[BOX_COUNTS + 1] * box[BOX_COUNTS + 2];
    const real* values = sources.frames + box[BOX_OFFSET] + n * cells + cell;
    V sum = spread<V>(0);
    const int first = (line * sources.count + source) * FRAME_TERMS;
    NO_UNROLL
    for (int term = first; term < first + FRAME_TERMS && sources.slots[term] >= 0; ++term) {
        const V frame = load<V>(values + sources.slots[term] * box[BOX_ENTRIES] * cells);
        sum = multiply_add(frame, spread<V>(sources.weights[term]), sum);
    }
    return sum;
}
