"""The `cpu` back end: the kernels' per-cell functions, vectorized and threaded."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpulbm.backends.compiled.backend import TOTALS, CompiledBackend
from gpulbm.backends.compiled.layout import LINE, cpu_layout, round_up
from gpulbm.backends.cpu import build
from gpulbm.backends.cpu.calls import invoke
from gpulbm.backends.cpu.tiling import CELLS_A_THREAD, TileBudget, Tiling, choose_tiling
from gpulbm.backends.protocol import Contents
from gpulbm.formulations.contract import Formulation
from gpulbm.machine import host


def aligned_zeros(size: int, dtype: np.dtype) -> np.ndarray:
    """Starts on a cache line, with padding before it for the first row to borrow."""
    line = LINE // dtype.itemsize
    buffer = np.zeros(size + 2 * line, dtype)
    start = line + -buffer.ctypes.data % LINE // dtype.itemsize
    return buffer[start : start + size]


class CpuBackend(CompiledBackend):
    target = "cpu"
    array_type = np.ndarray

    def __init__(
        self, formulation: Formulation, contents: Contents, *, compiler: tuple[str, ...], threads: int
    ) -> None:
        super().__init__(formulation, contents, cpu_layout)
        self.threads = threads
        self.budget = TileBudget(host.own_cache_bytes())
        row_values = round_up(self.shape[2] + 1, LINE // self.dtype.itemsize)
        self.row_bytes = row_values * formulation.streamed_values * self.dtype.itemsize
        host.return_freed_memory()
        self.library = build.load(self.source, compiler)

    def _own_parameters(self) -> dict[str, Any]:
        nx, ny, _ = self.shape
        rows = self.taps[:, 0].astype(int) * ny + self.taps[:, 1]
        tap_rows = np.searchsorted(rows, np.arange(nx * ny + 1 if rows.size else 0))
        return super()._own_parameters() | {"tap_rows": tap_rows}

    def _zeros(self, size: int, dtype: Any = None) -> np.ndarray:
        return aligned_zeros(size, np.dtype(dtype or self.dtype))

    def _upload(self, values: Any, dtype: Any) -> np.ndarray:
        return np.ascontiguousarray(values, dtype)

    def _download(self, buffer: np.ndarray) -> np.ndarray:
        return buffer

    def _overwrite(self, buffer: np.ndarray, values: np.ndarray) -> None:
        buffer[:] = values

    def _call(self, kernel: str, cells: Sequence[int], **values: Any) -> None:
        threads = min(self.threads, 1 + cells[0] * cells[1] * cells[2] // CELLS_A_THREAD)
        invoke(self.library, kernel, self.signatures[kernel].arguments(values), threads)

    def _partial_totals(self, kernel: str, cells: Sequence[int], **values: Any) -> np.ndarray:
        partials = np.empty((cells[0], TOTALS))
        self._call(kernel, cells, partials=partials, **values)
        return partials

    def _step(self, levels: range, tap_buffers: dict[str, Any]) -> None:
        nx = self.shape[0]
        planes = range(1, nx - 1) if self.halo else range(nx)
        start = time.perf_counter()
        level, steps = levels.start, levels.stop
        while level < steps:
            deepest = self._tiling(planes, steps - level).levels if planes else 1
            # Sweeps of like depth, so that the last is not a shallow one.
            sweeps = -(-(steps - level) // deepest)
            tiling = self._tiling(planes, (steps - level) // sweeps) if planes else Tiling(1, 1, 1, 1)
            if self.halo:
                self._sweep_with_halo(planes, level, tiling, tap_buffers)
                level += tiling.levels
            else:
                repeats = sweeps - (steps - level) % sweeps
                self._sweep(planes, level, tap_buffers, tiling, repeats)
                level += tiling.levels * repeats
        self.budget.note(len(levels), time.perf_counter() - start)

    def _sweep_with_halo(self, interior: range, first: int, tiling: Tiling, buffers: dict[str, Any]) -> None:
        """The interior takes all its steps in one sweep. The planes near a cut follow one step at a time."""
        nx = self.shape[0]

        def catch_up(lag: int) -> None:
            if lag == 0:
                self._sweep(interior, first, buffers, tiling)
            self._sweep(range(1, 1 + lag), first + lag, buffers)
            self._sweep(range(nx - 1 - lag, nx - 1), first + lag, buffers)

        for lag in range(tiling.levels):
            for edge in {0, nx - 1}:
                self._sweep(range(edge, edge + 1), first + lag, buffers)
            self._exchange((self.odd + first + lag + 1) % 2, partial(catch_up, lag))

    def _swap(self, interior: Callable[[], None]) -> None:
        assert self.halo
        wait = self.halo.start(self.outgoing, self.incoming)
        interior()
        wait()

    def _tiling(self, planes: range, steps: int) -> Tiling:
        return choose_tiling(
            (len(planes), *self.shape[1:]),
            rows_in_cache=self.budget.bytes // self.row_bytes,
            threads=self.threads,
            steps=steps,
            closed=not self.halo,
        )

    def _sweep(
        self,
        planes: range,
        level: int,
        buffers: dict[str, Any],
        tiling: Tiling | None = None,
        repeats: int = 1,
    ) -> None:
        if planes:
            where = {"x_begin": planes.start, "x_end": planes.stop, "closed": not self.halo}
            when = {"level": level, "odd": (self.odd + level) % 2, "repeats": repeats}
            how = (tiling or self._tiling(planes, 1))._asdict() | {"in_own_cache": self.budget.in_own_cache}
            self._call("sweep", self.shape, **where, **when, **how, **buffers)
