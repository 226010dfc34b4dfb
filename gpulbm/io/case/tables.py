"""The tables of a case file. `build` turns one into what `Simulation` takes."""

from collections.abc import Callable
from pathlib import Path
from tokenize import TokenError
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, SerializeAsAny, model_validator

from gpulbm.backends.select import BACKENDS
from gpulbm.errors import InputError
from gpulbm.io.case import values as v
from gpulbm.io.case.values import Table
from gpulbm.io.wav_reader import open_wav
from gpulbm.lattice.catalog import SCHEMES
from gpulbm.model import boundaries, checks, signals, walls
from gpulbm.model.gas import Gas
from gpulbm.model.geometry import shapes
from gpulbm.model.geometry.mesh import Mesh
from gpulbm.model.grid import AXES, Grid
from gpulbm.model.initial import GaussPulse
from gpulbm.model.problem import DTYPES, STORAGES
from gpulbm.model.units import FIELDS
from gpulbm.simulation import Simulation

FORMAT_VERSION = 1
FACES = ("default", *(axis + side for axis in AXES for side in "-+"))


def load_array(file: Path) -> np.ndarray:
    """Mapped, not read, and never unpickled: a case runs no code."""
    try:
        return np.lib.format.open_memmap(file, "r")
    except (ArithmeticError, EOFError, OSError, SyntaxError, TokenError, TypeError, ValueError) as error:
        raise InputError(f"{file} is not an array of numbers ({error}). Write it with numpy.save.") from None


def _mask(file: Path, **options: Any) -> shapes.Mask:
    return shapes.Mask(load_array(file), **options)


class Kind(Table):
    """A table with a `type`. Its other keys are the arguments of that type's maker."""

    type: str

    def build(self) -> Any:
        return MAKERS[self.type](**self.model_dump(exclude={"type"}, exclude_none=True))


class Absorbing(Kind):
    cells: v.Count = v.default(boundaries.Absorbing, "cells")


class Impedance(Kind):
    value: v.Number


class Obstacle(Kind):
    impedance: v.Number | None = None


class Box(Obstacle):
    lower: v.Point
    upper: v.Point


class Sphere(Obstacle):
    center: v.Point
    radius: v.Positive


class Cylinder(Sphere):
    axis: v.Axis = v.default(shapes.Cylinder, "axis")
    length: v.Positive | None = None


class Mask(Obstacle):
    file: v.File


class MeshFile(Mask):
    scale: v.Positive = v.default(Mesh, "scale")
    offset: v.Point = v.default(Mesh, "offset")
    shell: bool = v.default(Mesh, "shell")


class Signal(Kind):
    amplitude: v.Number = signals.AMPLITUDE


class Wavelet(Signal):
    frequency: v.Positive
    delay: v.Number | None = None


class Tone(Signal):
    frequency: v.Positive
    ramp_periods: v.Positive = v.default(signals.Tone, "ramp_periods")


class Wav(Signal):
    file: v.File
    channel: v.Count | None = None


MAKERS: dict[str, Callable[..., Any]] = {
    "periodic": boundaries.Periodic,
    "rigid": walls.Rigid,
    "impedance": walls.Impedance,
    "absorbing": boundaries.Absorbing,
    "box": shapes.Box,
    "sphere": shapes.Sphere,
    "cylinder": shapes.Cylinder,
    "mesh": Mesh,
    "mask": _mask,
    "gauss": signals.Gauss,
    "ricker": signals.Ricker,
    "tone": signals.Tone,
    "wav": open_wav,
}
AnyBoundary = Annotated[
    SerializeAsAny[Kind],
    v.by_type("boundary", {"periodic": Kind, "rigid": Kind, "impedance": Impedance, "absorbing": Absorbing}),
]
AnyObstacle = Annotated[
    SerializeAsAny[Kind],
    v.by_type(
        "obstacle", {"box": Box, "sphere": Sphere, "cylinder": Cylinder, "mesh": MeshFile, "mask": Mask}
    ),
]
AnySignal = Annotated[
    SerializeAsAny[Kind], v.by_type("signal", {"gauss": Wavelet, "ricker": Wavelet, "tone": Tone, "wav": Wav})
]


class Source(Table):
    position: v.Point
    signal: AnySignal


class GasTable(Table):
    name: Annotated[str, v.one_of("gas", ["air"])] | None = None
    gamma: v.Ratio | None = None
    density: v.Positive | None = None
    temperature: v.Positive | None = None
    gas_constant: v.Positive | None = None

    def build(self) -> Gas:
        numbers = self.model_dump(exclude={"name"}, exclude_none=True)
        if self.name and not numbers:
            return Gas.air()
        if self.name or "gamma" not in numbers:
            raise InputError("Give either a name alone, or gamma with density, temperature and gas_constant.")
        return Gas(**numbers)


class GridTable(Table):
    shape: v.Counts
    spacing: v.Positive
    origin: v.Point | None = None

    def build(self) -> Grid:
        return Grid(self.shape, self.spacing, self.origin)


class Run(Table):
    until: Annotated[v.Number, Field(ge=0)] | None = None
    steps: v.CountOrZero | None = None
    backend: Annotated[str, v.one_of("back end", ("auto", *BACKENDS))] = v.default(Simulation, "backend")
    dtype: Annotated[str, v.one_of("dtype", DTYPES)] = v.default(Simulation, "dtype")
    storage: Annotated[str, v.one_of("storage", STORAGES)] = v.default(Simulation, "storage")
    tau: v.Number = v.default(Simulation, "tau")

    @model_validator(mode="after")
    def _one_end(self) -> Self:
        if (self.until is None) == (self.steps is None):
            raise InputError("Give either until or steps, and not both.")
        return self


class InitialField(Table):
    file: v.File | None = None
    center: v.Point | None = None
    half_width: v.Positive | None = None
    exponent: v.Positive | None = None
    amplitude: v.Numbers | None = None

    def build(self, components: int | None) -> Any:
        """`components` is the velocity's count, or None for a scalar."""
        if self.file and self.model_fields_set == {"file"}:
            return load_array(self.file)
        if self.file or not self.center:
            raise InputError("Give either a file alone, or a pulse's center with its half_width or exponent.")
        if len(amplitudes := self.amplitude or (v.default(GaussPulse, "amplitude"),)) != (components or 1):
            raise InputError(f"This field's amplitude needs {components or 1} number(s).")
        pulses = [
            GaussPulse(self.center, self.exponent, self.half_width, amplitude) for amplitude in amplitudes
        ]
        return pulses if components else pulses[0]


class Initial(Table):
    density: InitialField | None = None
    velocity: InitialField | None = None
    temperature: InitialField | None = None
    pressure: InitialField | None = None


class Region(Table):
    lower: v.Point
    upper: v.Point


class Output(Table):
    fields: Annotated[
        tuple[Annotated[str, v.one_of("field", FIELDS)], ...],
        BeforeValidator(checks.as_tuple),
        AfterValidator(lambda names: tuple(dict.fromkeys(names))),
    ] = ("pressure",)
    every_steps: v.Count | None = None
    region: Region | None = None
    stride: v.Counts = (1,)
    wav_rate: Annotated[v.Count, Field(le=768_000)] | None = None
    plot: bool = False
    animation: bool = False

    @model_validator(mode="after")
    def _fields_for_snapshots(self) -> Self:
        unused = [
            key for key in ("every_steps", "region", "stride", "animation") if key in self.model_fields_set
        ]
        if not self.fields and any(getattr(self, key) for key in unused):
            raise InputError(
                f"With no fields there are no snapshots. Name a field, or remove {', '.join(unused)}."
            )
        return self


class Checkpoint(Table):
    every_steps: v.Count | None = None
    every_minutes: v.Positive | None = None
    at_end: bool = True


def _faces(data: Any) -> Any:
    if not isinstance(data, dict):
        return data
    v.check_keys({key: None for key in data if str(key).lower() not in FACES}, FACES)
    return data


class CaseFile(Table):
    format_version: v.Count = FORMAT_VERSION
    lattice: Annotated[str, v.one_of("lattice", SCHEMES)]
    gas: GasTable | None = None
    grid: GridTable
    run: Run
    initial: Initial = Initial()
    boundaries: Annotated[dict[str, AnyBoundary], BeforeValidator(_faces)] = Field(default_factory=dict)
    obstacles: tuple[AnyObstacle, ...] = ()
    sources: tuple[Source, ...] = ()
    probes: dict[v.ProbeName, v.Point] = Field(default_factory=dict)
    output: Output = Output()
    checkpoint: Checkpoint = Checkpoint()
