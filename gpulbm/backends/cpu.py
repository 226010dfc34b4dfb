"""The `cpu` back end: the kernels' per-cell functions, vectorized and threaded."""

import ctypes
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpulbm.backends import cpu_build, host
from gpulbm.backends.arguments import scaling_call
from gpulbm.backends.compiled import TOTALS, CompiledBackend, buffer_bytes
from gpulbm.backends.layout import LINE, cpu_layout
from gpulbm.backends.protocol import Contents, Slab
from gpulbm.backends.tiling import CELLS_A_THREAD, TileBudget, Tiling, choose_tiling
from gpulbm.lattice.scheme import active_populations


class CpuDevice:
    name = "cpu"
    memory_name = "host"

    def __init__(self, threads: int) -> None:
        self.command = cpu_build.compiler_command()
        self.threads = threads if "-fopenmp" in self.command else 1
        self.description = f"{host.processor_name()}, {self.threads} thread{'s' * (self.threads > 1)}"

    def free_bytes(self) -> int:
        return host.free_bytes()

    def bytes_needed(self, slab: Slab) -> int:
        return buffer_bytes(slab, cpu_layout(slab))

    def open(self, slab: Slab, contents: Contents) -> "CpuBackend":
        return CpuBackend(self, slab, contents)

    def release(self) -> None:
        """NumPy frees an array with its last reference."""

    def scaling_loop(self, size: int) -> Callable[[], None]:
        source, arguments = scaling_call("cpu", _aligned_zeros(size // 4, np.dtype("float32")), np.ndarray)
        return partial(_invoke, cpu_build.load(source, self.command), "scale_values", arguments, self.threads)


def _invoke(library: ctypes.CDLL, kernel: str, arguments: Sequence[Any], threads: int) -> None:
    library.set_threads(threads)
    getattr(library, kernel)(*map(_as_c, arguments))


_C_SCALARS = {np.int32: ctypes.c_int, np.int64: ctypes.c_longlong, np.float32: ctypes.c_float}


def _as_c(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    return _C_SCALARS.get(type(value), ctypes.c_double)(value)


def _aligned_zeros(size: int, dtype: np.dtype) -> np.ndarray:
    """Starts on a cache line, with padding before it for the first row to borrow."""
    line = LINE // dtype.itemsize
    buffer = np.zeros(size + 2 * line, dtype)
    start = line + -buffer.ctypes.data % LINE // dtype.itemsize
    return buffer[start : start + size]


class CpuBackend(CompiledBackend):
    target = "cpu"
    array_type = np.ndarray

    def __init__(self, device: CpuDevice, slab: Slab, contents: Contents) -> None:
        super().__init__(slab, cpu_layout(slab), contents)
        self.threads, self.budget = device.threads, TileBudget(host.own_cache_bytes())
        self.row_bytes = self.layout.row_stride * active_populations(slab.scheme) * slab.dtype.itemsize
        self.library = cpu_build.load(self.source, device.command)

    def _more_values(self) -> dict[str, Any]:
        nx, ny, _ = self.layout.shape
        rows = self.taps[:, 0].astype(int) * ny + self.taps[:, 1]
        return {
            "tap_rows": np.searchsorted(rows, np.arange(nx * ny + 1 if rows.size else 1)).astype(np.int32)
        }

    def _zeros(self, size: int) -> np.ndarray:
        return _aligned_zeros(size, self.slab.dtype)

    def _upload(self, values: Any, dtype: Any) -> np.ndarray:
        return np.ascontiguousarray(values, dtype)

    def _overwrite(self, buffer: np.ndarray, values: np.ndarray) -> None:
        buffer[:] = values

    def _download(self, buffer: np.ndarray) -> np.ndarray:
        return buffer

    def _call(self, kernel: str, cells: Sequence[int], **values: Any) -> None:
        threads = min(self.threads, 1 + cells[0] * cells[1] * cells[2] // CELLS_A_THREAD)
        _invoke(self.library, kernel, self.signatures[kernel].arguments(values), threads)

    def _partial_totals(self, cells: Sequence[int], **values: Any) -> np.ndarray:
        partials = np.empty((cells[0], TOTALS))
        self._call("sum_totals", cells, partials=partials, **values)
        return partials

    def _step(self, steps: int, tap_buffers: dict[str, Any]) -> None:
        nx, level, start = self.layout.shape[0], 0, time.perf_counter()
        while level < steps:
            planes = range(1, nx - 1) if self.halo else range(nx)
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
        self.budget.note(steps, time.perf_counter() - start)

    def _sweep_with_halo(self, interior: range, first: int, tiling: Tiling, buffers: dict[str, Any]) -> None:
        """The interior takes all its steps in one sweep. The planes near a cut follow one step at a time."""
        nx = self.layout.shape[0]

        def catch_up(lag: int) -> None:
            if lag == 0:
                self._sweep(interior, first, buffers, tiling)
            self._sweep(range(1, 1 + lag), first + lag, buffers)
            self._sweep(range(nx - 1 - lag, nx - 1), first + lag, buffers)

        for lag in range(tiling.levels):
            for edge in {0, nx - 1}:
                self._sweep(range(edge, edge + 1), first + lag, buffers)
            self._exchange_around(partial(catch_up, lag))

    def _swap(self, interior: Callable[[], None]) -> None:
        assert self.halo
        wait = self.halo.start(self.outgoing, self.incoming)
        interior()
        wait()

    def _tiling(self, planes: range, steps: int) -> Tiling:
        shape, rows = (len(planes), *self.layout.shape[1:]), self.budget.bytes // self.row_bytes
        return choose_tiling(shape, rows, self.threads, steps, not self.halo)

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
            how = (tiling or self._tiling(planes, 1))._asdict()
            self._call("sweep", self.layout.shape, **where, **when, **how, **buffers)
