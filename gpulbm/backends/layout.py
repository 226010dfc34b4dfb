"""Where a slab's populations lie in memory: `[q][x][y][z]`, padded."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from gpulbm.backends.protocol import Slab

T = TypeVar("T")
LINE, PAGE = 64, 4096


@dataclass(frozen=True)
class Layout:
    """Every grid is stored as 3D, with its last axis contiguous. Strides count values."""

    axes: tuple[int, ...]
    shape: tuple[int, ...]
    row_stride: int
    plane_stride: int
    population_stride: int

    def stored(self, values: Sequence[T], otherwise: T) -> tuple[T, ...]:
        return _stored(self.axes, values, otherwise)


def _stored(axes: tuple[int, ...], values: Sequence[T], otherwise: T) -> tuple[T, ...]:
    return tuple(values[axes.index(axis)] if axis in axes else otherwise for axis in range(3))


def _axes(slab: Slab) -> tuple[int, ...]:
    # Ranks cut the first storage axis.
    return {1: (0,) if slab.is_cut else (2,), 2: (0, 2), 3: (0, 1, 2)}[len(slab.shape)]


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


def gpu_layout(slab: Slab) -> Layout:
    """Rows start on a 32-byte sector, so that a warp touches no more sectors than it must."""
    nx, ny, nz = shape = _stored(_axes(slab), slab.shape, 1)
    row = round_up(nz, 32 // slab.dtype.itemsize) if nz > 16 else nz
    return Layout(_axes(slab), shape, row, ny * row, round_up(nx * ny * row, 256 // slab.dtype.itemsize))


def cpu_layout(slab: Slab) -> Layout:
    """Rows have a spare value at the end, and strides keep clear of powers of two, which share cache sets."""
    nx, ny, nz = shape = _stored(_axes(slab), slab.shape, 1)
    line, page = LINE // slab.dtype.itemsize, PAGE // slab.dtype.itemsize
    row = round_up(nz + 1, line if nz >= 3 * line else line // 2) if nz >= line // 2 else nz + 1
    plane = ny * row
    if plane > 8 * page:
        plane = round_up(plane, page) + 21 * line
    return Layout(_axes(slab), shape, row, plane, round_up(nx * plane, page) + 9 * line)
