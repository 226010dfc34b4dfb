"""The part of a problem that one process advances."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gpulbm.model.domain import Domain
from gpulbm.model.problem import Problem

T = TypeVar("T")


@dataclass(frozen=True)
class Slab:
    """Some planes along x of the domain. A back end's indices count from the first of them."""

    problem: Problem
    planes: range

    @property
    def domain(self) -> Domain:
        return self.problem.domain

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.planes.stop - self.planes.start, *self.domain.shape[1:])

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def is_cut(self) -> bool:
        return self.shape != self.domain.shape

    @property
    def axes(self) -> tuple[int, ...]:
        """Kernels store every grid as 3D. This is the storage axis of each of the grid's axes.

        The last storage axis is contiguous, and ranks cut the first.
        """
        return {1: (0,) if self.is_cut else (2,), 2: (0, 2), 3: (0, 1, 2)}[len(self.shape)]

    def damping(self) -> list[np.ndarray]:
        """The layers' sigma along each axis."""
        along_x, *others = (self.domain.damping(axis) for axis in range(len(self.shape)))
        return [along_x[self.planes.start : self.planes.stop], *others]

    def backing_gains(self, side: int) -> list[np.ndarray]:
        """Along each axis, what comes back of a population that leaves a cell downwards (side 0) or upwards.

        It is 1 except at the wall behind a layer.
        """
        domain = self.domain
        gains = [np.ones(size) for size in domain.shape]
        for axis, line in enumerate(gains):
            if domain.layers[axis][side] and (wall := domain.outer_wall(axis, side)):
                line[-side] = wall.reflection(self.problem.scheme.sound_speed)
        return [gains[0][self.planes.start : self.planes.stop], *gains[1:]]


def stored(axes: Sequence[int], values: Sequence[T], otherwise: T) -> tuple[T, ...]:
    """A value for each of the three storage axes, from one for each of `axes`."""
    return tuple(values[axes.index(axis)] if axis in axes else otherwise for axis in range(3))
