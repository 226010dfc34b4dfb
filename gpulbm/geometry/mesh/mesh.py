"""Obstacles from STL and OBJ files, voxelized by casting rays along the lines of cell centres."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from gpulbm import checks
from gpulbm.errors import GpulbmWarning, InputError
from gpulbm.geometry.mesh import rays
from gpulbm.geometry.mesh.bodies import Bodies
from gpulbm.geometry.mesh.readers import read_mesh
from gpulbm.geometry.mesh.readers.common import LARGEST
from gpulbm.geometry.mesh.surfaces import TooTangledError, closed_surfaces
from gpulbm.geometry.mesh.topology import weld
from gpulbm.geometry.shapes import CONTACT, Footprint, Hits, Obstacle
from gpulbm.grid.boxes import CellBox, along, box_shape, link_ends
from gpulbm.grid.grid import Grid, describe_extent
from gpulbm.materials.material import Material
from gpulbm.materials.walls import Rigid, Wall
from gpulbm.text import some_names

# Rays pass this far from the centres, in cells, so that none meets a vertex of a grid-aligned mesh.
RAY_OFFSET = 1e-4 * np.sqrt([2.0, 3.0, 5.0])
# Faces nearer to each other than this many cells lie on one another.
COINCIDENT = 1e-4


@dataclass(frozen=True, eq=False)
class Mesh(Obstacle):
    """The surface in an OBJ or STL file, as an obstacle on a 3D grid. It needs the extra `mesh`.

    A closed mesh is a solid: the union of its bodies, where a body wholly within another is a cavity.
    A mesh with holes has no inside, and is taken as a shell, with a warning.

    Args:
        file: An .obj file, or an ASCII or binary .stl file. It is read at once.
        scale: Each vertex stands at `scale * vertex + offset`. 0.001 turns millimetres into metres.
        offset: Where the file's origin goes, in the grid's units.
        shell: Make it a thin wall with gas on both sides, as for a room.
        impedance: Of its surface, over `density * sound_speed`. None is rigid, and 0 releases the pressure.
        material: Of its surface, in place of an impedance.
        materials: A material for each of its `names`. Names that are left out take `material` or `impedance`,
            and are refused if there is neither. `Rigid()` and `Impedance(z)` serve too.

    Attributes:
        triangles: `[triangle, corner, axis]`, scaled and moved, in the file's order and winding: the corners
            run anticlockwise as seen from the front. Repeated faces and those with no area are kept.
        names: The names that triangles have, in the order of their first use. In an OBJ that is the material,
            or else the group, or else the object; in an ASCII STL, the solid. Having none is the name "".
        name_indices: Each triangle's index into `names`.

    Raises:
        InputError: An argument is wrong, or the file is missing, cut off or damaged.
    """

    _has_back: ClassVar[bool] = True

    file: str | os.PathLike[str]
    scale: float = 1.0
    offset: Sequence[float] = (0.0, 0.0, 0.0)
    shell: bool = False
    materials: Mapping[str, Wall] | None = field(default=None, kw_only=True)
    triangles: np.ndarray = field(init=False, repr=False)
    names: tuple[str, ...] = field(init=False, repr=False)
    name_indices: np.ndarray = field(init=False, repr=False)
    _bodies: Bodies | None = field(init=False, repr=False)
    _lower: np.ndarray = field(init=False, repr=False)
    _upper: np.ndarray = field(init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(scale=checks.positive("A mesh's scale", self.scale))
        self._set(offset=checks.point("A mesh's offset", self.offset, 3))
        if not isinstance(self.file, str | os.PathLike):
            raise InputError(f"A mesh needs the path of an .stl or an .obj file, not {self.file!r}.")
        corners, name_indices, names = read_mesh(Path(self.file))
        vertices, faces = weld(corners)
        if float(np.abs(vertices).max()) * self.scale + max(map(abs, self.offset)) >= LARGEST:
            raise InputError(f"The mesh {self.file} reaches beyond {LARGEST:g}. Check its scale and offset.")
        self._set(_bodies=None if self.shell else self._find_bodies(vertices, faces))
        triangles = (vertices * self.scale + self.offset)[faces]
        for array in (triangles, name_indices):
            array.setflags(write=False)
        self._set(triangles=triangles, names=names, name_indices=name_indices)
        self._set(shell=self._bodies is None, _lower=triangles.min(axis=1), _upper=triangles.max(axis=1))
        if self.materials is not None:
            self._check_materials(self.materials)

    def _check_materials(self, materials: Mapping[str, Wall]) -> None:
        if not isinstance(materials, Mapping) or not all(
            isinstance(wall, Wall) for wall in materials.values()
        ):
            raise InputError(f"A mesh's materials are a dict from its names to Materials, not {materials!r}.")
        for name in materials:
            if name not in self.names:
                nearest = get_close_matches(str(name), self.names, n=1, cutoff=0)[0]
                raise InputError(
                    f"The mesh {self.file} has no faces named {name!r}. The nearest of its {len(self.names)} "
                    f"name(s) is {nearest!r}. Mend the name, or leave that material out."
                )
        missing = [name for name in self.names if name not in materials]
        if missing and self.material is None and self.impedance is None:
            raise InputError(
                f"The mesh {self.file} has no material for its {some_names('name', missing)}. Add one for "
                "each, or give the mesh a `material` for the rest."
            )
        self._set(materials=dict(materials))

    @property
    def walls(self) -> list[Wall]:
        """Each different wall on its triangles' fronts and backs. One that absorbs comes first."""
        distinct = dict.fromkeys(wall for pair in self._walls_by_name for wall in pair)
        return sorted(distinct, key=lambda wall: isinstance(wall, Rigid))

    @cached_property
    def _walls_by_name(self) -> list[tuple[Wall, Wall]]:
        """On the back, and on the front."""
        pairs = []
        for name in self.names:
            wall = (self.materials or {}).get(name, super().walls[0])
            sides = wall.sides if isinstance(wall, Material) else "both"
            pairs.append((Rigid() if sides == "front" else wall, Rigid() if sides == "back" else wall))
        return pairs

    def _find_bodies(self, vertices: np.ndarray, faces: np.ndarray) -> Bodies | None:
        try:
            surfaces = closed_surfaces(vertices, faces)
            fault = "has holes, so it has no inside"
        except TooTangledError:
            surfaces = None
            fault = "has so many inner walls that its inside cannot be found,"
        if surfaces is not None:
            return Bodies(vertices, faces, surfaces)
        warnings.warn(
            f"The mesh {self.file} {fault} and is taken as a thin wall. "
            "Export it whole, as closed bodies, to make it solid, or set shell to true.",
            GpulbmWarning,
            stacklevel=4,
        )
        return None

    def bounds(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        if grid.dimension != 3:
            raise InputError(f"The mesh {self.file} needs a 3D grid. In 2D use a mask or a signed distance.")
        return self._lower.min(axis=0), self._upper.max(axis=0)

    def misses(self, grid: Grid) -> InputError:
        """The refusal of a mesh whose surface parts no two cells. It is internal, and may change."""
        spans = (
            f"it spans {describe_extent(*self.bounds(grid))}, "
            f"and the grid {describe_extent(grid.origin, grid.upper)}"
        )
        placing = "its scale (0.001 turns millimetres into metres) and offset"
        margin = CONTACT * grid.spacing
        if self._enters(np.add(grid.origin, margin), np.subtract(grid.upper, margin)):
            return InputError(
                f"The mesh {self.file} reaches into the grid, but is too thin or too small there to stand "
                f"between any two cell centres, which are {grid.spacing:g} apart: {spans}. Use a finer "
                f"spacing, make it thicker than a cell, or check {placing}."
            )
        return InputError(f"The mesh {self.file} misses the grid: {spans}. Check {placing}.")

    def _enters(self, lower: np.ndarray, upper: np.ndarray) -> bool:
        """Whether a triangle meets the box, which it does if no direction shows a gap between them."""
        corners = self.triangles[self._near(lower, upper)] - (lower + upper) / 2
        edges = (corners - np.roll(corners, 1, axis=1)).transpose(1, 0, 2)
        meets = np.ones(len(corners), bool)
        for first, second in [edges[:2], *((edge, axis) for edge in edges for axis in np.identity(3))]:
            direction = np.cross(first, second)
            heights = np.einsum("tca,ta->tc", corners, direction)
            reach = np.abs(direction) @ (upper - lower) / 2
            meets &= (heights.min(axis=1) <= reach) & (heights.max(axis=1) >= -reach)
        return bool(meets.any())

    def _near(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The indices of the triangles whose bounds meet a box."""
        return np.flatnonzero(((self._upper >= lower) & (self._lower <= upper)).all(axis=1))

    def footprint(self, grid: Grid, box: CellBox) -> Footprint:
        solid = self._solid(grid, box)
        cuts = []
        for axis in range(3):
            crossed = _slots(box, axis, bool)
            for crossings in self._crossings(grid, box, axis):
                crossed[_slot_of(crossings, box, axis)] = True
            lower, upper = link_ends(axis)
            cuts.append(crossed[along(axis, slice(1, -1))] | solid[lower] | solid[upper])
        return Footprint(solid, cuts)

    def hits(self, grid: Grid, cells: np.ndarray, axis: int, side: int) -> Hits:
        box = tuple(range(line.min() - 1, line.max() + 2) for line in cells)
        crossings = rays.joined(self._crossings(grid, box, axis))
        walls = self.walls
        by_name = np.array([[walls.index(wall) for wall in pair] for pair in self._walls_by_name])
        faces_cell = crossings.front == bool(side)
        crossed_walls = by_name[self.name_indices[crossings.triangle], faces_cell.astype(int)]
        beyond = np.ceil(crossings.depth) - crossings.depth
        distances = (1 - beyond if side else beyond) + RAY_OFFSET[axis] * (1 if side else -1)
        # Of faces that lie on one another, one that looks at the cell comes first.
        order = np.lexsort((crossings.triangle, distances + COINCIDENT * ~faces_cell))
        slots = np.ravel_multi_index(_slot_of(crossings, box, axis), np.add(box_shape(box), 1))
        met, first = np.unique(slots[order], return_index=True)
        wanted = cells - np.array([line.start for line in box])[:, None]
        wanted[axis] += side
        wanted = np.ravel_multi_index(tuple(wanted), np.add(box_shape(box), 1))
        is_hit = np.isin(wanted, met)
        nearest = order[first[np.searchsorted(met, wanted[is_hit])]]
        hits = Hits(np.full(wanted.size, np.inf), np.zeros(cells.shape), np.zeros(wanted.size, int))
        hits.distances[is_hit] = np.clip(distances[nearest], 0, 1)
        hits.walls[is_hit] = crossed_walls[nearest]
        corners = self.triangles[crossings.triangle[nearest]]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).T
        lengths = np.maximum(np.linalg.norm(normals, axis=0), np.finfo(float).tiny)
        hits.normals[:, is_hit] = normals / lengths * np.where(faces_cell[nearest], -1, 1)
        return hits

    def _solid(self, grid: Grid, box: CellBox) -> np.ndarray:
        if self._bodies is None:
            return np.zeros(box_shape(box), bool)
        crossings = rays.joined(self._crossings(grid, box, axis=2, from_afar=True))
        x, y, slot = _slot_of(crossings, box, axis=2)
        at, step = self._bodies.steps(x * len(box[1]) + y, crossings)
        entered = _slots(box, 2, np.int32)
        np.add.at(entered, (x[at], y[at], slot[at]), step)
        return np.cumsum(entered, axis=2, out=entered)[:, :, :-1] > 0

    def _crossings(
        self, grid: Grid, box: CellBox, axis: int, from_afar: bool = False
    ) -> Iterator[rays.Crossings]:
        """Of the lines of cell centres along `axis`, in cell indices, with indices into `triangles`.

        It has all within the box, and some beyond its ends. `from_afar` adds all below it.
        """
        lower = grid.origin + np.array([cells.start for cells in box]) * grid.spacing
        upper = lower + np.array(box_shape(box)) * grid.spacing
        if from_afar:
            lower[axis] = -np.inf
        near = self._near(lower, upper)
        in_cells = (self.triangles[near] - grid.origin) / grid.spacing - 0.5 - RAY_OFFSET
        u, v = rays.across(axis)
        for crossings in rays.cast(in_cells, axis, box[u], box[v]):
            yield crossings._replace(triangle=near[crossings.triangle])

    def separates(self, grid: Grid, start: np.ndarray, end: np.ndarray) -> bool:
        start, end = (at + RAY_OFFSET * grid.spacing for at in (start, end))
        corners = self.triangles[self._near(np.minimum(start, end), np.maximum(start, end))] - start
        ray = end - start
        sides = np.cross(corners, np.roll(corners, 1, axis=1)) @ ray
        normal = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        height = (normal * corners[:, 0]).sum(axis=1)
        straddles = height * (height - normal @ ray) < 0
        return bool((straddles & ((sides >= 0).all(axis=1) | (sides <= 0).all(axis=1))).any())


def _slots(box: CellBox, axis: int, dtype: type) -> np.ndarray:
    """Zeros, where slot `k` along `axis` lies between the centres `k - 1` and `k` of the box."""
    return np.zeros([len(cells) + (number == axis) for number, cells in enumerate(box)], dtype)


def _slot_of(crossings: rays.Crossings, box: CellBox, axis: int) -> tuple[np.ndarray, ...]:
    """Crossings beyond the box go to its first and last slots."""
    u, v = rays.across(axis)
    slot = np.clip(np.ceil(crossings.depth) - box[axis].start, 0, len(box[axis])).astype(int)
    index = {u: crossings.u - box[u].start, v: crossings.v - box[v].start, axis: slot}
    return index[0], index[1], index[2]
