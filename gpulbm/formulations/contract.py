"""What a formulation must supply. Everything here is in lattice units.

A formulation is one way to store and step the fields. It declares its state arrays, and the back ends
allocate, clear, exchange and save them. It steps them twice over: in `kernels/`, for `cuda` and `cpu`
(`kernels/contract.cuh` is that half of the contract), and in a plain NumPy twin that checks the kernels.

The code above sees a cell only through its *observed values*, of which every field is a linear combination.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from gpulbm.formulations.flow.source_boxes import SourceBox
from gpulbm.geometry.stencil import Stencil
from gpulbm.grid.boxes import CellBox
from gpulbm.materials.walls import Wall
from gpulbm.problem.problem import Problem
from gpulbm.problem.slab import Slab
from gpulbm.scene.scene import Gather, Scene


@dataclass(frozen=True)
class StateArray:
    """Values that change from step to step. They start at zero.

    The kernels get the parameters `NAME`, `NAME_row`, `NAME_plane` and `NAME_stride` (between components).
    A checkpoint gets the dataset `NAME`, of shape `(components, *cells)`.
    """

    name: str
    components: int
    # The shape over all ranks, and this slab's part of its first axis
    cells: tuple[int, ...]
    planes: range
    # The storage axis of each axis of `cells`. A list of cells has only the contiguous one.
    axes: tuple[int, ...] = (2,)
    # How many values for each cell of a cut go to the neighbouring rank after a step
    halo: int = 0
    # Whether the kernels have a spare cell before and after it on each axis. These are never saved.
    ghosts: bool = False
    # Whether the kernels swap its first two components with each step
    alternates: bool = False
    # Whether the CPU keeps a cell's components side by side. The kernels then get `NAME_cell` too.
    interleaved: bool = False
    # How many more components the kernels have after these, as room to work in. They are never saved.
    spare_components: int = 0
    # Where it differs from the dataset's
    name_in_kernels: str | None = None
    # The kernel that copies a box of it in and out
    copier: str = "copy_array"

    @property
    def shape(self) -> tuple[int, ...]:
        """Of this slab's cells."""
        return (self.planes.stop - self.planes.start, *self.cells[1:])

    @property
    def size(self) -> int:
        return self.components * math.prod(self.shape)


class Sums(NamedTuple):
    """Over a box of cells, in float64."""

    mass: float
    momentum: np.ndarray
    norm: float
    peak_pressure: float

    @classmethod
    def of(cls, parts: Sequence["Sums"], dimension: int) -> "Sums":
        """Over all the parts' cells."""
        nothing = cls(0.0, np.zeros(dimension), 0.0, 0.0)
        mass, momentum, norm, peak = zip(nothing, *parts, strict=True)
        with np.errstate(all="ignore"):
            return cls(
                float(np.sum(mass)), np.sum(momentum, axis=0), float(np.sum(norm)), float(np.max(peak))
            )


class Halo(Protocol):
    """Swaps one buffer with each neighbouring rank. Side 0 is towards lower x."""

    sides: tuple[int, ...]
    on_device: bool

    def start(self, outgoing: Sequence[object], incoming: Sequence[object]) -> Callable[[], None]:
        """Begin the swap; the result waits for its end. Both lists have a buffer for each of `sides`."""

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over all ranks."""


class Variant(Hashable, Protocol):
    """All that is fixed when a formulation's kernels are compiled."""

    @property
    def types(self) -> dict[str, np.dtype]:
        """The C types that its header defines: `real`, and any others."""

    def constants(self) -> list[str]:
        """The other lines of its header. They hold numbers and flags, and no logic."""

    def files(self, target: str) -> list[str]:
        """Its files in `kernels/`, in order, for `cuda` or `cpu`."""


class Twin(Protocol):
    """The formulation in plain NumPy. It changes the state arrays that it was given."""

    def observe(self, cells: tuple[Any, ...]) -> np.ndarray:
        """`[observed value, *cells]`, for slices or index arrays."""

    def start(self, cells: tuple[slice, ...], observed: np.ndarray) -> None:
        """The reverse of `observe`, before the first step."""

    def feed(self, cells: tuple[np.ndarray, ...], amounts: np.ndarray) -> None:
        """Adds half of a step's source."""

    def step(self) -> None:
        """One step, with its exchange of halos."""

    def settle(self) -> None:
        """Takes up state arrays that were written from outside. All ranks call it."""

    def recentre(self) -> None:
        """Called every `Formulation.recentre_every` steps."""

    def sums(self, box: CellBox) -> Sums: ...


class SourceTwin(Twin, Protocol):
    """Of a formulation with `source_boxes`. Amounts are `[entry, *cells]`, from `first_entry` on."""

    def start_source(self, cells: tuple[slice, ...], first_entry: int, half: np.ndarray) -> None:
        """Takes half the source at time 0, before the first step. No field changes."""

    def feed_source(self, cells: tuple[slice, ...], first_entry: int, amounts: np.ndarray) -> None:
        """Follows each step."""


@dataclass(frozen=True, eq=False)
class Formulation(ABC):
    """One slab's formulation. Making one allocates nothing of the grid's size."""

    name: ClassVar[str]
    # The walls that it can step. Any other is refused.
    walls: ClassVar[tuple[type[Wall], ...]]

    slab: Slab
    # None where there are no obstacles, and until they are voxelized
    scene: Scene | None = None

    @classmethod
    def from_checkpoint(cls, slab: Slab, datasets: Mapping[str, Any]) -> Self:
        """The one that saved these state arrays and this legend."""
        return cls(slab)

    def in_scene(self, scene: Scene | None, gather: Gather) -> Self:
        """Ready to run. All ranks call it."""
        return replace(self, scene=scene)

    def with_sources(self, sources: Sequence[Stencil], gather: Gather) -> Self:
        """A chance to spare the work that no sound can reach. All ranks call it, after `in_scene`."""
        return self

    @property
    def problem(self) -> Problem:
        return self.slab.problem

    @property
    def stair_steps(self) -> bool:
        """Whether its walls lie half-way between cells. If not, it steps a scene's weights."""
        return True

    @property
    def recentre_every(self) -> int:
        """The steps between two chances to rewrite the state so that it keeps its digits; 0 for never."""
        return 0

    @property
    def dtype(self) -> np.dtype:
        """Of the state arrays."""
        return self.problem.dtype

    @property
    def source_boxes(self) -> list[SourceBox]:
        """The source fields that it steps."""
        return []

    @property
    def energy_headroom(self) -> float:
        """How many times what was put in the energy of a sound run may reach."""
        return 1.0

    def refusal(self) -> str | None:
        """Why it cannot serve this problem, and the way out."""
        for wall in self.problem.domain.walls:
            if not isinstance(wall, self.walls):
                known = " or ".join(kind.__name__ for kind in self.walls)
                return f"The solver does not know the wall {type(wall).__name__}. Use {known}."
        return None

    @abstractmethod
    def state_arrays(self) -> list[StateArray]: ...

    @abstractmethod
    def table_bytes(self) -> int:
        """About how much its kernels' `parameters` take."""

    @abstractmethod
    def twin_bytes(self) -> int:
        """About how much its twin takes at the most, beyond the state arrays."""

    @property
    @abstractmethod
    def streamed_values(self) -> int:
        """How many values of a cell a step touches. They decide how many rows fit a cache."""

    @property
    @abstractmethod
    def bytes_an_update(self) -> int:
        """What a step reads and writes for a cell of open gas."""

    @abstractmethod
    def variant(self) -> Variant: ...

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The numbers and tables in `STATE_PARAMETERS`, but for the state arrays and `nx`, `ny` and `nz`.

        Those that this variant lacks are ignored.
        """

    @abstractmethod
    def twin(self, arrays: Mapping[str, np.ndarray], halo: Halo | None) -> Twin: ...

    @abstractmethod
    def field_rows(self, name: str) -> np.ndarray:
        """`[component, observed value]`: what gives a field."""

    @abstractmethod
    def start_columns(self, given: Collection[str]) -> dict[str, np.ndarray]:
        """`[observed value, component]` for each of the fields that a run starts from."""

    @abstractmethod
    def tap_amount(self, mass: float) -> float:
        """What `feed` is given, twice a step, so that the step adds this mass to a cell."""

    @property
    def fed_values(self) -> int:
        """How many amounts `feed` is given for each cell. They lie side by side."""
        return 1

    def source_weights(self, source: Stencil) -> np.ndarray:
        """`[cell, fed value]`: what a monopole feeds to its cells, in units of `tap_amount`."""
        return source.weights[:, :1]

    @property
    @abstractmethod
    def norm_per_energy(self) -> float:
        """`Sums.norm` over the energy: `rho0 u^2 / 2 + p^2 / (2 rho0 c^2)`, plus the entropy mode's."""

    def legend(self) -> dict[str, np.ndarray]:
        """What a reader of a checkpoint needs beside the state arrays."""
        return {}

    @property
    def observed_values(self) -> int:
        return self.field_rows("pressure").shape[1]
