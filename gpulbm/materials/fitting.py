"""Fits a material with passive RLC branches: its admittance is the sum of `1 / (L s + R + S / s)`.

While it is fitted, a branch is `G / (1 + i Q (f / f0 - f0 / f))`, and its parameters are the logarithms of
G, f0 and Q. So L, R and S are positive whatever the search does.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpulbm.errors import warn
from gpulbm.grid.band import Band
from gpulbm.materials.descriptions import Description
from gpulbm.materials.goals import Goal
from gpulbm.materials.material import Branches

MOST_BRANCHES = 6
POOR_FIT = 0.1

CENTERS_AN_OCTAVE = 3
QUALITIES = (0.03, 0.3, 1.0, 3.0, 10.0)
TRIALS_A_BRANCH = 3
TRIAL_EVALUATIONS = 30
FINAL_EVALUATIONS = 150
GAIN_LIMITS = (1e-9, 1e4)
LEAST_QUALITY = 1e-4
# How far outside the fitted frequencies a branch's centre may start, and go
START_REACH, RESONANCE_REACH = 4, 100


@dataclass(frozen=True, eq=False)
class Fit:
    """Passive branches for a material, and how well they meet it.

    Attributes:
        branches: `[branch, (L, R, S)]` in the user's unit of time: one to six rows, all positive.
        error: The largest miss at `frequencies`.
        measure: What is missed: the coefficient of "absorption", or the factor of "reflection".
        frequencies: The table's own within the band, or for a porous layer the whole band.
        absorption: What the material should absorb at them, at random incidence.
    """

    branches: np.ndarray
    error: float
    measure: str
    frequencies: np.ndarray
    absorption: np.ndarray


def warn_of_poor_fit(fit: Fit, name: str | None) -> None:
    mend = "Smooth its table" + (
        ": no passive wall changes so fast."
        if fit.measure == "absorption"
        else ", and check that impedances have the time factor exp(+i omega t)."
    )
    warn(
        f"The fit of {f'the material {name!r}' if name else 'a material'} misses its {fit.measure} by "
        f"{fit.error:.2g} between {fit.frequencies[0]:.4g} and {fit.frequencies[-1]:.4g} Hz. {mend}"
    )


@lru_cache(maxsize=1024)
def fit_in_band(description: Description, stored: Branches | None, band: Band, sound_speed: float) -> Fit:
    goal = description.goal(band, sound_speed)
    branches = np.array(stored) if stored else _branches_of(_Search(goal).best())
    if not stored and goal.error(branches) > POOR_FIT:
        others = (_branches_of(_Search(other).best()) for other in goal.alternatives())
        branches = min([branches, *others], key=goal.error)
    branches.setflags(write=False)
    return Fit(branches, goal.error(branches), goal.measure, goal.checked, goal.wanted_absorption)


def _branches_of(parameters: np.ndarray) -> np.ndarray:
    gain, center, quality = np.exp(parameters[np.argsort(parameters[:, 1])]).T
    angular = 2 * np.pi * center
    return np.column_stack([quality / (angular * gain), 1 / gain, angular * quality / gain])


class _Search:
    """Adds one branch at a time from a dictionary, and then refines all. Parameters are `[branch, 3]`."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        lowest, highest = goal.frequencies.min(), goal.frequencies.max()
        self.lower = np.log([GAIN_LIMITS[0], lowest / RESONANCE_REACH, LEAST_QUALITY])
        self.upper = np.log([GAIN_LIMITS[1], highest * RESONANCE_REACH, goal.sharpest_resonance])
        octaves = math.log2(highest / lowest * START_REACH**2)
        centers = np.geomspace(
            lowest / START_REACH, highest * START_REACH, round(CENTERS_AN_OCTAVE * octaves)
        )
        qualities = [quality for quality in QUALITIES if quality <= goal.sharpest_resonance]
        self.dictionary = np.log([(1, center, quality) for center in centers for quality in qualities])
        self.shapes = self._admittances(self.dictionary)[0]

    def best(self) -> np.ndarray:
        parameters = np.empty((0, 3))
        while len(parameters) < MOST_BRANCHES:
            starts = [np.vstack([parameters, branch]) for branch in self._promising(parameters)]
            trials = [self._refined(start, TRIAL_EVALUATIONS) for start in starts]
            parameters = min(trials, key=lambda trial: np.square(self._residuals(trial)).sum())
            if np.abs(self._residuals(parameters)).max() < self.goal.tolerance:
                break
        return self._refined(parameters, FINAL_EVALUATIONS)

    def _promising(self, parameters: np.ndarray) -> np.ndarray:
        """The entries that lower the linearized residuals most, each with its best positive gain."""
        residuals, slopes = self.goal.residuals(self._admittances(parameters)[0].sum(axis=0))
        columns = (slopes * self.shapes[:, None]).real.reshape(len(self.shapes), -1)
        norms = np.linalg.norm(columns, axis=1)
        drops = -(columns @ residuals.ravel()) / norms
        chosen = np.argsort(-drops, kind="stable")[:TRIALS_A_BRANCH]
        branches = self.dictionary[chosen]
        branches[:, 0] = np.log(np.clip(drops[chosen] / norms[chosen], *GAIN_LIMITS))
        return branches

    def _refined(self, start: np.ndarray, evaluations: int) -> np.ndarray:
        from scipy.optimize import least_squares
        from threadpoolctl import threadpool_limits

        lower, upper = (np.tile(limit, len(start)) for limit in (self.lower, self.upper))
        # Threads would only slow matrices this small, and their number could change the bits.
        with threadpool_limits(1):
            found = least_squares(
                self._residuals,
                np.clip(start.ravel(), lower, upper),
                self._jacobian,
                bounds=(lower, upper),
                ftol=3e-5,
                gtol=1e-12,
                max_nfev=evaluations,
            )
        return found.x.reshape(-1, 3)

    def _admittances(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`[branch, frequency]`, and their derivatives `[branch, parameter, frequency]`."""
        gain, center, quality = np.exp(parameters.reshape(-1, 3).T[:, :, None])
        ratio = self.goal.frequencies / center
        reactance = 1j * quality * (ratio - 1 / ratio)
        admittances = gain / (1 + reactance)
        falloff = admittances / (1 + reactance)
        by_center = falloff * 1j * quality * (ratio + 1 / ratio)
        return admittances, np.stack([admittances, by_center, -falloff * reactance], axis=1)

    def _residuals(self, parameters: np.ndarray) -> np.ndarray:
        return self.goal.residuals(self._admittances(parameters)[0].sum(axis=0))[0].ravel()

    def _jacobian(self, parameters: np.ndarray) -> np.ndarray:
        admittances, derivatives = self._admittances(parameters)
        slopes = self.goal.residuals(admittances.sum(axis=0))[1]
        return (slopes * derivatives[:, :, None]).real.reshape(parameters.size, -1).T
