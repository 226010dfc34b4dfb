"""The obstacles, over all ranks."""

import numpy as np

from gpulbm.errors import InputError
from gpulbm.formulations.contract import Formulation
from gpulbm.geometry.voxels import WallFinder
from gpulbm.grid.boxes import CellBox, along, box_shape
from gpulbm.machine.ranks import Ranks
from gpulbm.materials.walls import Rigid, Wall
from gpulbm.problem.slab import Slab
from gpulbm.scene.building import build_scene
from gpulbm.scene.kinds import LINED, SOLID, WALLED, check_obstacles_met
from gpulbm.scene.scene import Scene


def checked_scene(finder: WallFinder, formulation: Formulation, ranks: Ranks) -> Scene | None:
    """None if no cell needs listing."""
    slab = formulation.slab
    if not slab.domain.has_wall_cells:
        return None
    with ranks.together():
        scene = build_scene(finder, slab, stair_steps=formulation.stair_steps)
    check_obstacles_met(slab.domain, np.any(ranks.gather(finder.met), axis=0))
    if not any(ranks.gather(scene.holds_gas)):
        raise InputError(
            "The obstacles fill the whole grid. Check their sizes, and a mesh's scale (0.001 turns "
            "millimetres into metres). If a mesh is the walls of a room, set its shell to true."
        )
    return scene


def cell_kinds(slab: Slab, scene: Scene | None, box: CellBox) -> np.ndarray:
    """On a box of the slab. A rigid face marks no cell."""
    kinds = np.zeros(box_shape(box), np.uint8)
    if scene:
        solid, blocked = scene.blocked_in(box)
        kinds[blocked > 0] = WALLED
        kinds[scene.lined_in(box)] = LINED
        kinds[solid] = SOLID
    for axis, side in np.ndindex(len(box), 2):
        face = slab.domain.faces[axis][side]
        edge = side * (slab.domain.shape[axis] - 1) - (0 if axis else slab.planes.start)
        if isinstance(face, Wall) and not isinstance(face, Rigid) and edge in box[axis]:
            place = box[axis].index(edge)
            beside = kinds[along(axis, slice(place, place + 1))]
            beside[beside != SOLID] = LINED
    return kinds
