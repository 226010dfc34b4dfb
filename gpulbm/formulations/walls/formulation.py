"""What the formulations share that step a list of wall cells, with weights and patches."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gpulbm.formulations.contract import Formulation, StateArray
from gpulbm.formulations.walls.cut_cells import TrueWalls
from gpulbm.formulations.walls.reference import TrueWallsTwin
from gpulbm.formulations.walls.wall_list import WallVariant, wall_bytes, wall_parameters
from gpulbm.materials.material import Material
from gpulbm.materials.walls import Impedance, Rigid
from gpulbm.scene.scene import Gather, Scene


@dataclass(frozen=True, eq=False)
class WalledFormulation(Formulation):
    walls = (Rigid, Impedance, Material)

    true_walls: TrueWalls | None = None

    def in_scene(self, scene: Scene | None, gather: Gather) -> Self:
        return replace(self, scene=scene, true_walls=TrueWalls.of(scene, gather))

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
        true_walls = self._true_walls.parameters(self.dtype) if self._true_walls else {}
        return wall_parameters(self.scene) | true_walls

    def _wall_twin(self, arrays: Mapping[str, np.ndarray]) -> TrueWallsTwin | None:
        return TrueWallsTwin(self._true_walls, arrays) if self._true_walls else None
