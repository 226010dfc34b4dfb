// The potential as a 32-bit integer that wraps round, which is harmless because only its differences are observed.
// Its bits lie in the place of a float, so all that only moves values is the same for both.

// `total` is exact, and the step has one rounding. It goes to the even neighbour at a tie, so it has no bias.
template <class V> DEVICE V wrapping_step(const Around<V>& around) {
    const auto here = word_of(around.here);
    auto total = here * -unsigned(2 * DIMENSIONS);
    UNROLL
    for (int axis = 0; axis < 3; ++axis) {
        if (has_axis(axis)) total += word_of(around.sent[axis][0]) + word_of(around.sent[axis][1]);
    }
    return holding(here + here - word_of(around.old) + nearest_word(signed_value(total) * COUPLING));
}

DEVICE real wrapping_difference(real first, real second, real quantum) {
    return signed_value(word_of(float(first)) - word_of(float(second))) * quantum;
}

DEVICE real wrapping_value(real value, real quantum) { return holding(nearest_word(float(value / quantum))); }
