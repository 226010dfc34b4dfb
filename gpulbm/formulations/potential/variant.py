"""The constants with which `kernels/potential/` is compiled."""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from gpulbm.formulations import header
from gpulbm.formulations.wall_list import WallVariant

SHARED_FILES = ("state", "update", "faces", "cell", "recentre")
STEP_FILES = {"cuda": "step.cu", "cpu": "row.hpp"}


@dataclass(frozen=True)
class PotentialVariant:
    dtype: str = "float32"
    axes: tuple[int, ...] = (0, 1, 2)
    layers: bool = False
    face_gains: bool = False
    walls: WallVariant = field(default_factory=WallVariant)

    @property
    def types(self) -> dict[str, np.dtype]:
        return {"real": np.dtype(self.dtype), **self.walls.types}

    def files(self, target: str) -> list[str]:
        names = [*(f"{name}.cuh" for name in SHARED_FILES), STEP_FILES[target]]
        return ["true_walls.cuh", *(f"potential/{name}" for name in names), *self.walls.files(target)]

    def constants(self) -> list[str]:
        dimension = len(self.axes)
        numbers = {
            "OBSERVED": 2 + dimension,
            "DIMENSIONS": dimension,
            "GRID_AXES": header.bits(self.axes),
            "AXIS_LATTICE": True,
            "LAYERS": self.layers,
            "FACE_GAINS": self.face_gains,
            **self.walls.flags,
        }
        return [
            *(header.constant(name, value) for name, value in numbers.items()),
            # At 1/D itself, the shortest wave's potential would grow without bound.
            header.real("COUPLING", header.just_below(Fraction(1, dimension), self.dtype), self.dtype),
        ]
