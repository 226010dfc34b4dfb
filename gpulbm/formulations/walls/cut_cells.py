"""A scene's weights and patches, as `kernels/true_walls.cuh` takes them."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np

from gpulbm.formulations import header
from gpulbm.formulations.contract import StateArray
from gpulbm.grid.boxes import blocks
from gpulbm.materials.fitting import MOST_BRANCHES, fit_material
from gpulbm.materials.material import Material
from gpulbm.materials.walls import Impedance, Wall
from gpulbm.problem.problem import Problem
from gpulbm.scene.scene import DEPTH_BITS, DEPTH_PARTS, Gather, ListShare, Patches, Scene
from gpulbm.scene.weights import UNIT_WEIGHT, packed

BANK_LANES = 8
# Pressure release is a resistance this small.
LEAST_IMPEDANCE = 1e-9
ENTRIES_A_PART = 1 << 16


def branch_count(problem: Problem) -> int:
    return MOST_BRANCHES if any(isinstance(wall, Material) for wall in problem.domain.walls) else 1


def branches_of(wall: Wall, problem: Problem) -> np.ndarray:
    """`[branch, (L, R, S)]`, in steps."""
    if isinstance(wall, Impedance):
        return np.array([[0, max(wall.value, LEAST_IMPEDANCE), 0]])
    assert isinstance(wall, Material)
    dt = problem.units.time
    return fit_material(wall, problem).branches * [1 / dt, 1, dt]


@dataclass(frozen=True, eq=False)
class TrueWalls:
    """Of a scene that has weights on some rank."""

    scene: Scene
    patch_share: ListShare
    # In cells a step, where it is not the paper's. Such a formulation has patches, and no weights.
    other_speed: float | None = None

    @classmethod
    def of(cls, scene: Scene | None, gather: Gather) -> "TrueWalls | None":
        """All ranks call it, and all get one or none, so that a cut changes no cell's arithmetic."""
        if scene is None or not any(gather(scene.weights is not None)):
            return None
        return cls(scene, ListShare.of(scene.patches.kinds.size if scene.patches else 0, scene.slab, gather))

    @property
    def dimension(self) -> int:
        return len(self.scene.slab.shape)

    @property
    def slowness(self) -> float:
        """The steps in which sound crosses a cell."""
        return 1 / self.other_speed if self.other_speed else math.sqrt(self.dimension)

    def link_admittances(self, entries: slice) -> np.ndarray:
        """The sum over each cell's links."""
        plain = 2 * self.slowness**2 if self.other_speed else 2 * self.dimension
        return self.packed_weights[entries].view("<u2")[:, 3] * (plain / (2 * self.dimension * UNIT_WEIGHT))

    @property
    def branch_count(self) -> int:
        """For each patch; 0 if this rank has none."""
        return branch_count(self.scene.slab.problem) if self.scene.patches else 0

    @cached_property
    def packed_weights(self) -> np.ndarray:
        if self.scene.weights is not None:
            return self.scene.weights
        return packed(np.full((2 * self.dimension, self.scene.blocked.size), UNIT_WEIGHT, np.uint8))

    def state_arrays(self) -> list[StateArray]:
        """Each branch's flow, then its force; the inertia of the gas before the wall; what was fed."""
        share, components = self.patch_share, 2 * branch_count(self.scene.slab.problem) + 2
        patches = StateArray("patches", components, (share.total,), share.own, interleaved=True)
        return [patches] if share.total else []

    def table_bytes(self, dtype: np.dtype) -> int:
        count = 8 * self.scene.blocked.size
        if patches := self.scene.patches:
            count += (
                patches.starts.nbytes
                + patches.kinds.nbytes
                + patches.areas.nbytes
                + patches.areas.size * dtype.itemsize
            )
        return count

    def parameters(self, dtype: np.dtype) -> dict[str, Any]:
        found = {
            "link_weights": self.packed_weights.view("<i8"),
            "inverses": _inverses(self.dimension, dtype),
        }
        if patches := self.scene.patches:
            table = self._branch_table(patches)
            masses = 2 * self.slowness * np.arange(1 << DEPTH_BITS) / DEPTH_PARTS
            admits = 1 / (1 + np.outer(table[:, -1, 0], masses))
            found |= {
                "patch_starts": patches.starts,
                "patch_kinds": patches.kinds,
                "patch_shares": self._shares(patches, table[:, -1, 0], admits.ravel(), dtype),
                "branch_table": table,
                "depth_table": np.stack(np.broadcast_arrays(masses, admits), axis=-1),
            }
        return found

    def _branch_table(self, patches: Patches) -> np.ndarray:
        """`[wall, row, lane]`, with the rows of the kernels."""
        table = np.zeros((len(patches.walls), 6, BANK_LANES))
        for rows, wall in zip(table, patches.walls, strict=True):
            inertance, resistance, stiffness = branches_of(wall, self.scene.slab.problem).T
            e = resistance + stiffness / 2
            b = 1 / (2 * inertance + e)
            rows[:5, : b.size] = b, e, stiffness, np.where(inertance > 0, 2, 1), np.ones(b.size)
            rows[5, 0] = b.sum()
        return table

    def _shares(
        self, patches: Patches, b_sums: np.ndarray, admits: np.ndarray, dtype: np.dtype
    ) -> np.ndarray:
        """A patch's area, over the admittance of its cell's links and patches together."""
        shares = np.empty(patches.kinds.size, dtype)
        for (entries,) in blocks([self.scene.blocked.size], ENTRIES_A_PART):
            starts = patches.starts[entries.start : entries.stop + 1]
            part = slice(starts[0], starts[-1])
            owners = np.repeat(np.arange(starts.size - 1), np.diff(starts))
            kinds = patches.kinds[part]
            scaled = self.slowness * admits[kinds] * patches.areas[part]
            of_links = self.link_admittances(entries)
            of_patches = np.bincount(owners, scaled * b_sums[kinds >> DEPTH_BITS], starts.size - 1)
            shares[part] = scaled / (of_links + of_patches)[owners]
        return shares


@cache
def _inverses(dimension: int, dtype: np.dtype) -> np.ndarray:
    """`[sum of weights]`: 2 over it, rounded down, and the remainder. That only adds to a cell's volume."""
    table = np.zeros((2 * dimension * 255 + 1, 2))
    for total in range(1, len(table)):
        exact = Fraction(2 * UNIT_WEIGHT, total)
        high = header.just_below(exact, dtype.name)
        table[total] = high, exact - Fraction(high)
    return table
