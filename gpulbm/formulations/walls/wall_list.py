"""A scene, as `kernels/walls.cuh` takes it."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpulbm.formulations.walls.cut_cells import TrueWalls
from gpulbm.problem.slab import Slab
from gpulbm.scene.scene import Scene

STEP_FILES = {"cuda": "step.cu", "cpu": "row.hpp"}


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
    def flags(self) -> dict[str, int]:
        return {
            "OBSTACLES": self.obstacles,
            "WEIGHTS": self.weights,
            "PATCHES": self.branches > 0,
            "BRANCHES": max(self.branches, 1),
        }


class WalledVariant:
    """For a formulation's variant, which names its `folder` in `kernels/` and the files of it, in order."""

    folder: ClassVar[str]
    own_files: ClassVar[tuple[str, ...]]
    shared_files: ClassVar[tuple[str, ...]] = ("true_walls",)
    dtype: str
    walls: WallVariant

    @property
    def types(self) -> dict[str, np.dtype]:
        small = np.dtype("uint32" if self.walls.wide else "uint16")
        return {"real": np.dtype(self.dtype), "Byte": np.dtype("uint8"), "Small": small}

    def files(self, target: str) -> list[str]:
        headers = [*self.shared_files, *(f"{self.folder}/{name}" for name in self.own_files)]
        files = [*(f"{name}.cuh" for name in headers), f"{self.folder}/{STEP_FILES[target]}"]
        return [*files, "walls.cu"] if self.walls.obstacles and target == "cuda" else files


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
    count = slab.cells // 8 + 8 * slab.rows
    if scene:
        count += scene.cells.nbytes + scene.blocked.nbytes
        count += scene.gains.size * dtype.itemsize + 4 * scene.blocked.size * bool(scene.gains.size)
    return count
