"""One run, on one back end for each rank. It is the package's internal face of a `Simulation`."""

import signal
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from gpulbm.backends.protocol import Contents, Device
from gpulbm.engine.capacity import check_fit
from gpulbm.engine.pacing import batch_steps, held_signals
from gpulbm.engine.records import HeldRecords, Records
from gpulbm.engine.shares import Share
from gpulbm.engine.silence import SilenceWatch
from gpulbm.engine.taps import Taps
from gpulbm.engine.watch import EnergyWatch
from gpulbm.errors import InputError
from gpulbm.formulations.contract import Formulation, StateArray, Sums
from gpulbm.machine.ranks import MpiHalo, Ranks
from gpulbm.model.geometry.kinds import SOLID, WALLED, CellKinds, check_obstacles_met, classify
from gpulbm.model.geometry.voxels import WallFinder
from gpulbm.model.grid import CellBox, box_shape, box_slices, whole_box

# Energy cannot grow, so only input near the largest number can overflow. Then every step is checked.
RISKY_INPUT = {"float32": 1e30, "float64": 1e140}
CHECK_EVERY = 1024
TAP_BUFFER_VALUES = 1 << 22


class Engine:
    """Boxes are in the domain's indices, and fields in the user's units. All ranks call every method."""

    def __init__(
        self, formulation: Formulation, device: Device, ranks: Ranks, *, halo_on_device: bool
    ) -> None:
        self.formulation = formulation
        self.device = device
        self.ranks = ranks
        self.problem = problem = formulation.problem
        self.slab = slab = formulation.slab
        self.share = Share(ranks, slab.planes)
        check_fit(device, formulation, ranks)
        with ranks.together():
            finder = WallFinder(problem.domain)
            self.taps = Taps(formulation, *problem.stencils(finder))
            self.signals = problem.signals()
        self.kinds = self._classify(finder)
        halo = MpiHalo(ranks, problem.domain.periodic[0], halo_on_device) if slab.is_cut else None
        with ranks.together():
            self.backend = device.open(formulation, Contents(self.kinds, self.taps.cells, halo))
        most_taps = max(ranks.gather(len(self.taps.cells)))
        most_cells = max(ranks.gather(slab.cells))
        self.longest_batch = TAP_BUFFER_VALUES // (1 + most_taps * formulation.observed_values)
        self.seconds_a_step = 2e-5 + most_cells * formulation.streamed_values / device.values_a_second
        self.records: Records = HeldRecords(self.taps.record_shape)
        self.silent = True
        self.restart()

    def close(self) -> None:
        """Frees memory even while a traceback still refers to this engine."""
        del self.backend, self.kinds
        self.device.release()

    def restart(self) -> None:
        """Back to silence, at step 0."""
        if not self.silent:
            self.backend.clear()
        self.silent = True
        self.steps = 0
        self.checked_at = 0
        self.input_size = 0.0
        self.records.clear()
        self.watch = EnergyWatch(self.problem)
        self.silence = SilenceWatch(self.problem)

    def start_from_blocks(self, fields: Collection[str], values: Callable[[CellBox], np.ndarray]) -> None:
        """Restarts from `values(block)[component]` of these fields. If `values` raises, nothing changes."""
        matrix = self._start_matrix(fields)
        interior = self.problem.domain.interior
        if any(self.ranks.gather(not self.silent)):
            with self.ranks.together():
                for block in self.share.blocks(interior):
                    values(block)
        self.restart()
        try:
            with self.ranks.together():
                for block in self.share.blocks(interior):
                    given = values(block)
                    self._note_input(float(np.abs(given).max()) * float(np.abs(matrix).max()))
                    self.backend.write(self.share.local(block), matrix, given)
        except BaseException:
            self.restart()
            raise
        self._note_start()

    def start_from_products(
        self, fields: Collection[str], amplitudes: np.ndarray, profiles: Sequence[np.ndarray]
    ) -> None:
        """Restarts from components that are an amplitude times `profiles[axis][component]` on each axis."""
        matrix = self._start_matrix(fields) * amplitudes
        self.restart()
        self._note_input(float(np.abs(matrix).max()))
        interior = self.problem.domain.interior
        mine = self.share.mine(interior)
        if mine[0]:
            planes = slice(mine[0].start - interior[0].start, mine[0].stop - interior[0].start)
            self.backend.write_products(
                self.share.local(mine), matrix, [profiles[0][:, planes], *profiles[1:]]
            )
        self._note_start()

    def restore(self, steps: int, arrays: Mapping[str, Any]) -> None:
        """Takes up stored state arrays. Each rank slices only its own part out of them."""
        self.restart()
        with self.ranks.together():
            for array in self.formulation.state_arrays():
                share = Share(self.ranks, array.planes)
                for block in share.blocks(whole_box(array.cells)):
                    values = arrays[array.name][:, *box_slices(block)]
                    self._note_input(float(np.abs(values).max()))
                    self.backend.write_state(array, share.local(block), values)
        self.steps = self.checked_at = steps

    def read(self, box: CellBox, fields: Sequence[str], everywhere: bool = True) -> np.ndarray:
        """The fields' components, one after another, on all ranks or on the first alone."""
        matrix = self._field_matrix(fields)
        values = np.empty((len(matrix), *box_shape(box)), self.problem.dtype)
        return self.share.collect(box, partial(self.backend.read, matrix=matrix), values, everywhere)

    def read_own(self, block: CellBox, field: str) -> np.ndarray:
        """One of `share.blocks`. Only this rank calls it."""
        return self.backend.read(self.share.local(block), self._field_matrix([field]))

    def read_kinds(self, box: CellBox, everywhere: bool = True) -> np.ndarray:
        """0, SOLID or WALLED for each cell."""

        def read(part: CellBox) -> np.ndarray:
            kinds = self.kinds.index[box_slices(part)] if self.kinds else np.zeros(box_shape(part))
            return np.minimum(kinds[None], WALLED).astype(np.uint8)

        return self.share.collect(box, read, np.empty((1, *box_shape(box)), np.uint8), everywhere)[0]

    def read_state(self, array: StateArray, box: CellBox) -> np.ndarray:
        """A box of a state array, on the first rank."""
        values = np.empty((array.components, *box_shape(box)), self.formulation.dtype)
        read = partial(self.backend.read_state, array)
        return Share(self.ranks, array.planes).collect(box, read, values, everywhere=False)

    def sums(self, box: CellBox) -> Sums:
        """In lattice units."""
        mine = self.share.mine(box)
        parts = self.ranks.gather(self.backend.sums(self.share.local(mine)) if mine[0] else None)
        return Sums.of([part for part in parts if part is not None], len(box))

    def energy(self, box: CellBox | None = None) -> float:
        """In lattice units, by default on the user's grid."""
        return self.sums(box or self.problem.domain.interior).norm / self.formulation.norm_per_energy

    def check_energy(self) -> None:
        if self.steps > self.checked_at:
            self.watch.check(self.energy(), self.steps)
        self.checked_at = self.steps

    def record_start(self) -> None:
        """Before the first step, the records lack time 0."""
        if not self.records.count:
            self._batch(np.zeros((1, len(self.signals))))

    def advance(self, steps: int, after_batch: Callable[[], None]) -> None:
        end = self.steps + steps
        while self.steps < end:
            count = batch_steps(end - self.steps, self.seconds_a_step, self.longest_batch)
            with held_signals(signal.SIGINT) as interrupts:
                with self.ranks.together():
                    strengths = self._strengths(np.arange(self.steps, self.steps + count + 1))
                safe_times = self._times_before_risk(strengths)
                strengths = strengths[: max(safe_times, 2)]
                start = time.perf_counter()
                self._batch(strengths)
                reports = self.ranks.gather((time.perf_counter() - start, len(interrupts)))
            seconds, interrupted = zip(*reports, strict=True)
            self.seconds_a_step = max(seconds) / (len(strengths) - 1)
            if any(interrupted) or (interrupts and self.ranks.size == 1):
                raise KeyboardInterrupt
            if safe_times < 2 or self.steps >= self.checked_at + CHECK_EVERY:
                self.check_energy()
            after_batch()
        self.silence.warn_if_overdue(self.steps)

    def _classify(self, finder: WallFinder) -> CellKinds | None:
        domain = self.problem.domain
        with self.ranks.together():
            kinds = classify(finder, self.slab.planes) if domain.has_kinds else None
        check_obstacles_met(domain, np.any(self.ranks.gather(finder.met), axis=0))
        if kinds and all(self.ranks.gather(kinds.index.min() == SOLID == kinds.index.max())):
            raise InputError(
                "The obstacles fill the whole grid. Check their sizes, and a mesh's scale (0.001 turns "
                "millimetres into metres). If a mesh is the walls of a room, set its shell to true."
            )
        return kinds

    def _field_matrix(self, fields: Sequence[str]) -> np.ndarray:
        units = self.problem.units
        return np.vstack([self.formulation.field_rows(name) * units.of(name) for name in fields])

    def _start_matrix(self, fields: Collection[str]) -> np.ndarray:
        units = self.problem.units
        columns = self.formulation.start_columns(fields)
        return np.hstack([columns[name] / units.of(name) for name in fields])

    def _strengths(self, steps: np.ndarray) -> np.ndarray:
        """`[step, source]`: the volume velocities, in the user's units."""
        return np.array([signal.values(steps) for signal in self.signals]).reshape(-1, len(steps)).T

    def _times_before_risk(self, strengths: np.ndarray) -> int:
        """How many of these times come before the input is large enough to overflow."""
        masses = np.abs(strengths).sum(axis=1) * self.problem.units.mass_per_volume_velocity
        size = max(self.ranks.gather(self.input_size)) + masses.cumsum()
        return int(np.searchsorted(size, RISKY_INPUT[self.formulation.dtype.name]))

    @np.errstate(all="ignore")  # `check_energy` reports an overflow.
    def _batch(self, strengths: np.ndarray) -> None:
        """Steps from the first of these times to the last."""
        units = self.problem.units
        amounts = self.taps.amounts(strengths * self.formulation.tap_amount(units.mass_per_volume_velocity))
        heard = reduce(np.add, self.ranks.gather(self.taps.hear(self.backend.advance(amounts))))
        pressures, rows = self.taps.split(heard)
        volumes = strengths * (units.time / units.volume)
        if self.steps == 0:
            self.watch.note_onset(volumes[0])
            self.watch.note_work(volumes[:1], pressures[:1])
        self.watch.note_work(volumes[1:], pressures[1:])
        self.silence.note_sources(self.steps, pressures)
        self.silence.note_records(rows)
        if len(strengths) > 1:
            self._note_input(float(np.abs(strengths).sum()) * units.mass_per_volume_velocity)
        self.steps += len(strengths) - 1
        self.records.append(rows[1:] if self.records.count else rows)

    def _note_start(self) -> None:
        self.watch.allowance = self.energy()
        if self.watch.allowance:
            self.silence.sounding_since = 0

    def _note_input(self, size: float) -> None:
        self.silent = False
        self.input_size += size
