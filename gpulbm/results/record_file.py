"""`records.bin`: what the probes heard, appended and never rewritten.

It holds `[step, probe, pressure and velocity]` as little-endian float64. The checkpoint says how much of it
counts, and has its checksum.
"""

import math
import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpulbm.cases.plan import Plan
from gpulbm.errors import InputError
from gpulbm.files import writing
from gpulbm.machine.ranks import Ranks

VALUE = np.dtype("<f8")
# Records wait in memory for the next checkpoint, unless they fill this much first.
BUFFER_BYTES = 1 << 28
READ_BYTES = 1 << 22


def record_shape(plan: Plan) -> tuple[int, int]:
    return len(plan.problem.probes), 1 + plan.problem.scheme.dimension


def row_bytes(plan: Plan) -> int:
    return math.prod(record_shape(plan)) * VALUE.itemsize


def buffer_rows(plan: Plan) -> int:
    between_checkpoints = min(plan.tables.checkpoint.every_steps or plan.steps, plan.steps) + 1
    return max(min(between_checkpoints, BUFFER_BYTES // max(row_bytes(plan), 1)), 1)


class RecordFile:
    """Every rank appends the same rows, and the first one writes them."""

    def __init__(self, path: Path, plan: Plan, ranks: Ranks) -> None:
        self.path = path
        self.ranks = ranks
        self.shape = record_shape(plan)
        self.row_bytes = row_bytes(plan)
        self.rows_a_read = max(READ_BYTES // max(self.row_bytes, 1), 1)
        self.buffer = np.empty((buffer_rows(plan), *self.shape), VALUE)
        self.clear()

    def clear(self) -> None:
        self.count = 0
        self.written = 0
        self.checksum = 0

    def append(self, rows: np.ndarray) -> None:
        while len(rows):
            waiting = self.count - self.written
            taken = rows[: len(self.buffer) - waiting]
            self.buffer[waiting : waiting + len(taken)] = taken
            self.count += len(taken)
            rows = rows[len(taken) :]
            if len(rows):
                self.flush()

    def flush(self) -> None:
        """Puts all rows on the disk. Whatever a killed run left beyond them goes."""
        if self.row_bytes:
            self.checksum = self.ranks.first(self._write, self.buffer[: self.count - self.written])
        self.written = self.count

    def take_up(self, count: int, checksum: int) -> None:
        """Goes on after the rows that a checkpoint counts."""
        self.count = self.written = count
        self.checksum = checksum
        if self.row_bytes:
            self.ranks.first(self._check)

    def blocks(self) -> Iterator[np.ndarray]:
        """All rows, some at a time."""
        for start in range(0, self.written, self.rows_a_read):
            count = min(self.rows_a_read, self.written - start) * math.prod(self.shape)
            values = np.fromfile(self.path, VALUE, count, offset=start * self.row_bytes)
            yield values.reshape(-1, *self.shape)
        waiting = self.buffer[: self.count - self.written]
        for start in range(0, len(waiting), self.rows_a_read):
            yield waiting[start : start + self.rows_a_read]

    def of_probe(self, probe: int) -> np.ndarray:
        return np.concatenate(
            [np.empty((0, self.shape[1])), *(rows[:, probe].copy() for rows in self.blocks())]
        )

    @contextmanager
    def by_probe(self) -> Iterator[Any]:
        """A quicker `of_probe`, for all probes in turn. It first sorts the rows into a scratch file."""
        probes, values = self.shape
        step_bytes = values * VALUE.itemsize

        def of_probe(probe: int) -> np.ndarray:
            scratch.seek(probe * self.count * step_bytes)
            return np.fromfile(scratch, VALUE, self.count * values).reshape(-1, values)

        with writing(self.path), tempfile.TemporaryFile(dir=self.path.parent) as scratch:
            start = 0
            for rows in self.blocks():
                for probe in range(probes):
                    scratch.seek((probe * self.count + start) * step_bytes)
                    scratch.write(rows[:, probe].tobytes())
                start += len(rows)
            yield of_probe

    def _write(self, rows: np.ndarray) -> int:
        with writing(self.path), self.path.open("ab") as file:
            file.truncate(self.written * self.row_bytes)
            file.write(rows.data)
            file.flush()
            os.fsync(file.fileno())
        return zlib.crc32(rows.data, self.checksum)

    def _check(self) -> None:
        found = 0
        try:
            for rows in self.blocks():
                found = zlib.crc32(rows.data, found)
        except (OSError, ValueError):
            found = -1
        if found != self.checksum:
            raise InputError(
                f"{self.path} is missing or damaged, and the checkpoint needs it. Put the run's own file "
                "back, or start again."
            )
