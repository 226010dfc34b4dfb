"""The host memory that a case's run takes beside its state. `bench/long_runs.py` measures these figures."""

import math

from gpulbm.cases.plan import Plan
from gpulbm.engine.capacity import supply_bytes
from gpulbm.engine.engine import TAP_BUFFER_VALUES
from gpulbm.formulations.contract import Formulation
from gpulbm.grid.boxes import BLOCK_CELLS, box_shape
from gpulbm.plotting.probe_curves import HOP, MOST_PROBES
from gpulbm.problem.start import Start
from gpulbm.results import record_file
from gpulbm.results.checkpoint import CHUNK_CELLS
from gpulbm.rooms.air import PADDED
from gpulbm.rooms.decay import impulses_of
from gpulbm.rooms.filters import power_of_two

# The kernels, and HDF5's caches
RUN_BYTES = 4_000_000
# Matplotlib, a figure, and the slices in it
PICTURE_BYTES = 90_000_000
# In the picture of the probes: a segment of the signal, its spectrum, and the two curves
PICTURE_BYTES_A_PROBE = 700_000
# A probe's room parameters, as objects and as the summary's text, and its decay curves
ROOM_BYTES_A_PROBE = 60_000


def sound_samples(plan: Plan) -> int:
    """Of all channels of one probe."""
    output = plan.tables.output
    channels = 4 if output.wav_format == "ambix" else 1
    return channels * round((output.wav_rate or 0) * plan.steps * plan.problem.units.time)


def host_bytes(plan: Plan, formulation: Formulation, start: Start, taps: int) -> int:
    """The records' buffer stays all along. Of the rest, one thing happens at a time."""
    passing = (
        _start_bytes(formulation, start),
        _batch_bytes(plan, formulation, taps) + supply_bytes(formulation),
        _snapshot_bytes(plan),
        _checkpoint_bytes(formulation),
        _sound_bytes(plan),
        _air_bytes(plan),
        _parameter_bytes(plan),
        _picture_bytes(plan),
    )
    buffer = record_file.buffer_rows(plan) * record_file.row_bytes(plan)
    return RUN_BYTES + buffer + max(passing)


def _start_bytes(formulation: Formulation, start: Start) -> int:
    """A block of each component, with its checks and its differences, in float64."""
    return 0 if start.is_separable else 32 * len(start.parts) * min(formulation.slab.cells, BLOCK_CELLS)


def _batch_bytes(plan: Plan, formulation: Formulation, taps: int) -> int:
    """The taps' samples, and the amounts that are fed."""
    steps = min(plan.tables.checkpoint.every_steps or plan.steps, plan.steps)
    values = min(steps * taps * formulation.observed_values, TAP_BUFFER_VALUES)
    return values * (formulation.dtype.itemsize + 8)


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
    channels = 4 if plan.tables.output.wav_format == "ambix" else 1
    copies = 1 + plan.problem.scheme.dimension + channels * (3 if plan.problem.air else 1)
    return 8 * plan.steps * copies + 24 * sound_samples(plan)


def _air_bytes(plan: Plan) -> int:
    """A padded frame of every probe, with its spectrum and the sums."""
    return 6 * 8 * PADDED * len(plan.problem.probes) if plan.problem.air else 0


def _parameter_bytes(plan: Plan) -> int:
    """One probe's record, and the spectra that filter it."""
    if not plan.is_impulse_response:
        return 0
    longest = max(plan.steps, *(impulse.length for impulse in impulses_of(plan.problem)))
    values = 8 * power_of_two(longest + 1) + 4 * plan.steps
    return 8 * values + ROOM_BYTES_A_PROBE * len(plan.problem.probes)


def _picture_bytes(plan: Plan) -> int:
    output = plan.tables.output
    probes = min(len(plan.problem.probes), MOST_PROBES) if output.plot else 0
    long_signal = min(plan.steps / HOP, 1)
    for_probes = round(PICTURE_BYTES_A_PROBE * probes * long_signal)
    return PICTURE_BYTES * (output.plot or output.animation) + for_probes
