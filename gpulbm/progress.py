"""Tells a user who is waiting what is going on: on a terminal if there is one, and else in the log."""

import logging
import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")
LOG_SECONDS = 10.0

# The command prints what this logger gets.
notes = logging.getLogger("gpulbm.notes")


def _on_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def tell(message: str) -> None:
    notes.info(message)
    if _on_terminal() and not notes.handlers:
        print(message, file=sys.stderr, flush=True)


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
