"""What the two storages of the paper's scheme share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gpulbm.formulations.contract import Formulation, StateArray
from gpulbm.formulations.true_walls import TrueWalls
from gpulbm.formulations.true_walls_twin import TrueWallsTwin
from gpulbm.formulations.wall_list import WallVariant, wall_bytes, wall_parameters
from gpulbm.model.geometry.scene import Gather, Scene
from gpulbm.model.materials.material import Material
from gpulbm.model.slab import Slab
from gpulbm.model.walls import Impedance, Rigid


@dataclass(frozen=True, eq=False)
class PaperScheme(Formulation):
    walls = (Rigid, Impedance, Material)

    # A run that a version 1 checkpoint began goes on with the walls that it had.
    keeps_steps: bool = False
    true_walls: TrueWalls | None = None

    @classmethod
    def from_checkpoint(cls, slab: Slab, datasets: Mapping[str, Any]) -> Self:
        return cls(slab, keeps_steps="stair_steps" not in datasets or bool(datasets["stair_steps"][0]))

    def in_scene(self, scene: Scene | None, gather: Gather) -> Self:
        return replace(self, scene=scene, true_walls=TrueWalls.of(scene, gather))

    @property
    def stair_steps(self) -> bool:
        return self.keeps_steps

    def tap_amount(self, mass: float) -> float:
        """`feed` adds it to each of the 2 D moving populations."""
        return mass / (2 * self.problem.scheme.dimension) / 2

    def legend(self) -> dict[str, np.ndarray]:
        return {"stair_steps": np.array([self.stair_steps], np.uint8)}

    @property
    def _wall_variant(self) -> WallVariant:
        return WallVariant.of(self.scene, self._true_walls)

    @property
    def _true_walls(self) -> TrueWalls | None:
        """They go with the scene."""
        return self.true_walls if self.scene else None

    def _wall_arrays(self) -> list[StateArray]:
        return self._true_walls.state_arrays() if self._true_walls else []

    def _wall_bytes(self) -> int:
        true_walls = self._true_walls.table_bytes(self.dtype) if self._true_walls else 0
        return wall_bytes(self.slab, self.scene, self.dtype) + true_walls

    def _wall_parameters(self) -> dict[str, Any]:
        return wall_parameters(self.scene) | (
            self._true_walls.parameters(self.dtype) if self._true_walls else {}
        )

    def _wall_twin(self, arrays: Mapping[str, np.ndarray]) -> TrueWallsTwin | None:
        return TrueWallsTwin(self._true_walls, arrays) if self._true_walls else None
