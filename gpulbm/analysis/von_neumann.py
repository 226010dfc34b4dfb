"""Stability. Exact arithmetic proves it for every wave number; sampled wave numbers are evidence only."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from gpulbm.errors import InputError
from gpulbm.lattice.catalog import find_scheme
from gpulbm.lattice.consistency import inconsistencies
from gpulbm.lattice.scheme import Scheme, as_fraction
from gpulbm.model import checks

TOLERANCE = 1e-9


@dataclass(frozen=True)
class Stability:
    """`stable` is None where nothing is proved and no sample grows. `reason` says how it was decided."""

    stable: bool | None
    reason: str
    # Exact, for every wave number
    inconsistencies: list[str]
    unitary: bool
    normal: bool
    regular: bool
    structure: list[int] | None
    condition_bound: float | None
    # The worst over `samples` wave numbers
    samples: int
    spectral_radius: float
    condition_number: float


def amplification_matrix(lattice: str | Scheme, wave_number: ArrayLike, tau: float = 0.5) -> np.ndarray:
    """`diag(exp(-i k.c)) H`, with `k` in radians a cell along the last axis of `wave_number`."""
    scheme, k = find_scheme(lattice), np.atleast_1d(np.asarray(wave_number, float))
    if k.shape[-1] != scheme.dimension:
        raise InputError(f"A wave number on {scheme.name} needs {scheme.dimension} component(s).")
    shifts = np.exp(-1j * k @ np.transpose(scheme.velocities))
    return shifts[..., None] * scheme.collision_matrix(checks.positive("tau", tau)).astype(float)


def stability(lattice: str | Scheme, tau: float = 0.5, samples: int = 9) -> Stability:
    """Checks the paper's theorem, and its stability structure. `samples` counts wave numbers an axis."""
    import sympy

    scheme, exact_tau = find_scheme(lattice), as_fraction(checks.positive("tau", tau), "tau")
    if exact_tau == 0:
        raise InputError(f"tau is {tau}, which is too near 0. Give 1e-9 or more.")
    collision, projection = scheme.collision_matrix(tau), scheme.collision_matrix(1)
    identity, gram = np.identity(len(collision), int), collision @ collision.T
    unitary, projects = np.array_equal(gram, identity), np.array_equal(projection @ projection, projection)
    structure = _symmetrizing_weights(projection) if projects else None
    # Weighted by the structure, the amplification matrix is unitary at tau = 1/2.
    scales = np.sqrt(np.array(structure or [1], float))
    isometry = unitary or (structure is not None and exact_tau == Fraction(1, 2))
    line = np.linspace(-np.pi, np.pi, checks.whole("samples", samples, 2))
    matrices = amplification_matrix(
        scheme, [[0] * scheme.dimension, *product(line, repeat=scheme.dimension)], tau
    )
    values, vectors = np.linalg.eig(matrices)
    if isometry:
        vectors = _orthogonal_eigenvectors(matrices, np.ones(1) if unitary else scales)
    radius = float(np.abs(values).max())

    stable: bool | None
    if unitary:
        stable, reason = True, "proved: the amplification matrix is unitary at every wave number"
    elif structure and exact_tau >= Fraction(1, 2):
        stable, reason = True, "proved by its stability structure: a weighted norm never grows"
    elif projects and exact_tau < Fraction(1, 2):
        stable, reason = (
            False,
            f"proved: tau < 1/2, so a uniform mode grows {float(1 / exact_tau - 1):.6g}-fold a step",
        )
    elif radius > 1 + TOLERANCE:
        stable, reason = False, f"sampled: a mode grows {radius:.6g}-fold a step"
    else:
        stable, reason = None, "not proved, though no sampled mode grows"
    return Stability(
        stable,
        reason,
        inconsistencies(scheme),
        unitary,
        # Shifts can turn any entry off the diagonal, so those must be zero.
        normal=np.array_equal(gram, gram * identity) and np.array_equal(gram, collision.T @ collision),
        regular=bool(sympy.Matrix(collision).to_DM().det() != 0),
        structure=structure,
        condition_bound=1.0 if unitary else float(scales.max() / scales.min()) if isometry else None,
        samples=len(matrices),
        spectral_radius=radius,
        condition_number=float(np.minimum(np.linalg.cond(vectors).max(), np.finfo(float).max)),
    )


def _symmetrizing_weights(matrix: np.ndarray) -> list[int] | None:
    """The smallest positive whole `a` that make `diag(a) matrix` symmetric, if there are any."""
    weights: dict[int, Fraction] = {}
    for first in range(len(matrix)):
        pending = [] if first in weights else [first]
        weights.setdefault(first, Fraction(1))
        for i in pending:
            for j in range(len(matrix)):
                if j not in weights and matrix[j, i]:
                    weights[j] = weights[i] * matrix[i, j] / matrix[j, i]
                    pending.append(j)
    common = math.lcm(*(weight.denominator for weight in weights.values()))
    whole = [int(weights[i] * common) for i in range(len(matrix))]
    weighted = np.array(whole, object)[:, None] * matrix
    return whole if min(whole) > 0 and np.array_equal(weighted, weighted.T) else None


def _orthogonal_eigenvectors(matrices: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Where eigenvalues coincide an eigensolver's vectors are arbitrary. Schur's are orthogonal."""
    from scipy.linalg import schur

    return np.array([schur(scales[:, None] * matrix / scales)[1] for matrix in matrices]) / scales[:, None]
