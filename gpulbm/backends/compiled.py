"""What the `cuda` and `cpu` back ends share: buffers, and calls to the kernels that both compile."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpulbm.backends.arguments import Signature
from gpulbm.backends.layout import Layout, round_up
from gpulbm.backends.protocol import Contents, Slab, Sums, wall_gains
from gpulbm.backends.source import Variant, assemble, signatures
from gpulbm.model.grid import CellBox, box_shape

TOTALS = 6  # mass, three of momentum, norm, peak


def variant_for(slab: Slab, layout: Layout, contents: Contents) -> Variant:
    return Variant(
        slab.scheme,
        slab.dtype.name,
        layout.axes,
        damped=slab.tau != 0.5,
        walls=any(slab.walls),
        layers=slab.layer_cells > 0,
        kind_bytes=contents.kinds.index.itemsize if contents.kinds else 0,
    )


def buffer_bytes(slab: Slab, layout: Layout) -> int:
    nx, ny, nz = layout.shape
    values = len(slab.scheme.velocities) * layout.population_stride + len(slab.shape) * slab.layer_cells
    values += 4 * len(slab.crossing) * ny * nz * slab.is_cut
    row_tables = nx * ny * (4 + 8 * bool(slab.layer_cells))
    return values * slab.dtype.itemsize + slab.cells * slab.domain.has_kinds + row_tables


class CompiledBackend(ABC):
    target: str
    array_type: type

    def __init__(self, slab: Slab, layout: Layout, contents: Contents) -> None:
        self.slab, self.layout, self.halo = slab, layout, contents.halo
        self.variant = variant_for(slab, layout, contents)
        self.source = assemble(self.variant, self.target)
        self.odd = 0
        self.taps = np.zeros((len(contents.taps), 3), np.int32)
        self.taps[:, layout.axes] = contents.taps
        self.populations = self._zeros(len(slab.scheme.velocities) * layout.population_stride)
        self.memory_stride = round_up(slab.layer_cells, 1024) + 176 if slab.layer_cells else 1
        self.memory = self._zeros(len(slab.shape) * self.memory_stride)
        self.fixed = self._lattice_values(contents) | self._layer_values() | self._more_values()
        self.signatures = {
            name: Signature(parameters, self.variant.types, self.array_type, self.fixed)
            for name, parameters in signatures(self.source).items()
        }
        if self.halo:
            size = len(slab.crossing) * layout.shape[1] * layout.shape[2]
            self.outgoing, self.incoming = ([self._zeros(size) for _ in self.halo.sides] for _ in range(2))

    @abstractmethod
    def _zeros(self, size: int) -> Any:
        """A flat buffer in the run's precision."""

    @abstractmethod
    def _upload(self, values: Any, dtype: Any) -> Any: ...

    @abstractmethod
    def _overwrite(self, buffer: Any, values: np.ndarray) -> None: ...

    @abstractmethod
    def _download(self, buffer: Any) -> np.ndarray: ...

    @abstractmethod
    def _call(self, kernel: str, cells: Sequence[int], **values: Any) -> None:
        """Run a kernel that loops over a box of this shape."""

    @abstractmethod
    def _partial_totals(self, cells: Sequence[int], **values: Any) -> np.ndarray: ...

    @abstractmethod
    def _step(self, steps: int, tap_buffers: dict[str, Any]) -> None:
        """Take the steps, serve the taps before each, and exchange halos after each."""

    def _more_values(self) -> dict[str, Any]:
        return {}

    def clear(self) -> None:
        self.populations.fill(0)
        self.memory.fill(0)
        self.odd = 0

    def write(self, box: CellBox, matrix: np.ndarray, values: np.ndarray) -> None:
        self._on_box("write_fields", box, matrix.T, values=self._upload(values, self.slab.dtype))

    def write_products(self, box: CellBox, matrix: np.ndarray, profiles: Sequence[np.ndarray]) -> None:
        joined = np.hstack(self.layout.stored(profiles, np.ones((matrix.shape[1], 1))))
        self._on_box("write_products", box, matrix.T, profiles=self._upload(joined, self.slab.dtype))

    def read(self, box: CellBox, matrix: np.ndarray) -> np.ndarray:
        shape = (len(matrix), *box_shape(box))
        values = self._zeros(int(np.prod(shape)))
        self._on_box("read_fields", box, matrix, odd=self.odd, values=values)
        return self._download(values).reshape(shape)

    def read_memory(self, cells: slice) -> np.ndarray:
        return np.array([self._download(part) for part in self._memory_by_axis(cells)])

    def write_memory(self, cells: slice, values: np.ndarray) -> None:
        for part, row in zip(self._memory_by_axis(cells), values, strict=True):
            self._overwrite(part, np.ascontiguousarray(row, self.slab.dtype))

    def advance(self, amounts: np.ndarray) -> np.ndarray:
        steps, shape = len(amounts) - 1, (*amounts.shape, len(self.slab.scheme.velocities))
        size = int(np.prod(shape))
        buffers = {
            "amounts": self._upload(amounts if size else [0], self.slab.dtype),
            "samples": self._zeros(size or 1),
        }
        self._step(steps, buffers)
        self._serve_taps(range(len(self.taps)), steps, buffers, last=True)
        self.odd = (self.odd + steps) % 2
        # This copy is the one wait for the device in a batch of steps.
        return self._download(buffers["samples"])[:size].reshape(shape)

    def sums(self, box: CellBox) -> Sums:
        weights = self._upload([float(1 / f) for f in self.slab.scheme.weights], np.float64)
        cells, values = self._box_values(box)
        partials = self._partial_totals(cells, odd=self.odd, norm_weights=weights, **values)
        with np.errstate(all="ignore"):  # The driver reports a blow-up.
            mass, *momentum, norm, _ = partials.sum(axis=0)
        return Sums(mass, np.take(momentum, self.layout.axes), norm, partials[:, -1].max() / len(box))

    def _serve_taps(self, taps: range, level: int, buffers: dict[str, Any], last: bool = False) -> None:
        if taps:
            when = {"level": level, "odd": (self.odd + level) % 2, "last": last}
            self._call("serve_taps", (1, 1, len(taps)), first_tap=taps[0], count=len(taps), **when, **buffers)

    def _copy_halos(self, incoming: bool) -> None:
        assert self.halo
        for side, halo in zip(self.halo.sides, self.incoming if incoming else self.outgoing, strict=True):
            self._call("copy_halo", (1, *self.layout.shape[1:]), side=side, incoming=incoming, halo=halo)

    def _exchange_around(self, interior: Callable[[], None]) -> None:
        """Swap the halos of the outermost planes, which have just stepped, while `interior` runs."""
        assert self.halo
        self._copy_halos(incoming=False)
        self._swap(interior)
        self._copy_halos(incoming=True)

    @abstractmethod
    def _swap(self, interior: Callable[[], None]) -> None:
        """Fill `incoming` with the neighbours' `outgoing`."""

    def _on_box(self, kernel: str, box: CellBox, matrix: np.ndarray, **values: Any) -> None:
        cells, box_values = self._box_values(box)
        rows = self._upload(matrix, self.slab.dtype)
        self._call(kernel, cells, matrix=rows, components=len(matrix), **box_values, **values)

    def _box_values(self, box: CellBox) -> tuple[tuple[int, ...], dict[str, int]]:
        stored = self.layout.stored(box, range(1))
        values: dict[str, int] = {}
        for axis, count, cells in zip("xyz", ("ni", "nj", "nk"), stored, strict=True):
            values |= {f"{axis}0": cells.start, f"d{axis}": cells.step if cells[1:] else 1, count: len(cells)}
        return box_shape(stored), values

    def _memory_by_axis(self, cells: slice) -> list[Any]:
        """The kernels keep the axes in the order of their pairs of populations."""
        velocities = self.slab.scheme.velocities
        pairs = [c for q, c in enumerate(velocities) if velocities.index(tuple(-v for v in c)) < q]
        starts = np.argsort(np.abs(pairs).argmax(axis=1)) * self.memory_stride
        return [self.memory[start + cells.start : start + cells.stop] for start in starts.tolist()]

    def _lattice_values(self, contents: Contents) -> dict[str, Any]:
        slab, layout, kinds = self.slab, self.layout, contents.kinds
        gains = wall_gains(slab.scheme, kinds) if kinds else np.ones((1, 1))
        return dict(zip(("nx", "ny", "nz"), layout.shape, strict=True)) | {
            "populations": self.populations,
            "row_stride": layout.row_stride,
            "plane_stride": layout.plane_stride,
            "population_stride": layout.population_stride,
            "wall_axes": sum(wall << axis for axis, wall in zip(layout.axes, slab.walls, strict=True)),
            "kinds": self._upload(kinds.index if kinds else [0], self.variant.types["Kind"]),
            "blocked_by_kind": self._upload(~np.isnan(gains) @ (1 << np.arange(gains.shape[1])), np.int32),
            "gain_by_kind": self._upload(np.nan_to_num(gains, nan=1), slab.dtype),
            "relaxation": 0.5 / slab.tau,
            "tap_cells": self._upload(self.taps if len(self.taps) else [0], np.int32),
            "tap_count": len(self.taps),
        }

    def _layer_values(self) -> dict[str, Any]:
        rows, half, grid = np.zeros(1), np.zeros(1), np.zeros(1, int)
        if self.slab.layer_cells:
            x, y, z = sigma = self.layout.stored(self.slab.damping(), np.zeros(1))
            grid, half = np.flatnonzero(z == 0), np.concatenate(sigma) / 2
            rows = np.cumsum(np.append(0, np.where(np.add.outer(x, y) > 0, z.size, z.size - grid.size)))
        return {
            "layer_memory": self.memory,
            "memory_stride": self.memory_stride,
            "layer_rows": self._upload(rows, np.int64),
            "damping": self._upload([1 / (1 + half), 1 - half], self.slab.dtype),
            "layer_below": grid[0],
            "layer_above": grid[-1] + 1,
        }
