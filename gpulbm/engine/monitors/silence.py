"""Notices probes that hear nothing, as behind a gap that is narrower than a cell."""

import warnings

import numpy as np

from gpulbm.errors import GpulbmWarning
from gpulbm.problem.problem import Problem
from gpulbm.text import some_names


class SilenceWatch:
    def __init__(self, problem: Problem) -> None:
        self.names = list(problem.probes)
        self.silent = np.ones(len(self.names), bool)
        # Along the edges of the grid, from one corner to the farthest
        self.steps_to_cross = sum(problem.domain.grid.shape) * problem.units.velocity / problem.slowest_sound
        self.sounding_since: int | None = None

    def note_records(self, rows: np.ndarray) -> None:
        """Takes `[step, probe, pressure and velocity]`."""
        if self.silent.any():
            self.silent &= ~rows.any(axis=(0, 2))

    def note_sources(self, first_step: int, at_sources: np.ndarray) -> None:
        """Takes `[step, source]`, which is not zero where a source sounds."""
        if self.sounding_since is None and at_sources.any():
            self.sounding_since = first_step + int(at_sources.any(axis=1).argmax())

    def warn_if_overdue(self, step: int) -> None:
        if self.sounding_since is not None and step > self.sounding_since + self.steps_to_cross:
            self.warn(step)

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
