"""The error in the speed of sound, and the spacing that keeps it small."""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from gpulbm.analysis.von_neumann import amplification_matrix
from gpulbm.errors import InputError
from gpulbm.lattice.catalog import SCHEMES, VELOCITY_SETS, find_scheme
from gpulbm.lattice.scheme import Scheme, active_populations, is_axis_lattice, pressure_row
from gpulbm.model import checks

# Sound and the lattice's other modes are told apart down to this many cells a wavelength.
COARSEST, FINEST = 4.0, 1e4
ERRORS = (1e-6, 0.1)


@dataclass(frozen=True)
class Resolution:
    """`cost` is the memory traffic for the same space and time, over the cheapest lattice's."""

    lattice: str
    cells_a_wavelength: float
    spacing: float
    cost: float
    all_features: bool


def phase_speed_error(
    lattice: str | Scheme, cells_a_wavelength: ArrayLike, direction: ArrayLike
) -> np.ndarray:
    """`speed / sound_speed - 1` of a plane wave at tau = 1/2. The last axis of `direction` is a vector."""
    scheme, cells = find_scheme(lattice), np.asarray(cells_a_wavelength, float)
    vectors = np.atleast_1d(np.asarray(direction, float))
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    if not (np.isfinite(lengths).all() and lengths.all() and np.isfinite(cells).all() and (cells > 2).all()):
        raise InputError("A wave needs a direction that is not zero, and more than 2 cells a wavelength.")
    size, unit = 2 * np.pi / cells, vectors / lengths
    values, modes = np.linalg.eig(amplification_matrix(scheme, size[..., None] * unit))
    # Sound is the mode that carries the most pressure and flow in its own direction, for its norm.
    forward = pressure_row(scheme).astype(float) + scheme.sound_speed * unit @ np.transpose(scheme.velocities)
    norms = np.einsum("q,...qm->...m", 1 / np.array(scheme.weights, float), np.abs(modes) ** 2)
    likeness = np.abs(np.einsum("...q,...qm->...m", forward, modes)) ** 2 / norms
    sound = np.take_along_axis(values, likeness.argmax(axis=-1)[..., None], axis=-1)[..., 0]
    return -np.angle(sound) / (scheme.sound_speed * size) - 1


def worst_error(scheme: Scheme, cells_a_wavelength: float) -> float:
    """Over a fan of directions that has the axes and the diagonals in it."""
    fan = [(6, *rest) for rest in combinations_with_replacement(range(7), scheme.dimension - 1)]
    return float(np.abs(phase_speed_error(scheme, cells_a_wavelength, fan)).max())


def cells_for_error(scheme: Scheme, error: float) -> float:
    from scipy.optimize import brentq

    if worst_error(scheme, COARSEST) <= error:
        return COARSEST
    logarithm = brentq(
        lambda n: worst_error(scheme, math.exp(n)) - error, *np.log([COARSEST, FINEST]), xtol=1e-6
    )
    return math.exp(logarithm)


def compare_lattices(
    frequency: float, error: float, sound_speed: float, dimension: int = 3
) -> list[Resolution]:
    """The spacing that keeps the phase speed within `error` up to `frequency`, cheapest lattice first."""
    wavelength = checks.positive("sound_speed", sound_speed) / checks.positive("frequency", frequency)
    if not ERRORS[0] <= checks.finite("error", error) <= ERRORS[1]:
        raise InputError(
            f"The error is a fraction from {ERRORS[0]:g} to {ERRORS[1]:g}, not {error}: 0.01 is 1%."
        )
    schemes = [SCHEMES[name] for name in VELOCITY_SETS if SCHEMES[name].dimension == dimension]
    if not schemes:
        raise InputError(f"The dimension is 1, 2 or 3, not {dimension!r}.")
    cells = [cells_for_error(scheme, error) for scheme in schemes]
    costs = [
        n ** (dimension + 1) * active_populations(s) / s.sound_speed
        for s, n in zip(schemes, cells, strict=True)
    ]
    # A wave that is slow by `error` is that much shorter.
    found = [
        Resolution(s.name, n, wavelength * (1 - error) / n, cost / min(costs), is_axis_lattice(s))
        for s, n, cost in zip(schemes, cells, costs, strict=True)
    ]
    return sorted(found, key=lambda resolution: resolution.cost)
