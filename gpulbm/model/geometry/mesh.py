"""Obstacles from STL and OBJ files, voxelized by casting rays along the lines of cell centres."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpulbm.errors import GpulbmWarning, InputError
from gpulbm.model import checks
from gpulbm.model.geometry.shapes import Footprint, Obstacle
from gpulbm.model.grid import CellBox, Grid, box_shape, describe_extent, link_ends

# Rays pass this far from the centres, in cells, so that none meets a vertex of a grid-aligned mesh.
RAY_OFFSET = 1e-4 * np.sqrt([2.0, 3.0, 5.0])
BATCH = 1 << 18


@dataclass(frozen=True, eq=False)
class Mesh(Obstacle):
    """The triangles in a file, at `scale * vertex + offset`.

    A closed mesh is a solid. With `shell=True` it is a thin wall with gas on both sides, as for a room.
    """

    file: str | os.PathLike[str]
    scale: float = 1.0
    offset: Sequence[float] = (0.0, 0.0, 0.0)
    shell: bool = False
    _triangles: np.ndarray = field(init=False, repr=False)
    _lower: np.ndarray = field(init=False, repr=False)
    _upper: np.ndarray = field(init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(scale=checks.positive("A mesh's scale", self.scale))
        self._set(offset=checks.point("A mesh's offset", self.offset, 3))
        triangles, closed = _load(Path(self.file))
        if not closed and not self.shell:
            warnings.warn(
                f"The mesh {self.file} has holes, so it has no inside and is taken as a thin wall. "
                "Close it to make it solid, or set shell to true.",
                GpulbmWarning,
                stacklevel=3,
            )
            self._set(shell=True)
        triangles = triangles * self.scale + self.offset
        self._set(_triangles=triangles, _lower=triangles.min(axis=1), _upper=triangles.max(axis=1))

    def bounds(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        if grid.dimension != 3:
            raise InputError(f"The mesh {self.file} needs a 3D grid. In 2D use a mask or a signed distance.")
        return self._lower.min(axis=0), self._upper.max(axis=0)

    def misses(self, grid: Grid) -> InputError:
        return InputError(
            f"The mesh {self.file} misses the grid: it spans {describe_extent(*self.bounds(grid))}, and the "
            f"grid {describe_extent(grid.origin, grid.upper)}. Check its scale (0.001 turns millimetres into "
            "metres) and offset."
        )

    def _within(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return self._triangles[((self._upper >= lower) & (self._lower <= upper)).all(axis=1)]

    def footprint(self, grid: Grid, box: CellBox) -> Footprint:
        shape = np.array(box_shape(box))
        first = np.array([cells.start for cells in box])
        lower = grid.origin + first * grid.spacing
        solid, cuts = np.zeros(shape, bool), []
        for axis in range(3):
            fills = axis == 2 and not self.shell
            # Inside means an odd count of crossings from far below.
            triangles = self._within(lower - [0, 0, np.inf if fills else 0], lower + shape * grid.spacing)
            order = [*(a for a in range(3) if a != axis), axis]
            in_cells = (triangles - grid.origin) / grid.spacing - 0.5 - RAY_OFFSET
            # Slot k holds the crossings between centres k - 1 and k.
            crossed = np.zeros(shape[order] + [0, 0, 1], bool)
            counts = np.zeros(crossed.shape, np.uint8)
            for u, v, depth in _crossings(in_cells[:, :, order], box[order[0]], box[order[1]]):
                slot = np.clip(np.ceil(depth) - first[axis], 0, shape[axis]).astype(int)
                where = (u - first[order[0]], v - first[order[1]], slot)
                crossed[where] = True
                if fills:
                    np.add.at(counts, where, np.uint8(1))
            cuts.append(np.moveaxis(crossed[:, :, 1:-1], 2, axis))
            if fills:
                solid = np.cumsum(counts[:, :, :-1], axis=2, dtype=np.uint8) % 2 == 1
        for axis, cut in enumerate(cuts):
            for end in link_ends(axis):
                cut |= solid[end]
        return Footprint(solid, cuts)

    def separates(self, grid: Grid, start: np.ndarray, end: np.ndarray) -> bool:
        start, end = (at + RAY_OFFSET * grid.spacing for at in (start, end))
        corners = self._within(np.minimum(start, end), np.maximum(start, end)) - start
        ray = end - start
        sides = np.cross(corners, np.roll(corners, 1, axis=1)) @ ray
        normal = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        height = (normal * corners[:, 0]).sum(axis=1)
        straddles = height * (height - normal @ ray) < 0
        return bool((straddles & ((sides >= 0).all(axis=1) | (sides <= 0).all(axis=1))).any())


def _load(path: Path) -> tuple[np.ndarray, bool]:
    """The triangles, and whether they enclose a volume."""
    try:
        import trimesh
    except ImportError as error:
        raise InputError("Reading a mesh needs trimesh: install gpulbm with its `mesh` extra.") from error
    if path.suffix.lower() not in (".stl", ".obj"):
        raise InputError(f"The mesh {path} must be an .stl or an .obj file. Export it as one.")
    if not path.is_file():
        raise InputError(f"The mesh file {path} does not exist.")
    try:
        with path.open("rb") as stream:
            mesh = trimesh.load_mesh(stream, file_type=path.suffix[1:].lower(), skip_materials=True)
    except Exception as error:  # trimesh's parsers raise whatever a damaged file trips over
        raise InputError(f"The mesh {path} cannot be read ({error}). Export it again.") from error
    if len(getattr(mesh, "faces", ())) == 0:
        raise InputError(f"The mesh {path} has no triangles. Export it again.")
    # OBJ files repeat a vertex for each normal and texture coordinate.
    mesh.merge_vertices(merge_tex=True, merge_norm=True)
    edges = mesh.edges_sorted[mesh.edges_sorted[:, 0] != mesh.edges_sorted[:, 1]]
    _, uses = np.unique(edges[:, 0] * len(mesh.vertices) + edges[:, 1], return_counts=True)
    return np.array(mesh.triangles, float), bool((uses % 2 == 0).all())


def _crossings(triangles: np.ndarray, us: range, vs: range) -> Iterator[tuple[np.ndarray, ...]]:
    """Where rays along the third axis, through whole `u` and `v`, cross the triangles: (u, v, depth).

    Two triangles cut a shared edge with the same arithmetic, so no ray slips between them.
    """
    by_u = np.take_along_axis(triangles, np.argsort(triangles[:, :, :1], axis=1), axis=1)
    for triangle, u in _whole_numbers(by_u[:, 0, 0], by_u[:, 2, 0], us):
        low, middle, high = by_u[triangle].transpose(1, 0, 2)
        early = (u < middle[:, 0])[:, None]
        ends = (
            _cut_edge(low, high, u),
            _cut_edge(np.where(early, low, middle), np.where(early, middle, high), u),
        )
        for line, v in _whole_numbers(np.minimum(*ends)[:, 0], np.maximum(*ends)[:, 0], vs):
            yield u[line], v, _cut_edge(ends[0][line], ends[1][line], v)[:, 0]


def _cut_edge(start: np.ndarray, end: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The other coordinates of each edge where its first equals `at`."""
    share = (at - start[:, 0]) / (end[:, 0] - start[:, 0])
    return start[:, 1:] + share[:, None] * (end[:, 1:] - start[:, 1:])


def _whole_numbers(lower: np.ndarray, upper: np.ndarray, limits: range) -> Iterator[tuple[np.ndarray, ...]]:
    """Each whole number in each interval `[lower, upper)`, with the interval's index, in batches."""
    first, stop = (np.clip(np.ceil(end), limits.start, limits.stop).astype(int) for end in (lower, upper))
    totals = np.cumsum(stop - first)
    for start in range(0, totals[-1] if totals.size else 0, BATCH):
        serial = np.arange(start, min(start + BATCH, totals[-1]))
        interval = np.searchsorted(totals, serial, side="right")
        yield interval, stop[interval] - (totals[interval] - serial)
