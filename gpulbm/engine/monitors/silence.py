"""Notices probes that hear nothing, as behind a gap that is narrower than a cell."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpulbm.engine.device_fields import DeviceFields
from gpulbm.engine.monitors.contract import Batch, Monitor
from gpulbm.engine.monitors.probes import Probes
from gpulbm.errors import GpulbmWarning
from gpulbm.problem.problem import Problem
from gpulbm.text import some_names


class SilenceWatch(Monitor):
    def __init__(self, problem: Problem, probes: Probes) -> None:
        self.problem = problem
        self.probes = probes
        self.names = list(problem.probes)
        # Along the edges of the grid, from one corner to the farthest
        self.steps_to_cross = sum(problem.domain.grid.shape) * problem.units.velocity / problem.slowest_sound

    def start(self, energy: float) -> None:
        self.silent = np.ones(len(self.names), bool)
        self.sounding_since = 0 if energy else None

    def note(self, batch: Batch) -> None:
        self._note_heard(batch.heard[self.probes])
        sounding = batch.at_sources.any(axis=1)
        if batch.drive.frame_sizes is not None:
            sounding |= batch.drive.frame_sizes != 0
        if self.sounding_since is None and sounding.any():
            self.sounding_since = batch.first_step + int(sounding.argmax())

    def after_run(self, step: int) -> None:
        if self.sounding_since is not None and step > self.sounding_since + self.steps_to_cross:
            self.warn(step)

    def finish(self, fields: DeviceFields, step: int) -> None:
        if self.problem.sources or self.sounding_since is not None:
            self.warn(step)

    def restore(self, saved: Mapping[str, Any], step: int) -> None:
        if not self.problem.sources and saved["energy_put_in"]:
            self.sounding_since = step
        for rows in self.probes.records.blocks() if self.names else ():
            self._note_heard(rows)

    def _note_heard(self, rows: np.ndarray) -> None:
        if self.silent.any():
            self.silent &= ~rows.any(axis=(0, 2))

    def warn(self, step: int) -> None:
        """Once for each probe."""
        if names := [self.names[probe] for probe in np.flatnonzero(self.silent)]:
            self.silent[:] = False
            warnings.warn(
                f"No sound has reached {some_names('probe', names)} by step {step}. Either the run is too "
                "short, or walls are in the way: a gap narrower than a cell is closed. Use a finer spacing.",
                GpulbmWarning,
                stacklevel=5,
            )
