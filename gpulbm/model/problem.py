"""Everything that defines a run, checked as a whole."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from gpulbm.errors import InputError
from gpulbm.lattice.catalog import SCHEMES, find_scheme
from gpulbm.lattice.consistency import inconsistencies
from gpulbm.lattice.scheme import Scheme, moving_shells, shell_velocities, with_gamma
from gpulbm.model import checks
from gpulbm.model.air import air_absorption
from gpulbm.model.boundaries import resolve_faces
from gpulbm.model.domain import Domain
from gpulbm.model.gas import Gas
from gpulbm.model.geometry.mesh import Mesh
from gpulbm.model.geometry.shapes import as_obstacle
from gpulbm.model.geometry.stencil import Stencil, StencilMaker, warn_of_near_probes
from gpulbm.model.geometry.voxels import WallFinder
from gpulbm.model.grid import Grid
from gpulbm.model.sources import FEWEST_CELLS, Monopole, SteppedSignal, in_units
from gpulbm.model.units import Units, background

DTYPES = ("float32", "float64")
STORAGES = ("auto", "populations", "potential")


class Problem:
    """Takes the arguments of `Simulation`. It allocates nothing of the grid's size."""

    def __init__(
        self,
        grid: Grid,
        lattice: str | Scheme,
        gas: Gas | None = None,
        *,
        dtype: Any = "float32",
        tau: float = 0.5,
        storage: str = "auto",
        boundaries: Any = None,
        obstacles: Any = None,
        sources: Any = None,
        probes: Any = None,
    ) -> None:
        _check_type("grid", grid, Grid, "a Grid(shape, spacing)")
        _check_type("gas", gas, Gas | None, "a Gas, such as Gas.air()")
        _check_type("probes", probes, Mapping | None, "a dict from names to positions")
        scheme = find_scheme(lattice)
        _check_dimension(scheme, grid.dimension)
        _check_scheme(scheme)
        self.scheme = with_gamma(scheme, gas.gamma) if gas else scheme
        self.units = Units(self.scheme, gas or background(scheme), grid.spacing)
        self.dtype = checked_dtype(dtype)
        self.storage = checks.choice("storage", storage, STORAGES)
        self.tau = checks.finite("tau", tau)
        faces = resolve_faces(boundaries, grid.dimension)
        self.domain = Domain(grid, faces, tuple(map(as_obstacle, _listed(obstacles))))
        self.sources: list[Monopole] = _listed(sources)
        self.probes = dict(probes or {})
        for source in self.sources:
            _check_type("Each source", source, Monopole, "a Monopole(position, signal)")
        for name in self.probes:
            _check_type("A probe's name", name, str, "text")
        if self.tau < 0.5:
            raise InputError(
                f"tau is {self.tau}, and below 1/2 a scheme is unstable. Use 0.5, or more for damping."
            )
        for obstacle in self.domain.obstacles:
            lower, upper = obstacle.bounds(grid)
            if isinstance(obstacle, Mesh) and ((lower > grid.upper) | (upper < grid.origin)).any():
                raise obstacle.misses(grid)
        self.sources = [in_units(source, self.units) for source in self.sources]
        self.air = air_absorption(self)

    def stencils(self, finder: WallFinder) -> tuple[list[Stencil], list[Stencil]]:
        """Of the sources, and of the probes."""
        maker = StencilMaker(finder)
        found = (
            [maker.stencil(f"source {n}", source.position) for n, source in enumerate(self.sources, 1)],
            [maker.stencil(f"probe {name!r}", position) for name, position in self.probes.items()],
        )
        warn_of_near_probes(self.domain, [source.position for source in self.sources], self.probes)
        return found

    def step_nearest(self, time: float) -> int:
        if not 0 <= (steps := checks.finite("until", time) / self.units.time) < 1 << 53:
            raise InputError(f"until is {time:g}. Give a time from 0 to {self.units.time * 2**52:.3g}.")
        return round(steps)

    @property
    def highest_frequency(self) -> float:
        grid = self.domain.grid
        return self.units.gas.sound_speed / (FEWEST_CELLS[grid.dimension] * grid.spacing)

    def signals(self) -> list[SteppedSignal]:
        """Of the sources, at the times of the steps."""
        return [
            SteppedSignal(f"source {number}", source, self.units.time, self.highest_frequency)
            for number, source in enumerate(self.sources, 1)
        ]

    def with_shape(self, shape: tuple[int, ...]) -> "Problem":
        """The same on another grid, to see what that would cost."""
        other = copy(self)
        other.domain = replace(self.domain, grid=Grid(shape, self.domain.grid.spacing))
        return other


def checked_dtype(dtype: Any) -> np.dtype:
    name = np.dtype(dtype).name if isinstance(dtype, type | np.dtype) else dtype
    return np.dtype(checks.choice("dtype", name, DTYPES))


def _listed(values: Any) -> list[Any]:
    """One obstacle or source may stand for a list of one."""
    if values is None:
        return []
    return (
        list(values)
        if isinstance(values, Iterable) and not isinstance(values, np.ndarray | str)
        else [values]
    )


def _check_type(name: str, value: Any, kind: Any, wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {wanted}, not {value!r}.")


def _check_dimension(scheme: Scheme, dimension: int) -> None:
    if scheme.dimension != dimension:
        fitting = ", ".join(name for name, s in SCHEMES.items() if s.dimension == dimension)
        raise InputError(
            f"The lattice {scheme.name} has {scheme.dimension} dimension(s), but the grid is {dimension}D. "
            f"Choose from {fitting}."
        )


@cache
def _check_scheme(scheme: Scheme) -> None:
    """The kernels serve the consistent schemes, on whole shells, that conserve the norm `sum(g^2 / f)`."""
    nearest = shell_velocities(scheme.dimension, [0, *moving_shells(scheme)])
    if {c for c in scheme.velocities if any(c)} != set(nearest[1:]):
        raise InputError(
            f"{scheme.name} cannot be run: its velocities must be whole shells of the nearest cells."
        )
    if faults := inconsistencies(scheme):
        raise InputError(f"{scheme.name} is inconsistent: {'; '.join(faults)}. Derive its coefficients anew.")
    weighted = scheme.collision_matrix() * np.array(scheme.weights)
    by_shell = {(sum(map(abs, c)), f) for c, f in zip(scheme.velocities, scheme.weights, strict=True)}
    if (
        min(scheme.weights) <= 0
        or len(by_shell) != len(dict(by_shell))
        or not np.array_equal(weighted, weighted.T)
    ):
        raise InputError(
            f"{scheme.name} is not known to be stable. It needs one positive weight for each shell, and beta "
            "in proportion to the squared speed."
        )
