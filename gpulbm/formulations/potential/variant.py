"""The constants and the structs with which `kernels/potential/` is compiled."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import ClassVar

from gpulbm.formulations import header
from gpulbm.formulations.potential.edges import FaceKind, FaceStates, PmlStrips
from gpulbm.formulations.structs import Array, Struct, holds, reads, writes
from gpulbm.formulations.walls.cut_cells import CutCellTables
from gpulbm.formulations.walls.wall_list import ReflectionTables, WalledVariant, WallList, WallVariant
from gpulbm.scene.regions import SHUFFLES

# In a wall cell's `blocked`: no sound can reach it.
ASLEEP_BIT = 7
# Cells for each thread of `shift_regions`
SHIFT_CHUNK = 64


class EntropyTables(Struct):
    """The rest population, which never changes: a value a cell, or a sum of products of three profiles."""

    field = holds(Array)
    # [term, along x, then y, then z]
    profiles = reads("real")
    # Or -1 for the field
    terms = holds("int")
    # In the norm
    weight = holds("double")


class RegionTables(Struct):
    count = holds("int")
    # The region of each row's first cell, and of each wall cell
    by_row = reads("Small")
    by_wall = reads("Small")
    # [region, anchor, axis]. A cell whose x is negative is another rank's.
    anchor_cells = reads("int")
    # [region, anchor]: the potential there
    anchors = writes("real")


class PotentialState(Struct):
    potential = holds(Array)
    size = holds("int", 3)
    # Two bits of FaceKind for each face
    face_kinds = holds("int")
    faces = holds(FaceStates)
    pml = holds(PmlStrips)
    walls = holds(WallList)
    reflections = holds(ReflectionTables)
    cut_cells = holds(CutCellTables)
    # [link, slot]: the boundary states of the obstacles' links
    wall_states = holds(Array)
    entropy = holds(EntropyTables)
    regions = holds(RegionTables)


class Parity(Struct):
    odd = holds("int")


@dataclass(frozen=True)
class PotentialVariant(WalledVariant):
    state: ClassVar[type[Struct]] = PotentialState
    fed_values = 1

    dtype: str = "float32"
    axes: tuple[int, ...] = (0, 1, 2)
    pml: bool = False
    face_reflections: bool = False
    walls: WallVariant = field(default_factory=WallVariant)

    def files(self, target: str) -> list[str]:
        names = ("state.cuh", "update.cuh", "faces.cuh", "cell.cuh", "recentre.cuh")
        return [f"potential/{name}" for name in (*names, "step.cu" if target == "cuda" else "row.hpp")]

    def kernels(self, target: str) -> dict[str, type[Struct]]:
        return dict.fromkeys(("fill_ghosts", "read_anchors", "choose_shifts", "shift_regions"), Parity)

    def constants(self) -> list[str]:
        dimension = len(self.axes)
        return [
            *super().constants(),
            *header.constants(
                OBSERVED=2 + dimension,
                AXIS_LATTICE=True,
                ASLEEP_BIT=ASLEEP_BIT,
                ANCHORS=len(SHUFFLES),
                SHIFT_CHUNK=SHIFT_CHUNK,
            ),
            *header.enum(FaceKind, pattern="{}_FACE"),
            # At 1/D itself, the shortest wave's potential would grow without bound.
            header.real("COUPLING", header.just_below(Fraction(1, dimension), self.dtype), self.dtype),
        ]
