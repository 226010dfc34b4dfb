"""What the probes heard: `[step, probe, pressure and velocity]` in float64 and lattice units."""

from typing import Protocol

import numpy as np

from gpulbm.errors import TooLargeError
from gpulbm.machine import host
from gpulbm.text import format_bytes

# The free memory is looked up each time that the records have grown by this much.
GROWTH_BYTES = 1 << 26


class Records(Protocol):
    # How many times they hold, from time 0
    count: int

    def append(self, rows: np.ndarray) -> None: ...

    def clear(self) -> None: ...

    def of_probe(self, probe: int) -> np.ndarray:
        """`[step, pressure and velocity]`."""


class HeldRecords:
    """Keeps them in memory, as they came."""

    def __init__(self, record_shape: tuple[int, int]) -> None:
        self.nothing = np.empty((0, *record_shape))
        self.clear()

    def clear(self) -> None:
        self.count = 0
        self.parts = [self.nothing]
        self.unchecked_bytes = 0

    def append(self, rows: np.ndarray) -> None:
        self.count += len(rows)
        if rows.size:
            self.parts.append(rows)
        self.unchecked_bytes += rows.nbytes
        if self.unchecked_bytes >= GROWTH_BYTES:
            self.unchecked_bytes = 0
            self._check_room()

    def of_probe(self, probe: int) -> np.ndarray:
        return np.concatenate([part[:, probe] for part in self.parts])

    def _check_room(self) -> None:
        if host.free_bytes() < 4 * GROWTH_BYTES:
            held = format_bytes(sum(part.nbytes for part in self.parts))
            raise TooLargeError(
                f"The probes' records take {held} at step {self.count - 1}, and the memory is nearly full. "
                "Use fewer probes, or a case file, whose run keeps them on the disk."
            )
