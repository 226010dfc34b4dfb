"""Whether a grid fits, decided before anything is allocated."""

from bisect import bisect_left
from dataclasses import replace

from gpulbm.backends.protocol import Device, Slab
from gpulbm.backends.ranks import Ranks
from gpulbm.errors import InputError, TooLargeError
from gpulbm.model.grid import BLOCK_CELLS, Grid

# The kernels hold each coordinate, but no offset, in 32 bits.
LONGEST_AXIS = 1 << 30
# Fields pass in and out through buffers of a block of cells.
WORKING_BYTES_A_CELL = 96


def format_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} PB"


def working_bytes(slab: Slab) -> int:
    return min(slab.cells, BLOCK_CELLS) * WORKING_BYTES_A_CELL


def bytes_needed(device: Device, slab: Slab) -> int:
    return device.bytes_needed(slab) + working_bytes(slab)


def free_share(device: Device, ranks: Ranks) -> int:
    """What this rank may take of the memory that it shares with others."""
    reports = ranks.gather_on_node((device.memory_name, device.free_bytes()))
    free = [count for name, count in reports if name == device.memory_name]
    return min(free) // len(free)


def largest_cube(device: Device, like: Slab, free: int, ranks: int = 1) -> int:
    """The most cells a side that fit, with the same lattice, precision and boundaries."""

    def too_large(side: int) -> bool:
        domain = replace(like.domain, grid=Grid((side,) * len(like.shape), 1.0))
        return (
            bytes_needed(device, replace(like, domain=domain, planes=range(-(-domain.shape[0] // ranks))))
            > free
        )

    return bisect_left(range(1, LONGEST_AXIS), True, key=too_large)


def check_fit(device: Device, slab: Slab, ranks: Ranks) -> None:
    free, needed = free_share(device, ranks), bytes_needed(device, slab)
    with ranks.together():
        if needed > free:
            raise TooLargeError(
                f"A grid of {' x '.join(map(str, slab.domain.grid.shape))} cells needs "
                f"{format_bytes(needed)} of memory{' on each rank' * (ranks.size > 1)}, but "
                f"{format_bytes(free)} is free for the {device.name} back end. The largest cube that fits "
                f"has {largest_cube(device, slab, free, ranks.size)} cells a side. Use fewer cells"
                f"{', float32,' * (slab.dtype.itemsize > 4)} or more machines through MPI."
            )
        if max(slab.shape) >= LONGEST_AXIS:
            raise InputError(f"An axis must have fewer than {LONGEST_AXIS:,} cells, not {max(slab.shape):,}.")
