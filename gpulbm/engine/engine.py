"""One run, on one back end for each rank. It is the package's internal face of a `Simulation`."""

import signal
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from gpulbm.backends.protocol import Backend, Contents, Device
from gpulbm.engine.capacity import check_fit
from gpulbm.engine.geometry import cell_kinds, checked_scene
from gpulbm.engine.monitors.energy import EnergyWatch
from gpulbm.engine.monitors.probes import HeldRecords, Records
from gpulbm.engine.monitors.silence import SilenceWatch
from gpulbm.engine.nodes import Taps
from gpulbm.engine.pacing import batch_steps, held_signals
from gpulbm.engine.partition import Share
from gpulbm.formulations.contract import Formulation, StateArray, Sums
from gpulbm.formulations.flow.feeder import Feeder
from gpulbm.formulations.select import select_formulation
from gpulbm.geometry.voxels import WallFinder
from gpulbm.grid.boxes import CellBox, box_shape, box_slices, whole_box
from gpulbm.grid.series import Series
from gpulbm.machine.ranks import MpiHalo, Ranks
from gpulbm.problem.slab import Slab
from gpulbm.problem.start import Start
from gpulbm.sources.monopole import SteppedSignal

# Energy cannot grow, so only input near the largest number can overflow. Then every step is checked.
RISKY_INPUT = {"float32": 1e30, "float64": 1e140}
CHECK_EVERY = 1024
TAP_BUFFER_VALUES = 1 << 22

Foresight = Callable[[Slab, Ranks, Sequence[SteppedSignal]], Formulation]


class Engine:
    """Boxes are in the domain's indices, and fields in the user's units. All ranks call every method."""

    formulation: Formulation
    # A bound on the values that the start and the sources have put in
    input_size: float

    def __init__(
        self, slab: Slab, device: Device, ranks: Ranks, *, halo_on_device: bool, foresee: Foresight
    ) -> None:
        """`foresee` gives the formulation that the run will start with, so that its fit is checked."""
        self.slab = slab
        self.problem = problem = slab.problem
        self.device = device
        self.ranks = ranks
        self.share = Share(ranks, slab.planes)
        self.halo = MpiHalo(ranks, problem.domain.periodic[0], halo_on_device) if slab.is_cut else None
        with ranks.together():
            self.signals = problem.signals()
        formulation = foresee(slab, ranks, self.signals)
        check_fit(device, formulation, ranks)
        with ranks.together():
            finder = WallFinder(problem.domain)
            self.stencils = problem.stencils(finder)
        self.scene = checked_scene(finder, formulation, ranks)
        self.records: Records = HeldRecords((len(problem.probes), 1 + len(slab.shape)))
        self._backend: Backend | None = None
        self._reset(formulation)

    @property
    def backend(self) -> Backend:
        """It is opened when first needed, as a start may yet ask for another formulation."""
        if self._backend is None:
            in_scene = self.formulation.in_scene(self.scene, self.ranks.gather)
            self.formulation = in_scene.with_sources(self.stencils[0], self.ranks.gather)
            check_fit(self.device, self.formulation, self.ranks)
            with self.ranks.together():
                self.taps = Taps(self.formulation, *self.stencils)
                self.feeder = Feeder(self.formulation)
                self._backend = self.device.open(self.formulation, Contents(self.taps.cells, self.halo))
            most_taps = max(self.ranks.gather(len(self.taps.cells)))
            most_values = max(self.ranks.gather(self.slab.cells)) * self.formulation.streamed_values
            self.longest_batch = TAP_BUFFER_VALUES // (1 + most_taps * self.formulation.observed_values)
            self.seconds_a_step = 2e-5 + most_values / self.device.values_a_second
        return self._backend

    def close(self) -> None:
        """Frees memory even while a traceback still refers to this engine."""
        self._close_backend()
        self.scene = None
        self.formulation = replace(self.formulation, scene=None)

    def start(self, start: Start) -> None:
        """Goes back to step 0, with these fields. If they are refused, nothing changes."""
        formulation = select_formulation(self.slab, start, self.signals)
        matrix = self._start_matrix(formulation, start.fields)
        if not start.is_separable and any(self.ranks.gather(self.input_size)):
            with self.ranks.together():
                for block in self.share.blocks(self.problem.domain.interior):
                    start.values(self.problem.domain.on_grid(block))
        self._restart(formulation)
        backend = self.backend
        try:
            with self.ranks.together():
                if not start.is_separable:
                    self._write_blocks(backend, matrix, start)
                elif start.fields:
                    self._write_products(backend, matrix, start)
        except BaseException:
            self._reset(formulation)
            raise
        if start.fields:
            self.watch.allowance = self.energy()
            self.silence.sounding_since = 0 if self.watch.allowance else None

    def restore(self, formulation: Formulation, steps: int, arrays: Any) -> None:
        """Takes up stored state arrays, `arrays[name]`. Each rank slices only its own part out of them."""
        self._restart(formulation)
        backend = self.backend
        with self.ranks.together():
            for array in self.formulation.state_arrays():
                share = Share(self.ranks, array.planes)
                for block in share.blocks(whole_box(array.cells)):
                    values = arrays[array.name][:, *box_slices(block)]
                    self.input_size += float(np.abs(values).max())
                    backend.write_state(array, share.local(block), values)
        backend.settle()
        self.steps = self.checked_at = steps

    def read(self, box: CellBox, fields: Sequence[str], everywhere: bool = True) -> np.ndarray:
        """The fields' components, one after another, on all ranks or on the first alone."""
        matrix = self._field_matrix(fields)
        values = np.empty((len(matrix), *box_shape(box)), self.problem.dtype)
        return self.share.collect(box, partial(self.backend.read, matrix=matrix), values, everywhere)

    def read_own(self, block: CellBox, field: str) -> np.ndarray:
        """One of `share.blocks`, once the run has started. Only this rank calls it."""
        return self.backend.read(self.share.local(block), self._field_matrix([field]))

    def squared_errors(self, fields: Sequence[str], series: Series) -> np.ndarray:
        """For each component, the sum over the grid of its squared distance from a series."""
        backend, domain, matrix = self.backend, self.problem.domain, self._field_matrix(fields)
        mine, own = self.share.mine(domain.interior), np.zeros(len(matrix))
        if mine[0]:
            own = backend.squared_errors(self.share.local(mine), matrix, series.on(domain.on_grid(mine)))
        return np.sum(self.ranks.gather(own), axis=0)

    def read_kinds(self, box: CellBox, everywhere: bool = True) -> np.ndarray:
        """0, SOLID, WALLED or LINED for each cell."""

        def read(part: CellBox) -> np.ndarray:
            return cell_kinds(self.slab, self.scene, part)[None]

        return self.share.collect(box, read, np.empty((1, *box_shape(box)), np.uint8), everywhere)[0]

    def read_state(self, array: StateArray, box: CellBox) -> np.ndarray:
        """A box of a state array, on the first rank."""
        values = np.empty((array.components, *box_shape(box)), self.formulation.dtype)
        read = partial(self.backend.read_state, array)
        return Share(self.ranks, array.planes).collect(box, read, values, everywhere=False)

    def sums(self, box: CellBox) -> Sums:
        """In lattice units."""
        backend, mine = self.backend, self.share.mine(box)
        parts = self.ranks.gather(backend.sums(self.share.local(mine)) if mine[0] else None)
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
        if steps:
            self.problem.check_sources_reach(end)
            self.record_start()
        while self.steps < end:
            count = batch_steps(end - self.steps, self.seconds_a_step, self.longest_batch)
            count = self.feeder.steps_held(self.steps, count)
            with held_signals(signal.SIGINT) as interrupts:
                with self.ranks.together():
                    strengths = self._strengths(np.arange(self.steps, self.steps + count + 1))
                field_sizes = self._supply_fields(count)
                safe_times = self._times_before_risk(strengths, field_sizes)
                strengths = strengths[: max(safe_times, 2)]
                self._note_fields(field_sizes[: len(strengths)])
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

    def _restart(self, formulation: Formulation) -> None:
        """Goes back to silence, unless the new formulation would not fit."""
        returned = self.device.bytes_needed(self.formulation) if self._backend else 0
        check_fit(self.device, formulation, self.ranks, returned)
        self._reset(formulation)

    def _reset(self, formulation: Formulation) -> None:
        self._close_backend()
        self.formulation = formulation
        self.steps = 0
        self.checked_at = 0
        self.input_size = 0.0
        self.records.clear()
        self.watch = EnergyWatch(self.problem, formulation.energy_headroom)
        self.silence = SilenceWatch(self.problem)

    def _close_backend(self) -> None:
        self._backend = None
        self.device.release()

    def _write_blocks(self, backend: Backend, matrix: np.ndarray, start: Start) -> None:
        domain = self.problem.domain
        for block in self.share.blocks(domain.interior):
            values = start.values(domain.on_grid(block))
            self.input_size += float(np.abs(values).max()) * float(np.abs(matrix).max())
            backend.write(self.share.local(block), matrix, values)

    def _write_products(self, backend: Backend, matrix: np.ndarray, start: Start) -> None:
        domain = self.problem.domain
        amplitudes, (along_x, *others) = start.products()
        matrix = matrix * amplitudes
        self.input_size += float(np.abs(matrix).max())
        mine = self.share.mine(domain.interior)
        if mine[0]:
            planes = box_slices(domain.on_grid(mine))[0]
            backend.write_products(self.share.local(mine), matrix, [along_x[:, planes], *others])

    def _field_matrix(self, fields: Sequence[str]) -> np.ndarray:
        units = self.problem.units
        return np.vstack([self.formulation.field_rows(name) * units.of(name) for name in fields])

    def _start_matrix(self, formulation: Formulation, fields: Collection[str]) -> np.ndarray:
        units = self.problem.units
        columns = formulation.start_columns(fields)
        return np.hstack(
            [np.zeros((formulation.observed_values, 0)), *(columns[name] / units.of(name) for name in fields)]
        )

    def _strengths(self, steps: np.ndarray) -> np.ndarray:
        """`[step, source]`: the volume velocities, in the user's units."""
        return np.array([signal.values(steps) for signal in self.signals]).reshape(-1, len(steps)).T

    def _supply_fields(self, steps: int) -> np.ndarray:
        """Hands the back end these steps of the source fields. Gives their size at each time."""
        if not self.feeder.boxes:
            return np.zeros(steps + 1)
        with self.ranks.together():
            supply, sizes = self.feeder.supply(self.steps, steps)
        self.backend.take_supply(supply, at_start=self.steps == 0)
        self.feeder.note_delivered()
        return np.hypot.reduce(self.ranks.gather(sizes), axis=0).sum(axis=1)

    def _note_fields(self, sizes: np.ndarray) -> None:
        if self.feeder.boxes:
            self.watch.note_sizes(sizes)
            self.silence.note_sources(self.steps, sizes[:, None])
            self.input_size += float(sizes.sum())

    def _note_monopoles(self, volumes: np.ndarray, pressures: np.ndarray) -> None:
        """In a background, a source's work is not its volume times the pressure."""
        if self.problem.medium:
            self.watch.note_sizes(np.abs(volumes) * self.taps.source_sizes)
            return
        if self.steps == 0:
            self.watch.note_onset(volumes[0])
            self.watch.note_work(volumes[:1], pressures[:1])
        self.watch.note_work(volumes[1:], pressures[1:])

    def _times_before_risk(self, strengths: np.ndarray, field_sizes: np.ndarray) -> int:
        """How many of these times come before the input is large enough to overflow."""
        masses = np.abs(strengths).sum(axis=1) * self.problem.units.mass_per_volume_velocity
        size = max(self.ranks.gather(self.input_size)) + (masses + field_sizes).cumsum()
        return int(np.searchsorted(size, RISKY_INPUT[self.problem.dtype.name]))

    @np.errstate(all="ignore")  # `check_energy` reports an overflow.
    def _batch(self, strengths: np.ndarray) -> None:
        """Steps from the first of these times to the last."""
        backend, units = self.backend, self.problem.units
        amounts = self.taps.amounts(strengths * self.formulation.tap_amount(units.mass_per_volume_velocity))
        heard = reduce(np.add, self.ranks.gather(self.taps.hear(backend.advance(amounts, self.steps))))
        pressures, rows = self.taps.split(heard)
        self._note_monopoles(strengths * (units.time / units.volume), pressures)
        self.silence.note_sources(self.steps, pressures)
        self.silence.note_records(rows)
        self.input_size += float(np.abs(strengths).sum()) * units.mass_per_volume_velocity
        self.steps += len(strengths) - 1
        self.records.append(rows[1:] if self.records.count else rows)
