"""Runs a case into a folder."""

import math
import os
import shutil
import signal
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from gpulbm.cases.loading import Case, load_case, plan_of
from gpulbm.cases.plan import Plan
from gpulbm.engine.engine import DECAY_CHECK_STEPS, Engine
from gpulbm.engine.pacing import held_signals
from gpulbm.engine.setup import Setup
from gpulbm.errors import GpulbmError, GpulbmWarning, InputError, warn
from gpulbm.io.estimate import run_cost
from gpulbm.machine.ranks import Ranks
from gpulbm.plotting.run_pictures import draw_results
from gpulbm.problem.slab import Slab
from gpulbm.problem.start import Start
from gpulbm.results.checkpoint import formulation_in, read_checkpoint, stored_branches, write_checkpoint
from gpulbm.results.fits import fit_reports, fitted_branches
from gpulbm.results.folder import SUMMARY_VERSION, OutputFolder
from gpulbm.results.outputs import record_outputs
from gpulbm.results.record_file import RecordFile
from gpulbm.results.snapshots import SnapshotWriter
from gpulbm.rooms.decay import check_decays
from gpulbm.simulation import Simulation, engine_of, simulation_of
from gpulbm.text import format_bytes
from gpulbm.version import __version__

# Some launchers kill a second after SIGTERM, but pass SIGUSR1 on and wait.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)]


class Stopped(GpulbmError):
    """Ctrl-C, SIGTERM or SIGUSR1 ended a run, after it wrote a checkpoint. `signal` is the number."""

    signal: int = signal.SIGINT


class _Pause(Exception):
    pass


def run_case(
    case: Case | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[Simulation], None] | None = None,
    comm: Any = None,
    cuda_aware_mpi: bool = False,
) -> dict[str, Any]:
    """Runs a case into a folder, and gives the summary that it writes there.

    Args:
        case: A `Case`, or a case file.
        out: The folder. One that holds results needs `resume` or `overwrite`.
        resume: Go on from the folder's checkpoint, or from step 0 if it has none yet.
        overwrite: Replace the folder's results.
        progress: Called with the `Simulation` a few times a second.
        comm: An mpi4py communicator, whose ranks share the grid.
        cuda_aware_mpi: Hand GPU memory to MPI, which must be CUDA-aware.

    Raises:
        Stopped: A signal ended the run, after a checkpoint.
    """
    if resume and overwrite:
        raise InputError("A run either resumes or overwrites. Leave one of the two out.")
    ranks, folder = Ranks(comm), OutputFolder(Path(out))
    with ranks.together():
        plan = plan_of(case if isinstance(case, Case) else load_case(case))
    with ExitStack() as stack:
        ranks.first(stack.enter_context, folder.locked())
        has_checkpoint = ranks.first(folder.check_start, plan, resume, overwrite)
        plan = _with_agreed_fits(plan, folder.checkpoint if has_checkpoint else None, ranks)
        with ranks.together():
            origin = (
                formulation_in(folder.checkpoint, Slab.of_rank(plan.problem, ranks))
                if has_checkpoint
                else Start(plan.problem, plan.initial, ranks)
            )
        records = RecordFile(folder.records, plan, ranks)
        engine = Engine(Setup(plan.problem, ranks, origin, records), plan.tables.run.backend, cuda_aware_mpi)
        simulation = stack.enter_context(simulation_of(engine))
        engine.starts_silent = not plan.initial
        if plan.ends_when_decayed:
            check_decays(plan.problem, engine.is_lossless)
        # Nothing in the folder changes until the case has passed every check.
        if isinstance(origin, Start):
            engine.start(origin)
        else:
            read_checkpoint(folder.checkpoint, engine)
        caught = stack.enter_context(held_signals(*STOP_SIGNALS))
        run = _Run(plan, folder, simulation, records, caught=caught, progress=progress)
        return run.complete(resumed=has_checkpoint)


def _with_agreed_fits(plan: Plan, checkpoint: Path | None, ranks: Ranks) -> Plan:
    """All ranks use the branches that the run started with, which the first rank fitted."""
    if not plan.materials or (checkpoint is None and ranks.size == 1):
        return plan
    branches = ranks.first(stored_branches, checkpoint) if checkpoint else ranks.first(fitted_branches, plan)
    with ranks.together(), warnings.catch_warnings():
        warnings.simplefilter("ignore", GpulbmWarning)  # The case gave them when it was loaded.
        return Plan(plan.text, plan.tables, branches)


class _Run:
    def __init__(
        self,
        plan: Plan,
        folder: OutputFolder,
        simulation: Simulation,
        records: RecordFile,
        *,
        caught: list[int],
        progress: Callable[[Simulation], None] | None,
    ) -> None:
        self.plan = plan
        self.folder = folder
        self.simulation = simulation
        self.engine = engine_of(simulation)
        self.ranks = self.engine.ranks
        self.records = records
        self.caught = caught
        self.progress = progress or (lambda _: None)
        self.output = plan.tables.output
        self.schedule = plan.tables.checkpoint
        self.snapshots = SnapshotWriter(folder.snapshots, plan, self.engine) if self.output.fields else None
        self.disk_bytes = run_cost(plan, self.engine.setup, self.engine.formulation).disk
        self.first_step = simulation.steps
        self.stepping_seconds = 0.0
        self.started = self.saved_at = time.monotonic()
        self.stop_signal = 0
        self.checkpoint_is_due = False

    def complete(self, resumed: bool) -> dict[str, Any]:
        simulation, end = self.simulation, self.plan.steps
        has_snapshot = self._begin(resumed)
        has_checkpoint = resumed
        while True:
            now = simulation.steps
            if self.plan.ends_when_decayed and self.engine.has_decayed():
                end = now
            self.progress(simulation)
            if self.snapshots and not has_snapshot and (now == end or now in self.plan.snapshot_steps()):
                self.snapshots.append()
            self._look_up()
            stopping = bool(self.stop_signal) and now < end
            if not has_checkpoint and (stopping or self._wants_checkpoint(now, end)):
                write_checkpoint(self.folder.checkpoint, self.plan, self.engine)
                self.saved_at = time.monotonic()
            if stopping or now == end:
                return self._finish(stopping)
            checks = DECAY_CHECK_STEPS if self.plan.ends_when_decayed else None
            self._step_to(
                min(end, *map(self._next, (self.output.every_steps, self.schedule.every_steps, checks)))
            )
            has_snapshot = has_checkpoint = False

    def _wants_checkpoint(self, step: int, end: int) -> bool:
        every = self.schedule.every_steps
        on_schedule = bool(every and step > 0 and step % every == 0)
        at_end = step == end and self.schedule.at_end
        return on_schedule or at_end or self.checkpoint_is_due

    def _begin(self, resumed: bool) -> bool:
        """Says whether this step has its snapshot."""
        self.ranks.first(self._check_disk_size)
        has_snapshot = bool(resumed and self.snapshots and self.snapshots.take_up())
        self.ranks.first(self.folder.remove_scratch_files)
        if not resumed:
            self.ranks.first(self.folder.clear, self.plan)
            self.ranks.first(self._warn_of_small_disk)
        self.ranks.first(self.folder.write_summary, self._summary("running"))
        if self.snapshots and not resumed:
            self.snapshots.create()
        return has_snapshot

    def _check_disk_size(self) -> None:
        """Refuses a run that could not end even on an empty disk."""
        size = shutil.disk_usage(self.folder.path).total
        if 0 < size < self.disk_bytes:
            raise InputError(
                f"The results need {format_bytes(self.disk_bytes)}, and the whole disk under "
                f"{self.folder.path} holds {format_bytes(size)}. Give an earlier end, fewer probes or "
                "snapshots, or another folder."
            )

    def _warn_of_small_disk(self) -> None:
        needed, free = self.disk_bytes, shutil.disk_usage(self.folder.path).free
        if needed > free:
            warn(
                f"The results need {format_bytes(needed)} of disk, and {format_bytes(free)} is free. "
                "Free some, or write fewer snapshots."
            )

    def _next(self, every: int | None) -> int:
        return (self.simulation.steps // every + 1) * every if every else self.plan.steps

    def _look_up(self) -> None:
        """All ranks agree on whether to stop, and whether it is time for a checkpoint."""
        late = time.monotonic() - self.saved_at >= 60 * (self.schedule.every_minutes or math.inf)
        signals, lates = zip(*self.ranks.gather((max(self.caught, default=0), late)), strict=True)
        self.stop_signal, self.checkpoint_is_due = max(signals), any(lates)

    def _step_to(self, step: int) -> None:
        def after_batch(simulation: Simulation) -> None:
            self._look_up()
            if self.stop_signal or self.checkpoint_is_due:
                raise _Pause
            if simulation.steps < step:
                self.progress(simulation)

        start = time.perf_counter()
        with suppress(_Pause):
            self.simulation.run(steps=step - self.simulation.steps, progress=after_batch)
        self.stepping_seconds += time.perf_counter() - start

    def _finish(self, stopping: bool) -> dict[str, Any]:
        simulation = self.simulation
        self.engine.hear_start()
        for monitor in () if stopping else self.engine.monitors:
            monitor.finish(self.engine.open(), simulation.steps)
        summary = self.ranks.first(self._summary, "stopped" if stopping else "finished")
        for output in record_outputs(self.plan, self.folder, self.engine.room_analysis):
            if output.is_always_written or not stopping:
                summary[output.key] = self.ranks.first(output.write, self.plan, self.records)
        self.ranks.first(self.folder.write_summary, summary)
        if stopping:
            stop = Stopped(
                f"Stopped at step {simulation.steps} of {self.plan.steps}, with a checkpoint in "
                f"{self.folder.path}. Add --resume to go on."
            )
            stop.signal = self.stop_signal
            raise stop
        self.ranks.first(draw_results, self.folder, self.output.plot, self.output.animation)
        return summary

    def _summary(self, status: str) -> dict[str, Any]:
        simulation, plan = self.simulation, self.plan
        updates = math.prod(plan.problem.domain.shape) * (simulation.steps - self.first_step)
        return {
            "format_version": SUMMARY_VERSION,
            "version": __version__,
            "status": status,
            "backend": simulation.backend,
            "device": simulation.device,
            "storage": simulation.storage,
            "state_dtype": simulation.state_dtype,
            "equations": plan.problem.equations,
            "ranks": self.ranks.size,
            "first_step": self.first_step,
            "steps": simulation.steps,
            "dt": simulation.dt,
            "time": simulation.time,
            "mlups": updates and updates / self.stepping_seconds / 1e6,
            "seconds": time.monotonic() - self.started,
            "highest_frequency": plan.problem.highest_frequency,
            "units": plan.units,
            "materials": fit_reports(plan),
            "room": self.engine.setup.room_report(self.engine.starts_silent),
            "case": plan.tables.model_dump(mode="json", exclude_unset=True),
            "physics": plan.physics,
        }
