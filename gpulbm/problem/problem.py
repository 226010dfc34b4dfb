"""Everything that defines a run, checked as a whole."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from gpulbm import checks
from gpulbm.background.background import Background
from gpulbm.background.flow_rules import check_flow
from gpulbm.background.medium import Medium
from gpulbm.errors import InputError
from gpulbm.gas import Gas
from gpulbm.geometry.boundaries import resolve_faces
from gpulbm.geometry.domain import Domain
from gpulbm.geometry.mesh.mesh import Mesh
from gpulbm.geometry.shapes import as_obstacle
from gpulbm.geometry.stencil import Stencil, StencilMaker, warn_of_near_probes
from gpulbm.geometry.voxels import WallFinder
from gpulbm.grid.band import FEWEST_CELLS, Band
from gpulbm.grid.grid import Grid
from gpulbm.lattice.catalog import SCHEMES, find_scheme
from gpulbm.lattice.consistency import inconsistencies
from gpulbm.lattice.scheme import Scheme, moving_shells, shell_velocities, with_gamma
from gpulbm.rooms.air import air_absorption
from gpulbm.sources.frames import frames_of
from gpulbm.sources.monopole import Monopole, SteppedSignal, in_units
from gpulbm.sources.source_field import SourceField
from gpulbm.sources.spreading import spread_source, warn_of_probes_inside
from gpulbm.units import Units, gas_of

DTYPES = ("float32", "float64")
STORAGES = ("auto", "populations", "potential")


class Problem:
    """Takes the arguments of `Simulation`. It allocates nothing of the grid's size.

    Attributes:
        sources: The monopoles.
        source_frames: The volume and the force of each source field.
        medium: The background on the grid. None if there is neither a background nor a source field.
    """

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
        background: Background | None = None,
    ) -> None:
        _check_type("grid", grid, Grid, "a Grid(shape, spacing)")
        _check_type("gas", gas, Gas | None, "a Gas, such as Gas.air()")
        _check_type("probes", probes, Mapping | None, "a dict from names to positions")
        _check_type("background", background, Background | None, "a Background(velocity, temperature)")
        scheme = find_scheme(lattice)
        _check_dimension(scheme, grid.dimension)
        _check_scheme(scheme)
        self.scheme = with_gamma(scheme, gas.gamma) if gas else scheme
        self.units = Units(self.scheme, gas or gas_of(scheme), grid.spacing)
        self.dtype = checked_dtype(dtype)
        self.storage = checks.choice("storage", storage, STORAGES)
        self.tau = checks.finite("tau", tau)
        faces = resolve_faces(boundaries, grid.dimension)
        self.domain = Domain(grid, faces, tuple(map(as_obstacle, _listed(obstacles))))
        labelled = {f"source {number}": source for number, source in enumerate(_listed(sources), 1)}
        self.probes = dict(probes or {})
        for source in labelled.values():
            _check_type(
                "Each source", source, Monopole | SourceField, "a Monopole(position, signal) or a SourceField"
            )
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
        fields = {label: source for label, source in labelled.items() if isinstance(source, SourceField)}
        self.background = background
        self.medium = (
            Medium(background or Background(), self.domain, self.units.gas) if background or fields else None
        )
        if self.medium:
            check_flow(self.medium)
            self.units = replace(
                self.units, slowdown=self.medium.slowdown, lattice_density=self.medium.lattice_density
            )
        self.source_frames = [
            frames
            for label, field in fields.items()
            for frames in frames_of(label, field, grid, self.units.time)
        ]
        self._monopoles = {
            label: in_units(source, self.units, self.band)
            for label, source in labelled.items()
            if isinstance(source, Monopole)
        }
        self.sources = list(self._monopoles.values())
        if fields and self.units.gas.humidity is not None:
            raise InputError(
                "A humidity damps a record by the time since its source clicked, and a source field has no "
                "such time. Leave the humidity out."
            )
        self.air = air_absorption(self)

    def stencils(self, finder: WallFinder) -> tuple[list[Stencil], list[Stencil]]:
        """Of the sources, and of the probes."""
        maker = StencilMaker(finder)
        sources = [maker.stencil(label, source.position) for label, source in self._monopoles.items()]
        probes = {name: maker.stencil(f"probe {name!r}", position) for name, position in self.probes.items()}
        if self.medium and self.medium.carries_vorticity and self.domain.grid.dimension > 1:
            sources = [spread_source(finder, source) for source in sources]
            warn_of_probes_inside(sources, probes)
        else:
            warn_of_near_probes(self.domain, [source.position for source in self.sources], self.probes)
        return sources, list(probes.values())

    def check_sources_reach(self, step: int) -> None:
        """Refuses a run that goes on after a time series has ended."""
        for frames in self.source_frames:
            frames.check_reaches(step)

    def step_nearest(self, time: float) -> int:
        if not 0 <= (steps := checks.finite("until", time) / self.units.time) < 1 << 53:
            raise InputError(f"until is {time:g}. Give a time from 0 to {self.units.time * 2**52:.3g}.")
        return round(steps)

    @property
    def equations(self) -> str:
        """Those that are solved: a background's form, or the paper's, for a gas at rest."""
        return self.background.equations if self.background else "at rest"

    @property
    def band(self) -> Band:
        """In which materials are fitted and impulses sound."""
        return Band.up_to(self.slowest_sound / (FEWEST_CELLS * self.domain.grid.spacing))

    @property
    def slowest_sound(self) -> float:
        """Its speed against the flow and in the coldest gas, in the user's units."""
        return self.units.gas.sound_speed * (self.medium.slowest if self.medium else 1)

    @property
    def highest_frequency(self) -> float:
        """D1Q3 is exact down to two cells a wavelength."""
        grid = self.domain.grid
        return self.slowest_sound / ((2 if grid.dimension == 1 else FEWEST_CELLS) * grid.spacing)

    def signals(self) -> list[SteppedSignal]:
        """Of the sources, at the times of the steps."""
        return [
            SteppedSignal(label, source, self.units.time, self.highest_frequency)
            for label, source in self._monopoles.items()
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
