// A split-field perfectly matched layer (PML) (Berenger, J. Comput. Phys. 114, 1994), for the axis lattices at tau = 1/2.

// For each axis, 1 / (1 + sigma/2) and 1 - sigma/2.
template <class V> struct Damping {
    V admit[3], keep[3];
};

// From a table that has a line along x, one along y and one along z.
template <class V> DEVICE void look_up(const real* table, const int (&size)[3], int x, int y, int z, V (&found)[3]) {
    found[0] = spread<V>(table[x]);
    found[1] = spread<V>(table[size[0] + y]);
    found[2] = load<V>(table + size[0] + size[1] + z);
}

template <class V> DEVICE Damping<V> damping_at(const Lattice& lattice, const PmlList& pml, int x, int y, int z) {
    const Index length = (Index)lattice.size[0] + lattice.size[1] + lattice.size[2];
    Damping<V> damping;
    look_up(pml.damping, lattice.size, x, y, z, damping.admit);
    look_up(pml.damping + length, lattice.size, x, y, z, damping.keep);
    return damping;
}

// Replaces the collision. On each axis, the sum of the two populations carries pressure and their
// difference velocity; both decay at that axis's sigma.
template <class V> DEVICE void absorb(V (&g)[Q], real* memory, Index memory_stride, const Damping<V>& damping) {
    V part[3], total = empty_sum<V>();
    UNROLL
    for (int q = 0; q < Q; ++q) {
        if (q <= opposite(q)) continue;
        const int axis = moving_axes(q) >> 1;
        const V remembered = load<V>(memory + grid_axis(axis) * memory_stride);
        part[axis] = (g[q] + g[opposite(q)] + remembered) * damping.admit[axis];
        total += part[axis];
    }
    const V pressure = times(total, shell(1).mass);
    UNROLL
    for (int q = 0; q < Q; ++q) {
        if (q <= opposite(q)) continue;
        const int axis = moving_axes(q) >> 1;
        const V sum = (pressure + pressure) - (g[q] + g[opposite(q)]);
        const V difference = (g[q] - g[opposite(q)]) * (damping.keep[axis] * damping.admit[axis]);
        store(memory + grid_axis(axis) * memory_stride, multiply_add(part[axis], damping.keep[axis], -sum));
        g[q] = (sum + difference) * real(0.5);
        g[opposite(q)] = (sum - difference) * real(0.5);
    }
}
