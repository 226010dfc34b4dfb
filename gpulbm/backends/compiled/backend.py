"""What the `cuda` and `cpu` back ends share: buffers, and calls to the kernels that both compile."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gpulbm.backends.compiled.arguments import Signature
from gpulbm.backends.compiled.layout import NOWHERE, LayoutRule
from gpulbm.backends.compiled.series_tables import series_tables, series_tile
from gpulbm.backends.compiled.source import Parameter, assemble, signatures
from gpulbm.backends.protocol import Contents
from gpulbm.formulations.contract import Formulation, StateArray, Sums
from gpulbm.formulations.flow.source_boxes import Supply, buffer_values, table_shape
from gpulbm.grid.boxes import CellBox, box_shape, subbox, tiles, whole_box
from gpulbm.grid.series import Series
from gpulbm.problem.slab import stored

TOTALS = 6  # mass, three of momentum, norm, peak
SHIFT_CHUNK = 64  # Cells for each thread of `shift_rooms`


def halo_values(formulation: Formulation) -> int:
    """What crosses one cut in one direction."""
    return sum(array.halo * math.prod(array.shape[1:]) for array in formulation.state_arrays())


def buffer_bytes(formulation: Formulation, lay_out: LayoutRule) -> int:
    slab, dtype = formulation.slab, formulation.dtype
    values = sum(lay_out(array, dtype).size for array in formulation.state_arrays())
    values += 4 * halo_values(formulation) * slab.is_cut
    return values * dtype.itemsize + formulation.table_bytes() + 4 * slab.rows


class CompiledBackend(ABC):
    target: str
    array_type: type

    def __init__(self, formulation: Formulation, contents: Contents, lay_out: LayoutRule) -> None:
        self.formulation, self.dtype, self.halo = formulation, formulation.dtype, contents.halo
        self.axes = formulation.slab.axes
        self.shape = stored(self.axes, formulation.slab.shape, 1)
        self.observed_values = formulation.observed_values
        self.source = assemble(formulation.variant(), self.target)
        self.odd = 0
        self.taps = np.zeros((len(contents.taps), 3), np.int32)
        self.taps[:, self.axes] = contents.taps
        self.layouts = {array.name: lay_out(array, self.dtype) for array in formulation.state_arrays()}
        self.buffers = {name: self._zeros(layout.size) for name, layout in self.layouts.items()}
        self.parameters = formulation.parameters() | self._own_parameters()
        self.source_buffers = self._source_buffers()
        fixed = self._uploaded(self.parameters) | self._state_parameters() | self.source_buffers
        if formulation.recentre_every:
            fixed["anchors"] = self.anchors = self._zeros(self.parameters["anchor_count"])
        self.signatures = {
            name: Signature(parameters, self.array_type, fixed)
            for name, parameters in signatures(self.source).items()
        }
        if self.halo:
            self.outgoing = [self._zeros(halo_values(formulation)) for _ in self.halo.sides]
            self.incoming = [self._zeros(halo_values(formulation)) for _ in self.halo.sides]

    @abstractmethod
    def _zeros(self, size: int, dtype: Any = None) -> Any:
        """A flat buffer, by default in the state's precision."""

    @abstractmethod
    def _upload(self, values: Any, dtype: Any) -> Any: ...

    @abstractmethod
    def _download(self, buffer: Any) -> np.ndarray: ...

    @abstractmethod
    def _overwrite(self, buffer: Any, values: np.ndarray) -> None: ...

    @abstractmethod
    def _call(self, kernel: str, cells: Sequence[int], **values: Any) -> None:
        """Run a kernel that loops over a box of this shape."""

    @abstractmethod
    def _partial_totals(self, kernel: str, cells: Sequence[int], **values: Any) -> np.ndarray: ...

    @abstractmethod
    def _step(self, levels: range, tap_buffers: dict[str, Any]) -> None:
        """Take these steps of a batch, serve the taps before each, and exchange halos after each."""

    @abstractmethod
    def _swap(self, interior: Callable[[], None]) -> None:
        """Fill `incoming` with the neighbours' `outgoing`, while `interior` runs."""

    def _own_parameters(self) -> dict[str, Any]:
        nx, ny, nz = self.shape
        return {"nx": nx, "ny": ny, "nz": nz, "tap_cells": self.taps, "tap_count": len(self.taps)}

    def write(self, box: CellBox, matrix: np.ndarray, values: np.ndarray) -> None:
        self._map_fields("write_fields", box, matrix.T, values=self._upload(values, self.dtype))

    def write_products(self, box: CellBox, matrix: np.ndarray, profiles: Sequence[np.ndarray]) -> None:
        joined = np.hstack(stored(self.axes, profiles, np.ones((matrix.shape[1], 1))))
        self._map_fields("write_products", box, matrix.T, profiles=self._upload(joined, self.dtype))

    def read(self, box: CellBox, matrix: np.ndarray) -> np.ndarray:
        shape = (len(matrix), *box_shape(box))
        values = self._zeros(math.prod(shape))
        self._map_fields("read_fields", box, matrix, odd=self.odd, values=values)
        return self._download(values).reshape(shape)

    def read_state(self, array: StateArray, box: CellBox) -> np.ndarray:
        shape = (array.components, *box_shape(box))
        values = self._zeros(math.prod(shape))
        self._copy_state(array, box, incoming=False, values=values)
        return self._download(values).reshape(shape)

    def write_state(self, array: StateArray, box: CellBox, values: np.ndarray) -> None:
        self._copy_state(array, box, incoming=True, values=self._upload(values, self.dtype))

    def settle(self) -> None:
        if any(array.ghosts for array in self.formulation.state_arrays()):
            self._call("fill_ghosts", self.shape, odd=self.odd)
            self._exchange(self.odd)

    def take_supply(self, supply: Supply, at_start: bool) -> None:
        buffers = self.source_buffers
        for place, values in supply.frames:
            self._overwrite(buffers["frames"][place], values)
        for name, table in (("frame_slots", supply.slots), ("frame_weights", supply.weights)):
            self._overwrite(buffers[name], table.astype(buffers[name].dtype).ravel())
        for number, box in enumerate(self.formulation.source_boxes):
            if at_start and box.frame_size:
                cells, where = _box_parameters(self.axes, box.cells)
                self._call("start_source", cells, source=number, **where)

    def advance(self, amounts: np.ndarray, first_step: int) -> np.ndarray:
        steps = len(amounts) - 1
        shape = (len(amounts), len(self.taps), self.observed_values)
        size = math.prod(shape)
        buffers = {"amounts": self._upload_table(amounts, self.dtype), "samples": self._zeros(size or 1)}
        every = self.formulation.recentre_every
        stops = range(every - first_step % every, steps + 1, every) if every else range(0)
        for start, stop in pairwise([0, *stops, steps]):
            if stop > start:
                self._step(range(start, stop), buffers)
                if stop in stops:
                    self._recentre((self.odd + stop) % 2)
        self._serve_taps(steps, buffers, last=True)
        self.odd = (self.odd + steps) % 2
        # This copy is the one wait for the device in a batch of steps.
        return self._download(buffers["samples"])[:size].reshape(shape)

    def sums(self, box: CellBox) -> Sums:
        cells, where = _box_parameters(self.axes, box)
        partials = self._partial_totals("sum_totals", cells, odd=self.odd, **where)
        with np.errstate(all="ignore"):  # The engine reports a blow-up.
            mass, *momentum, norm, _ = partials.sum(axis=0)
        return Sums(mass, np.take(momentum, self.axes), norm, partials[:, -1].max() / len(box))

    def squared_errors(self, box: CellBox, matrix: np.ndarray, series: Series) -> np.ndarray:
        """Only the modes, summed along x, go to the device."""
        shape, sums = box_shape(box), np.zeros(TOTALS)
        for part in tiles(shape, series_tile(shape, series)):
            cells, where = _box_parameters(self.axes, subbox(box, part))
            planes, along_y, along_z = series_tables(series.on(subbox(whole_box(shape), part)), self.axes)
            components, ni, z_modes, y_modes = planes.shape
            nj = cells[1]
            rows = self._zeros(components * ni * nj * z_modes, np.float64)
            shared = {"components": components, "z_modes": z_modes, "rows": rows}
            self._call(
                "contract_rows",
                (ni, nj, z_modes),
                ni=ni,
                nj=nj,
                y_modes=y_modes,
                planes=self._upload(planes, np.float64),
                along_y=self._upload(along_y, np.float64),
                **shared,
            )
            partials = self._partial_totals(
                "sum_errors",
                cells,
                odd=self.odd,
                matrix=self._upload(matrix, self.dtype),
                along_z=self._upload(along_z, np.float64),
                **where,
                **shared,
            )
            sums += partials.sum(axis=0)
        return sums[: len(matrix)]

    def _declared(self) -> dict[str, Parameter]:
        return {p.name: p for kernel in signatures(self.source).values() for p in kernel}

    def _uploaded(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """Each table that the kernels take goes to the device, in the type that they declare."""
        declared = self._declared()
        return {
            name: self._upload_table(value, declared[name].dtype) if declared[name].is_pointer else value
            for name, value in parameters.items()
            if name in declared
        }

    def _source_buffers(self) -> dict[str, Any]:
        """What `take_supply` fills."""
        if "frames" not in self._declared():
            return {}
        boxes = self.formulation.source_boxes
        terms = math.prod(table_shape(boxes)) or 1
        return {
            "frames": self._zeros(buffer_values(boxes) or 1),
            "frame_slots": self._zeros(terms, np.int32),
            "frame_weights": self._zeros(terms),
        }

    def _state_parameters(self) -> dict[str, Any]:
        """An array that the kernels take and the formulation lacks is empty."""
        found: dict[str, Any] = {}
        for array in self.formulation.state_arrays():
            found |= self._array_parameters(array, array.name_in_kernels or array.name)
        declared = self._declared()
        for name in declared.keys() - found.keys():
            if f"{name}_plane" in declared and name != "array":
                found |= {name: self._zeros(1), **NOWHERE.parameters(name)}
        return found

    def _array_parameters(self, array: StateArray, name: str) -> dict[str, Any]:
        layout = self.layouts[array.name]
        return {name: self.buffers[array.name][layout.start :], **layout.parameters(name)}

    def _recentre(self, odd: int) -> None:
        count = self.parameters["anchor_count"]
        self._call("read_anchors", (1, 1, count), odd=odd)
        if self.halo:
            self._overwrite(self.anchors, self.halo.total(self._download(self.anchors)))
        self._call("choose_shifts", (1, 1, count))
        self._call("shift_rooms", (*self.shape[:2], -(-self.shape[2] // SHIFT_CHUNK)), odd=odd)
        self._exchange(odd)

    def _upload_table(self, values: Any, dtype: np.dtype) -> Any:
        """An empty table still gets an address."""
        return self._upload(values if np.size(values) else [0], dtype)

    def _serve_taps(self, level: int, buffers: dict[str, Any], last: bool = False) -> None:
        if len(self.taps):
            odd = (self.odd + level) % 2
            self._call("serve_taps", (1, 1, len(self.taps)), level=level, odd=odd, last=last, **buffers)

    def _exchange(self, odd: int, interior: Callable[[], None] = lambda: None) -> None:
        """Swap the halos of the outermost planes, whose parity is `odd` by now, while `interior` runs."""
        if self.halo:
            self._copy_halos(self.outgoing, odd=odd, incoming=False)
            self._swap(interior)
            self._copy_halos(self.incoming, odd=odd, incoming=True)

    def _copy_halos(self, buffers: list[Any], **when: int) -> None:
        assert self.halo
        for side, halo in zip(self.halo.sides, buffers, strict=True):
            self._call("copy_halo", (1, *self.shape[1:]), side=side, halo=halo, **when)

    def _map_fields(self, kernel: str, box: CellBox, matrix: np.ndarray, **values: Any) -> None:
        cells, where = _box_parameters(self.axes, box)
        rows = self._upload(matrix, self.dtype)
        self._call(kernel, cells, matrix=rows, components=len(matrix), **where, **values)

    def _copy_state(self, array: StateArray, box: CellBox, **values: Any) -> None:
        cells, where = _box_parameters(array.axes, box)
        odd = self.odd
        if array.copier == "copy_array":
            values |= self._array_parameters(array, "array")
            odd *= array.alternates
        self._call(array.copier, cells, odd=odd, components=array.components, **where, **values)


def _box_parameters(axes: Sequence[int], box: CellBox) -> tuple[tuple[int, ...], dict[str, int]]:
    """The box's stored shape, and its `BOX_PARAMETERS`."""
    lines = stored(axes, box, range(1))
    values: dict[str, int] = {}
    for axis, count, cells in zip("xyz", ("ni", "nj", "nk"), lines, strict=True):
        values[f"{axis}0"] = cells.start
        values[f"d{axis}"] = cells.step if len(cells) > 1 else 1
        values[count] = len(cells)
    return box_shape(lines), values
