"""What a cell is, as snapshots mark it, and obstacles that mark none."""

import warnings

import numpy as np

from gpulbm.errors import GpulbmWarning
from gpulbm.geometry.domain import Domain
from gpulbm.geometry.mesh.mesh import Mesh
from gpulbm.grid.grid import describe_extent

# Open gas is 0. Gas with a wall on some link is WALLED, or LINED if one of those walls is not rigid.
SOLID, WALLED, LINED = 1, 2, 3
# A mesh this many times the grid's size, and only at its faces, is in the wrong unit.
OVERSIZE = 50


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
