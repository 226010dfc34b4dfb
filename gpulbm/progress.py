"""Tells a user who is waiting what is going on: on a terminal if there is one, and else in the log."""

import logging
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
LOG_SECONDS = 10.0
# Longer than reading a cache takes
NOTICED_SECONDS = 1.0
BUILDING = "Building kernels. They are kept, so this happens once for each kind of scene."

# The command prints what this logger gets.
notes = logging.getLogger("gpulbm.notes")


def _on_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def tell(message: str) -> None:
    notes.info(message)
    if _on_terminal() and not notes.handlers:
        print(message, file=sys.stderr, flush=True)


@contextmanager
def telling_if_slow(message: str) -> Iterator[None]:
    timer = threading.Timer(NOTICED_SECONDS, tell, [message])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def tracked(items: Sequence[T], description: str) -> Iterator[T]:
    if _on_terminal():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import track

        yield from track(items, escape(description), console=Console(stderr=True), transient=True)
        return
    logged = time.monotonic()
    for count, item in enumerate(items):
        if time.monotonic() >= logged + LOG_SECONDS:
            notes.info("%s: %d of %d", description, count, len(items))
            logged = time.monotonic()
        yield item
