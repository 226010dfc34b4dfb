"""The paper's update, written plainly with its matrices, to check the kernels against."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from gpulbm.formulations.contract import Halo, Sums
from gpulbm.formulations.products import times
from gpulbm.lattice.scheme import mirrored, pressure_row
from gpulbm.model.geometry.kinds import SOLID, CellKinds
from gpulbm.model.grid import CellBox, along, box_slices
from gpulbm.model.slab import Slab


class PopulationsTwin:
    """Stores in the run's precision, but collides in float64: a rounded `H` would pump energy in."""

    def __init__(
        self,
        slab: Slab,
        arrays: Mapping[str, np.ndarray],
        walled_axes: Sequence[bool],
        *,
        kinds: CellKinds | None,
        gains: np.ndarray | None,
        halo: Halo | None,
    ) -> None:
        self.scheme = scheme = slab.problem.scheme
        self.g, self.memory = arrays["populations"], arrays["layer_memory"]
        self.halo, self.walled_axes = halo, walled_axes
        self.collision = scheme.collision_matrix(slab.problem.tau).astype(float)
        self.c = np.array(scheme.velocities).T
        self.up = [np.flatnonzero(along_axis == 1) for along_axis in self.c]
        self.down = [np.take(mirrored(scheme.velocities, [axis]), up) for axis, up in enumerate(self.up)]
        self.opposite = mirrored(scheme.velocities, range(scheme.dimension))
        if self.memory.size:
            sigma = np.meshgrid(*slab.damping(), indexing="ij", copy=False)
            self.layer = np.nonzero(reduce(np.logical_or, sigma))
            self.sigma = self._in_layer(slab.damping())
            self.gain_down = self._in_layer(slab.backing_gains(0))
            self.gain_up = self._in_layer(slab.backing_gains(1))
        self.solid: np.ndarray = np.broadcast_to(False, slab.shape)
        self.blocked: list[tuple[int, tuple[np.ndarray, ...], np.ndarray]] = []
        if kinds and gains is not None:
            self.solid = kinds.index == SOLID
            for q, by_kind in enumerate(gains.T):
                cells = np.nonzero(~np.isnan(by_kind)[kinds.index])
                self.blocked.append((q, cells, by_kind[kinds.index[cells]]))

    def observe(self, cells: tuple[Any, ...]) -> np.ndarray:
        return self.g[:, *cells]

    def start(self, cells: tuple[slice, ...], observed: np.ndarray) -> None:
        self.g[:, *cells] = np.where(self.solid[cells], 0, observed)

    def feed(self, cells: tuple[np.ndarray, ...], amounts: np.ndarray) -> None:
        moves = np.abs(self.c).sum(axis=0) > 0
        index: Any = (slice(None), *cells)
        self.g[index] += moves[:, None] * amounts

    def step(self) -> None:
        outgoing = times(self.collision, self.g)
        if self.memory.size:
            self._absorb(outgoing)
        self.g[:] = outgoing
        # One axis at a time, which makes a wall's reflection specular.
        for axis in range(self.scheme.dimension):
            self._stream(axis)
        for q, cells, gains in self.blocked:
            self.g[q][cells] = gains * outgoing[self.opposite[q]][cells]

    def sums(self, box: CellBox) -> Sums:
        g = self.observe(box_slices(box)).astype(float).reshape(len(self.g), -1)
        each = g.sum(axis=1)
        squares = np.einsum("qi,qi->q", g, g)
        pressure = pressure_row(self.scheme).astype(float) @ g
        return Sums(
            mass=each.sum(),
            momentum=self.c @ each,
            norm=squares @ (1 / np.array(self.scheme.weights, float)),
            peak_pressure=np.abs(pressure).max(),
        )

    def _in_layer(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        """`[axis, layer cell]`, from a value for each index along each axis."""
        return np.array([line[index] for line, index in zip(lines, self.layer, strict=True)])

    def _absorb(self, outgoing: np.ndarray) -> None:
        """The layer's cells send these populations instead."""
        up, down = (tuple(np.broadcast_arrays(np.array(q), *self.layer)) for q in (self.up, self.down))
        half = self.sigma / 2
        even = self.g[up].astype(float) + self.g[down]
        odd = self.g[up].astype(float) - self.g[down]
        parts = (even + self.memory) / (1 + half)
        even = 2 * sum(parts) / len(parts) - even
        odd *= (1 - half) / (1 + half)
        self.memory[:] = parts * (1 - half) - even
        outgoing[up] = self.gain_up * (even + odd) / 2
        outgoing[down] = self.gain_down * (even - odd) / 2

    def _stream(self, axis: int) -> None:
        g, up, down = self.g, self.up[axis], self.down[axis]
        first, last = along(axis, 0), along(axis, -1)
        lower, upper = along(axis, slice(None, -1)), along(axis, slice(1, None))
        leaving = [g[down, *first], g[up, *last]]
        entering = list(leaving if self.walled_axes[axis] else leaving[::-1])
        wait = None
        if self.halo and axis == 0:
            outgoing = [np.ascontiguousarray(leaving[side]) for side in self.halo.sides]
            for side, buffer in zip(self.halo.sides, outgoing, strict=True):
                entering[side] = np.empty_like(buffer)
            wait = self.halo.start(outgoing, [entering[side] for side in self.halo.sides])
        g[up, *upper] = g[up, *lower]
        g[down, *lower] = g[down, *upper]
        if wait:
            wait()
        g[up, *first], g[down, *last] = entering
