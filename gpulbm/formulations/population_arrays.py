"""What the formulations share that store populations: their arrays, and the PML's cells as one list."""

import numpy as np

from gpulbm.formulations.contract import Kernels, StateArray
from gpulbm.formulations.structs import Array, Struct, holds, reads
from gpulbm.problem.slab import Slab, stored

LATTICE_STEP_FILES = {"cuda": "step.cu", "cpu": "host/runs.hpp"}


class Lattice(Struct):
    populations = holds(Array)
    size = holds("int", 3)
    # A bit for each axis that ends in walls or cuts. The others are periodic.
    wall_axes = holds("int")
    # A bit for each axis along which a flow runs towards lower indices
    backward_axes = holds("int")


class PmlList(Struct):
    # [value, cell of the list]
    memory = holds(Array)
    # [row]: how many of the list's cells come before it
    rows = reads("Index")
    # [coefficient, along x, then y, then z]
    damping = reads("real")
    # The grid begins and ends at these z.
    below = holds("int")
    above = holds("int")


def pml_memory(slab: Slab, components: int) -> StateArray:
    domain, planes = slab.domain, slab.planes
    return StateArray(
        "layer_memory",
        components=components,
        cells=(domain.pml_cells_before(domain.shape[0]),),
        planes=range(domain.pml_cells_before(planes.start), domain.pml_cells_before(planes.stop)),
    )


def holds_pml(slab: Slab) -> bool:
    return pml_memory(slab, components=1).size > 0


def pml_list(slab: Slab, kernels: Kernels, damping: list[np.ndarray]) -> PmlList:
    along_x, along_y, along_z = stored(slab.axes, slab.damping(), np.zeros(1))
    undamped = np.flatnonzero(along_z == 0)
    row_is_in_pml = np.add.outer(along_x, along_y) > 0
    cells_by_row = np.where(row_is_in_pml, along_z.size, along_z.size - undamped.size)
    return PmlList(
        memory=kernels.arrays["layer_memory"],
        rows=np.cumsum(np.append(0, cells_by_row)),
        damping=damping,
        below=undamped[0],
        above=undamped[-1] + 1,
    )


def pml_list_bytes(slab: Slab) -> int:
    return 8 * slab.rows * holds_pml(slab)
