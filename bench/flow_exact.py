"""Solutions in a background flow that owe nothing to gpulbm. The sound speed and the density are 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import integrate, interpolate, special


def pulse(radius: np.ndarray, time: float, half_width: float, velocity: bool = False) -> np.ndarray:
    """The pressure of a 2D Gauss pulse in gas at rest, or its radial velocity, as a Hankel integral."""
    wave, bessel = (np.sin, special.j1) if velocity else (np.cos, special.j0)
    exponent = np.log(2) / half_width**2
    k, weights = special.roots_legendre(600)
    top = np.sqrt(120 * exponent)
    k, weights = (k + 1) * top / 2, weights * top / 2
    spectrum = weights * np.exp(-(k**2) / (4 * exponent)) * wave(k * time) * k / (2 * exponent)
    radii = np.linspace(0, radius.max(), 3000)
    return interpolate.CubicSpline(radii, bessel(np.outer(radii, k)) @ spectrum)(radius)


def wave_numbers(shape: Sequence[int], spacing: float) -> tuple[np.ndarray, ...]:
    return np.ix_(*(2 * np.pi * np.fft.fftfreq(size, spacing) for size in shape))


def uniform_flow(pressure: np.ndarray, spacing: float, mach: Sequence[float], time: float) -> np.ndarray:
    """Mode by mode on a periodic box, from a start whose velocity has no divergence."""
    k = wave_numbers(pressure.shape, spacing)
    drift = sum(part * speed for part, speed in zip(k, mach, strict=True))
    size = np.sqrt(sum(part**2 for part in k))
    return np.fft.ifftn(np.fft.fftn(pressure) * np.cos(size * time) * np.exp(-1j * drift * time)).real


def any_medium(
    pressure: np.ndarray,
    spacing: float,
    time: float,
    *,
    equations: str,
    flow: Any,
    density: Any,
    stiffness: Any,
) -> np.ndarray:
    """The pressure on a periodic 2D box with a flow along x, by spectral derivatives and Runge-Kutta."""
    kx, ky = wave_numbers(pressure.shape, spacing)

    def slope(values: np.ndarray, k: np.ndarray) -> np.ndarray:
        return np.fft.ifft2(1j * k * np.fft.fft2(values)).real

    def rates(_: float, state: np.ndarray) -> np.ndarray:
        p, u, v = state.reshape(3, *pressure.shape)
        divergence = slope(u + flow * p / stiffness, kx) + slope(v, ky)
        if equations == "euler":
            forces = [
                slope(p, kx) + density * flow * slope(u, kx),
                slope(p, ky) + density * flow * slope(v, kx),
            ]
        else:
            forces = [slope(p + density * flow * u, k) for k in (kx, ky)]
        return -np.ravel([stiffness * divergence, forces[0] / density, forces[1] / density])

    start = np.ravel([pressure, 0 * pressure, 0 * pressure])
    found = integrate.solve_ivp(rates, (0, time), start, "DOP853", [time], rtol=1e-7, atol=1e-9)
    return found.y.reshape(3, *pressure.shape)[0]


def convected_green(offsets: np.ndarray, k: float, mach: float) -> np.ndarray:
    """For `exp(-i k t)` and a flow along x. `offsets` is `[axis, ...]`."""
    squeeze = 1 - mach**2
    distance = np.sqrt(offsets[0] ** 2 + squeeze * np.sum(offsets[1:] ** 2, axis=0))
    drift = np.exp(-1j * k * mach * offsets[0] / squeeze)
    if len(offsets) == 2:
        return drift * 1j * special.hankel1(0, k * distance / squeeze) / (4 * np.sqrt(squeeze))
    return drift * np.exp(1j * k * distance / squeeze) / (4 * np.pi * distance)


def convected_monopole(offsets: np.ndarray, k: float, mach: float) -> tuple[np.ndarray, np.ndarray]:
    """The pressure and the velocity of a unit volume velocity."""
    nudges = 1e-5 / k * np.identity(len(offsets)).reshape(len(offsets), -1, *[1] * (offsets.ndim - 1))
    ends = [[convected_green(offsets + sign * nudge, k, mach) for sign in (1, -1)] for nudge in nudges]
    gradient = np.array([(ahead - behind) / (2e-5 / k) for ahead, behind in ends])
    return -1j * k * convected_green(offsets, k, mach) + mach * gradient[0], -gradient


def vortex_pair_force(x: np.ndarray, y: np.ndarray, time: float, mach: float, core: float) -> np.ndarray:
    """Minus the Lamb vector of two like Gaussian vortices that circle at radius 1 (Powell, 1964)."""
    circulation, force = 4 * np.pi * mach, np.zeros((2, *x.shape))
    for side in (1, -1):
        place = side * np.array([np.cos(mach * time), np.sin(mach * time)])
        vorticity = np.exp(-((x - place[0]) ** 2 + (y - place[1]) ** 2) / (2 * core**2)) / (
            2 * np.pi * core**2
        )
        force += np.multiply.outer(circulation * mach * place, vorticity)
    return force


def vortex_pair_pressure(x: np.ndarray, y: np.ndarray, time: float, mach: float) -> np.ndarray:
    """The far field of two point vortices, by matched expansions (Müller and Obermeier, 1967)."""
    circulation = 4 * np.pi * mach
    amplitude = circulation**4 / (64 * np.pi**3)
    phase = 2 * (np.arctan2(y, x) - mach * time)
    radius = 2 * mach * np.hypot(x, y)
    return -amplitude * (special.jv(2, radius) * np.sin(phase) + special.yv(2, radius) * np.cos(phase))
