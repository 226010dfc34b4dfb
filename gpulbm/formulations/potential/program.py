"""The potential's work beside its steps, on a compiled back end: its ghost cells, and its recentring."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gpulbm.formulations.contract import Buffers, Call, Kernels, Program, StepPart
from gpulbm.formulations.potential.edges import Strip
from gpulbm.formulations.potential.variant import SHIFT_CHUNK, Parity, PotentialState, RegionTables
from gpulbm.grid.boxes import CellBox
from gpulbm.scene.regions import Regions

RECENTRE_EVERY = 64


def region_tables(regions: Regions, axes: tuple[int, ...], buffers: Buffers) -> RegionTables:
    cells = np.zeros((*regions.anchors.shape[:2], 3), int)
    cells[:, :, axes] = regions.anchors
    return RegionTables(
        count=len(cells),
        by_row=regions.by_row,
        by_wall=regions.by_wall,
        anchor_cells=cells,
        anchors=buffers.zeros(cells.size // 3, np.float32),
    )


class PotentialProgram(Program):
    marches = True

    def __init__(self, kernels: Kernels, state: PotentialState, strips: Sequence[Strip]) -> None:
        """`strips` are along the storage axes."""
        super().__init__(kernels, state)
        self.strips = strips
        self.shape = state.given["size"]
        self.regions: RegionTables | None = state.given["regions"]

    def advance(self, first_step: int, steps: int) -> None:
        stops = range(
            RECENTRE_EVERY - first_step % RECENTRE_EVERY, steps + 1 if self.regions else 0, RECENTRE_EVERY
        )
        for start, stop in pairwise([0, *stops, steps]):
            self.kernels.take_steps(range(start, stop))
            if self.regions and stop > start and stop in stops:
                self._recentre(self.regions)

    def step_parts(self, box: CellBox, odd: int) -> list[StepPart]:
        """The strips of each axis are peeled off in turn."""
        rest, parts = list(box), []
        for axis, (strip, cells) in enumerate(zip(self.strips, box, strict=True)):
            rest[axis] = range(strip.cells_before(cells.start), strip.cells_before(cells.stop))
            parts.append(StepPart("step_strips", tuple(rest), gap_axis=axis))
            rest[axis] = range(max(cells.start, strip.below), min(cells.stop, strip.above))
        return [*super().step_parts(tuple(rest), odd), *parts]

    def settle(self) -> None:
        self._call("fill_ghosts", self.shape)
        self.kernels.exchange_halos()

    def _recentre(self, regions: RegionTables) -> None:
        kernels, anchors = self.kernels, regions.given["anchors"]
        self._call("read_anchors", (1, 1, anchors.size))
        if kernels.halo:
            kernels.buffers.overwrite(anchors, kernels.halo.total(kernels.buffers.download(anchors)))
        self._call("choose_shifts", (1, 1, anchors.size))
        self._call("shift_regions", (*self.shape[:2], -(-self.shape[2] // SHIFT_CHUNK)))
        kernels.exchange_halos()

    def _call(self, kernel: str, cells: Sequence[int]) -> None:
        self.kernels.call(Call(kernel, cells, Parity(odd=self.kernels.odd)))
