"""What a case will cost, without running it."""

import math
import warnings
from typing import Any

from gpulbm.backends.compiled.backend import buffer_bytes
from gpulbm.backends.compiled.layout import gpu_layout
from gpulbm.backends.select import select_device
from gpulbm.engine import capacity
from gpulbm.errors import BackendError, GpulbmWarning
from gpulbm.formulations.select import select_formulation
from gpulbm.io.case.loading import Case, plan_of
from gpulbm.io.case.plan import Plan
from gpulbm.machine.ranks import Ranks
from gpulbm.model.geometry.voxels import WallFinder
from gpulbm.model.grid import box_shape
from gpulbm.model.initial import InitialFields
from gpulbm.model.slab import Slab

CSV_BYTES_A_VALUE = 23


def estimate_case(case: Case, comm: Any = None) -> dict[str, Any]:
    """What a case will cost, as `gpulbm run --dry-run --json` prints it. It checks sources and probes too.

    Args:
        case: From `load_case`.
        comm: An mpi4py communicator. The memory is then that of the largest rank.
    """
    plan, ranks = plan_of(case), Ranks(comm)
    problem, backend = plan.problem, plan.tables.run.backend
    slab = Slab(problem, ranks.planes(problem.domain.shape[0]))
    formulation = select_formulation(slab)
    with ranks.together():
        problem.stencils(WallFinder(problem.domain))
        problem.signals()
        InitialFields(problem.domain.grid, plan.initial, problem.dtype)
    try:
        device = select_device(backend, ranks)
        backend, free = device.name, min(ranks.gather(capacity.free_share(device, ranks)))
        needed = device.bytes_needed(formulation)
    except BackendError as error:
        if backend != "cuda":
            raise
        # As on a cluster's login node
        warnings.warn(f"This is for a GPU, and none works here. {error}", GpulbmWarning, stacklevel=2)
        needed, free = buffer_bytes(formulation, gpu_layout), None
    memory = max(ranks.gather(needed + capacity.working_bytes(slab)))
    return {
        "backend": backend,
        "ranks": ranks.size,
        "cells": math.prod(problem.domain.shape),
        "steps": plan.steps,
        "dt": problem.units.time,
        "time": plan.steps * problem.units.time,
        "highest_frequency": problem.highest_frequency,
        "memory_bytes": memory,
        "free_bytes": free,
        "fits": None if free is None else memory <= free,
        "snapshots": _snapshot_count(plan),
        "disk_bytes": disk_bytes(plan),
    }


def _snapshot_count(plan: Plan) -> int:
    return len(plan.snapshot_steps()) + 1 if plan.tables.output.fields else 0


def disk_bytes(plan: Plan) -> int:
    """At the peak, when a new checkpoint stands beside the old one."""
    problem, output, checkpoint = plan.problem, plan.tables.output, plan.tables.checkpoint
    domain, dimension, probes = problem.domain, problem.scheme.dimension, len(problem.probes)
    components = sum(3 if name == "velocity" else 1 for name in output.fields)
    snapshots = _snapshot_count(plan) * components * math.prod(box_shape(plan.region))
    state = sum(
        array.size for array in select_formulation(Slab(problem, range(domain.shape[0]))).state_arrays()
    )
    copies = 2 if checkpoint.every_steps or checkpoint.every_minutes else int(checkpoint.at_end)
    heard = (plan.steps + 1) * ((probes + 1) * CSV_BYTES_A_VALUE + copies * probes * 8 * (1 + dimension))
    sound = round(4 * probes * (output.wav_rate or 0) * plan.steps * problem.units.time)
    return (snapshots + copies * state) * problem.dtype.itemsize + heard * bool(probes) + sound
