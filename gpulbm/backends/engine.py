"""One run in lattice units, on one back end for each rank. Every method is called by all ranks."""

import math
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpulbm.backends.pacing import batch_steps, held_signals
from gpulbm.backends.protocol import Contents, Device, Slab, Sums
from gpulbm.backends.ranks import MpiHalo, Ranks
from gpulbm.backends.taps import Taps
from gpulbm.errors import BlowUpError, InputError
from gpulbm.model.grid import BLOCK_CELLS, CellBox, blocks, box_shape, box_slices, shifted, subbox, whole_box
from gpulbm.model.kinds import SOLID, WALLED, check_obstacles_met, classify
from gpulbm.model.walls import WallFinder

# Energy cannot grow, so only input near the largest number can overflow. Then every step is checked.
RISKY_INPUT = {"float32": 1e30, "float64": 1e140}
CHECK_EVERY = 1024
TAP_BUFFER_VALUES = 1 << 22


class Engine:
    def __init__(
        self,
        device: Device,
        slab: Slab,
        ranks: Ranks,
        finder: WallFinder,
        taps: Taps,
        strengths: Callable[[np.ndarray], np.ndarray],
        halo_on_device: bool,
    ) -> None:
        """`strengths(steps)[step, source]` is what a step adds to each moving population."""
        self.device, self.slab, self.ranks, self.taps, self.strengths = device, slab, ranks, taps, strengths
        with ranks.together():
            self.kinds = classify(finder, slab.planes) if slab.domain.has_kinds else None
        check_obstacles_met(slab.domain, np.any(ranks.gather(finder.met), axis=0))
        if self.kinds and all(ranks.gather(self.kinds.index.min() == SOLID == self.kinds.index.max())):
            raise InputError(
                "The obstacles fill the whole grid. Check their sizes, and a mesh's scale (0.001 turns "
                "millimetres into metres). If a mesh is the walls of a room, set its shell to true."
            )
        halo = MpiHalo(ranks, slab.domain.periodic[0], halo_on_device) if slab.is_cut else None
        with ranks.together():
            self.backend = device.open(slab, Contents(self.kinds, taps.cells, halo))
        populations = len(slab.scheme.velocities)
        self.longest_batch = TAP_BUFFER_VALUES // (1 + max(ranks.gather(len(taps.cells))) * populations)
        # A cautious guess, until a batch has been timed.
        self.seconds_a_step = 2e-5 + max(ranks.gather(slab.cells)) * populations / (
            1e8 if device.name == "numpy" else 3e9
        )
        self.silent = True
        self.restart()

    def restart(self) -> None:
        """Back to silence, at step 0."""
        if not self.silent:
            self.backend.clear()
        self.silent, self.steps, self.checked_at, self.input_size = True, 0, 0, 0.0
        self._records: list[np.ndarray] = []

    def local_blocks(self, box: CellBox, cells: int = BLOCK_CELLS) -> Iterator[CellBox]:
        """This rank's part of a box of the domain, piece by piece."""
        mine = self._mine(box)
        return (subbox(mine, part) for part in blocks(box_shape(mine), cells))

    def write_blocks(self, box: CellBox, matrix: np.ndarray, values: Callable[[CellBox], np.ndarray]) -> None:
        """Restart from `matrix` times `values(block)`. If `values` refuses a block, nothing changes."""
        if any(self.ranks.gather(not self.silent)):
            with self.ranks.together():
                for block in self.local_blocks(box):
                    values(block)
        self.restart()
        try:
            with self.ranks.together():
                for block in self.local_blocks(box):
                    given = values(block)
                    self._note_input(float(np.abs(given).max()) * float(np.abs(matrix).max()))
                    self.backend.write(self._local(block), matrix, given)
        except BaseException:
            self.restart()
            raise

    def write_products(self, box: CellBox, matrix: np.ndarray, profiles: Sequence[np.ndarray]) -> None:
        self._note_input(float(np.abs(matrix).max()))
        if (mine := self._mine(box))[0]:
            planes = slice(mine[0].start - box[0].start, mine[0].stop - box[0].start)
            self.backend.write_products(self._local(mine), matrix, [profiles[0][:, planes], *profiles[1:]])

    def read(self, box: CellBox, matrix: np.ndarray, everywhere: bool = True) -> np.ndarray:
        """`matrix` times the populations, on all ranks or on the first alone."""
        return self._collect(
            box, lambda part: self.backend.read(part, matrix), len(matrix), self.slab.dtype, everywhere
        )

    def read_local(self, box: CellBox, matrix: np.ndarray) -> np.ndarray:
        """Read one of the `local_blocks`. Only this rank calls it."""
        return self.backend.read(self._local(box), matrix)

    def read_kinds(self, box: CellBox, everywhere: bool = True) -> np.ndarray:
        """0, SOLID or WALLED for each cell."""

        def read(part: CellBox) -> np.ndarray:
            kinds = self.kinds.index[box_slices(part)] if self.kinds else np.zeros(box_shape(part))
            return np.minimum(kinds[None], WALLED).astype(np.uint8)

        return self._collect(box, read, 1, np.uint8, everywhere)[0]

    def read_memory(self, cells: range) -> np.ndarray:
        """The extra values of these layer cells, on the first rank."""
        mine, dimension = self.slab.layer_range, len(self.slab.shape)
        local = shifted(range(max(cells.start, mine.start), min(cells.stop, mine.stop)), -mine.start)
        nothing = np.empty((dimension, 0), self.slab.dtype)
        part = self.backend.read_memory(slice(local.start, local.stop)) if local else nothing
        return np.hstack([nothing, *self.ranks.gather_on_first(part)])

    def restore(self, steps: int, populations: Any, memory: Any, records: np.ndarray) -> None:
        """Take up a stored state. Each rank slices only its own part out of the arrays."""
        identity, mine = np.identity(len(self.slab.scheme.velocities)), self.slab.layer_range
        self.write_blocks(
            whole_box(self.slab.domain.shape), identity, lambda box: populations[:, *box_slices(box)]
        )
        with self.ranks.together():
            for (part,) in blocks([len(mine)]):
                self.backend.write_memory(part, memory[:, mine.start + part.start : mine.start + part.stop])
        self.steps, self.checked_at, self._records = steps, steps, [records]

    def close(self) -> None:
        """Frees memory even while a traceback still refers to this engine."""
        del self.backend, self.kinds
        self.device.release()

    def sums(self, box: CellBox) -> Sums:
        mine, nothing = self._local(self._mine(box)), Sums(0.0, np.zeros(len(box)), 0.0, 0.0)
        # NumPy makes float64 copies, so it takes a block at a time.
        cells = BLOCK_CELLS if self.device.name == "numpy" else self.slab.cells
        parts = [self.backend.sums(subbox(mine, part)) for part in blocks(box_shape(mine), cells)]
        mass, momentum, norm, peak = zip(
            nothing, *(p for each in self.ranks.gather(parts) for p in each), strict=True
        )
        with np.errstate(all="ignore"):
            return Sums(
                float(np.sum(mass)), np.sum(momentum, axis=0), float(np.sum(norm)), float(np.max(peak))
            )

    def records(self) -> np.ndarray:
        """`[step, probe, pressure and velocity]`, from step 0 to now."""
        if not self._records:
            self._batch(np.zeros((1, len(self.taps.cells))))
        return self.recorded()

    def recorded(self) -> np.ndarray:
        """The records so far, without asking other ranks: none before the first run."""
        if len(self._records) > 1:
            self._records = [np.concatenate(self._records)]
        return self._records[0] if self._records else np.empty((0, *self.taps.record_shape))

    def advance(self, steps: int, after_batch: Callable[[], None]) -> None:
        end = self.steps + steps
        while self.steps < end:
            count = batch_steps(end - self.steps, self.seconds_a_step, self.longest_batch)
            with held_signals(signal.SIGINT) as interrupts:
                with self.ranks.together():
                    strengths = self.strengths(np.arange(self.steps, self.steps + count + 1))
                risky = self._until_risky(strengths)
                strengths = strengths[: max(risky, 2)]
                start = time.perf_counter()
                self._batch(self.taps.amounts(strengths / 2))
                self._note_input(float(np.abs(strengths).sum()))
                seconds, interrupted = zip(
                    *self.ranks.gather((time.perf_counter() - start, len(interrupts))), strict=True
                )
            self.seconds_a_step = max(seconds) / (len(strengths) - 1)
            if any(interrupted) or (interrupts and self.ranks.size == 1):
                raise KeyboardInterrupt
            if risky < 2 or self.steps >= self.checked_at + CHECK_EVERY:
                self._check_finite()
            after_batch()

    def _until_risky(self, strengths: np.ndarray) -> int:
        """How many of these times come before the input is large enough to overflow."""
        size = max(self.ranks.gather(self.input_size)) + np.abs(strengths).sum(axis=1).cumsum()
        return int(np.searchsorted(size, RISKY_INPUT[self.slab.dtype.name]))

    def _batch(self, amounts: np.ndarray) -> None:
        with np.errstate(all="ignore"):  # `_check_finite` reports an overflow.
            heard = sum(self.ranks.gather(self.taps.records(self.backend.advance(amounts))))
        assert isinstance(heard, np.ndarray)
        self._records.append(heard[1:] if self._records else heard)
        self.steps += len(amounts) - 1

    def _check_finite(self) -> None:
        if not math.isfinite(self.sums(whole_box(self.slab.domain.shape)).norm):
            raise BlowUpError(
                f"The run blew up: the fields are not finite at step {self.steps}. The equations are linear, "
                "so scale the initial fields and the sources down."
            )
        self.checked_at = self.steps

    def _note_input(self, size: float) -> None:
        self.silent = False
        self.input_size += size

    def _mine(self, box: CellBox) -> CellBox:
        planes, own = box[0], self.slab.planes
        before = (len(range(planes.start, edge, planes.step)) for edge in (own.start, own.stop))
        return (planes[slice(*before)], *box[1:])

    def _local(self, box: CellBox) -> CellBox:
        return (shifted(box[0], -self.slab.planes.start), *box[1:])

    def _collect(
        self,
        box: CellBox,
        read: Callable[[CellBox], np.ndarray],
        components: int,
        dtype: Any,
        everywhere: bool,
    ) -> np.ndarray:
        gather = self.ranks.gather if everywhere else self.ranks.gather_on_first
        result = np.empty((components, *box_shape(box)), dtype)
        for part in blocks(box_shape(box)):
            mine = self._mine(subbox(box, part))
            pieces = [
                piece for piece in gather(read(self._local(mine)) if mine[0] else None) if piece is not None
            ]
            if pieces:
                np.concatenate(pieces, axis=1, out=result[:, *part])
        return result
