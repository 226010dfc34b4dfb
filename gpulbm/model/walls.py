"""Which links between the domain's cells are walls, and of what impedance."""

import math
from dataclasses import dataclass

import numpy as np

from gpulbm.model.boundaries import Impedance
from gpulbm.model.domain import Domain
from gpulbm.model.grid import CellBox, along, box_shape


@dataclass
class Walls:
    """A box of cells. `ports[axis, side]` is 0 on an open link, or else an index into `materials`."""

    solid: np.ndarray
    ports: np.ndarray


class WallFinder:
    """Voxelizes any box of the domain, and notes which obstacles it has met."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.bounds = [obstacle._bounds(domain.grid) for obstacle in domain.obstacles]
        self.impedances = [math.inf if o.impedance is None else o.impedance for o in domain.obstacles]
        faces = [face.value for pair in domain.faces for face in pair if isinstance(face, Impedance)]
        self.materials = [math.nan, *sorted({*self.impedances, *faces})]
        # For each obstacle: has it blocked any link; has its surface passed between two of the grid's cells.
        self.met = np.zeros((len(domain.obstacles), 2), bool)

    def walls(self, box: CellBox) -> Walls:
        """`box` is in domain indices, with steps of 1. Obstacles go straight on through the layers."""
        domain, sizes = self.domain, self.domain.grid.shape
        cells = [np.arange(line.start, line.stop) for line in domain.on_grid(box)]
        nearest = [np.clip(line, 0, size - 1) for line, size in zip(cells, sizes, strict=True)]
        found = self._wrapped(tuple(range(line[0], line[-1] + 1) for line in nearest))
        for axis, line in enumerate(cells):
            if not np.array_equal(line, nearest[axis]):
                found = _extruded(found, axis, line, sizes[axis])
        for axis, side in np.ndindex(len(box), 2):
            face, edge = domain.faces[axis][side], (0, domain.shape[axis] - 1)[side]
            if isinstance(face, Impedance) and edge in box[axis]:
                ports = found.ports[axis, side][along(axis, _only(edge - box[axis].start))]
                ports[ports == 0] = self.materials.index(face.value)
        return found

    def _wrapped(self, box: CellBox) -> Walls:
        """A link through a periodic face is blocked by what stands at either end of the grid."""
        found = self._on_grid(box)
        for axis, side in np.ndindex(len(box), 2):
            ends = (0, self.domain.grid.shape[axis] - 1)
            if self.domain.obstacles and self.domain.periodic[axis] and ends[side] in box[axis]:
                far = range(ends[1 - side], ends[1 - side] + 1)
                beyond = self._on_grid((*box[:axis], far, *box[axis + 1 :])).ports[axis, 1 - side]
                ports = found.ports[axis, side][along(axis, _only(ends[side] - box[axis].start))]
                np.copyto(ports, beyond, where=ports == 0)
        return found

    def _on_grid(self, box: CellBox) -> Walls:
        grid, shape = self.domain.grid, box_shape(box)
        found = Walls(np.zeros(shape, bool), np.zeros((len(box), 2, *shape), np.uint16))
        starts, stops = np.array([(cells.start, cells.stop) for cells in box]).T
        for number, (obstacle, bounds) in enumerate(zip(self.domain.obstacles, self.bounds, strict=True)):
            lower, upper = ((corner - grid.origin) / grid.spacing for corner in bounds)
            first = np.clip(np.floor(lower) - 1, starts, stops).astype(int)
            stop = np.clip(np.ceil(upper) + 1, starts, stops).astype(int)
            if (first >= stop).any():
                continue
            solid, cuts = obstacle._footprint(grid, tuple(map(range, first - 1, stop + 1)))
            target = tuple(map(slice, first - starts, stop - starts))
            inner = (slice(1, -1),) * len(box)
            found.solid[target] |= solid[inner]
            material = self.materials.index(self.impedances[number])
            for axis, side in np.ndindex(len(box), 2):
                links = slice(1, None) if side else slice(None, -1)
                cut = cuts[axis][(*inner[:axis], links, *inner[axis + 1 :])]
                found.ports[axis, side][target][cut] = material
                surface = cut & ~solid[inner]
                self.met[number, 0] |= cut.any()
                if (first[axis] == 0, stop[axis] == grid.shape[axis])[side]:
                    surface[along(axis, -side)] = False
                self.met[number, 1] |= surface.any()
        return found


def _only(index: int) -> slice:
    return slice(index, index + 1)


def _extruded(found: Walls, axis: int, cells: np.ndarray, size: int) -> Walls:
    """Repeat the grid's outermost cells along `axis`, for the `cells` that lie in a layer."""
    nearest = np.clip(cells, 0, size - 1)
    ports = found.ports.take(nearest - nearest[0], axis + 2)
    lower, upper = np.moveaxis(ports[axis], axis + 1, 1)
    # Along the axis a layer is open, except for a wall that lies in the face itself.
    upper[cells < 0] = 0
    lower[cells >= size] = 0
    upper[cells == -1] = lower[cells == -1]
    lower[cells == size] = upper[cells == size]
    lower[cells < 0] = 0
    upper[cells >= size] = 0
    return Walls(found.solid.take(nearest - nearest[0], axis), ports)
