"""Writes the fields as one time series of VTKHDF image data. Every rank calls; the first one writes."""

import json
import math
from pathlib import Path

import h5py
import numpy as np

from gpulbm.cases.plan import Plan
from gpulbm.engine.cost import Cost
from gpulbm.engine.engine import Engine
from gpulbm.errors import InputError
from gpulbm.grid.boxes import BLOCK_CELLS, box_shape, even_tile, subbox, tiles
from gpulbm.results import journal
from gpulbm.results.snapshot_file import SNAPSHOT_VERSION, THICKNESS, ImageAxes, open_snapshots, stored_points
from gpulbm.scene.kinds import LINED, SOLID, WALLED
from gpulbm.version import check_same

# A tile is read from the grid and stored as one chunk. It is long both ways, as the file's axes are reversed.
LARGEST_TILE = {1: (1 << 20,), 2: (1024, 1024), 3: (64, 64, 256)}
CELL_KINDS = {"solid": [SOLID], "wall": [WALLED, LINED], "lined": [LINED]}


def snapshot_cost(plan: Plan) -> Cost:
    """In memory: a tile as read, as put together, as turned, and in HDF5."""
    components = [3 if name == "velocity" else 1 for name in plan.tables.output.fields]
    shape, itemsize = box_shape(plan.snapshot_box), plan.problem.dtype.itemsize
    return Cost(
        passing=4 * max(components, default=0) * min(math.prod(shape), BLOCK_CELLS) * itemsize,
        disk=plan.snapshot_count * sum(components) * stored_points(shape) * itemsize,
    )


class SnapshotWriter:
    def __init__(self, path: Path, plan: Plan, engine: Engine) -> None:
        self.path = path
        self.plan = plan
        self.engine = engine
        output = plan.tables.output
        region = [(cells.start, cells.stop, cells.step) for cells in plan.snapshot_box]
        self.settings = json.dumps(
            {"fields": output.fields, "every_steps": output.every_steps, "region": region}
        )
        self.fields = output.fields
        self.shape = box_shape(plan.snapshot_box)
        self.box = subbox(plan.problem.domain.interior, [slice(*cells) for cells in region])
        self.axes = ImageAxes.for_shape(self.shape)
        self.tile = even_tile(self.shape, LARGEST_TILE[len(self.shape)])

    def create(self) -> None:
        with journal.on_first_rank(self.engine.ranks, self.path, journal.creating(self.path)) as write:
            write(self._lay_out)
            for part in tiles(self.shape, self.tile):
                kinds = self.engine.setup.read_kinds(subbox(self.box, part), everywhere=False)
                for name, marked in CELL_KINDS.items():
                    write(self._store, name, part, np.isin(kinds[None], marked))

    def append(self) -> None:
        with journal.on_first_rank(self.engine.ranks, self.path, journal.changing(self.path)) as write:
            write(self._add_step)
            for name in self.fields:
                for part in tiles(self.shape, self.tile):
                    values = self.engine.open().read(subbox(self.box, part), [name], everywhere=False)
                    write(self._store, name, part, values)

    def take_up(self) -> bool:
        """Drops what a run that is resumed here will write anew. Says whether this step has its snapshot."""
        has_snapshot, self.axes = self.engine.ranks.first(self._take_up)
        return has_snapshot

    def _take_up(self) -> tuple[bool, ImageAxes]:
        """A file keeps the layout of its version."""
        journal.recover(self.path)
        now, due = self.engine.steps, self.plan.snapshot_steps()
        with open_snapshots(self.path) as snapshots:
            check_same(self.path, "output settings", snapshots.settings, json.loads(self.settings))
            # The snapshot that ended a shorter run is no part of a longer one.
            kept = [n for n in snapshots.steps.tolist() if n <= now and (n in due or n == self.plan.steps)]
        if missing := sorted(set(range(0, now, due.step)).difference(kept)):
            raise InputError(
                f"{self.path} lacks the snapshot of step {missing[0]}, which is before the checkpoint. "
                "Put the run's own file back, or start again."
            )
        with journal.changing(self.path) as (file, _):
            self._resize(file, len(kept))
        return now in kept, snapshots.axes

    def _lay_out(self, file: h5py.File) -> None:
        grid, region, axes = self.plan.problem.domain.grid, self.plan.snapshot_box, self.axes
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

        def growing(group: h5py.Group, name: str, dtype: object) -> h5py.Dataset:
            return group.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(256,))

        growing(own, "steps", np.int64)
        growing(root, "Steps/Values", float).attrs["units"] = self.plan.units["time"]
        root["Steps"].attrs["NSteps"] = 0
        shape = axes.for_dataset(sizes)
        chunk = axes.for_dataset(axes.with_doubled(self.tile, 2))
        for name in CELL_KINDS:
            root.create_dataset(f"PointData/{name}", (1, *shape), np.uint8, chunks=(1, *chunk), compression=1)
        for name in self.fields:
            vector = (3,) if name == "velocity" else ()
            layout = {
                "shape": (0, *shape, *vector),
                "maxshape": (None, *shape, *vector),
                "chunks": (1, *chunk, *vector),
            }
            array = root.create_dataset(f"PointData/{name}", dtype=self.engine.problem.dtype, **layout)
            array.attrs["units"] = self.plan.units[name]
        for name in (*CELL_KINDS, *self.fields):
            growing(root, f"Steps/PointDataOffsets/{name}", np.int64)
        root["PointData"].attrs["Vectors" if self.fields[0] == "velocity" else "Scalars"] = np.bytes_(
            self.fields[0]
        )

    def _resize(self, file: h5py.File, count: int) -> None:
        """Drops the last snapshots, or makes room for more."""
        steps = file["VTKHDF/Steps"]
        arrays = [file["VTKHDF/PointData"][name] for name in self.fields]
        for array in (file["gpulbm/steps"], steps["Values"], *steps["PointDataOffsets"].values(), *arrays):
            array.resize(count, axis=0)
        steps.attrs.modify("NSteps", count)

    def _add_step(self, file: h5py.File) -> None:
        """Reads nothing of the earlier snapshots, so its cost does not grow with their count."""
        index = len(file["gpulbm/steps"])
        self._resize(file, index + 1)
        file["gpulbm/steps"][index] = self.engine.steps
        file["VTKHDF/Steps/Values"][index] = self.engine.steps * self.plan.problem.units.time
        for name, offsets in file["VTKHDF/Steps/PointDataOffsets"].items():
            offsets[index] = index if name in self.fields else 0

    def _store(self, file: h5py.File, name: str, part: tuple[slice, ...], values: np.ndarray) -> None:
        """Puts `values[component, *part]` into the last snapshot."""
        array = file["VTKHDF/PointData"][name]
        for axis in self.axes.doubled:
            values = values.repeat(2, 1 + axis)
        points = self.axes.for_dataset(self.axes.with_doubled(part, slice(2)))
        block = np.zeros(
            (*self.axes.for_dataset(values.shape[1:]), 3 if name == "velocity" else 1), array.dtype
        )
        block[..., : len(values)] = values.T.reshape(*block.shape[:-1], -1)
        array[len(array) - 1, *points] = block if name == "velocity" else block[..., 0]
