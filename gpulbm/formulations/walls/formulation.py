"""What the formulations share that step a list of wall cells, with weights and elements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gpulbm.formulations.contract import Formulation, Kernels, StateArray
from gpulbm.formulations.walls.cut_cells import CutCells
from gpulbm.formulations.walls.reference import CutCellsReference
from gpulbm.formulations.walls.wall_list import WallVariant, reflection_tables, wall_bytes, wall_list
from gpulbm.geometry.stencil import Stencil
from gpulbm.scene.scene import Gather, Scene


@dataclass(frozen=True, eq=False)
class WalledFormulation(Formulation):
    cut_cells: CutCells | None = None

    def in_scene(self, scene: Scene | None, sources: Sequence[Stencil], gather: Gather) -> Self:
        return replace(self, scene=scene, cut_cells=CutCells.of(scene, gather))

    @property
    def _wall_variant(self) -> WallVariant:
        return WallVariant.of(self.scene, self._cut_cells)

    @property
    def _cut_cells(self) -> CutCells | None:
        """They go with the scene."""
        return self.cut_cells if self.scene else None

    def _wall_arrays(self) -> list[StateArray]:
        return self._cut_cells.state_arrays() if self._cut_cells else []

    def _wall_bytes(self) -> int:
        cut_cells = self._cut_cells.table_bytes(self.dtype) if self._cut_cells else 0
        return wall_bytes(self.slab, self.scene, self.dtype) + cut_cells

    def _wall_members(
        self, kernels: Kernels, *, blocked: Any = None, reflections: Any = None
    ) -> dict[str, Any]:
        """Those that every State has. The arguments take the place of the scene's own tables."""
        scene, cut_cells = self.scene, self._cut_cells
        return {
            "walls": scene and wall_list(scene, scene.blocked if blocked is None else blocked),
            "reflections": scene
            and reflection_tables(scene, scene.reflections if reflections is None else reflections),
            "cut_cells": cut_cells and cut_cells.tables(kernels.arrays.get("patches"), self.dtype),
        }

    def _wall_reference(self, arrays: Mapping[str, np.ndarray]) -> CutCellsReference | None:
        return CutCellsReference(self._cut_cells, arrays) if self._cut_cells else None
