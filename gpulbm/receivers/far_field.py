"""Ffowcs Williams and Hawkings' integral for linear sound in a uniform stream, in 2D and 3D.

It is taken at complex frequencies, which damp what a plain Fourier transform would wrap round.
`docs/methods.md` has the equations. All values are in the user's units.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpulbm.receivers.far_field_box import FarFieldBox
from gpulbm.sources.contract import Stream

# In nepers, over the padded record
WRAP_DAMPING = 7.0
# A record goes on by this many steps, mirrored, so that its end makes no click.
RUN_OUT_STEPS = 24
# Points are taken in groups whose spectra have about this many values.
GROUP_VALUES = 1 << 20
# From here on, the asymptotic series of the Bessel functions is right to 1e-6.
FAR_ARGUMENT = 20


class Arrivals(NamedTuple):
    # [listener]: the step of its first sample
    first_steps: np.ndarray
    # [listener, sample]
    pressures: np.ndarray


class FarField:
    def __init__(self, box: FarFieldBox, stream: Stream, dt: float, highest_frequency: float) -> None:
        self.box = box
        self.stream = stream
        self.dt = dt
        self.highest_frequency = highest_frequency
        self.mach = np.divide(stream.velocity, stream.sound_speed)
        self.beta_squared = 1 - self.mach @ self.mach

    def padded_length(self, samples: int) -> int:
        """With room for the way across the grid and its image, against the stream."""
        from scipy.fft import next_fast_len

        grid = self.box.grid
        slowest = self.stream.sound_speed * (1 - math.hypot(*self.mach))
        return next_fast_len(
            2 * (samples + RUN_OUT_STEPS + math.ceil(math.dist(grid.origin, grid.upper) / slowest / self.dt)),
            real=True,
        )

    def arrivals(
        self, listeners: Sequence[Sequence[float]], heard: Callable[[slice], np.ndarray], samples: int
    ) -> Arrivals:
        """`heard` gives `[step, point, pressure and velocity]` for some of the box's points."""
        from scipy.fft import irfft, rfft

        length = self.padded_length(samples)
        frequencies = np.fft.rfftfreq(length, self.dt)
        frequencies = frequencies[frequencies < 2 * self.highest_frequency]
        s = WRAP_DAMPING / (length * self.dt) + 2j * np.pi * frequencies
        damping = np.exp(-WRAP_DAMPING / length * np.arange(samples + RUN_OUT_STEPS))
        first_steps = np.array(
            [self._delays(at - self.box.points)[0].min() // self.dt for at in listeners], int
        )
        spectra = np.zeros((len(listeners), len(s)), complex)
        group = max(GROUP_VALUES // length, 1)
        for points in (slice(start, start + group) for start in range(0, len(self.box.points), group)):
            sources = _run_out(self._surface_sources(heard(points), points)) * damping
            of_sources = rfft(sources, length)[..., : len(s)].copy()
            for spectrum, listener, first_step in zip(spectra, listeners, first_steps, strict=True):
                for place in self.box.images(listener):
                    spectrum += self._radiated(
                        of_sources, place - self.box.points[points], s, first_step * self.dt
                    )
        # Above what the grid carries, the box's points are too far apart.
        spectra *= np.cos(np.pi / 2 * np.clip(frequencies / self.highest_frequency - 1, 0, 1)) ** 2
        return Arrivals(first_steps, irfft(spectra, length)[:, :samples] / damping[:samples])

    def _surface_sources(self, heard: np.ndarray, points: slice) -> np.ndarray:
        """`[1 + axis, point, step]`: what multiplies `s G`, and then the gradient of G."""
        density, sound_speed = self.stream.density, self.stream.sound_speed
        pressure, velocity = heard.T[0], heard.T[1:]
        normals, stream = self.box.normals[points].T[..., None], np.array(self.stream.velocity)[:, None, None]
        through = (stream * normals).sum(axis=0)
        mass_flux = density * (velocity * normals).sum(axis=0) + pressure * through / sound_speed**2
        vector = mass_flux * stream - pressure * normals - density * velocity * through
        scalar = mass_flux + np.tensordot(self.mach, vector, 1) / (sound_speed * self.beta_squared)
        return np.array([scalar, *vector]) * self.box.areas[points, None]

    def _delays(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times of travel, and the distances as the stream stretches them."""
        downstream = offsets @ self.mach
        distances = np.sqrt(downstream**2 + self.beta_squared * np.square(offsets).sum(axis=1))
        return (distances - downstream) / (self.stream.sound_speed * self.beta_squared), distances

    def _radiated(
        self, sources: np.ndarray, offsets: np.ndarray, s: np.ndarray, first_time: float
    ) -> np.ndarray:
        delays, distances = self._delays(offsets)
        toward = (np.outer(self.mach, offsets @ self.mach) + self.beta_squared * offsets.T) / distances
        slowness, distances = s / (self.stream.sound_speed * self.beta_squared), distances[:, None]
        if offsets.shape[1] == 3:
            green = 1 / (4 * np.pi * distances)
            slope = -green * (slowness + 1 / distances)
        else:
            zeroth, first = _scaled_bessels(slowness, distances)
            scale = 1 / (2 * np.pi * math.sqrt(self.beta_squared))
            green = scale * zeroth
            slope = -scale * slowness * first
        along = np.einsum("ap,apf->pf", toward, sources[1:])
        delayed = np.exp(np.outer(first_time - delays, s))
        return ((s * green * sources[0] + slope * along) * delayed).sum(axis=0)


def _scaled_bessels(slowness: np.ndarray, distances: np.ndarray) -> list[np.ndarray]:
    """`exp(z) K(z)` of the orders 0 and 1, for their product. Far away, a series is much faster."""
    from scipy.special import kve

    inverse, size = (1 / (8 * slowness)) / distances, np.sqrt(np.pi / (2 * slowness)) / np.sqrt(distances)
    is_near = np.abs(slowness) * distances < FAR_ARGUMENT
    near = (slowness * distances)[is_near]
    found = []
    for order in (0, 1):
        series = 1.0
        for term in (3, 2, 1):
            series = 1 + (4 * order**2 - (2 * term - 1) ** 2) / term * inverse * series
        found.append(size * series)
        found[-1][is_near] = kve(order, near)
    return found


def _run_out(signals: np.ndarray) -> np.ndarray:
    longer = np.pad(signals, ((0, 0), (0, 0), (0, RUN_OUT_STEPS)), "reflect", reflect_type="odd")
    longer[..., -RUN_OUT_STEPS:] *= np.cos(np.pi / 2 * np.arange(1, RUN_OUT_STEPS + 1) / RUN_OUT_STEPS) ** 2
    return longer
