"""What the engine asks of a back end. Everything here is in lattice units, and in a slab's own indices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gpulbm.formulations.contract import Formulation, Halo, StateArray, Sums
from gpulbm.model.geometry.kinds import CellKinds
from gpulbm.model.grid import CellBox


@dataclass(frozen=True)
class Contents:
    """What stands in a slab. `taps` are the cells that sources feed or probes read, sorted."""

    kinds: CellKinds | None
    taps: np.ndarray
    halo: Halo | None


class Backend(Protocol):
    """Holds and steps the state arrays of one formulation on one slab."""

    def clear(self) -> None:
        """Back to silence. Writing is allowed from here until the next step."""

    def write(self, box: CellBox, matrix: np.ndarray, values: np.ndarray) -> None:
        """Starts the cells from `matrix[observed value, component]` times `values[component, *box]`."""

    def write_products(self, box: CellBox, matrix: np.ndarray, profiles: Sequence[np.ndarray]) -> None:
        """Likewise, where the values are the outer product of `profiles[axis][component]`."""

    def read(self, box: CellBox, matrix: np.ndarray) -> np.ndarray:
        """`matrix[component, observed value]` times the cells' observed values."""

    def read_state(self, array: StateArray, box: CellBox) -> np.ndarray:
        """`[component, *box]`, the same on every back end."""

    def write_state(self, array: StateArray, box: CellBox, values: np.ndarray) -> None: ...

    def advance(self, amounts: np.ndarray) -> np.ndarray:
        """Takes `len(amounts) - 1` steps, and gives `[time, tap, observed value]`, first and last time too.

        A tap is fed `amounts[time, tap]` on arriving at a time, and again on leaving it.
        """

    def sums(self, box: CellBox) -> Sums: ...


class Device(Protocol):
    """Somewhere that a back end can run."""

    name: str
    description: str
    # Processes on one machine with the same `memory_name` share that memory.
    memory_name: str
    # A cautious guess of the values that it steps in a second, until a batch has been timed
    values_a_second: float

    def free_bytes(self) -> int: ...

    def bytes_needed(self, formulation: Formulation) -> int: ...

    def open(self, formulation: Formulation, contents: Contents) -> Backend: ...

    def release(self) -> None:
        """Hand back memory that closed back ends no longer use."""

    def scaling_loop(self, size: int) -> Callable[[], None]:
        """A call that does `a[i] *= s` once on `size` bytes of float32, and waits for it."""
