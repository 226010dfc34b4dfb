"""Block and grid sizes for CUDA launches."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

from gpulbm.backends.compiled.jobs import BLOCK_THREADS, PlaneStep
from gpulbm.backends.compiled.packing import Packed

# As CUDA orders them: x, y, z. Thread x runs along the lattice's z, which is contiguous.
Dim3 = tuple[int, int, int]
MAX_GRID_YZ, MAX_BLOCK_Z = 65535, 64
# Enough to fill any GPU. The kernels that loop cover the rest of their box in strides.
LOOPING_BLOCKS = 4096
# A marching thread takes up to this many planes, as long as that leaves enough threads to fill any GPU twice.
LONGEST_MARCH, FEWEST_THREADS = 32, 1 << 19


class Launch:
    """A kernel with all its arguments."""

    def __init__(self, kernel: Any, grid: Dim3, block: Dim3, structs: Sequence[Packed]) -> None:
        self.kernel = kernel
        self.grid = grid
        self.block = block
        self.structs = structs
        self.arguments = tuple(struct.record for struct in structs)

    def __call__(self) -> None:
        self.kernel(self.grid, self.block, self.arguments)

    def at_step(self, step: int) -> None:
        """The driver copies the arguments at each launch, so the job may change between them."""
        self.arguments[-1]["step"] = step
        self()


def launch_all(launches: Iterable[Launch]) -> None:
    for launch in launches:
        launch()


def march_length(cells: Sequence[int]) -> int:
    return min(max(math.prod(cells) // FEWEST_THREADS, 1), LONGEST_MARCH, cells[0])


def block_shape(cells: Sequence[int], threads: int = BLOCK_THREADS, width: int = 128) -> Dim3:
    """Powers of two, at most `width` along z, and no longer on any axis than the box needs."""
    nx, ny, nz = (1 << (size - 1).bit_length() for size in cells)
    x = min(threads if nx == ny == 1 else width, nz, threads)
    y = min(threads // x, ny)
    return x, y, min(threads // (x * y), nx, MAX_BLOCK_Z)


def block_candidates(cells: Sequence[int], marches: bool = False) -> list[Dim3]:
    """The shapes worth timing. Up to 256 threads can launch with any number of registers.

    A marching block reads a rim of cells around it too, so it is near to square.
    """
    sizes = ((256, 64), (256, 32)) if marches else product((256, 128), (128, 32, 64, 256))
    return list(dict.fromkeys(block_shape(cells, threads, width) for threads, width in sizes))


def looping_grid(cells: Sequence[int], block: Dim3) -> Dim3:
    grid: list[int] = []
    for size, threads in zip(reversed(cells), block, strict=True):
        grid.append(min(-(-size // threads), LOOPING_BLOCKS // math.prod(grid)))
    return grid[0], grid[1], grid[2]


def step_launches(
    planes: range, ny: int, nz: int, *, block: Dim3, march: int = 1
) -> Iterator[tuple[Dim3, PlaneStep]]:
    """Grids with a thread for each `march` cells along x, and where they start. Long grids take several."""
    planes_a_block = block[2] * march
    for x in range(planes.start, planes.stop, MAX_GRID_YZ * planes_a_block):
        for y in range(0, ny, MAX_GRID_YZ * block[1]):
            rows = -(-(ny - y) // block[1])
            slices = -(-(planes.stop - x) // planes_a_block)
            grid = (-(-nz // block[0]), min(rows, MAX_GRID_YZ), min(slices, MAX_GRID_YZ))
            yield grid, PlaneStep(x_begin=x, x_end=planes.stop, y_begin=y, march=march)
