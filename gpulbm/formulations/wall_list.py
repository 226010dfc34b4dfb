"""A scene, as `kernels/walls.cuh` takes it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpulbm.formulations.true_walls import TrueWalls
from gpulbm.model.geometry.scene import Scene
from gpulbm.model.slab import Slab, stored


@dataclass(frozen=True)
class WallVariant:
    """What the scene fixes when the kernels are compiled."""

    obstacles: bool = False
    # Whether a coordinate, a room's number or a patch's kind needs more than 16 bits
    wide: bool = False
    weights: bool = False
    # Of each patch: 1 or 6, or 0 where there are none
    branches: int = 0

    @classmethod
    def of(cls, scene: Scene | None, true_walls: TrueWalls | None = None) -> "WallVariant":
        if scene is None:
            return cls()
        return cls(
            obstacles=True,
            wide=scene.cells.itemsize > 2,
            weights=true_walls is not None,
            branches=true_walls.branch_count if true_walls else 0,
        )

    @property
    def types(self) -> dict[str, np.dtype]:
        return {"Byte": np.dtype("uint8"), "Small": np.dtype("uint32" if self.wide else "uint16")}

    @property
    def flags(self) -> dict[str, int]:
        return {
            "OBSTACLES": self.obstacles,
            "WEIGHTS": self.weights,
            "PATCHES": self.branches > 0,
            "BRANCHES": max(self.branches, 1),
        }

    def files(self, target: str) -> list[str]:
        return ["walls.cu"] if self.obstacles and target == "cuda" else []


def wall_parameters(scene: Scene | None) -> dict[str, Any]:
    if scene is None:
        return {}
    slots = np.full(scene.blocked.size if scene.gains.size else 0, -1, np.int32)
    slots[scene.gain_entries] = range(scene.gain_entries.size)
    return {
        "plain": scene.plain,
        "plain_row": scene.plain.shape[2],
        "wall_rows": scene.row_starts,
        "wall_cells": scene.cells,
        "blocked": scene.blocked,
        "wall_count": scene.blocked.size,
        "gain_slots": slots,
        "wall_gains": scene.gains,
        "gain_count": scene.gain_entries.size,
    }


def wall_bytes(slab: Slab, scene: Scene | None, dtype: np.dtype) -> int:
    """Until the scene is voxelized, only its bits are known."""
    if not slab.domain.has_wall_cells:
        return 0
    rows = math.prod(stored(slab.axes, slab.shape, 1)[:2])
    count = slab.cells // 8 + 8 * rows
    if scene:
        count += scene.cells.nbytes + scene.blocked.nbytes
        count += scene.gains.size * dtype.itemsize + 4 * scene.blocked.size * bool(scene.gains.size)
    return count
