"""Cuts a run into batches: long enough to run at full speed, short enough for Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from gpulbm.backends.tiling import MOST_LEVELS

USUAL_SECONDS, LONGEST_SECONDS = 0.25, 1.2


def batch_steps(remaining: int, seconds_a_step: float, limit: int) -> int:
    """Whole sweeps where time allows, and batches of like length."""
    usual = int(USUAL_SECONDS / seconds_a_step) // MOST_LEVELS * MOST_LEVELS
    longest = max(min(max(usual, MOST_LEVELS), int(LONGEST_SECONDS / seconds_a_step), limit), 1)
    batches = -(-remaining // longest)
    return -(-remaining // batches)


@contextmanager
def held_interrupt() -> Iterator[list[int]]:
    """Notes Ctrl-C in the list, instead of raising in the middle of a step."""
    caught: list[int] = []
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield caught
        return
    signal.signal(signal.SIGINT, lambda number, frame: caught.append(number))
    try:
        yield caught
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
