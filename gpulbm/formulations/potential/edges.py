"""The potential's state near the faces: the layers' zones, and the echoes of faces that absorb."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from gpulbm.formulations.contract import StateArray
from gpulbm.grid.grid import AXES
from gpulbm.materials.walls import Wall
from gpulbm.problem.slab import Slab, stored

# Along the contiguous axis a zone is whole vectors of the CPU.
ZONE_CELLS = 8


class FaceKind(IntEnum):
    """As in `kernels/potential/state.cuh`."""

    RIGID = 0
    PERIODIC = 1
    ECHOING = 2
    CUT = 3


@dataclass(frozen=True)
class Zone:
    """The cells along an axis below `below` and from `above` on: its layers, and the cells that read them."""

    below: int
    above: int
    size: int

    def cells_before(self, index: int) -> int:
        return min(index, self.below) + max(index - self.above, 0)

    def within(self, planes: range) -> "Zone":
        """In the indices of a slab."""
        count = planes.stop - planes.start
        below, above = (min(max(edge - planes.start, 0), count) for edge in (self.below, self.above))
        return Zone(below, above, count)

    @property
    def indices(self) -> np.ndarray:
        return np.append(np.arange(self.below), np.arange(self.above, self.size))


class Edges:
    def __init__(self, slab: Slab) -> None:
        self.slab = slab
        self.domain = slab.domain
        self.dimension = len(slab.shape)

    @cached_property
    def zones(self) -> list[Zone]:
        """In the slab's indices."""
        along_x, *others = map(self._zone, range(self.dimension))
        return [along_x.within(self.slab.planes), *others]

    def face_kind(self, axis: int, side: int) -> FaceKind:
        if axis == 0 and self.slab.is_cut and (self.domain.periodic[0] or not self.slab.holds_face(0, side)):
            return FaceKind.CUT
        wall = self.domain.outer_wall(axis, side)
        if wall is None:
            return FaceKind.PERIODIC
        return FaceKind.ECHOING if self._echoes(wall) else FaceKind.RIGID

    def echoes(self, axis: int) -> bool:
        """Whether a face of this axis does, on any rank."""
        walls = (self.domain.outer_wall(axis, side) for side in (0, 1))
        return any(map(self._echoes, walls))

    @property
    def any_echoes(self) -> bool:
        return any(map(self.echoes, range(self.dimension)))

    def layer_array(self, axis: int) -> StateArray:
        """Chi now and a step ago, and the layer's memory."""
        zone, planes = self._zone(axis), self.slab.planes
        if axis == 0:
            planes = range(zone.cells_before(planes.start), zone.cells_before(planes.stop))
        cells = self._with_length(axis, zone.cells_before(zone.size))
        return self._array("layer", axis, cells, planes, components=3, ghosts=True, alternates=True)

    def face_array(self, axis: int) -> StateArray:
        """An echo for each link through the lower and the upper face."""
        count, planes = 2 * self.echoes(axis), self.slab.planes
        if axis == 0:
            has_lower, has_upper = (self.slab.holds_face(0, side) for side in (0, 1))
            planes = range(not has_lower, 1 + has_upper) if count else range(0)
        return self._array("faces", axis, self._with_length(axis, count), planes, components=1)

    def parameters(self) -> dict[str, object]:
        axes = self.slab.axes
        faces = [(axis, side) for axis in range(self.dimension) for side in (0, 1)]
        gains = np.ones((3, 2))
        for axis, side in faces:
            gains[axes[axis], side] = self.slab.face_gain(axis, side)
        lines = stored(axes, self.slab.damping(), np.zeros(1)) if self.domain.has_layers else [np.zeros(0)]
        half_sigma = np.concatenate(lines) / 2
        found: dict[str, object] = {
            "face_kinds": sum(
                self.face_kind(axis, side) << 2 * (2 * axes[axis] + side) for axis, side in faces
            ),
            "face_gains": gains,
            "upper_x_face": int(self.slab.holds_face(0, 0)),
            "damping": [half_sigma, 1 / (1 + half_sigma)],
        }
        for letter, zone in zip(AXES, stored(axes, self.zones, Zone(0, 1, 1)), strict=True):
            found |= {f"below_{letter}": zone.below, f"above_{letter}": zone.above}
        return found

    def _echoes(self, wall: Wall | None) -> bool:
        return wall is not None and wall.reflection(self.slab.problem.scheme.sound_speed) != 1

    def _zone(self, axis: int) -> Zone:
        (lower, upper), size = self.domain.layers[axis], self.domain.shape[axis]
        multiple = ZONE_CELLS if axis == self.dimension - 1 else 1
        below = -(-(lower + 1) // multiple) * multiple if lower else 0
        above = (size - upper - 1) // multiple * multiple if upper else size
        return Zone(below, above, size) if below < above else Zone(size, size, size)

    def _with_length(self, axis: int, length: int) -> tuple[int, ...]:
        return (*self.domain.shape[:axis], length, *self.domain.shape[axis + 1 :])

    def _array(
        self, stem: str, axis: int, cells: tuple[int, ...], planes: range, **options: Any
    ) -> StateArray:
        axes = self.slab.axes
        name, in_kernels = f"{stem}_{AXES[axis]}", f"{stem}_{AXES[axes[axis]]}"
        return StateArray(name, cells=cells, planes=planes, axes=axes, name_in_kernels=in_kernels, **options)
