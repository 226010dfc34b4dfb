"""What a fit aims at within one band of frequencies, and how its error is measured."""

from abc import ABC, abstractmethod

import numpy as np

from gpulbm.materials.admittance import (
    LEAST_COSINE,
    absorption,
    absorption_and_slope,
    branch_admittance,
    real_admittance,
    reflection_gap,
)

# A table of coefficients holds no phase. This weight draws the fit gently to a real admittance.
PULL_TO_REAL = 0.03
# Below this, a coefficient's error counts no more than at this.
FAINT_ABSORPTION = 1e-3


class Goal(ABC):
    """The fit makes the `residuals` at `frequencies` small. Its `error` is taken at `checked`."""

    frequencies: np.ndarray
    checked: np.ndarray
    # The absorption at random incidence that is wanted at `checked`
    wanted_absorption: np.ndarray
    # What the error is an error of
    measure: str
    sharpest_resonance: float
    # No branch is added once every residual is below this.
    tolerance: float

    @abstractmethod
    def residuals(self, admittance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Residuals and slopes, both `[kind, frequency]`.

        A small change of the admittance changes a residual by the real part of `slope * change`.
        """

    @abstractmethod
    def error(self, branches: np.ndarray) -> float:
        """The largest at any checked frequency."""

    def alternatives(self) -> list["Goal"]:
        """Other weightings, to try where the fit is poor."""
        return []


class AbsorptionGoal(Goal):
    measure = "absorption"
    sharpest_resonance = 3.0
    tolerance = 2e-3

    def __init__(
        self,
        frequencies: np.ndarray,
        wanted: np.ndarray,
        checked: np.ndarray,
        wanted_at_checked: np.ndarray,
        faint: float = FAINT_ABSORPTION,
    ) -> None:
        self.frequencies = frequencies
        self.wanted = wanted
        self.checked = checked
        self.wanted_absorption = wanted_at_checked
        self.real = real_admittance(wanted)
        floored = np.maximum(wanted, faint)
        self.weights = floored**-0.5
        self.pull = PULL_TO_REAL * real_admittance(floored) ** -0.5

    def residuals(self, admittance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found, slope = absorption_and_slope(admittance)
        drift = self.pull * (admittance - self.real)
        residuals = [self.weights * (found - self.wanted), drift.real, drift.imag]
        return np.array(residuals), np.array([self.weights * slope, self.pull, -1j * self.pull])

    def error(self, branches: np.ndarray) -> float:
        found = absorption(branch_admittance(branches, self.checked))
        return float(np.abs(found - self.wanted_absorption).max())

    def alternatives(self) -> list[Goal]:
        """A small coefficient counts most, so a 0 for "not measured" would drag its neighbours down."""
        table = (self.frequencies, self.wanted, self.checked, self.wanted_absorption)
        return [AbsorptionGoal(*table, faint) for faint in (0.05, 0.5) if faint > self.wanted.min()]


class AdmittanceGoal(Goal):
    """A residual is the change of the reflection factor, at the angle where that is largest."""

    measure = "reflection"
    sharpest_resonance = 300.0
    tolerance = 2e-4

    def __init__(
        self,
        frequencies: np.ndarray,
        wanted: np.ndarray,
        checked: np.ndarray,
        wanted_at_checked: np.ndarray,
        importance: np.ndarray | float = 1.0,
    ) -> None:
        self.frequencies = frequencies
        self.wanted = _passive(wanted)
        self.checked = checked
        self.wanted_at_checked = _passive(wanted_at_checked)
        self.wanted_absorption = absorption(self.wanted_at_checked)
        cosines = np.clip(np.abs(self.wanted), LEAST_COSINE, 1)
        self.weights = importance * 2 * cosines / np.abs(cosines + self.wanted) ** 2

    def residuals(self, admittance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        miss = self.weights * (admittance - self.wanted)
        return np.array([miss.real, miss.imag]), np.array([self.weights, -1j * self.weights])

    def error(self, branches: np.ndarray) -> float:
        return reflection_gap(branch_admittance(branches, self.checked), self.wanted_at_checked)


def _passive(admittance: np.ndarray) -> np.ndarray:
    """Miki's thin layers are slightly active at low frequencies, and a spline can overshoot."""
    return np.maximum(admittance.real, 0) + 1j * admittance.imag
