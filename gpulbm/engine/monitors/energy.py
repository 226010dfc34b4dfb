"""Stops a run whose energy passes what was put in. A sound scheme never does that."""

import math

import numpy as np

from gpulbm.errors import BlowUpError
from gpulbm.problem.problem import Problem

# Round-off may add this share of the energy, and this share with each step.
MARGIN, DRIFT_A_STEP = 1e-3, 1e-7
# A source that is on at time 0 meets no pressure yet. This many times its volume squared covers its work.
ONSET_WORK = 100
# Below the square of this, float32 has lost its digits.
FAINTEST_VALUE = 1e-30
# From here on, the input alone can make float32 overflow.
OVERFLOWING_ENERGY = 1e55


class EnergyWatch:
    """`allowance` is the energy at the start and all that the sources have given, in lattice units."""

    def __init__(self, problem: Problem, headroom: float = 1.0) -> None:
        self.problem = problem
        self.headroom = headroom
        self.allowance = 0.0

    def note_onset(self, volumes: np.ndarray) -> None:
        """Takes what each source adds in the first step."""
        with np.errstate(over="ignore"):
            self.allowance += float(ONSET_WORK * np.abs(volumes).sum() ** 2)

    def note_work(self, volumes: np.ndarray, pressures: np.ndarray) -> None:
        """Takes `[step, source]`. What a source takes back is not counted, which errs on the safe side."""
        with np.errstate(all="ignore"):
            self.allowance += float(np.maximum(volumes * pressures, 0).sum())

    def note_sizes(self, sizes: np.ndarray) -> None:
        """For sources whose work is not known. Each adds at most its size to the root of the energy."""
        with np.errstate(over="ignore"):
            self.allowance = float(np.square(math.sqrt(self.allowance) + sizes.sum()))

    def check(self, energy: float, step: int) -> None:
        if not math.isfinite(energy) and not self.allowance < OVERFLOWING_ENERGY:
            raise BlowUpError(
                f"The run blew up: the fields are not finite at step {step}. The equations are linear, "
                "so scale the initial fields and the sources down."
            )
        floor = FAINTEST_VALUE**2 * self.problem.domain.grid.cells
        if not energy <= self.headroom * self.allowance * (1 + MARGIN + DRIFT_A_STEP * step) + floor:
            excess = (
                f"{energy / (self.allowance + floor):.4g} times" if math.isfinite(energy) else "far above"
            )
            raise BlowUpError(
                f"The run was stopped at step {step}: its energy is {excess} what the start and the sources "
                f"put in. {self._cause_and_mend()}"
            )

    def _cause_and_mend(self) -> str:
        if self.problem.domain.has_layers:
            return (
                "An absorbing layer is feeding a wave that is trapped next to it. Give the layer more cells, "
                "or leave more room between the obstacles and the absorbing faces."
            )
        return "Nothing in this scene should do that. Run `gpulbm verify` to check the back end."
