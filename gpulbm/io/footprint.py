"""The host memory that a case's run takes beside its state. `bench/long_runs.py` measures these figures."""

import math

from gpulbm.engine.engine import TAP_BUFFER_VALUES
from gpulbm.formulations.contract import Formulation
from gpulbm.io.case.plan import Plan
from gpulbm.io.results import records
from gpulbm.io.results.checkpoint import CHUNK_CELLS
from gpulbm.model.grid import BLOCK_CELLS, box_shape
from gpulbm.model.start import Start

# The kernels, and HDF5's caches
RUN_BYTES = 8_000_000
# Matplotlib, a figure, and the slices in it
PICTURE_BYTES = 90_000_000


def sound_samples(plan: Plan) -> int:
    return round((plan.tables.output.wav_rate or 0) * plan.steps * plan.problem.units.time)


def host_bytes(plan: Plan, formulation: Formulation, start: Start, taps: int) -> int:
    """The records' buffer stays all along. Of the rest, one thing happens at a time."""
    passing = (
        _start_bytes(formulation, start),
        _batch_bytes(plan, formulation, taps),
        _snapshot_bytes(plan),
        _checkpoint_bytes(formulation),
        _sound_bytes(plan),
        PICTURE_BYTES * (plan.tables.output.plot or plan.tables.output.animation),
    )
    return RUN_BYTES + records.buffer_rows(plan) * records.row_bytes(plan) + max(passing)


def _start_bytes(formulation: Formulation, start: Start) -> int:
    """A block of each component, with its checks and its differences, in float64."""
    return 0 if start.is_separable else 32 * len(start.parts) * min(formulation.slab.cells, BLOCK_CELLS)


def _batch_bytes(plan: Plan, formulation: Formulation, taps: int) -> int:
    """The taps' samples, their float64 copy, and the amounts that are fed."""
    steps = min(plan.tables.checkpoint.every_steps or plan.steps, plan.steps)
    values = min(steps * taps * formulation.observed_values, TAP_BUFFER_VALUES)
    return values * (formulation.dtype.itemsize + 16)


def _snapshot_bytes(plan: Plan) -> int:
    """A tile as read, as put together, as turned, and in HDF5."""
    components = max((3 if name == "velocity" else 1 for name in plan.tables.output.fields), default=0)
    cells = min(math.prod(box_shape(plan.region)), BLOCK_CELLS)
    return 4 * components * cells * plan.problem.dtype.itemsize


def _checkpoint_bytes(formulation: Formulation) -> int:
    largest = max(
        array.components * min(math.prod(array.cells), CHUNK_CELLS) for array in formulation.state_arrays()
    )
    return 3 * largest * formulation.dtype.itemsize


def _sound_bytes(plan: Plan) -> int:
    """One probe's record and sound at a time."""
    if not plan.tables.output.wav_rate:
        return 0
    return 8 * plan.steps * (2 + plan.problem.scheme.dimension) + 24 * sound_samples(plan)
