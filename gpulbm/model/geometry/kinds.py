"""Obstacles and impedance faces, packed as one small number a cell."""

import warnings
from dataclasses import dataclass

import numpy as np

from gpulbm.errors import GpulbmWarning
from gpulbm.model.domain import Domain
from gpulbm.model.geometry.mesh import Mesh
from gpulbm.model.geometry.voxels import WallFinder
from gpulbm.model.grid import blocks, box_shape, describe_extent, subbox, whole_box
from gpulbm.model.walls import Wall

# Kind 0 is open gas, and each kind from WALLED up is gas with walls on some of its links.
SOLID, WALLED = 1, 2
# A mesh this many times the grid's size, and only at its faces, is in the wrong unit.
OVERSIZE = 50


@dataclass
class CellKinds:
    """`walls[links[index[cell], axis, side]]` is the wall on that link of a cell, or None if it is open."""

    index: np.ndarray
    links: np.ndarray
    walls: list[Wall | None]

    def reflections(self, sound_speed: float) -> np.ndarray:
        """`[kind, axis, side]`, with NaN on an open link. A solid cell is walled in."""
        by_wall = [np.nan if wall is None else wall.reflection(sound_speed) for wall in self.walls]
        found = np.take(by_wall, self.links)
        found[SOLID] = 1
        return found


def classify(finder: WallFinder, planes: range) -> CellKinds:
    """The kinds of the cells in some planes of the domain, voxelized block by block."""
    box = (planes, *whole_box(finder.domain.shape[1:]))
    index = np.zeros(box_shape(box), np.uint8)
    links_a_cell = 2 * len(box)
    kind_of: dict[tuple[int, ...], int] = {}
    for part in blocks(index.shape):
        voxels = finder.voxelize(subbox(box, part))
        links = voxels.links.reshape(links_a_cell, *voxels.solid.shape)
        walled = links.any(axis=0) & ~voxels.solid
        patterns, which = _distinct_rows(links[:, walled].T)
        kinds = np.array([kind_of.setdefault(pattern, len(kind_of) + WALLED) for pattern in patterns], int)
        last_kind = len(kind_of) + SOLID
        if last_kind > np.iinfo(index.dtype).max:
            index = index.astype(np.min_scalar_type(last_kind))
        index[part][walled] = kinds[which]
        index[part][voxels.solid] = SOLID
    table = np.array([*[(0,) * links_a_cell] * WALLED, *kind_of])
    return CellKinds(index, table.reshape(-1, len(box), 2), finder.walls)


def _distinct_rows(rows: np.ndarray) -> tuple[list[tuple[int, ...]], np.ndarray]:
    """And which of them each row is. Rows are compared as bytes, which is much faster than `axis=0`."""
    length = rows.shape[1]
    as_bytes = np.ascontiguousarray(rows).view(f"V{rows.itemsize * length}").ravel()
    distinct, which = np.unique(as_bytes, return_inverse=True)
    return [tuple(row) for row in distinct.view(rows.dtype).reshape(-1, length).tolist()], which


def check_obstacles_met(domain: Domain, met: np.ndarray) -> None:
    """Refuse obstacles that miss or swallow the grid. `met` is the `WallFinder`'s, over the whole domain."""
    grid = domain.grid
    for number, (obstacle, (touches, passes_through)) in enumerate(zip(domain.obstacles, met, strict=True)):
        if isinstance(obstacle, Mesh) and not passes_through:
            lower, upper = obstacle.bounds(grid)
            oversize = (upper - lower).max() > OVERSIZE * max(grid.shape) * grid.spacing
            if not touches or oversize:
                raise obstacle.misses(grid)
        if not touches:
            warnings.warn(
                f"Obstacle {number + 1} ({type(obstacle).__name__}) has no effect: it lies outside the grid, "
                f"{describe_extent(grid.origin, grid.upper)}, or between its cells. Check its place.",
                GpulbmWarning,
                stacklevel=4,
            )
