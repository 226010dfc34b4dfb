"""The constants with which `kernels/potential/` is compiled."""

from dataclasses import dataclass, field
from fractions import Fraction

from gpulbm.formulations import header
from gpulbm.formulations.walls.wall_list import WalledVariant, WallVariant


@dataclass(frozen=True)
class PotentialVariant(WalledVariant):
    folder = "potential"
    own_files = ("state", "update", "faces", "cell", "recentre")

    dtype: str = "float32"
    axes: tuple[int, ...] = (0, 1, 2)
    layers: bool = False
    face_gains: bool = False
    walls: WallVariant = field(default_factory=WallVariant)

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
