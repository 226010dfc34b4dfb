"""A checked case: its problem, what it writes, and what a resumed run must share."""

import hashlib
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpulbm.cases.library import BranchesByName, MaterialLibrary
from gpulbm.cases.tables import CaseFile, Kind, OutputTable, RunTable
from gpulbm.cases.toml_text import CaseText
from gpulbm.errors import InputError, warn
from gpulbm.formulations.select import select_formulation
from gpulbm.geometry.boundaries import Boundary
from gpulbm.grid.boxes import CellBox, box_shape
from gpulbm.grid.grid import describe_extent
from gpulbm.lattice.catalog import find_scheme
from gpulbm.materials.material import Material, with_branches
from gpulbm.materials.walls import Rigid
from gpulbm.problem.problem import Problem
from gpulbm.problem.slab import Slab
from gpulbm.rooms.air import air_absorption
from gpulbm.rooms.decay import DECAYED, LONGEST_DECAY, check_decays, impulses_of, warn_of_several_sources
from gpulbm.sources.monopole import Monopole
from gpulbm.text import NO_UNIT

# At a microsecond a step, these take twelve days.
MOST_STEPS = 10**12
SI_UNITS = {
    "density": "kg/m^3",
    "velocity": "m/s",
    "temperature": "K",
    "pressure": "Pa",
    "time": "s",
    "length": "m",
}


class Plan:
    """`initial` has the fields that its run starts from."""

    def __init__(self, text: CaseText, tables: CaseFile, branches: BranchesByName | None = None) -> None:
        """`branches` take the place of new fits."""
        self.text = text
        self.tables = tables
        run: RunTable = tables.run
        walls = {name: self._wall(name, branches) for name in tables.materials}
        self.materials = {name: wall for name, wall in walls.items() if isinstance(wall, Material)}
        arguments = self._arguments(MaterialLibrary(walls))
        with self._at():
            self.problem = Problem(**arguments, materials=self.materials)
            self.air = air_absorption(self.problem)
            select_formulation(Slab(self.problem, range(self.problem.domain.shape[0])))
        self.initial = {}
        for name, field in tables.initial:
            if field:
                with self._at("initial", name):
                    self.initial[name] = field.build(
                        self.problem.scheme.dimension if name == "velocity" else None
                    )
        self.is_impulse_response = bool(tables.probes and impulses_of(self.problem) and not self.initial)
        if self.is_impulse_response:
            warn_of_several_sources(self.problem)
        # Then `steps` is the most that it takes.
        self.ends_when_decayed = run.until == DECAYED
        with self._at("run"):
            if self.ends_when_decayed:
                check_decays(self.problem)
            until = LONGEST_DECAY if self.ends_when_decayed else run.until or 0
            self.steps = self.problem.step_nearest(until) if run.steps is None else run.steps
            if self.steps > MOST_STEPS:
                raise InputError(
                    f"The run would take more than {MOST_STEPS:.0e} steps of {self.problem.units.time:.3g}, "
                    "and could never end. Give an earlier end."
                )
            self.problem.check_sources_reach(self.steps)
        with self._at("output"):
            self.snapshot_box = self._snapshot_box(tables.output)
            if tables.output.wav_rate and not tables.probes:
                raise InputError("wav_rate writes what the probes hear, but there are none. Add [probes].")
            if tables.output.plot and not (tables.probes or tables.output.fields or self.materials):
                raise InputError("There is nothing to plot. Add fields or probes.")

    def _wall(self, name: str, branches: BranchesByName | None) -> Material | Rigid:
        with warnings.catch_warnings(record=True) as caught, self._at("materials", name):
            warnings.simplefilter("always")
            wall = self.tables.materials[name].build(has_gas=bool(self.tables.gas))
        for warning in caught:
            message = f"{self.text.name}: materials.{name}: {warning.message}"
            warn(message)
        return with_branches(wall, branches[name]) if branches and isinstance(wall, Material) else wall

    def _arguments(self, materials: MaterialLibrary) -> dict[str, Any]:
        tables = self.tables
        with self._at("gas"):
            gas = tables.gas.build() if tables.gas else None

        def built(kind: Kind, *place: str | int) -> Any:
            with self._at(*place):
                return kind.build(materials)

        boundaries = {face: built(kind, "boundaries", face) for face, kind in tables.boundaries.items()}
        obstacles = [built(kind, "obstacles", n) for n, kind in enumerate(tables.obstacles)]
        for name in tables.materials:
            with self._at("materials", name):
                materials.check_used(name)
        with self._at("grid"):
            grid = tables.grid.build(find_scheme(tables.lattice), gas, obstacles)
        with self._at("background"):
            background = tables.background.build(grid.dimension) if tables.background else None
        sources: list[Any] = [
            Monopole(source.position, built(source.signal, "sources", n, "signal"))
            for n, source in enumerate(tables.sources)
        ]
        for n, source_field in enumerate(tables.source_fields):
            with self._at("source_fields", n):
                sources.append(source_field.build())
        return {
            "grid": grid,
            "lattice": tables.lattice,
            "gas": gas,
            "dtype": tables.run.dtype,
            "tau": tables.run.tau,
            "storage": tables.run.storage,
            "boundaries": boundaries,
            "obstacles": obstacles,
            "background": background,
            "sources": sources,
            "probes": tables.probes,
        }

    @contextmanager
    def _at(self, *place: str | int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(self.text.fault(place, str(error))) from None

    def _snapshot_box(self, output: OutputTable) -> CellBox:
        """The grid's cells that the region touches."""
        grid = self.problem.domain.grid
        if len(output.stride) not in (1, grid.dimension):
            raise InputError(f"A stride is one number, or {grid.dimension}.")
        corners = (output.region.lower, output.region.upper) if output.region else (grid.origin, grid.upper)
        lower, upper = (np.round(np.subtract(corner, grid.origin) / grid.spacing, 6) for corner in corners)
        if (lower > upper).any() or (upper < 0).any() or (lower > grid.shape).any():
            extent = describe_extent(grid.origin, grid.upper)
            raise InputError(f"The region must go from lower to upper, and meet the grid, {extent}.")
        first = np.clip(np.floor(lower), 0, np.subtract(grid.shape, 1))
        stop = np.clip(np.ceil(upper), first + 1, grid.shape)
        box = tuple(map(range, map(int, first), map(int, stop), output.stride * grid.dimension))
        if output.fields and max(box_shape(box)) == 1:
            raise InputError(
                "The snapshots would hold one cell. Widen the region, or use a probe and fields = []."
            )
        return box

    @cached_property
    def physics(self) -> dict[str, Any]:
        """All that decides the state, which the humidity does not.

        Files count by content; keys at their defaults are left out.
        """
        tables, problem = self.tables, self.problem
        kept = {"initial", "materials", "obstacles", "sources", "source_fields", "background"}
        facts = tables.model_dump(include=kept, exclude_defaults=True)
        facts |= {
            "lattice": tables.lattice,
            "gas": {key: value for key, value in asdict(problem.units.gas).items() if key != "humidity"},
            "grid": asdict(problem.domain.grid),
            "dtype": tables.run.dtype,
            "tau": tables.run.tau,
            "boundaries": [list(map(self._face_facts, pair)) for pair in problem.domain.faces],
            "probes": list(tables.probes.items()),
        }
        return json.loads(json.dumps(facts, default=_digest))

    def _face_facts(self, face: Boundary) -> list[Any]:
        if isinstance(face, Material):
            return ["Material", {"name": min(name for name, m in self.materials.items() if m == face)}]
        return [type(face).__name__, vars(face)]

    @property
    def steps_between_checkpoints(self) -> int:
        """At the most."""
        return min(self.tables.checkpoint.every_steps or self.steps, self.steps)

    @property
    def snapshot_count(self) -> int:
        return len(self.snapshot_steps()) + 1 if self.tables.output.fields else 0

    def snapshot_steps(self) -> range:
        """The last step has a snapshot too."""
        return range(0, self.steps, self.tables.output.every_steps or max(self.steps, 1))

    @property
    def units(self) -> dict[str, str]:
        """A case with no gas is in the paper's non-dimensional units."""
        return dict(SI_UNITS) if self.tables.gas else dict.fromkeys(SI_UNITS, NO_UNIT)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
