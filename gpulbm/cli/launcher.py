"""Notices `mpiexec` or `srun`. Without them MPI is never imported."""

import os
import sys
import time
from typing import Any

from gpulbm.errors import InputError

SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
# How long a failing rank waits to learn whether the others fail too.
GRACE_SECONDS = 5.0

_failures: Any = None


def _first_number(names: tuple[str, ...], default: int) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), default)


def launched_ranks() -> int:
    return _first_number(SIZE_VARIABLES, 1)


def is_first_rank() -> bool:
    return launched_ranks() == 1 or _first_number(RANK_VARIABLES, 0) == 0


def world() -> Any:
    """The communicator of all ranks, or None in a lone process. Call it once."""
    global _failures
    if (ranks := launched_ranks()) == 1:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{ranks} ranks were started, but mpi4py cannot be imported ({error}), so each would run its "
            "own copy. Install gpulbm's `mpi` extra, or start one process."
        ) from None
    if MPI.COMM_WORLD.size != ranks:
        raise InputError(
            f"{ranks} ranks were started, but MPI sees {MPI.COMM_WORLD.size}, so each would run a copy. "
            "Use the mpiexec of the MPI library that mpi4py loads, or give srun the right --mpi option."
        )
    _failures = MPI.COMM_WORLD.Dup()
    return MPI.COMM_WORLD


def refuse_ranks(command: str) -> None:
    if launched_ranks() > 1:
        raise InputError(f"`gpulbm {command}` runs in one process. Start it without mpiexec or srun.")


def fail(message: str, status: int) -> int:
    """Prints the message once. A rank that fails alone ends the others, which would wait for ever."""
    if _failures is not None:
        everyone, deadline = _failures.Ibarrier(), time.monotonic() + GRACE_SECONDS
        while not everyone.Test():
            if time.monotonic() > deadline:
                from mpi4py import MPI

                print(f"Rank {_failures.rank}: {message}", file=sys.stderr, flush=True)
                time.sleep(0.2)  # For mpiexec to pass the message on
                MPI.COMM_WORLD.Abort(status)
            time.sleep(0.01)
    if is_first_rank():
        print(message, file=sys.stderr, flush=True)
    elif _failures is None:
        time.sleep(2)  # A launcher may end rank 0, before it has spoken, as soon as another rank exits.
    return status
