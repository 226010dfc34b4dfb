"""The driver: the user's units outside, lattice units inside."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np

from gpulbm.backends.capacity import check_fit
from gpulbm.backends.engine import Engine
from gpulbm.backends.protocol import Slab
from gpulbm.backends.ranks import Ranks
from gpulbm.backends.select import select_device
from gpulbm.backends.taps import Taps
from gpulbm.errors import InputError
from gpulbm.lattice.scheme import Scheme
from gpulbm.model import checks
from gpulbm.model.boundaries import Boundary
from gpulbm.model.gas import Gas
from gpulbm.model.grid import CellBox, Grid
from gpulbm.model.initial import InitialFields
from gpulbm.model.kinds import SOLID
from gpulbm.model.problem import Problem
from gpulbm.model.sources import Monopole
from gpulbm.model.units import FIELDS
from gpulbm.model.walls import WallFinder


class _ByName:
    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


@dataclass(frozen=True)
class Totals(_ByName):
    """Integrals of the fluctuations over the grid, and the largest |pressure|."""

    mass: float
    momentum: np.ndarray
    energy: float
    max_pressure: float


@dataclass(frozen=True)
class Record(_ByName):
    """What a probe heard at each step, from time 0 on. `velocity` has shape `(D, samples)`."""

    time: np.ndarray
    pressure: np.ndarray
    velocity: np.ndarray


class Simulation:
    """Sound on a grid. With `comm`, every rank makes the same calls and gets the same answers."""

    def __init__(
        self,
        grid: Grid,
        lattice: str | Scheme,
        gas: Gas | None = None,
        *,
        backend: str = "auto",
        dtype: Any = "float32",
        tau: float = 0.5,
        boundaries: Mapping[str, Boundary | None] | Boundary | None = None,
        obstacles: Iterable[Any] | None = None,
        sources: Iterable[Monopole] | None = None,
        probes: Mapping[str, Sequence[float]] | None = None,
        comm: Any = None,
        cuda_aware_mpi: bool = False,
    ) -> None:
        self._open: Engine | None = None
        self._problem = problem = Problem(
            grid, lattice, gas, dtype, tau, boundaries, obstacles, sources, probes
        )
        self._units, ranks = problem.units, Ranks(comm)
        slab = Slab.of(problem, ranks.planes(problem.domain.shape[0]))
        self._device = device = select_device(backend, ranks)
        if cuda_aware_mpi and (comm is None or device.name != "cuda"):
            raise InputError(
                "CUDA-aware MPI needs the cuda back end and a run under MPI. Leave the option out."
            )
        check_fit(device, slab, ranks)
        with ranks.together():
            finder = WallFinder(problem.domain)
            taps, strengths = Taps(slab, *problem.stencils(finder)), problem.source_strengths()
        self._open = Engine(device, slab, ranks, finder, taps, strengths, cuda_aware_mpi)
        self._steps_at_close = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the fields. The time and the probes' records stay readable."""
        if self._open:
            self._steps_at_close, self._records_at_close = self._open.steps, self._open.recorded()
            self._open.close()
            self._open = None

    @property
    def grid(self) -> Grid:
        return self._problem.domain.grid

    @property
    def gas(self) -> Gas:
        """The gas that was given, or else the scheme's own background."""
        return self._units.gas

    @property
    def backend(self) -> str:
        return self._device.name

    @property
    def device(self) -> str:
        """The name of the GPU or the processor."""
        return self._device.description

    @property
    def dt(self) -> float:
        return self._units.time

    @property
    def steps(self) -> int:
        return self._open.steps if self._open else self._steps_at_close

    @property
    def time(self) -> float:
        return self.steps * self.dt

    @property
    def _engine(self) -> Engine:
        if self._open is None:
            raise InputError("The simulation is closed. Read its fields inside the `with` block.")
        return self._open

    def initialize(
        self, *, density: Any = None, velocity: Any = None, temperature: Any = None, pressure: Any = None
    ) -> None:
        """Start at time 0 from these fluctuations: numbers, arrays or functions of the coordinates.

        Those left out are zero, but pressure with neither density nor temperature is isentropic.
        """
        engine, domain = self._engine, self._problem.domain
        fields = dict(zip(FIELDS, (density, velocity, temperature, pressure), strict=True))
        given = {name: value for name, value in fields.items() if value is not None}
        if not given:
            engine.restart()
            return
        matrix = self._units.equilibrium_matrix(given)
        initial = InitialFields(self.grid, given, self._problem.dtype)
        if separable := initial.separable():
            engine.restart()
            engine.write_products(domain.interior, matrix * separable[0], separable[1])
        else:
            engine.write_blocks(domain.interior, matrix, lambda box: initial.evaluate(domain.on_grid(box)))

    def run(
        self,
        until: float | None = None,
        steps: int | None = None,
        *,
        progress: Callable[["Simulation"], None] | None = None,
    ) -> None:
        """Go on to the step nearest to the time `until`, or by `steps` more.

        `progress(simulation)` is called a few times a second; an exception from it stops the run.
        """
        if (until is None) == (steps is None):
            raise InputError("Give run either until or steps, and not both.")
        if until is not None:
            steps = self._problem.step_nearest(until) - self.steps
            if steps < 0:
                raise InputError(
                    f"until is {until:g}, but the time is already {self.time:g}. Give a later one."
                )
        self._engine.advance(checks.whole("steps", steps, 0), lambda: progress(self) if progress else None)

    def field(self, name: str, region: Sequence[slice | int] | None = None) -> np.ndarray:
        """`density`, `velocity` (shape `(D, *shape)`), `temperature` or `pressure`, on a region or all."""
        name = checks.choice("field", name, FIELDS)
        box, arrange = self._region(region)
        values = self._engine.read(box, self._units.field_matrix(name))[:, *arrange]
        return values if name == "velocity" else values[0]

    def solid(self, region: Sequence[slice | int] | None = None) -> np.ndarray:
        """Which cells lie inside obstacles. Their fields are zero."""
        box, arrange = self._region(region)
        return self._engine.read_kinds(box)[arrange] == SOLID

    def totals(self) -> Totals:
        units, sums = self._units, self._engine.sums(self._problem.domain.interior)
        return Totals(
            mass=sums.mass * units.density * units.volume,
            momentum=sums.momentum * units.density * units.velocity * units.volume,
            energy=sums.norm * units.energy_per_norm(),
            max_pressure=sums.peak_pressure * units.pressure,
        )

    def record(self, name: str) -> Record:
        names = list(self._problem.probes)
        if name not in names:
            raise InputError(f"There is no probe {name!r}. The probes are: {', '.join(names) or 'none'}.")
        heard = (self._open.records() if self._open else self._records_at_close)[:, names.index(name)].T
        times = np.arange(heard.shape[1]) * self.dt
        return Record(times, heard[0] * self._units.pressure, heard[1:] * self._units.velocity)

    def _region(self, region: Any) -> tuple[CellBox, tuple[Any, ...]]:
        """An ascending box of the domain, and the index that makes its values what NumPy would give."""
        interior = self._problem.domain.interior
        parts = () if region is None else checks.as_tuple(region)
        if len(parts) > len(interior) or not all(isinstance(part, slice | Integral) for part in parts):
            raise InputError(
                f"A region is a tuple of up to {len(interior)} slices or indices, not {region!r}."
            )
        try:
            chosen = [cells[part] for cells, part in zip(interior, parts, strict=False)]
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"The region {region!r} does not index a grid of {self.grid.shape}: {error}."
            ) from None
        box: list[range] = []
        arrange: list[int | slice] = []
        for cells in (*chosen, *interior[len(chosen) :]):
            order = slice(None, None, -1 if isinstance(cells, range) and cells.step < 0 else 1)
            box.append(cells[order] if isinstance(cells, range) else range(cells, cells + 1))
            arrange.append(order if isinstance(cells, range) else 0)
        return tuple(box), tuple(arrange)
