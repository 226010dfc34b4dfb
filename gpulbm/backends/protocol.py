"""What the driver asks of a back end. Everything here is in lattice units."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gpulbm.lattice.scheme import Scheme
from gpulbm.model.domain import Domain
from gpulbm.model.grid import CellBox
from gpulbm.model.kinds import CellKinds
from gpulbm.model.problem import Problem


@dataclass(frozen=True)
class Slab:
    """The planes of the domain that one process advances. A back end's indices count from its first."""

    scheme: Scheme
    tau: float
    dtype: np.dtype
    domain: Domain
    planes: range

    @classmethod
    def of(cls, problem: Problem, planes: range) -> "Slab":
        return cls(problem.scheme, problem.tau, problem.dtype, problem.domain, planes)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.planes.stop - self.planes.start, *self.domain.shape[1:])

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def is_cut(self) -> bool:
        return self.shape != self.domain.shape

    @property
    def walls(self) -> tuple[bool, ...]:
        """Which axes end in rigid walls. A cut is one too; the halo exchange then undoes its reflection."""
        periodic = self.domain.periodic
        return (self.is_cut or not periodic[0], *(not wraps for wraps in periodic[1:]))

    @property
    def layer_range(self) -> range:
        """This slab's layer cells, among the domain's in C order."""
        return range(*map(self.domain.layer_cells_before, (self.planes.start, self.planes.stop)))

    @property
    def layer_cells(self) -> int:
        return self.layer_range.stop - self.layer_range.start

    @property
    def crossing(self) -> list[int]:
        """The populations that move up along x. A halo holds them, or their mirror images, in this order."""
        return [q for q, c in enumerate(self.scheme.velocities) if c[0] == 1]

    def damping(self) -> list[np.ndarray]:
        sigma = [self.domain.damping(axis) for axis in range(len(self.shape))]
        return [sigma[0][self.planes.start : self.planes.stop], *sigma[1:]]


class Halo(Protocol):
    """Swaps one buffer with each neighbouring rank. Side 0 is towards lower x."""

    sides: tuple[int, ...]
    on_device: bool

    def start(self, outgoing: Sequence[object], incoming: Sequence[object]) -> Callable[[], None]:
        """Begin the swap; the result waits for its end. Both lists have a buffer for each of `sides`."""


@dataclass(frozen=True)
class Contents:
    """What stands in a slab. `taps` are the cells that sources feed or probes read, sorted."""

    kinds: CellKinds | None
    taps: np.ndarray
    halo: Halo | None


class Sums(NamedTuple):
    mass: float
    momentum: np.ndarray
    norm: float
    peak_pressure: float


class Backend(Protocol):
    """The populations of one slab. They start at zero."""

    def clear(self) -> None:
        """Back to silence. Writing is allowed from here until the next step."""

    def write(self, box: CellBox, matrix: np.ndarray, values: np.ndarray) -> None:
        """Populations from `matrix[q, component]` and `values[component, *box]`."""

    def write_products(self, box: CellBox, matrix: np.ndarray, profiles: Sequence[np.ndarray]) -> None:
        """Likewise, where the values are the outer product of `profiles[axis][component]`."""

    def read(self, box: CellBox, matrix: np.ndarray) -> np.ndarray:
        """`matrix[component, q]` times the populations."""

    def read_memory(self, cells: slice) -> np.ndarray:
        """The layer's extra values, `[axis, layer cell]`."""

    def write_memory(self, cells: slice, values: np.ndarray) -> None: ...

    def advance(self, amounts: np.ndarray) -> np.ndarray:
        """Take `len(amounts) - 1` steps, and return the taps' populations at each time, first and last too.

        Each moving population of a tap gains `amounts[time, tap]` on arriving at a time and on leaving it.
        """

    def sums(self, box: CellBox) -> Sums:
        """Mass, momentum, `sum(g^2 / f)` and the largest |pressure|, in float64."""


class Device(Protocol):
    """Somewhere that a back end can run."""

    name: str
    description: str
    # Processes on one machine with the same `memory_name` share that memory.
    memory_name: str

    def free_bytes(self) -> int: ...

    def bytes_needed(self, slab: Slab) -> int: ...

    def open(self, slab: Slab, contents: Contents) -> Backend: ...

    def release(self) -> None:
        """Hand back memory that closed back ends no longer use."""

    def scaling_loop(self, size: int) -> Callable[[], None]:
        """A call that does `a[i] *= s` once on `size` bytes of float32, and waits for it."""


def wall_gains(scheme: Scheme, kinds: CellKinds) -> np.ndarray:
    """`[kind, q]`: the reflection that population q arrives with from a wall; NaN on an open link."""
    gains = np.full((len(kinds.impedances), len(scheme.velocities)), np.nan)
    for q, c in enumerate(scheme.velocities):
        for axis in np.flatnonzero(c):
            impedance = kinds.impedances[:, axis, int(c[axis] < 0)]
            gains[:, q] = 1 - 2 / (impedance * scheme.sound_speed + 1)
    return gains
