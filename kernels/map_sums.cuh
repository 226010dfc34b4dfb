// Adds a batch's pressures to a map's sums. backends/map_sums.py says what those are.
//
// A visit takes one channel of MAP_GROUP cells through all the steps, with its sums in registers. A group is one
// cell on a GPU, and a vector on a CPU. The channels are the pairs of sums, of which the first is of the squares,
// and then the bands.

#ifdef FOR_EACH_ALONG
constexpr int MAP_GROUP = 1;
typedef double Lanes;
template <class Stored> DEVICE Lanes load_lanes(const Stored* from) { return *from; }
DEVICE void store_lanes(double* to, Lanes lanes) { *to = lanes; }
#else
constexpr int MAP_GROUP = VECTOR_BYTES / sizeof(double);
typedef Vector<double, VECTOR_BYTES>::Type Lanes;
template <class Stored> DEVICE Lanes load_lanes(const Stored* from) {
    typename Vector<Stored, MAP_GROUP * sizeof(Stored)>::Type stored;
    __builtin_memcpy(&stored, from, sizeof stored);
    return __builtin_convertvector(stored, Lanes);
}
DEVICE void store_lanes(double* to, Lanes lanes) { __builtin_memcpy(to, &lanes, sizeof lanes); }
#endif

template <int COUNT> struct Values {
    Lanes of[COUNT];
};

template <int COUNT> DEVICE Values<COUNT> load_values(const double* sums, Index cells) {
    Values<COUNT> values;
    UNROLL
    for (int n = 0; n < COUNT; ++n) values.of[n] = load_lanes(sums + n * cells);
    return values;
}

template <int COUNT> DEVICE void store_values(double* sums, Index cells, const Values<COUNT>& values) {
    UNROLL
    for (int n = 0; n < COUNT; ++n) store_lanes(sums + n * cells, values.of[n]);
}

template <bool SQUARES> DEVICE void add_pair(const MapBatch& job, int channel, Index cell, const real* pressures) {
    double* const sums = job.sums + 2 * channel * job.cells + cell;
    Values<2> pair = load_values<2>(sums, job.cells);
    for (int step = 0; step < job.steps; ++step) {
        const double* weights = job.weights + (Index)step * job.weights_a_step + 2 * channel;
        Lanes value = load_lanes(pressures + step * MAP_CHUNK);
        if (SQUARES) value = value * value;
        pair.of[0] += weights[0] * value;
        pair.of[1] += weights[1] * value;
    }
    store_values(sums, job.cells, pair);
}

// The sections are in transposed direct form II.
DEVICE void add_band(const MapBatch& job, int band, Index cell, const real* pressures) {
    double* const sums = job.sums + (2 * job.pairs + band * BAND_VALUES) * job.cells + cell;
    Values<BAND_VALUES> state = load_values<BAND_VALUES>(sums, job.cells);
    for (int step = 0; step < job.steps; ++step) {
        const double gain = job.weights[(Index)step * job.weights_a_step + 2 * job.pairs + band];
        Lanes signal = gain * load_lanes(pressures + step * MAP_CHUNK);
        UNROLL
        for (int section = 0; section < SECTIONS; ++section) {
            const double* c = job.sections + 6 * (band * SECTIONS + section);
            Lanes &first = state.of[2 * section], &second = state.of[2 * section + 1];
            const Lanes output = c[0] * signal + first;
            first = (c[1] * signal + second) - c[4] * output;
            second = c[2] * signal - c[5] * output;
            signal = output;
        }
        state.of[BAND_VALUES - 1] += signal * signal;
    }
    store_values(sums, job.cells, state);
}

KERNEL add_to_map(In<MapBatch> job) {
    FOR_EACH_CELL(chunk, channel, group, job.chunks, job.pairs + job.bands, MAP_CHUNK / MAP_GROUP) {
        const Index cell = (Index)chunk * MAP_CHUNK + group * MAP_GROUP;
        const real* pressures = job.pressures + (Index)chunk * (job.times - 1) * MAP_CHUNK + cell;
        if (channel == 0) {
            add_pair<true>(job, channel, cell, pressures);
            const Lanes latest = load_lanes(pressures + (job.steps - 1) * MAP_CHUNK);
            store_lanes(job.sums + (2 * job.pairs + job.bands * BAND_VALUES) * job.cells + cell, latest);
        } else if (channel < job.pairs) {
            add_pair<false>(job, channel, cell, pressures);
        } else {
            add_band(job, channel - job.pairs, cell, pressures);
        }
    }
}
