"""The cells of the absorbing layers as one list in C order, for the formulations that store populations."""

from typing import Any

import numpy as np

from gpulbm.formulations.contract import StateArray
from gpulbm.problem.slab import Slab, stored


def layer_memory(slab: Slab, components: int) -> StateArray:
    domain, planes = slab.domain, slab.planes
    return StateArray(
        "layer_memory",
        components=components,
        cells=(domain.layer_cells_before(domain.shape[0]),),
        planes=range(domain.layer_cells_before(planes.start), domain.layer_cells_before(planes.stop)),
    )


def holds_layers(slab: Slab) -> bool:
    return layer_memory(slab, components=1).size > 0


def layer_places(slab: Slab) -> dict[str, Any]:
    """Where each row begins in the list, and the cells along z between which a row may have none."""
    along_x, along_y, along_z = stored(slab.axes, slab.damping(), np.zeros(1))
    undamped = np.flatnonzero(along_z == 0)
    row_is_in_layer = np.add.outer(along_x, along_y) > 0
    cells_by_row = np.where(row_is_in_layer, along_z.size, along_z.size - undamped.size)
    return {
        "layer_rows": np.cumsum(np.append(0, cells_by_row)),
        "layer_below": undamped[0],
        "layer_above": undamped[-1] + 1,
    }


def layer_place_bytes(slab: Slab) -> int:
    return 8 * slab.rows * holds_layers(slab)
