"""Cuts a run into batches: long enough to run at full speed, short enough for Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from gpulbm.backends.cpu.tiling import MOST_LEVELS

# Only a grid whose steps take a tenth of a second has batches as long as the longest.
USUAL_SECONDS, LONGEST_SECONDS = 0.25, 1.8


def batch_steps(remaining: int, seconds_a_step: float, limit: int) -> int:
    """Whole sweeps where time allows, and batches of like length."""
    usual = int(USUAL_SECONDS / seconds_a_step) // MOST_LEVELS * MOST_LEVELS
    longest = max(min(max(usual, MOST_LEVELS), int(LONGEST_SECONDS / seconds_a_step), limit), 1)
    batches = -(-remaining // longest)
    return -(-remaining // batches)


@contextmanager
def held_signals(*numbers: int) -> Iterator[list[int]]:
    """Notes these signals in the list, instead of ending the program. A caller's own handlers stay."""
    caught: list[int] = []
    in_main = threading.current_thread() is threading.main_thread()
    usual = [
        n for n in numbers if in_main and signal.getsignal(n) in (signal.default_int_handler, signal.SIG_DFL)
    ]
    previous = {n: signal.signal(n, lambda number, frame: caught.append(number)) for n in usual}
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
