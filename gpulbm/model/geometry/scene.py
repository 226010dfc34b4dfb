"""The obstacles in a slab, as the formulations step them: a bit for each cell, and a list of wall cells."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpulbm.model.geometry.voxels import WallFinder
from gpulbm.model.grid import CellBox, blocks, box_shape, subbox, whole_box
from gpulbm.model.slab import Slab, stored

# Every rank's value, on every rank
Gather = Callable[[Any], list[Any]]


@dataclass(frozen=True)
class ListShare:
    """A list of cells in C order runs through all ranks. This rank has `own` of the `total`."""

    own: range
    total: int

    @classmethod
    def of(cls, count: int, slab: Slab, gather: Gather) -> "ListShare":
        counts = gather((slab.planes.start, count))
        before = sum(count for start, count in counts if start < slab.planes.start)
        return cls(range(before, before + count), sum(count for _, count in counts))


NO_CELLS = ListShare(range(0), 0)


@dataclass(frozen=True, eq=False)
class Scene:
    """A cell is plain gas, solid, or a wall cell. Links are numbered `2 * axis + side`, lower first."""

    slab: Slab
    # [x, y, z // 8] along the storage axes: a bit for each plain cell
    plain: np.ndarray
    # [axis, entry]: the wall cells, in C order
    cells: np.ndarray
    # [entry]: a bit for each link with a wall on it
    blocked: np.ndarray
    # The entries where some link returns less than all, and `[link, slot]` of what their links return
    gain_entries: np.ndarray
    gains: np.ndarray

    @cached_property
    def row_starts(self) -> np.ndarray:
        """How many entries come before each stored row, and then their count."""
        nx, ny, _ = self.plain.shape
        x, y, _ = stored(self.slab.axes, list(self.cells), np.zeros(1, np.uint8))
        rows = np.broadcast_to(x.astype(np.int64) * ny + y, self.blocked.shape)
        return np.append(0, np.cumsum(np.bincount(rows, minlength=nx * ny))).astype(np.int32)

    def entries_in(self, planes: range) -> slice:
        """Of the planes from the first of these to the last."""
        along_x = self.cells[0]
        ends = np.array([planes[0], planes[-1]], along_x.dtype)
        return slice(np.searchsorted(along_x, ends[0]), np.searchsorted(along_x, ends[1], "right"))

    def blocked_in(self, box: CellBox) -> tuple[np.ndarray, np.ndarray]:
        """Which cells of a box are solid, and each cell's `blocked`."""
        x, y, z = (np.array(cells) for cells in stored(self.slab.axes, box, range(1)))
        plain = self.plain[np.ix_(x, y, z >> 3)] >> (z & 7).astype(np.uint8) & 1
        solid = (plain == 0).reshape(box_shape(box))
        entries = self.entries_in(box[0])
        places, inside = [], np.ones(entries.stop - entries.start, bool)
        for line, cells in zip(self.cells[:, entries], box, strict=True):
            place, miss = np.divmod(line.astype(np.int64) - cells.start, cells.step)
            inside &= (miss == 0) & (place >= 0) & (place < len(cells))
            places.append(place)
        listed = tuple(place[inside] for place in places)
        blocked = np.zeros(solid.shape, np.uint8)
        blocked[listed] = self.blocked[entries][inside]
        solid[listed] = False
        return solid, blocked

    def links_with_walls(self, link: int) -> tuple[np.ndarray, ...]:
        """The cells where this link has a wall on it."""
        return tuple(self.cells[:, self.blocked >> link & 1 == 1].astype(int))

    @property
    def holds_gas(self) -> bool:
        return bool(self.blocked.size or self.plain.any())


def coordinate_type(slab: Slab) -> np.dtype:
    return np.dtype(np.uint16 if max(slab.shape) <= 1 << 16 else np.uint32)


def build_scene(finder: WallFinder, slab: Slab, *, stair_steps: bool) -> Scene:
    """Voxelizes the slab, block by block."""
    whole = (slab.planes, *whole_box(slab.shape[1:]))
    nx, ny, nz = stored(slab.axes, slab.shape, 1)
    link_count = 2 * len(whole)
    sound_speed = slab.problem.scheme.sound_speed
    gain_by_wall = np.array([1.0 if wall is None else wall.reflection(sound_speed) for wall in finder.walls])
    # The CPU reads four bytes at a time.
    plain = np.zeros((nx, ny, -(-nz // 8) + 3), np.uint8)
    cells, blocked, echoes, gains = [], [], [], []
    for part in blocks(slab.shape):
        voxels = finder.voxelize(subbox(whole, part))
        links = voxels.links.reshape(link_count, *voxels.solid.shape)
        listed = links.any(axis=0) & ~voxels.solid
        _pack(~(listed | voxels.solid), stored(slab.axes, part, slice(0, 1)), plain)
        walls = links[:, listed]
        first = np.array([where.start for where in part])
        cells.append((np.nonzero(listed) + first[:, None]).astype(coordinate_type(slab)))
        blocked.append(np.packbits(walls > 0, axis=0, bitorder="little")[0])
        link_gains = gain_by_wall[walls]
        echoes.append((link_gains != 1).any(axis=0))
        gains.append(link_gains[:, echoes[-1]])
    return Scene(
        slab,
        plain=plain,
        cells=np.hstack(cells),
        blocked=np.hstack(blocked),
        gain_entries=np.flatnonzero(np.hstack(echoes)),
        gains=np.hstack(gains),
    )


def _pack(values: np.ndarray, part: tuple[slice, ...], bits: np.ndarray) -> None:
    """A block starts on a whole byte."""
    x, y, z = part
    packed = np.packbits(values.reshape([where.stop - where.start for where in part]), 2, bitorder="little")
    bits[x, y, z.start // 8 : z.start // 8 + packed.shape[2]] = packed
