"""Lays out VTKHDF image data, perhaps as a time series, and fills it.

Every rank calls; the first one writes.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import h5py
import numpy as np

from gpulbm.cases.plan import Plan
from gpulbm.engine.engine import Engine
from gpulbm.grid.boxes import CellBox, box_shape, even_tile, subbox, tiles
from gpulbm.results.images.snapshot_file import SNAPSHOT_VERSION, THICKNESS, ImageAxes
from gpulbm.scene.kinds import LINED, SOLID, WALLED

# A tile is read from the grid and stored as one chunk. It is long both ways, as the file's axes are reversed.
LARGEST_TILE = {1: (1 << 20,), 2: (1024, 1024), 3: (64, 64, 256)}
CELL_KINDS = {"solid": [SOLID], "wall": [WALLED, LINED], "lined": [LINED]}


class ImageWriter:
    def __init__(
        self,
        plan: Plan,
        engine: Engine,
        region: CellBox,
        units: Mapping[str, str],
        *,
        is_series: bool,
        **settings: Any,
    ) -> None:
        """`region` is in the grid's indices.

        `units` names the arrays, and `settings` are stored with them.
        """
        self.plan = plan
        self.engine = engine
        self.region = region
        self.units = units
        self.is_series = is_series
        ranges = [(cells.start, cells.stop, cells.step) for cells in region]
        self.settings = json.dumps({"fields": list(units), **settings, "region": ranges})
        self.shape = box_shape(region)
        self.box = plan.problem.domain.in_domain(region)
        self.axes = ImageAxes.for_shape(self.shape)
        self.tile = even_tile(self.shape, LARGEST_TILE[len(self.shape)])

    def parts(self) -> Iterator[tuple[slice, ...]]:
        return tiles(self.shape, self.tile)

    def create(self, write: Callable[..., Any]) -> None:
        """With the walls, and no step yet. `write` is from `journal.on_first_rank`."""
        write(self._lay_out)
        if self.is_series:
            write(self._lay_out_steps)
        for part in self.parts():
            kinds = self.engine.setup.read_kinds(subbox(self.box, part), everywhere=False)
            for name, marked in CELL_KINDS.items():
                write(self.store, name, part, np.isin(kinds[None], marked))

    def _lay_out(self, file: h5py.File) -> None:
        grid, region, axes = self.plan.problem.domain.grid, self.region, self.axes
        own, root = file.create_group("gpulbm"), file.create_group("VTKHDF")
        own.attrs.update(format_version=SNAPSHOT_VERSION, settings=self.settings)
        origin = [
            corner + (cells.start + 0.5) * grid.spacing
            for corner, cells in zip(grid.origin, region, strict=True)
        ]
        sizes = [*axes.with_doubled(self.shape, 2), 1, 1][:3]
        strides = [*axes.with_doubled([cells.step for cells in region], THICKNESS), 1, 1][:3]
        root.attrs.update(
            Version=[2, 1],
            Type=np.bytes_("ImageData"),
            WholeExtent=[end for size in sizes for end in (0, size - 1)],
            Origin=[*origin, 0.0, 0.0][:3],
            Spacing=[grid.spacing * stride for stride in strides],
            Direction=np.identity(3).ravel(),
            units=self.plan.units["length"],
        )

        shape, chunk = axes.for_dataset(sizes), axes.for_dataset(axes.with_doubled(self.tile, 2))
        in_time = (1,) * self.is_series
        packed = {"chunks": (*in_time, *chunk), "compression": 1} if chunk else {}
        for name in CELL_KINDS:
            root.create_dataset(f"PointData/{name}", (*in_time, *shape), np.uint8, **packed)
        for name, unit in self.units.items():
            vector = (3,) if name == "velocity" else ()
            layout: dict[str, Any] = {"shape": (*shape, *vector)}
            if self.is_series:
                layout = {
                    "shape": (0, *shape, *vector),
                    "maxshape": (None, *shape, *vector),
                    "chunks": (1, *chunk, *vector),
                }
            array = root.create_dataset(f"PointData/{name}", dtype=self.engine.problem.dtype, **layout)
            array.attrs["units"] = unit
        first = next(iter(self.units))
        root["PointData"].attrs["Vectors" if first == "velocity" else "Scalars"] = np.bytes_(first)

    def _lay_out_steps(self, file: h5py.File) -> None:
        def growing(name: str, dtype: object) -> h5py.Dataset:
            return file.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(256,))

        growing("gpulbm/steps", np.int64)
        growing("VTKHDF/Steps/Values", float).attrs["units"] = self.plan.units["time"]
        file["VTKHDF/Steps"].attrs["NSteps"] = 0
        for name in (*CELL_KINDS, *self.units):
            growing(f"VTKHDF/Steps/PointDataOffsets/{name}", np.int64)

    def resize(self, file: h5py.File, count: int) -> None:
        """Drops the last snapshots, or makes room for more."""
        steps = file["VTKHDF/Steps"]
        arrays = [file["VTKHDF/PointData"][name] for name in self.units]
        for array in (file["gpulbm/steps"], steps["Values"], *steps["PointDataOffsets"].values(), *arrays):
            array.resize(count, axis=0)
        steps.attrs.modify("NSteps", count)

    def add_step(self, file: h5py.File) -> None:
        """Reads nothing of the earlier snapshots, so its cost does not grow with their count."""
        index = len(file["gpulbm/steps"])
        self.resize(file, index + 1)
        file["gpulbm/steps"][index] = self.engine.steps
        file["VTKHDF/Steps/Values"][index] = self.engine.steps * self.plan.problem.units.time
        for name, offsets in file["VTKHDF/Steps/PointDataOffsets"].items():
            offsets[index] = index if name in self.units else 0

    def store(self, file: h5py.File, name: str, part: tuple[slice, ...], values: np.ndarray) -> None:
        """Puts `values[component, *part]` into the image, or the last of a series."""
        array = file["VTKHDF/PointData"][name]
        for axis in self.axes.doubled:
            values = values.repeat(2, 1 + axis)
        points = self.axes.for_dataset(self.axes.with_doubled(part, slice(2)))
        block = np.zeros(
            (*self.axes.for_dataset(values.shape[1:]), 3 if name == "velocity" else 1), array.dtype
        )
        block[..., : len(values)] = values.T.reshape(*block.shape[:-1], -1)
        last = [len(array) - 1] if self.is_series else []
        array[*last, *points] = block if name == "velocity" else block[..., 0]
