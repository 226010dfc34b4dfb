"""The gas that sound can reach from some cells. A leak anywhere in a room's walls shows in it."""

from collections.abc import Sequence

import numpy as np

from gpulbm.geometry.voxels import WallFinder
from gpulbm.grid.boxes import CellBox, box_slices, whole_box
from gpulbm.problem.problem import Problem
from gpulbm.problem.slab import Slab
from gpulbm.scene.building import build_scene
from gpulbm.scene.regions import find_regions, plane_runs, regions_at, regions_by_cell


class Reach:
    """Cells and boxes are in the domain's indices. `cells` counts those reached on the user's grid."""

    def __init__(self, problem: Problem, finder: WallFinder, starts: Sequence[np.ndarray]) -> None:
        domain = problem.domain
        slab = Slab(problem, range(domain.shape[0]))
        scene = build_scene(finder, slab, stair_steps=True)
        regions = find_regions(slab, scene, lambda own: [own])
        sounding = regions_at(scene, regions, np.array(starts))
        self._reached = np.empty(domain.shape, bool)
        for planes in plane_runs(slab):
            solid, _ = scene.blocked_in((planes, *whole_box(domain.shape[1:])))
            is_sounding = np.isin(regions_by_cell(scene, regions, planes), sounding)
            self._reached[planes.start : planes.stop] = is_sounding & ~solid
        self.cells = int(np.count_nonzero(self.on(domain.interior)))

    def on(self, box: CellBox) -> np.ndarray:
        return self._reached[box_slices(box)]
