"""A checked case: its problem, what it writes, and what a resumed run must share."""

import hashlib
import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import asdict
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gpulbm.cases.library import BranchesByName, MaterialLibrary
from gpulbm.cases.material_file import Entries, read_material_file
from gpulbm.cases.tables import CaseFile, Kind, MaterialTable, OutputTable, RunTable
from gpulbm.cases.toml_text import CaseText
from gpulbm.errors import InputError, warn
from gpulbm.formulations.select import select_formulation
from gpulbm.geometry.boundaries import Boundary
from gpulbm.grid.boxes import CellBox, box_shape
from gpulbm.grid.grid import cells_touched
from gpulbm.lattice.catalog import find_scheme
from gpulbm.materials.material import Material, with_branches
from gpulbm.materials.walls import Rigid
from gpulbm.problem.flow_defaults import Flows
from gpulbm.problem.problem import Problem, points_of_sources
from gpulbm.problem.slab import Slab
from gpulbm.rooms.air import air_absorption
from gpulbm.rooms.decay import DECAYED, LONGEST_DECAY, check_decays, impulses_of, warn_of_several_sources
from gpulbm.rooms.response import Transform, sole_source
from gpulbm.sources.flows.flow_source import FlowSource
from gpulbm.sources.flows.known_flow import KnownFlow, settings_of
from gpulbm.sources.flows.prepared import prepared_file, stored_flow
from gpulbm.text import NO_UNIT
from gpulbm.units import gas_of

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

    def __init__(
        self,
        text: CaseText,
        tables: CaseFile,
        branches: BranchesByName | None = None,
        resumed: Path | None = None,
    ) -> None:
        """`branches` take the place of new fits, and the folder of a `resumed` run that of reading flows."""
        self.resumed = resumed
        self.text = text
        self.tables = tables
        self.material_tables = dict(tables.materials)
        with self._at("materials_file"):
            entries = read_material_file(tables.materials_file) if tables.materials_file else {}
        library = MaterialLibrary(tables.materials, entries, partial(self._wall, entries, branches))
        arguments = self._arguments(library)
        self.materials = {name: wall for name, wall in library.walls.items() if isinstance(wall, Material)}
        with self._at():
            self.problem = Problem(**arguments, materials=self.materials)
            select_formulation(Slab(self.problem, range(self.problem.domain.shape[0])))
        self.initial = {}
        for name, field in tables.initial:
            if field:
                with self._at("initial", name):
                    self.initial[name] = field.build(
                        self.problem.scheme.dimension if name == "velocity" else None
                    )
        self._check_end(tables.run)
        with self._at("output"):
            self.snapshot_box = self._snapshot_box(tables.output)
        self.is_impulse_response = bool(tables.probes) and self.sounds_impulses
        # With `each_source`, the plan of each source alone, by its name. They share the walls and the fits.
        self.by_source: dict[str, Plan] = {}
        if tables.run.each_source:
            self.by_source = {name: self._alone(number) for number, name in enumerate(self._source_names())}
            self.is_impulse_response = all(plan.is_impulse_response for plan in self.by_source.values())
        else:
            self._check_outputs()

    def _check_end(self, run: RunTable) -> None:
        # Then `steps` is the most that it takes.
        self.ends_when_decayed = run.until == DECAYED
        with self._at("run"):
            if self.ends_when_decayed:
                check_decays(self.problem)
            until = LONGEST_DECAY if self.ends_when_decayed else run.until or 0
            self.steps = self.problem.step_nearest(until) if run.steps is None else run.steps
            if run.until is None and run.steps is None:
                self.steps = self.problem.record_steps or 0
            if self.steps > MOST_STEPS:
                raise InputError(
                    f"The run would take more than {MOST_STEPS:.0e} steps of {self.problem.units.time:.3g}, "
                    "and could never end. Give an earlier end."
                )
            self.problem.check_sources_reach(self.steps)

    def _check_outputs(self) -> None:
        """For a plan that is run as it is."""
        tables, problem, output = self.tables, self.problem, self.tables.output
        with self._at():
            self.air = air_absorption(problem)
        if self.is_impulse_response:
            warn_of_several_sources(problem)
        for name, placed in problem.maps.items():
            with self._at("maps", name):
                self._check_response(placed.frequencies)
        with self._at("output"):
            for key in ("wav_rate", "frequencies"):
                if getattr(output, key) and not (tables.probes or problem.listeners):
                    raise InputError(f"{key} writes what the probes hear, but there are none. Add [probes].")
            if output.wav_format == "ambix" and not tables.probes:
                raise InputError(
                    "AmbiX needs a probe's velocity, and a listener has none. Remove wav_format."
                )
            self._check_response(output.frequencies)
            if output.bands != "octave" and not (self.is_impulse_response or problem.maps):
                raise InputError("bands is for room parameters, which need an impulse and a probe. Add them.")
            if output.plot and not (
                tables.probes or output.fields or self.materials or problem.maps or problem.listeners
            ):
                raise InputError("There is nothing to plot. Add fields or probes.")

    def _check_response(self, frequencies: Sequence[float] | None) -> None:
        if frequencies:
            sole_source(self.problem, not self.initial)
            Transform(self.problem, frequencies)

    def _source_names(self) -> list[str]:
        tables = self.tables
        with self._at("run", "each_source"):
            if not tables.sources or len(tables.sources) < len(self.problem.sources) or self.initial:
                raise InputError(
                    "It runs each of [[sources]] alone. Add some, and leave out initial fields and other "
                    "kinds of source."
                )
        names = [source.name or f"source {number}" for number, source in enumerate(tables.sources, 1)]
        for number, name in enumerate(names):
            with self._at("sources", number):
                if name in names[:number]:
                    raise InputError(f"Two sources have the name {name!r}. Rename one.")
        return names

    def _alone(self, number: int) -> "Plan":
        plan, tables = copy(self), self.tables
        run = tables.run.model_copy(update={"each_source": False})
        plan.tables = tables.model_copy(update={"sources": tables.sources[number : number + 1], "run": run})
        plan.problem = self.problem.with_source_alone(number)
        plan.is_impulse_response = bool(tables.probes) and plan.sounds_impulses
        Plan._check_outputs(plan)
        return plan

    def _wall(self, entries: Entries, branches: BranchesByName | None, name: str) -> Material | Rigid:
        is_own = name in self.tables.materials
        place = f"{self.text.name}: materials.{name}" if is_own else f"{self.tables.materials_file}: {name}"
        if not is_own:
            self.material_tables[name] = _entry(place, entries[name]())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                wall = self.material_tables[name].build(has_gas=bool(self.tables.gas))
            except InputError as error:
                message = self.text.fault(("materials", name), str(error)) if is_own else f"{place}: {error}"
                raise InputError(message) from None
        for warning in caught:
            warn(f"{place}: {warning.message}")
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
        with self._at("materials_file"):
            if tables.materials_file and not materials.walls:
                raise InputError(
                    "Nothing uses a material. Name one for a face or an obstacle, or in a mesh file."
                )
        scheme = find_scheme(tables.lattice)
        flow_sources = []
        for n, flow_table in enumerate(tables.flow_sources):
            with self._at("flow_sources", n):
                flow_sources.append(flow_table.build())
        with self._at("background"):
            dimension = len(tables.grid.shape) if tables.grid.shape else scheme.dimension
            background = tables.background.build(dimension, flow_sources) if tables.background else None
        sources: list[Any] = []
        for n, source in enumerate(tables.sources):
            signal = built(source.signal, "sources", n, "signal")
            with self._at("sources", n):
                sources.append(source.build(signal))
        maps = {}
        for name, table in tables.maps.items():
            with self._at("maps", name):
                maps[name] = table.build(tables.output.bands)
        for n, source_field in enumerate(tables.source_fields):
            with self._at("source_fields", n):
                sources.append(source_field.build())
        with self._at("flow_sources"):
            flows = Flows(
                flow_sources,
                background,
                boundaries,
                gas or gas_of(scheme),
                partial(self._read_flow, flow_sources),
            )
        with self._at("grid"):
            grid = tables.grid.build(
                scheme, gas, obstacles, flows, [*points_of_sources(sources), *tables.probes.values()]
            )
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
            "sources": [*sources, *flow_sources],
            "flows": flows,
            "listeners": self._listeners(grid.dimension),
            "has_start": any(field for _, field in tables.initial),
            "probes": tables.probes,
            "maps": maps,
            "source_names": [source.name for source in tables.sources],
        }

    def _read_flow(self, flows: list[FlowSource], source: FlowSource, *setting: Any) -> KnownFlow:
        path = self.resumed and prepared_file(self.resumed, flows.index(source))
        return (path and stored_flow(path, source, settings_of(source, *setting))) or KnownFlow.read(
            source, *setting
        )

    def _listeners(self, dimension: int) -> dict[str, Any]:
        """It notes each ring's angles, by listener."""
        listeners: dict[str, Any] = dict(self.tables.listeners)
        self.rings: dict[str, dict[str, float]] = {}
        for name, table in self.tables.rings.items():
            with self._at("rings", name):
                ring = table.build(name, dimension)
                if twice := ring.keys() & listeners.keys():
                    raise InputError(f"Two listeners have the name {min(twice)!r}. Rename one.")
            listeners |= {listener: position for listener, (_, position) in ring.items()}
            self.rings[name] = {listener: angle for listener, (angle, _) in ring.items()}
        return listeners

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
        touched = cells_touched("The region", grid, *corners)
        strides = zip(touched, output.stride * grid.dimension, strict=False)
        box = tuple(range(cells.start, cells.stop, stride) for cells, stride in strides)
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
        with_all_materials = tables.model_copy(update={"materials": self.material_tables})
        facts = with_all_materials.model_dump(include=kept, exclude_defaults=True)
        for source in facts.get("sources", ()):
            source.pop("name", None)
        if flows := [source.flow for source in problem.flow_sources]:
            facts["flow_sources"] = [flow.settings | {"digest": flow.findings.digest} for flow in flows]
        # The listeners themselves may change before a resume.
        if problem.far_field_box:
            facts["far_field_box"] = problem.far_field_box.corners.tolist()
        if problem.maps:
            facts["maps"] = [self._map_facts(name) for name in problem.maps]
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

    def _map_facts(self, name: str) -> dict[str, Any]:
        """Its sums have the air's absorption in them."""
        placed = self.problem.maps[name]
        return {
            "name": name,
            "cells": [(cells.start, cells.stop) for cells in placed.box],
            "frequencies": placed.frequencies,
            "bands": [band.nominal for band in placed.bands],
            "bandwidth": placed.bandwidth,
            "humidity": self.problem.units.gas.humidity,
        }

    def _face_facts(self, face: Boundary) -> list[Any]:
        if isinstance(face, Material):
            return ["Material", {"name": min(name for name, m in self.materials.items() if m == face)}]
        return [type(face).__name__, vars(face)]

    @property
    def sounds_impulses(self) -> bool:
        return bool(impulses_of(self.problem)) and not self.initial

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


def _entry(place: str, keys: Any) -> MaterialTable:
    try:
        return MaterialTable.model_validate(keys)
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join([place, *map(str, fault["loc"][:1])])
        raise InputError(f"{where}: {fault['msg'].removeprefix('Value error, ')}") from None


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
