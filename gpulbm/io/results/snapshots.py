"""Writes the fields as one time series of VTKHDF image data. Every rank calls; the first one writes."""

import json
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from gpulbm.errors import InputError
from gpulbm.io.case.plan import Plan
from gpulbm.io.results import journal
from gpulbm.io.results.series import FORMAT_VERSION, ImageAxes, open_series
from gpulbm.io.versions import check_same
from gpulbm.model.geometry.kinds import SOLID, WALLED
from gpulbm.model.grid import box_shape, even_tile, subbox, tiles
from gpulbm.simulation import Simulation, engine_of

# A tile is read from the grid and stored as one chunk. It is long both ways, as the file's axes are reversed.
LARGEST_TILE = {1: (1 << 20,), 2: (1024, 1024), 3: (64, 64, 256)}
CELL_KINDS = {"solid": SOLID, "wall": WALLED}


class SnapshotWriter:
    def __init__(self, path: Path, plan: Plan, simulation: Simulation) -> None:
        self.path = path
        self.plan = plan
        self.simulation = simulation
        self.engine = engine_of(simulation)
        output = plan.tables.output
        region = [(cells.start, cells.stop, cells.step) for cells in plan.region]
        self.settings = json.dumps(
            {"fields": output.fields, "every_steps": output.every_steps, "region": region}
        )
        self.fields = output.fields
        self.shape = box_shape(plan.region)
        self.box = subbox(plan.problem.domain.interior, [slice(*cells) for cells in region])
        self.axes = ImageAxes.for_shape(self.shape)
        self.tile = even_tile(self.shape, LARGEST_TILE[len(self.shape)])

    def create(self) -> None:
        with journal.on_first_rank(self.engine.ranks, self.path, journal.creating(self.path)) as write:
            write(self._lay_out)
            for part in tiles(self.shape, self.tile):
                kinds = self.engine.read_kinds(subbox(self.box, part), everywhere=False)
                for name, kind in CELL_KINDS.items():
                    write(self._store, name, part, kinds[None] == kind)

    def append(self) -> None:
        with journal.on_first_rank(self.engine.ranks, self.path, journal.changing(self.path)) as write:
            write(self._resize, lambda steps: [*steps, self.simulation.steps])
            for name in self.fields:
                for part in tiles(self.shape, self.tile):
                    values = self.engine.read(subbox(self.box, part), [name], everywhere=False)
                    write(self._store, name, part, values)

    def take_up(self) -> bool:
        """Drops what a run that is resumed here will write anew. Says whether this step has its snapshot."""
        return self.engine.ranks.first(self._take_up)

    def _take_up(self) -> bool:
        journal.recover(self.path)
        now, due = self.simulation.steps, self.plan.snapshot_steps()
        with open_series(self.path) as series:
            check_same(self.path, "output settings", series.settings, json.loads(self.settings))
            # The snapshot that ended a shorter run is no part of a longer one.
            kept = [n for n in series.steps.tolist() if n <= now and (n in due or n == self.plan.steps)]
        if missing := sorted(set(range(0, now, due.step)).difference(kept)):
            raise InputError(
                f"{self.path} lacks the snapshot of step {missing[0]}, which is before the checkpoint. "
                "Put the run's own file back, or start again."
            )
        with journal.changing(self.path) as (file, _):
            self._resize(file, lambda steps: kept)
        return now in kept

    def _lay_out(self, file: h5py.File) -> None:
        grid, region, axes = self.simulation.grid, self.plan.region, self.axes
        own, root = file.create_group("gpulbm"), file.create_group("VTKHDF")
        own.attrs.update(format_version=FORMAT_VERSION, settings=self.settings)
        origin = [
            corner + (cells.start + 0.5) * grid.spacing
            for corner, cells in zip(grid.origin, region, strict=True)
        ]
        root.attrs.update(
            Version=[2, 1],
            Type=np.bytes_("ImageData"),
            WholeExtent=[end for size in axes.for_image(self.shape, 1) for end in (0, size - 1)],
            Origin=[*origin, 0.0, 0.0][:3],
            Spacing=[grid.spacing * step for step in axes.for_image([cells.step for cells in region], 1)],
            Direction=axes.direction.ravel(),
            units=self.plan.unit("length"),
        )

        def growing(group: h5py.Group, name: str, dtype: object) -> h5py.Dataset:
            return group.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(256,))

        growing(own, "steps", np.int64)
        growing(root, "Steps/Values", float).attrs["units"] = self.plan.unit("time")
        root["Steps"].attrs["NSteps"] = 0
        shape, chunk = axes.for_dataset(self.shape), axes.for_dataset(self.tile)
        for name in CELL_KINDS:
            root.create_dataset(f"PointData/{name}", (1, *shape), np.uint8, chunks=(1, *chunk), compression=1)
        for name in self.fields:
            vector = (3,) if name == "velocity" else ()
            sizes = {
                "shape": (0, *shape, *vector),
                "maxshape": (None, *shape, *vector),
                "chunks": (1, *chunk, *vector),
            }
            array = root.create_dataset(f"PointData/{name}", dtype=self.engine.problem.dtype, **sizes)
            array.attrs["units"] = self.plan.unit(name)
        for name in (*CELL_KINDS, *self.fields):
            growing(root, f"Steps/PointDataOffsets/{name}", np.int64)
        root["PointData"].attrs["Vectors" if self.fields[0] == "velocity" else "Scalars"] = np.bytes_(
            self.fields[0]
        )

    def _resize(self, file: h5py.File, change: Callable[[list[int]], list[int]]) -> None:
        """Adds or drops the last snapshots."""
        root, stored = file["VTKHDF"], file["gpulbm/steps"]
        old, steps = len(stored), np.array(change(stored[:].tolist()), np.int64)
        columns = [(stored, steps), (root["Steps/Values"], steps * self.simulation.dt)]
        for name, offsets in root["Steps/PointDataOffsets"].items():
            columns.append((offsets, np.arange(steps.size) * (name in self.fields)))
        for column, values in columns:
            column.resize(steps.size, axis=0)
            column[old:] = values[old:]
        for name in self.fields:
            root["PointData"][name].resize(steps.size, axis=0)
        root["Steps"].attrs.modify("NSteps", steps.size)

    def _store(self, file: h5py.File, name: str, part: tuple[slice, ...], values: np.ndarray) -> None:
        """Puts `values[component, *part]` into the last snapshot."""
        array = file["VTKHDF/PointData"][name]
        block = np.zeros(
            (*self.axes.for_dataset(values.shape[1:]), 3 if name == "velocity" else 1), array.dtype
        )
        block[..., : len(values)] = values.T.reshape(*block.shape[:-1], -1)
        array[len(array) - 1, *self.axes.for_dataset(part)] = block if name == "velocity" else block[..., 0]
