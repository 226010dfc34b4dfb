"""What a case will cost, without running it."""

import math
import warnings
from typing import Any

from gpulbm.backends import capacity
from gpulbm.backends.compiled import buffer_bytes
from gpulbm.backends.layout import gpu_layout
from gpulbm.backends.protocol import Slab
from gpulbm.backends.ranks import Ranks
from gpulbm.backends.select import select_device
from gpulbm.errors import BackendError, GpulbmWarning
from gpulbm.io.case import Case
from gpulbm.model.grid import box_shape
from gpulbm.model.initial import InitialFields
from gpulbm.model.walls import WallFinder

CSV_BYTES_A_VALUE = 23


def estimate_case(case: Case, comm: Any = None) -> dict[str, Any]:
    """Memory is for the largest rank. It checks sources, probes and the initial fields' shapes too."""
    problem, ranks, backend = case._problem, Ranks(comm), case._tables.run.backend
    slab = Slab.of(problem, ranks.planes(problem.domain.shape[0]))
    with ranks.together():
        problem.stencils(WallFinder(problem.domain))
        problem.source_strengths()
        InitialFields(problem.domain.grid, case._initial, problem.dtype)
    try:
        device = select_device(backend, ranks)
        backend, free = device.name, min(ranks.gather(capacity.free_share(device, ranks)))
        needed = device.bytes_needed(slab)
    except BackendError as error:
        if backend != "cuda":
            raise
        # As on a cluster's login node
        warnings.warn(f"This is for a GPU, and none works here. {error}", GpulbmWarning, stacklevel=2)
        needed, free = buffer_bytes(slab, gpu_layout(slab)), None
    memory = max(ranks.gather(needed + capacity.working_bytes(slab)))
    return {
        "backend": backend,
        "ranks": ranks.size,
        "cells": math.prod(problem.domain.shape),
        "steps": case.steps,
        "dt": problem.units.time,
        "time": case.steps * problem.units.time,
        "highest_frequency": problem.highest_frequency,
        "memory_bytes": memory,
        "free_bytes": free,
        "fits": None if free is None else memory <= free,
        "snapshots": _snapshot_count(case),
        "disk_bytes": disk_bytes(case),
    }


def _snapshot_count(case: Case) -> int:
    return len(case._snapshot_steps()) + 1 if case._tables.output.fields else 0


def disk_bytes(case: Case) -> int:
    """At the peak, when a new checkpoint stands beside the old one."""
    problem, output, checkpoint = case._problem, case._tables.output, case._tables.checkpoint
    domain, dimension, probes = problem.domain, problem.scheme.dimension, len(problem.probes)
    components = sum(3 if name == "velocity" else 1 for name in output.fields)
    snapshots = _snapshot_count(case) * components * math.prod(box_shape(case._region))
    state = len(problem.scheme.velocities) * math.prod(domain.shape)
    state += dimension * domain.layer_cells_before(domain.shape[0])
    copies = 2 if checkpoint.every_steps or checkpoint.every_minutes else int(checkpoint.at_end)
    heard = (case.steps + 1) * ((probes + 1) * CSV_BYTES_A_VALUE + copies * probes * 8 * (1 + dimension))
    sound = round(4 * probes * (output.wav_rate or 0) * case.steps * problem.units.time)
    return (snapshots + copies * state) * problem.dtype.itemsize + heard * bool(probes) + sound
