"""Monopoles, and their signals step by step."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpulbm.errors import GpulbmWarning, InputError
from gpulbm.model import checks
from gpulbm.model.signals import Sampled, resample

# A signal is flagged when this share of its energy has fewer cells a wavelength than this.
FEWEST_CELLS = {1: 2, 2: 6, 3: 6}
TOLERATED_SHARE = 0.01
WINDOW_STEPS = 4096
# Not a whole number, so that no tone aliases to a low one both here and in the run.
OVERSAMPLING = 3.7


@dataclass(frozen=True)
class Monopole:
    """A point source. `signal(t)` is its volume velocity: m³/s in 3D, m²/s in 2D, m/s in 1D."""

    position: Sequence[float]
    signal: Callable[[Any], Any] | Sampled

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", checks.point("a source's position", self.position))
        if not callable(self.signal) and not isinstance(self.signal, Sampled):
            raise InputError(
                "A source's signal is a function of time, or Sampled(values, rate) for an array."
            )


class SteppedSignal:
    """A signal at the times of the steps. Warns, once, if the grid cannot carry it."""

    def __init__(self, label: str, source: Monopole, dt: float, highest_frequency: float) -> None:
        self.label, self.signal, self.dt, self.highest_frequency = label, source.signal, dt, highest_frequency
        self.energy = self.energy_too_high = 0.0
        self.inspected_steps, self.warned = 0, False
        if isinstance(self.signal, Sampled):
            self.samples = np.append(resample(self.signal.values, self.signal.rate, 1 / dt), 0.0)
            self._weigh(self.signal.values, 1 / self.signal.rate)
        else:
            self._inspect_window(0)

    def values(self, steps: np.ndarray) -> np.ndarray:
        if isinstance(self.signal, Sampled):
            return self.samples[np.minimum(steps, self.samples.size - 1)]
        while self.inspected_steps <= steps[-1] and not self.warned:
            self._inspect_window(self.inspected_steps)
        values = self._evaluate(steps * self.dt)
        if not np.isfinite(values).all():
            step = steps[np.argmin(np.isfinite(values))]
            raise InputError(
                f"The signal of {self.label} is not finite at step {step}, time {step * self.dt:g}. "
                "It must give a finite number at every time."
            )
        return values

    def _evaluate(self, times: np.ndarray) -> np.ndarray:
        assert callable(self.signal)
        try:
            values = np.asarray(self.signal(times.copy()))
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != times.shape:  # A function of one time, such as math.sin.
            values = np.array([self.signal(time) for time in times.tolist()])
        if values.shape != times.shape or values.dtype.kind not in "fiub":
            raise InputError(f"The signal of {self.label} must give one real number for a time.")
        return values.astype(float)

    def _inspect_window(self, first_step: int) -> None:
        self.inspected_steps = first_step + WINDOW_STEPS
        steps = np.arange(0, WINDOW_STEPS, 1 / OVERSAMPLING)
        try:
            with np.errstate(all="ignore"):
                values = self._evaluate((first_step + steps) * self.dt)
        except InputError:
            raise
        except (ArithmeticError, LookupError, ValueError):
            return  # The window looks ahead of the run, where the signal need not be defined.
        # Fade the window's own edges, which are no part of the signal.
        edge = np.minimum(steps if first_step else np.inf, WINDOW_STEPS - steps)
        fade = np.sin(np.pi / 2 * np.minimum(edge / 256, 1)) ** 2
        self._weigh(np.where(np.isfinite(values), values, 0) * fade, self.dt / OVERSAMPLING)

    def _weigh(self, values: np.ndarray, interval: float) -> None:
        power = np.abs(np.fft.rfft(np.clip(values, -1e100, 1e100), 2 * values.size)) ** 2
        too_high = np.fft.rfftfreq(2 * values.size, interval) > self.highest_frequency
        self.energy += power.sum()
        self.energy_too_high += power[too_high].sum()
        if self.energy_too_high > TOLERATED_SHARE * self.energy:
            self.warned = True
            warnings.warn(
                f"The signal of {self.label} has {self.energy_too_high / self.energy:.0%} of its energy "
                f"above {self.highest_frequency:.4g} Hz, the highest frequency that this grid can carry. "
                "Use a finer spacing, or a signal with lower frequencies.",
                GpulbmWarning,
                stacklevel=2,
            )
