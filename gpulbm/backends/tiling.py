"""How the CPU shares a sweep among threads, and how many steps it takes in one."""

from typing import NamedTuple

# Below this many cells for each thread, waiting for the others costs more than they save.
CELLS_A_THREAD = 1 << 15
MOST_LEVELS = 16
# What one thread's tile may keep in the last level of cache.
TILE_BYTES = 4 << 20


class Tiling(NamedTuple):
    levels: int
    x_pieces: int
    y_pieces: int
    tile_rows: int


def choose_tiling(shape: tuple[int, ...], row_bytes: int, threads: int, steps: int, closed: bool) -> Tiling:
    """The deepest sweep, up to `steps`, that gives each thread a piece. Pieces shrink from both ends."""
    nx, ny, nz = shape
    threads = max(min(threads, nx * ny * nz // CELLS_A_THREAD, nx * ny), 1)
    rows_in_cache = max(TILE_BYTES // row_bytes, 1)
    deepest = min(MOST_LEVELS, steps, max(int(rows_in_cache**0.5), rows_in_cache // ny), max(nx, ny))
    for levels in range(deepest, 0, -1):
        least = max(2 * (levels - 1), 1)
        for x_pieces in range(threads, 0, -1):
            y_pieces = threads // x_pieces
            fits_x = nx // x_pieces >= least or (x_pieces == 1 and closed)
            fits_y = ny // y_pieces >= least or y_pieces == 1
            if fits_x and fits_y and (x_pieces * y_pieces == threads or levels == 1):
                return Tiling(levels, x_pieces, y_pieces, max(rows_in_cache // levels, 1))
    raise AssertionError("One step always fits.")
