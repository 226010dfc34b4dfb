"""All that is known of a run before its fields are allocated. A dry run stops here."""

from typing import NamedTuple

import numpy as np

from gpulbm.engine.cost import Cost
from gpulbm.engine.excitation import supply_bytes
from gpulbm.engine.monitors.energy import EnergyWatch
from gpulbm.engine.monitors.probes import Probes, Records
from gpulbm.engine.monitors.silence import SilenceWatch
from gpulbm.engine.nodes import Nodes
from gpulbm.engine.partition import Partition
from gpulbm.errors import InputError
from gpulbm.formulations.contract import Formulation
from gpulbm.formulations.select import select_formulation
from gpulbm.geometry.stencil import StencilMaker
from gpulbm.geometry.voxels import WallFinder
from gpulbm.grid.boxes import CellBox, box_shape
from gpulbm.machine.ranks import Ranks
from gpulbm.problem.problem import Problem
from gpulbm.problem.slab import Slab
from gpulbm.problem.start import Start
from gpulbm.scene.building import build_scene
from gpulbm.scene.kinds import cell_kinds, check_obstacles_met
from gpulbm.scene.scene import Scene
from gpulbm.sources.spreading import spread_source

# On larger grids the walls take little of the memory, and long to find, so a dry run leaves them out.
MOST_VOXELIZED_CELLS = 1 << 28


class Monitors(NamedTuple):
    """In the order in which they are called."""

    energy: EnergyWatch
    probes: Probes
    silence: SilenceWatch


class Setup:
    """All ranks call every method."""

    def __init__(
        self,
        problem: Problem,
        ranks: Ranks,
        origin: Start | Formulation | None = None,
        records: Records | None = None,
    ) -> None:
        """`origin` is what the run will start from, or the formulation of its checkpoint."""
        self.problem = problem
        self.ranks = ranks
        self.slab = Slab.of_rank(problem, ranks)
        self.partition = Partition(ranks, self.slab.planes)
        probes = Probes(problem, records)
        self.monitors = Monitors(EnergyWatch(problem), probes, SilenceWatch(problem, probes))
        with ranks.together():
            self.signals = [signal for source in problem.sources for signal in source.signals()]
        self.first_formulation = origin if isinstance(origin, Formulation) else self.formulation_for(origin)
        self.scene: Scene | None = None
        self._finder = WallFinder(problem.domain)

    def formulation_for(self, start: Start | None) -> Formulation:
        return select_formulation(self.slab, start, self.signals)

    def find_nodes(self) -> None:
        """The stencils of the sources, and of each monitor's receivers."""
        maker = StencilMaker(self._finder)
        with self.ranks.together():
            self.sources = [stencil for source in self.problem.sources for stencil in source.stencils(maker)]
            if self.problem.spreads_sources:
                self.sources = [spread_source(self._finder, stencil) for stencil in self.sources]
            self.receivers = {monitor: monitor.receivers(maker, self.sources) for monitor in self.monitors}

    def find_scene(self) -> None:
        """It stays None if no cell needs listing."""
        if not self.slab.domain.has_wall_cells:
            return
        with self.ranks.together():
            self.scene = build_scene(self._finder, self.slab, stair_steps=self.first_formulation.stair_steps)
        check_obstacles_met(self.slab.domain, np.any(self.ranks.gather(self._finder.met), axis=0))
        if not any(self.ranks.gather(self.scene.holds_gas)):
            raise InputError(
                "The obstacles fill the whole grid. Check their sizes, and a mesh's scale (0.001 turns "
                "millimetres into metres). If a mesh is the walls of a room, set its shell to true."
            )

    def placed(self, formulation: Formulation) -> Formulation:
        return formulation.in_scene(self.scene, self.sources, self.ranks.gather)

    def nodes(self, formulation: Formulation) -> Nodes:
        return Nodes(formulation, self.sources, self.receivers, self.ranks)

    def host_costs(self, formulation: Formulation, longest_batch: int) -> list[Cost]:
        """Of the batches, and of each monitor."""
        batch = Cost(passing=self.nodes(formulation).batch_bytes(longest_batch) + supply_bytes(formulation))
        return [batch, *(monitor.cost() for monitor in self.monitors)]

    def read_kinds(self, box: CellBox, everywhere: bool = True) -> np.ndarray:
        """0, SOLID, WALLED or LINED for each cell of a box of the domain."""

        def read(part: CellBox) -> np.ndarray:
            return cell_kinds(self.slab, self.scene, part)[None]

        return self.partition.collect(box, read, np.empty((1, *box_shape(box)), np.uint8), everywhere)[0]
