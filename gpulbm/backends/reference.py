"""The `numpy` back end: the paper's update, written plainly, to check the kernels against."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from gpulbm.backends import host
from gpulbm.backends.protocol import Contents, Slab, Sums, wall_gains
from gpulbm.lattice.scheme import mirrored, pressure_row
from gpulbm.model.grid import CellBox, along, blocks, box_shape, box_slices, subbox
from gpulbm.model.kinds import SOLID


class NumpyDevice:
    name = "numpy"
    memory_name = "host"

    def __init__(self) -> None:
        self.description = f"NumPy {np.__version__} on {host.processor_name()}"

    def free_bytes(self) -> int:
        return host.free_bytes()

    def bytes_needed(self, slab: Slab) -> int:
        """The populations, two float64 copies of them in a step, and what walls and layers add."""
        populations = len(slab.scheme.velocities)
        per_cell = populations * (slab.dtype.itemsize + 16) + 24 + 2 * slab.domain.has_kinds
        return slab.cells * per_cell + slab.layer_cells * len(slab.shape) * 96

    def open(self, slab: Slab, contents: Contents) -> "NumpyBackend":
        return NumpyBackend(slab, contents)

    def release(self) -> None:
        """NumPy frees an array with its last reference."""

    def scaling_loop(self, size: int) -> Callable[[], None]:
        values = np.ones(size // 4, np.float32)

        def scale() -> None:
            values[:] *= -1

        return scale


class NumpyBackend:
    """Stores in the run's precision, but collides in float64: a rounded `H` would pump energy in."""

    def __init__(self, slab: Slab, contents: Contents) -> None:
        scheme, dimension = slab.scheme, slab.scheme.dimension
        self.slab, self.halo, self.walls = slab, contents.halo, slab.walls
        self.collision = scheme.collision_matrix(slab.tau).astype(float)
        self.c = np.array(scheme.velocities).T
        self.up = [np.flatnonzero(self.c[axis] == 1) for axis in range(dimension)]
        self.down = [np.take(mirrored(scheme.velocities, [axis]), up) for axis, up in enumerate(self.up)]
        self.opposite = mirrored(scheme.velocities, range(dimension))
        self.g = np.zeros((len(scheme.velocities), *slab.shape), slab.dtype)
        self.taps = (slice(None), *contents.taps.T)
        self.memory = np.zeros((dimension, slab.layer_cells), slab.dtype)
        if slab.layer_cells:
            sigma = np.meshgrid(*slab.damping(), indexing="ij", copy=False)
            self.layer = np.nonzero(reduce(np.logical_or, sigma))
            self.sigma = np.array([along_axis[self.layer] for along_axis in sigma])
        self.solid = np.broadcast_to(False, slab.shape)
        self.blocked: list[tuple[int, tuple[np.ndarray, ...], np.ndarray]] = []
        if kinds := contents.kinds:
            self.solid = kinds.index == SOLID
            for q, gains in enumerate(wall_gains(scheme, kinds).T):
                cells = np.nonzero(~np.isnan(gains)[kinds.index])
                self.blocked.append((q, cells, gains[kinds.index[cells]]))

    def clear(self) -> None:
        self.g[:] = 0
        self.memory[:] = 0

    def write(self, box: CellBox, matrix: np.ndarray, values: np.ndarray) -> None:
        self.g[:, *box_slices(box)] = np.where(self.solid[box_slices(box)], 0, _times(matrix, values))

    def write_products(self, box: CellBox, matrix: np.ndarray, profiles: Sequence[np.ndarray]) -> None:
        for part in blocks(box_shape(box)):
            lines = [profile[:, where] for profile, where in zip(profiles, part, strict=True)]
            values = [reduce(np.multiply.outer, component) for component in zip(*lines, strict=True)]
            self.write(subbox(box, part), matrix, np.array(values))

    def read(self, box: CellBox, matrix: np.ndarray) -> np.ndarray:
        # Summed in a fixed order, so that a cell's bits do not depend on the box.
        with np.errstate(all="ignore"):
            values: Any = reduce(np.add, map(np.multiply.outer, matrix.T, self.g[:, *box_slices(box)]))
            return values.astype(self.g.dtype)

    def read_memory(self, cells: slice) -> np.ndarray:
        return self.memory[:, cells].copy()

    def write_memory(self, cells: slice, values: np.ndarray) -> None:
        self.memory[:, cells] = values

    def advance(self, amounts: np.ndarray) -> np.ndarray:
        halves = amounts.astype(self.g.dtype)[:, None] * np.abs(self.c).max(axis=0)[:, None].astype(bool)
        samples = np.empty(halves.shape, self.g.dtype)
        with np.errstate(all="ignore"):  # The driver reports a blow-up.
            for time, half in enumerate(halves):
                if time > 0:
                    self._feed(halves[time - 1])
                    self._stream(self._collided())
                    self._feed(half)
                if half.size:
                    samples[time] = self.g[self.taps]
        return samples.transpose(0, 2, 1)

    def sums(self, box: CellBox) -> Sums:
        scheme = self.slab.scheme
        g = self.g[:, *box_slices(box)].astype(float).reshape(len(self.g), -1)
        with np.errstate(all="ignore"):
            each, squares = g.sum(axis=1), np.einsum("qi,qi->q", g, g)
            pressure = pressure_row(scheme).astype(float) @ g
            norm = squares @ (1 / np.array(scheme.weights, float))
            return Sums(each.sum(), self.c @ each, norm, np.abs(pressure).max())

    def _feed(self, half: np.ndarray) -> None:
        if half.size:
            self.g[self.taps] += half

    def _collided(self) -> np.ndarray:
        post = _times(self.collision, self.g)
        if self.memory.size:
            up, down = (tuple(np.broadcast_arrays(np.array(q), *self.layer)) for q in (self.up, self.down))
            half = self.sigma / 2
            even, odd = self.g[up].astype(float) + self.g[down], self.g[up].astype(float) - self.g[down]
            parts = (even + self.memory) / (1 + half)
            even = 2 * sum(parts) / len(parts) - even
            odd *= (1 - half) / (1 + half)
            self.memory[:] = parts * (1 - half) - even
            post[up], post[down] = (even + odd) / 2, (even - odd) / 2
        return post

    def _stream(self, post: np.ndarray) -> None:
        """One axis at a time, which makes a wall's reflection specular."""
        g = self.g
        g[:] = post
        for axis, (up, down) in enumerate(zip(self.up, self.down, strict=True)):
            first, last, lower, upper = (along(axis, i) for i in (0, -1, slice(None, -1), slice(1, None)))
            leaving = [g[down, *first], g[up, *last]]
            entering = list(leaving if self.walls[axis] else leaving[::-1])
            wait = None
            if self.halo and axis == 0:
                outgoing = [np.ascontiguousarray(leaving[side]) for side in self.halo.sides]
                for side, buffer in zip(self.halo.sides, outgoing, strict=True):
                    entering[side] = np.empty_like(buffer)
                wait = self.halo.start(outgoing, [entering[side] for side in self.halo.sides])
            g[up, *upper], g[down, *lower] = g[up, *lower], g[down, *upper]
            if wait:
                wait()
            g[up, *first], g[down, *last] = entering
        for q, cells, gains in self.blocked:
            g[q][cells] = gains * post[self.opposite[q]][cells]


def _times(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """One product for each plane, so that the bits do not depend on how the planes are shared out."""
    planes = values.reshape(*values.shape[:2], math.prod(values.shape[2:])).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        product = matrix @ np.ascontiguousarray(planes, float)
    return product.swapaxes(0, 1).reshape(len(matrix), *values.shape[1:])
