// Source fields. Each keeps a few frames of its box, and what a step adds is a weighted sum of them.

// What a source adds to its entry `n`, in the cells from `cell` on, which counts in its box.
template <class V> DEVICE V source_amount(const FrameTables& sources, int source, int line, int n, Index cell) {
    const Index* box = sources.boxes + source * BOX_MEMBERS;
    const Index cells = box[BOX_NX] * box[BOX_NY] * box[BOX_NZ];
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
