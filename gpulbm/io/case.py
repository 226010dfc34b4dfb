"""A checked case: the arguments of its `Simulation`, what it writes, and what a resumed run must share."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from gpulbm.errors import InputError
from gpulbm.io.case_tables import FORMAT_VERSION, CaseFile, Output, Run
from gpulbm.io.case_text import CaseText
from gpulbm.io.versions import check_version
from gpulbm.model.grid import CellBox, box_shape, describe_extent
from gpulbm.model.problem import Problem
from gpulbm.model.sources import Monopole

PLAINER = {
    "missing": "This is missing. Add it.",
    "model_type": "This must be a table of keys and values.",
    "dict_type": "This must be a table of keys and values.",
    "tuple_type": "This must be a list. For a list of tables, write each heading in [[double brackets]].",
}
MOST_FAULTS = 5


def load_case(source: str | os.PathLike[str] | Mapping[str, Any], **run: Any) -> "Case":
    """From a TOML file, or from its tables as a dict. Keywords replace keys of `[run]`."""
    if isinstance(source, Mapping):
        text, data, folder = CaseText("The case"), dict(source), Path()
    else:
        text, folder = CaseText.read(Path(source)), Path(source).parent
        data = text.parse()
    if isinstance(version := data.get("format_version"), int):
        check_version(text.name, version, FORMAT_VERSION)
    if run and isinstance(table := data.get("run", {}), Mapping):
        ends = ("until", "steps") if "until" in run or "steps" in run else ()
        data["run"] = {key: value for key, value in table.items() if key not in ends} | run
    shape = data["grid"].get("shape") if isinstance(data.get("grid"), Mapping) else None
    dimension = len(shape) if isinstance(shape, list | tuple) else 1
    try:
        tables = CaseFile.model_validate(data, context={"folder": folder, "dimension": dimension})
    except ValidationError as error:
        faults = error.errors()
        # While the grid is wrong, so is the count of coordinates that the other tables are held to.
        faults = [fault for fault in faults if fault["loc"][:1] == ("grid",)] or faults
        raise InputError("\n".join(_described(text, fault) for fault in faults[:MOST_FAULTS])) from None
    return Case(text, tables)


def _described(text: CaseText, fault: Any) -> str:
    place = [part for part in fault["loc"] if part != "[key]"]
    if fault["type"] == "unknown_key":
        return text.fault([*place, fault["ctx"]["key"]], fault["msg"], about_value=False)
    message = PLAINER.get(fault["type"], fault["msg"].removeprefix("Value error, "))
    return text.fault(place, message.rstrip(".") + ".")


class Case:
    """What `load_case` gives. `steps` is where its run ends."""

    def __init__(self, text: CaseText, tables: CaseFile) -> None:
        self._text, self._tables = text, tables
        run: Run = tables.run
        self._arguments = {
            "grid": self._built(tables.grid, "grid"),
            "lattice": tables.lattice,
            "gas": tables.gas and self._built(tables.gas, "gas"),
            "dtype": run.dtype,
            "tau": run.tau,
            "boundaries": {
                face: self._built(kind, "boundaries", face) for face, kind in tables.boundaries.items()
            },
            "obstacles": [self._built(kind, "obstacles", n) for n, kind in enumerate(tables.obstacles)],
            "sources": [
                Monopole(source.position, self._built(source.signal, "sources", n, "signal"))
                for n, source in enumerate(tables.sources)
            ],
            "probes": tables.probes,
        }
        with self._at():
            self._problem = Problem(**self._arguments)
        self._initial = {}
        for name, field in tables.initial:
            if field:
                with self._at("initial", name):
                    self._initial[name] = field.build(len(tables.grid.shape) if name == "velocity" else None)
        with self._at("run"):
            self.steps = self._problem.step_nearest(run.until or 0) if run.steps is None else run.steps
        with self._at("output"):
            self._region = self._snapshot_region(tables.output)
            if tables.output.wav_rate and not tables.probes:
                raise InputError("wav_rate writes what the probes hear, but there are none. Add [probes].")
            if tables.output.plot and not (tables.probes or tables.output.fields):
                raise InputError("There is nothing to plot. Add fields or probes.")

    @contextmanager
    def _at(self, *place: str | int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(self._text.fault(place, str(error))) from None

    def _built(self, table: Any, *place: str | int) -> Any:
        with self._at(*place):
            return table.build()

    def _snapshot_region(self, output: Output) -> CellBox:
        """The grid's cells that the region touches."""
        grid = self._problem.domain.grid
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
    def _physics(self) -> dict[str, Any]:
        """All that decides the result. Files count by content; keys at their defaults are left out."""
        tables, problem = self._tables, self._problem
        facts = tables.model_dump(include={"initial", "obstacles", "sources"}, exclude_defaults=True)
        facts |= {
            "lattice": tables.lattice,
            "gas": asdict(problem.units.gas),
            "grid": asdict(problem.domain.grid),
            "dtype": tables.run.dtype,
            "tau": tables.run.tau,
            "boundaries": [
                [[type(face).__name__, asdict(face)] for face in pair] for pair in problem.domain.faces
            ],
            "probes": list(tables.probes.items()),
        }
        return json.loads(json.dumps(facts, default=_digest))

    def _snapshot_steps(self) -> range:
        """The last step has a snapshot too."""
        return range(0, self.steps, self._tables.output.every_steps or max(self.steps, 1))

    def _unit(self, quantity: str) -> str:
        """A case with no gas is in the paper's non-dimensional units."""
        si = {
            "density": "kg/m^3",
            "velocity": "m/s",
            "temperature": "K",
            "pressure": "Pa",
            "time": "s",
            "length": "m",
        }
        return si[quantity] if self._tables.gas else "1"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
