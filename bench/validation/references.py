"""Exact solutions, for `exp(+i omega t)` and a unit density and sound speed. None of them uses gpulbm."""

from collections.abc import Callable

import numpy as np
from scipy import integrate, special


def rigid_sphere(k: float, source: float, radius: float, angles: np.ndarray) -> np.ndarray:
    """Round a sphere of radius 1, with a unit monopole on its axis: the pressure at `radius`."""
    n = np.arange(40)

    def hankel(x: float, derivative: bool = False) -> np.ndarray:
        return special.spherical_jn(n, x, derivative) - 1j * special.spherical_yn(n, x, derivative)

    terms = (
        (2 * n + 1)
        * special.spherical_jn(n, k, True)
        / hankel(k, True)
        * hankel(k * source)
        * hankel(k * radius)
    )
    scattered = 1j * k * special.eval_legendre(n, np.cos(angles)[:, None]) @ terms
    distances = np.abs(radius * np.exp(1j * angles) - source)
    return 1j * k * (np.exp(-1j * k * distances) / distances + scattered) / (4 * np.pi)


def pac_man(k: float, mouth: float, source: complex, places: np.ndarray, orders: int = 120) -> np.ndarray:
    """Round a disc of radius 1 that lacks the angles within `mouth` of 0, by matching modes on its rim."""
    n = np.arange(-orders, orders + 1)
    inner = np.arange(round(2 * orders * mouth / np.pi)) * np.pi / (2 * mouth)
    points, weights = special.roots_legendre(4 * orders)
    shapes = np.cos(np.outer(inner, mouth * (points + 1)))
    # [outer mode, inner mode]
    overlaps = (np.exp(-1j * np.outer(n, mouth * points)) * mouth * weights) @ shapes.T
    incident = k / 4 * special.hankel2(n, k * abs(source)) * np.exp(-1j * n * np.angle(source))
    compliances = special.hankel2(n, k) / special.h2vp(n, k)
    # The pressure on the rim if the mouth were shut, and what the mouth's velocity adds to it
    shut = incident * (special.jv(n, k) - compliances * special.jvp(n, k))
    coupling = overlaps.conj().T * compliances @ overlaps / (2 * np.pi)
    own = np.diag(shapes**2 @ weights * mouth * special.jv(inner, k) / special.jvp(inner, k))
    slopes = overlaps @ np.linalg.solve(own - coupling, overlaps.conj().T @ shut) / (2 * np.pi)
    scattered = (slopes - incident * special.jvp(n, k)) / special.h2vp(n, k)
    waves = special.hankel2(n, k * np.abs(places)[:, None]) * np.exp(1j * np.outer(np.angle(places), n))
    return k / 4 * special.hankel2(0, k * np.abs(places - source)) + waves @ scattered


def unflanged_pipe(k: float) -> tuple[float, float]:
    """Levine and Schwinger's size of the reflection, and end correction, for a radius of 1."""

    def up_to_k(function: Callable[[float], float]) -> float:
        return integrate.quad(lambda angle: function(k * np.sin(angle)) / (k * np.sin(angle)), 0, np.pi / 2)[
            0
        ]

    def phase(x: float) -> float:
        return np.arctan2(special.j1(x), -special.y1(x))

    def size(x: float) -> float:
        return np.log(np.pi * special.j1(x) * np.hypot(special.j1(x), special.y1(x)))

    def evanescent(x: float) -> float:
        return -np.log(2 * special.i1e(x) * special.k1e(x)) / (x * np.hypot(x, k))

    correction = (up_to_k(size) + integrate.quad(evanescent, 0, np.inf)[0]) / np.pi
    return np.exp(-2 * k / np.pi * up_to_k(phase)), correction


def expansion_chamber(k: float, radius: float, length: float, modes: int = 40) -> complex:
    """The transmitted over the incident pressure, across a round chamber in a pipe of radius 1."""
    in_pipe = np.append(0, special.jn_zeros(1, modes - 1))
    in_chamber = np.append(0, special.jn_zeros(1, round(modes * radius) - 1)) / radius
    points, weights = special.roots_legendre(8 * modes)
    r = (points + 1) / 2
    # The modes are orthonormal. [the chamber's, the pipe's]
    pipe = special.j0(np.outer(in_pipe, r)) / special.j0(in_pipe)[:, None]
    chamber = special.j0(np.outer(in_chamber, r)) / (radius * special.j0(in_chamber * radius))[:, None]
    overlaps = (chamber * r * weights) @ pipe.T
    along_pipe, along_chamber = (-1j * np.sqrt(across**2 - k**2 + 0j) for across in (in_pipe, in_chamber))
    turn = np.exp(-1j * along_chamber * length)
    reflections = []
    # The middle is a rigid wall to the even part of the field, and releases the odd part.
    for sign in (1, -1):
        impedance = (
            overlaps.T * ((1 + sign * turn) / (1 - sign * turn) / along_chamber) @ overlaps * along_pipe
        )
        unit = np.identity(modes)
        reflections.append(np.linalg.solve(impedance + unit, impedance - unit)[0, 0])
    return (reflections[0] - reflections[1]) / 2
