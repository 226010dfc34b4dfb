"""What a case will cost, without running it."""

import math
import shutil
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gpulbm.backends.compiled.backend import buffer_bytes
from gpulbm.backends.compiled.layout import gpu_layout
from gpulbm.backends.select import select_device
from gpulbm.cases.loading import Case, plan_of
from gpulbm.cases.plan import Plan
from gpulbm.engine import capacity
from gpulbm.engine.geometry import checked_scene
from gpulbm.engine.nodes import Taps
from gpulbm.errors import BackendError, GpulbmWarning, InputError
from gpulbm.formulations.contract import Formulation
from gpulbm.formulations.select import select_formulation
from gpulbm.geometry.voxels import WallFinder
from gpulbm.grid.boxes import box_shape
from gpulbm.io.footprint import host_bytes, sound_samples
from gpulbm.machine.ranks import Ranks
from gpulbm.problem.slab import Slab
from gpulbm.problem.start import Start
from gpulbm.results import record_file
from gpulbm.results.fits import fit_reports
from gpulbm.results.snapshot_file import stored_points
from gpulbm.text import format_bytes

CSV_BYTES_A_VALUE = 23
# A probe's room parameters in the summary and in their table, and its decay curves
ROOM_BYTES_A_PROBE = 20_000
# On larger grids the walls take a small share of the memory, and long to find.
MOST_VOXELIZED_CELLS = 1 << 28


def estimate_case(case: Case, comm: Any = None) -> dict[str, Any]:
    """What a case will cost, as `gpulbm run --dry-run --json` prints it. It checks sources and probes too.

    Args:
        case: From `load_case`.
        comm: An mpi4py communicator. The memory is then that of the largest rank.
    """
    plan, ranks = plan_of(case), Ranks(comm)
    problem, backend = plan.problem, plan.tables.run.backend
    slab = Slab(problem, ranks.planes(problem.domain.shape[0]))
    with ranks.together():
        finder = WallFinder(problem.domain)
        stencils = problem.stencils(finder)
        signals = problem.signals()
        start = Start(problem, plan.initial, ranks)
    formulation = select_formulation(slab, start, signals)
    if max(ranks.gather(slab.cells)) <= MOST_VOXELIZED_CELLS:
        formulation = formulation.in_scene(checked_scene(finder, formulation, ranks), ranks.gather)
    try:
        device = select_device(backend, ranks)
        backend = device.name
        free = min(ranks.gather(capacity.free_share(device, ranks)))
        needed = device.bytes_needed(formulation)
    except BackendError as error:
        if backend != "cuda":
            raise
        # As on a cluster's login node
        warnings.warn(f"This is for a GPU, and none works here. {error}", GpulbmWarning, stacklevel=2)
        needed, free = buffer_bytes(formulation, gpu_layout), None
    taps = len(Taps(formulation, *stencils).cells)
    on_host = max(ranks.gather(host_bytes(plan, formulation, start, taps)))
    memory = max(ranks.gather(needed)) + (capacity.working_bytes(slab) if backend == "cuda" else on_host)
    return {
        "backend": backend,
        "storage": formulation.name,
        "equations": problem.equations,
        "ranks": ranks.size,
        "cells": math.prod(problem.domain.shape),
        "grid": asdict(problem.domain.grid),
        "steps": plan.steps,
        "dt": problem.units.time,
        "time": plan.steps * problem.units.time,
        "highest_frequency": problem.highest_frequency,
        "memory_bytes": memory,
        "host_bytes": on_host if backend == "cuda" else 0,
        "free_bytes": free,
        "fits": None if free is None else memory <= free,
        "snapshots": _snapshot_count(plan),
        "disk_bytes": disk_bytes(plan, formulation),
        "materials": ranks.first(fit_reports, plan),
    }


def _snapshot_count(plan: Plan) -> int:
    return len(plan.snapshot_steps()) + 1 if plan.tables.output.fields else 0


def disk_bytes(plan: Plan, formulation: Formulation) -> int:
    """At the peak, when a new checkpoint stands beside the old one."""
    problem, checkpoint = plan.problem, plan.tables.checkpoint
    components = sum(3 if name == "velocity" else 1 for name in plan.tables.output.fields)
    snapshot = components * stored_points(box_shape(plan.region)) * problem.dtype.itemsize
    values = sum(array.components * math.prod(array.cells) for array in formulation.state_arrays())
    state = values * formulation.dtype.itemsize
    copies = 2 if checkpoint.every_steps or checkpoint.every_minutes else int(checkpoint.at_end)
    return _snapshot_count(plan) * snapshot + copies * state + _heard_bytes(plan)


def check_disk_size(plan: Plan, formulation: Formulation, folder: Path) -> None:
    """Refuses a run that could not end even on an empty disk."""
    needed, size = disk_bytes(plan, formulation), shutil.disk_usage(folder).total
    if 0 < size < needed:
        raise InputError(
            f"The results need {format_bytes(needed)}, and the whole disk under {folder} holds "
            f"{format_bytes(size)}. Give an earlier end, fewer probes or snapshots, or another folder."
        )


def _heard_bytes(plan: Plan) -> int:
    """The records, the tables, the sounds, and the scratch file that sorts the records for them."""
    probes, times = len(plan.problem.probes), plan.steps + 1
    if not probes:
        return 0
    copies = 2 if plan.tables.output.wav_rate or plan.is_impulse_response else 1
    table = times * (probes + 1) * CSV_BYTES_A_VALUE
    for_each_probe = 4 * sound_samples(plan) + ROOM_BYTES_A_PROBE * plan.is_impulse_response
    return copies * times * record_file.row_bytes(plan) + table + probes * for_each_probe
