"""Obstacles. A link between two cell centres is blocked wherever it touches one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpulbm import checks
from gpulbm.errors import InputError
from gpulbm.geometry.contact import first_contact
from gpulbm.grid.boxes import CellBox, box_shape, link_ends
from gpulbm.grid.grid import AXES, Grid, center_coordinates
from gpulbm.materials.material import Material
from gpulbm.materials.walls import Impedance, Rigid, Wall, checked_impedance

# How near a surface counts as touching it, in cells. It makes a sheet of no thickness block sound.
CONTACT = 1 / 1024


class Footprint(NamedTuple):
    """An obstacle on a box of cells. `cuts[axis]` marks the links between neighbours along that axis."""

    solid: np.ndarray
    cuts: list[np.ndarray]


class Hits(NamedTuple):
    """Where links first meet an obstacle's surface. Each array's last axis counts the links."""

    # In cells from the centre, or infinite
    distances: np.ndarray
    # [axis, link]: unit normals that point away from the cell
    normals: np.ndarray
    # Indices into the obstacle's `walls`
    walls: np.ndarray


@dataclass(frozen=True, eq=False)
class Obstacle(ABC):
    """What every obstacle has. The solver asks for `walls`, `bounds`, `footprint`, `hits` and `separates`.

    Those are internal, and may change.
    """

    _has_back: ClassVar[bool] = False

    impedance: float | None = field(default=None, kw_only=True)
    material: Material | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.impedance is not None:
            self._set(impedance=checked_impedance(getattr(self.impedance, "value", self.impedance)))
        if self.material is not None:
            self._check_material(self.material)
            if self.impedance is not None:
                raise InputError("An obstacle takes an impedance or a material, and not both.")

    @property
    def walls(self) -> list[Wall]:
        """What its surface does to sound. The first stands for all where only one can."""
        return [self.material or (Rigid() if self.impedance is None else Impedance(self.impedance))]

    def _check_material(self, material: Any) -> None:
        if not isinstance(material, Material):
            raise InputError(f"An obstacle's material must be a Material, not {material!r}.")
        if material.sides == "back" and not self._has_back:
            raise InputError(
                "A solid shape has only a front, and its material is for the back. Change its sides."
            )

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def bounds(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Corners of a box around the obstacle. Refuses a grid that the obstacle cannot stand on."""
        return np.full(grid.dimension, -np.inf), np.full(grid.dimension, np.inf)

    @abstractmethod
    def footprint(self, grid: Grid, box: CellBox) -> Footprint:
        """`box` may reach one cell beyond the grid."""

    @abstractmethod
    def hits(self, grid: Grid, cells: np.ndarray, axis: int, side: int) -> Hits:
        """For the links that leave `cells[axis, link]` of the `grid` along `axis`, upwards if `side` is 1."""

    @abstractmethod
    def separates(self, grid: Grid, start: np.ndarray, end: np.ndarray) -> bool:
        """Whether the short straight line between two points touches the obstacle."""


class _Distanced(Obstacle):
    @abstractmethod
    def _distance(self, *x: np.ndarray) -> np.ndarray:
        """Distance to the surface, negative inside."""

    def footprint(self, grid: Grid, box: CellBox) -> Footprint:
        x = center_coordinates(grid, box)
        distance = self._distance(*x)
        solid = distance <= CONTACT * grid.spacing
        cuts = []
        for axis, direction in enumerate(np.identity(grid.dimension)):
            lower, upper = link_ends(axis)
            cut = solid[lower] | solid[upper]
            # A surface can pass between two cells of gas only if their distances add up to a link or less.
            near = ~cut & (distance[lower] + distance[upper] <= grid.spacing * (1 + 2 * CONTACT))
            starts = np.array([coordinate[lower][near] for coordinate in x])
            cut[near] = self._trace(starts, direction, grid.spacing, CONTACT * grid.spacing)
            cuts.append(cut)
        return Footprint(solid, cuts)

    def separates(self, grid: Grid, start: np.ndarray, end: np.ndarray) -> bool:
        length = math.dist(start, end)
        direction = (end - start) / (length or 1)
        return bool(self._trace(start[:, None], direction, length, CONTACT * grid.spacing)[0])

    def hits(self, grid: Grid, cells: np.ndarray, axis: int, side: int) -> Hits:
        origin = np.array(grid.origin)[:, None]

        def distance(points: np.ndarray) -> np.ndarray:
            return self._distance(*(origin + points * grid.spacing)) / grid.spacing

        direction = np.identity(grid.dimension)[:, [axis]] * (1 if side else -1)
        distances, normals = first_contact(distance, cells + 0.5, direction, CONTACT)
        return Hits(distances, normals, np.zeros(distances.size, int))

    def _trace(self, starts: np.ndarray, direction: np.ndarray, length: float, contact: float) -> np.ndarray:
        """Which rays touch the surface, found by advancing each by its distance from it."""
        hit = np.zeros(starts.shape[1], bool)
        rays = np.arange(hit.size)
        travelled = np.zeros(hit.size)
        while rays.size:
            distance = self._distance(*(starts[:, rays] + direction[:, None] * travelled))
            hit[rays] = distance <= contact
            travelled = travelled + distance
            going = (distance > contact) & (travelled <= length)
            rays = rays[going]
            travelled = travelled[going]
        return hit


@dataclass(frozen=True, eq=False)
class Box(_Distanced):
    """A solid box whose faces are normal to the axes; in 2D, a rectangle.

    It may be thinner than a cell, or have no thickness, and still blocks sound.

    Args:
        lower: The corner with the least coordinates, one for each axis of the grid.
        upper: The opposite corner. Either may lie outside the grid.
        impedance: Of its surface, over `density * sound_speed`. None is rigid, and 0 releases the pressure.
        material: Of its surface, in place of an impedance.
    """

    lower: Sequence[float]
    upper: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(lower=checks.point("a box's lower", self.lower))
        self._set(upper=checks.point("a box's upper", self.upper))
        if len(self.lower) != len(self.upper) or np.greater(self.lower, self.upper).any():
            raise InputError(
                f"A box's lower {self.lower} must not exceed its upper {self.upper} on any axis."
            )

    def bounds(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        lower = checks.point("A box's lower", self.lower, grid.dimension)
        return np.array(lower), np.array(self.upper)

    def _distance(self, *x: np.ndarray) -> np.ndarray:
        sides = zip(x, self.lower, self.upper, strict=True)
        return _intersection([np.maximum(lower - at, at - upper) for at, lower, upper in sides])


@dataclass(frozen=True, eq=False)
class Sphere(_Distanced):
    """A solid ball; in 2D, a disc.

    Args:
        center: One coordinate for each axis of the grid.
        radius: In the grid's units, and greater than 0.
        impedance: Of its surface, over `density * sound_speed`. None is rigid, and 0 releases the pressure.
        material: Of its surface, in place of an impedance.
    """

    center: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(center=checks.point("a sphere's center", self.center))
        self._set(radius=checks.positive("A sphere's radius", self.radius))

    def bounds(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        center = np.array(checks.point("A sphere's center", self.center, grid.dimension))
        return center - self.radius, center + self.radius

    def _distance(self, *x: np.ndarray) -> np.ndarray:
        return np.sqrt(sum((at - c) ** 2 for at, c in zip(x, self.center, strict=True))) - self.radius


@dataclass(frozen=True, eq=False)
class Cylinder(_Distanced):
    """A solid round cylinder with flat ends. In 2D it is a disc, and takes no `axis` or `length`.

    Args:
        center: The middle of its axis, with one coordinate for each axis of the grid.
        radius: In the grid's units, and greater than 0.
        axis: "x", "y", "z", or a direction as three numbers.
        length: From end to end. With None it is endless.
        impedance: Of its surface, over `density * sound_speed`. None is rigid, and 0 releases the pressure.
        material: Of its surface, in place of an impedance.
    """

    center: Sequence[float]
    radius: float
    axis: str | Sequence[float] = "z"
    length: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(center=checks.point("a cylinder's center", self.center))
        self._set(radius=checks.positive("A cylinder's radius", self.radius))
        if self.length is not None:
            self._set(length=checks.positive("A cylinder's length", self.length))
        if isinstance(self.axis, str):
            axis = np.identity(3)[AXES.index(checks.choice("axis", self.axis, AXES))]
        else:
            axis = np.array(checks.point("a cylinder's axis", self.axis))
        if axis.shape != (3,) or not axis.any():
            raise InputError(f"A cylinder's axis is 'x', 'y', 'z' or three numbers, not all 0: {self.axis}.")
        self._set(axis=tuple((axis / np.linalg.norm(axis)).tolist()))

    def bounds(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        center = np.array(checks.point("A cylinder's center", self.center, grid.dimension))
        axis = np.array(self.axis[: grid.dimension])
        if grid.dimension < 3 and (axis.any() or self.length is not None):
            raise InputError("Below 3D a cylinder is a disc: leave out its axis and length, or use a Box.")
        reach = self.radius + np.abs(axis) * (self.length or 1e300) / 2
        return center - reach, center + reach

    def _distance(self, *x: np.ndarray) -> np.ndarray:
        offsets = [at - center for at, center in zip(x, self.center, strict=True)]
        axis = np.array(self.axis[: len(x)])
        along = sum(offset * share for offset, share in zip(offsets, axis, strict=True))
        across = [offset - along * share for offset, share in zip(offsets, axis, strict=True)]
        to_side = np.sqrt(sum(offset**2 for offset in across)) - self.radius
        if self.length is None:
            return to_side
        to_ends = np.abs(along) - self.length / 2
        return _intersection([to_side, to_ends])


@dataclass(frozen=True, eq=False)
class SignedDistance(_Distanced):
    """Any solid, given by the distance to its surface. A bare function among the obstacles is taken as one.

    Args:
        function: Called with an array of coordinates for each axis of the grid, as `function(x, y, z)` in 3D.
            It returns an array of that shape: the distance in the grid's units, negative inside. Too small
            a distance is safe; too large a one can miss parts that are thinner than a cell.
        impedance: Of its surface, over `density * sound_speed`. None is rigid, and 0 releases the pressure.
        material: Of its surface, in place of an impedance.
    """

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise InputError(f"SignedDistance needs a function of the coordinates, not {self.function!r}.")

    def _distance(self, *x: np.ndarray) -> np.ndarray:
        distance = np.asarray(checks.call_on_coordinates("The signed distance", self.function, x))
        if distance.shape != x[0].shape or distance.dtype.kind not in "fi" or np.isnan(distance).any():
            raise InputError(
                "A signed distance must give one number, never NaN, for each point, negative inside. "
                "For true and false values, pass a boolean array as the obstacle."
            )
        return distance


@dataclass(frozen=True, eq=False)
class Mask(Obstacle):
    """Solid cells, picked one by one. A bare boolean array among the obstacles is taken as one.

    Its walls lie on the faces of the cells.

    Args:
        solid: A boolean array of the grid's shape, indexed `[x, y, z]`, that is true in the solid.
        impedance: Of its surface, over `density * sound_speed`. None is rigid, and 0 releases the pressure.
        material: Of its surface, in place of an impedance.
    """

    solid: np.ndarray = field(repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(solid=np.asarray(self.solid))
        if self.solid.dtype != bool:
            raise InputError(f"A mask must be boolean, not {self.solid.dtype}. Try `array != 0`.")

    def bounds(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        if self.solid.shape != grid.shape:
            raise InputError(f"A mask has shape {self.solid.shape}; it needs the grid's, {grid.shape}.")
        return super().bounds(grid)

    def footprint(self, grid: Grid, box: CellBox) -> Footprint:
        nearest = [np.clip(cells, 0, size - 1) for cells, size in zip(box, grid.shape, strict=True)]
        solid = self.solid[np.ix_(*nearest)].reshape(box_shape(box))
        ends = map(link_ends, range(grid.dimension))
        return Footprint(solid, [solid[lower] | solid[upper] for lower, upper in ends])

    def hits(self, grid: Grid, cells: np.ndarray, axis: int, side: int) -> Hits:
        normals = np.zeros(cells.shape)
        normals[axis] = 1 if side else -1
        beyond = np.clip(cells + normals.astype(int), 0, np.array(grid.shape)[:, None] - 1)
        return Hits(np.where(self.solid[tuple(beyond)], 0.5, np.inf), normals, np.zeros(cells.shape[1], int))

    def separates(self, grid: Grid, start: np.ndarray, end: np.ndarray) -> bool:
        points = np.linspace(start, end, 16)
        cells = np.floor((points - grid.origin) / grid.spacing).astype(int)
        nearest = np.clip(cells, 0, np.subtract(grid.shape, 1))
        return bool(self.solid[tuple(nearest.T)].any())


def as_obstacle(value: Any) -> Obstacle:
    if isinstance(value, Obstacle):
        return value
    if isinstance(value, np.ndarray):
        return Mask(value)
    if callable(value):
        return SignedDistance(value)
    raise InputError(
        f"{value!r} is no obstacle. Give a Box, Sphere, Cylinder, Mesh, boolean array or distance function."
    )


def _intersection(distances: list[np.ndarray]) -> np.ndarray:
    """Distance to the intersection of slabs that stand at right angles to each other."""
    outside = np.sqrt(sum(np.maximum(distance, 0) ** 2 for distance in distances))
    return outside + np.minimum(np.maximum.reduce(distances), 0)
