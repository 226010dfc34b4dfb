"""Obstacles and impedance faces, packed as one small number a cell."""

import warnings
from dataclasses import dataclass

import numpy as np

from gpulbm.errors import GpulbmWarning
from gpulbm.model.domain import Domain
from gpulbm.model.grid import blocks, box_shape, describe_extent, subbox, whole_box
from gpulbm.model.mesh import Mesh
from gpulbm.model.walls import WallFinder

# Kind 0 is open gas, and each kind from WALLED up is gas with walls on some of its links.
SOLID, WALLED = 1, 2
# A mesh this many times the grid's size, and only at its faces, is in the wrong unit.
OVERSIZE = 50


@dataclass
class CellKinds:
    """`impedances[index[cell], axis, side]` is the wall on that link of the cell, or NaN if it is open."""

    index: np.ndarray
    impedances: np.ndarray


def classify(finder: WallFinder, planes: range) -> CellKinds:
    """The kinds of the cells in some planes of the domain, voxelized block by block."""
    box = (planes, *whole_box(finder.domain.shape[1:]))
    index = np.zeros(box_shape(box), np.uint8)
    ports = 2 * len(box)
    numbers: dict[tuple[int, ...], int] = {}
    for part in blocks(index.shape):
        walls = finder.walls(subbox(box, part))
        materials = walls.ports.reshape(ports, *walls.solid.shape)
        walled = materials.any(axis=0) & ~walls.solid
        rows = np.ascontiguousarray(materials[:, walled].T)
        patterns, which = np.unique(rows.view(f"V{rows.itemsize * ports}").ravel(), return_inverse=True)
        keys = map(tuple, patterns.view(rows.dtype).reshape(-1, ports).tolist())
        kinds = np.array([numbers.setdefault(key, len(numbers) + WALLED) for key in keys], int)
        if len(numbers) + 1 > np.iinfo(index.dtype).max:
            index = index.astype(np.min_scalar_type(len(numbers) + 1))
        index[part][walled] = kinds[which]
        index[part][walls.solid] = SOLID
    table = [[np.nan] * ports, [np.inf] * ports, *np.take(finder.materials, list(numbers) or [(0,) * ports])]
    return CellKinds(index, np.array(table).reshape(-1, len(box), 2))


def check_obstacles_met(domain: Domain, met: np.ndarray) -> None:
    """Refuse obstacles that miss or swallow the grid. `met` is the `WallFinder`'s, over the whole domain."""
    grid = domain.grid
    for number, (obstacle, (touches, passes_through)) in enumerate(zip(domain.obstacles, met, strict=True)):
        if isinstance(obstacle, Mesh) and not passes_through:
            lower, upper = obstacle._bounds(grid)
            oversize = (upper - lower).max() > OVERSIZE * max(grid.shape) * grid.spacing
            if not touches or oversize:
                raise obstacle._misses(grid)
        if not touches:
            warnings.warn(
                f"Obstacle {number + 1} ({type(obstacle).__name__}) has no effect: it lies outside the grid, "
                f"{describe_extent(grid.origin, grid.upper)}, or between its cells. Check its place.",
                GpulbmWarning,
                stacklevel=4,
            )
