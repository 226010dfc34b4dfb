"""The `cuda` back end: the kernels through `cupy.RawKernel`, on one stream."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpulbm.backends.compiled.backend import TOTALS, CompiledBackend
from gpulbm.backends.compiled.layout import gpu_layout
from gpulbm.backends.cuda.launch import (
    Dim3,
    Launch,
    block_candidates,
    block_shape,
    launch_all,
    looping_grid,
    march_length,
    step_launches,
)
from gpulbm.backends.protocol import Contents
from gpulbm.formulations.contract import Formulation
from gpulbm.grid.boxes import box_shape
from gpulbm.problem.slab import stored

# Products and sums are fused only where the source says so, as on the CPU.
OPTIONS = ("--std=c++17", "--fmad=false")
WALL_THREADS = 128
# Block shapes are timed on grids of at least the first many cells, and on at most the second.
TUNING_CELLS = (1 << 21, 1 << 26)


class CudaBackend(CompiledBackend):
    target = "cuda"

    def __init__(self, cupy: Any, gpu: Any, formulation: Formulation, contents: Contents) -> None:
        self.cupy = cupy
        self.gpu = gpu
        self.array_type = cupy.ndarray
        super().__init__(formulation, contents, gpu_layout)
        self.kernels = {
            name: self.cupy.RawKernel(self.source, name, options=OPTIONS) for name in self.signatures
        }
        for kernel in self.kernels.values():
            kernel.compile()  # Now, so that no timed step includes it.
        self.marches = "march" in self.signatures["step_even"].names
        self.block = self._fastest_block()
        nx = self.shape[0]
        outermost = [range(x, x + 1) for x in {0, nx - 1}] if self.halo else [range(nx)]
        self.first_launches = [
            [launch for planes in outermost for launch in self._launches(planes, self.block, odd)]
            for odd in (0, 1)
        ]
        self.interior_launches = [self._launches(range(1, nx - 1), self.block, odd) for odd in (0, 1)]
        if self.halo:
            self.packed = self.cupy.cuda.Event(disable_timing=True)
        if self.halo and not self.halo.on_device:
            import cupyx

            self.pinned = [
                [cupyx.empty_pinned(buffer.shape, self.dtype) for buffer in buffers]
                for buffers in (self.outgoing, self.incoming)
            ]

    def _zeros(self, size: int, dtype: Any = None) -> Any:
        with self.gpu:
            return self.cupy.zeros(size, dtype or self.dtype)

    def _upload(self, values: Any, dtype: Any) -> Any:
        values = np.ascontiguousarray(values, dtype)
        with self.gpu:
            # Not `asarray`, which would keep a pinned copy of the size of the array.
            buffer = self.cupy.empty(values.shape, values.dtype)
            buffer.set(values)
        return buffer

    def _download(self, buffer: Any) -> np.ndarray:
        with self.gpu:
            return buffer.get()

    def _overwrite(self, buffer: Any, values: np.ndarray) -> None:
        with self.gpu:
            buffer.set(values)

    def _call(self, kernel: str, cells: Sequence[int], **values: Any) -> None:
        with self.gpu:
            launch_all([self._looping_launch(kernel, cells, **values)])

    def _partial_totals(self, kernel: str, cells: Sequence[int], **values: Any) -> np.ndarray:
        with self.gpu:
            partials = self.cupy.empty(
                (int(np.prod(looping_grid(cells, block_shape(cells)))), TOTALS), np.float64
            )
        self._call(kernel, cells, partials=partials, **values)
        return self._download(partials)

    def _step(self, levels: range, tap_buffers: dict[str, Any]) -> None:
        """The loop does nothing but launch: all arguments are built ahead of it."""
        taps = [self._tap_launch(odd, tap_buffers) for odd in (0, 1)] if len(self.taps) else None
        sources = self._source_launches()
        odd = (self.odd + levels.start) % 2
        with self.gpu:
            for level in np.arange(levels.start, levels.stop, dtype=np.int32):
                if taps:
                    kernel, grid, block, arguments = taps[odd]
                    kernel(grid, block, (*arguments, level))
                for kernel, grid, block, arguments in self.first_launches[odd]:
                    kernel(grid, block, arguments)
                if self.halo:
                    self._exchange(1 - odd, partial(launch_all, self.interior_launches[odd]))
                for kernel, grid, block, arguments in sources:
                    kernel(grid, block, (*arguments, level))
                odd = 1 - odd

    def _swap(self, interior: Callable[[], None]) -> None:
        assert self.halo
        direct = self.halo.on_device
        outgoing, incoming = (self.outgoing, self.incoming) if direct else self.pinned
        if not direct:
            for buffer, pinned in zip(self.outgoing, outgoing, strict=True):
                buffer.get(out=pinned, blocking=False)
        # MPI knows nothing of the stream. Wait for the halos alone, with the interior queued behind them.
        self.packed.record()
        interior()
        self.packed.synchronize()
        self.halo.start(outgoing, incoming)()
        if not direct:
            for buffer, pinned in zip(self.incoming, incoming, strict=True):
                buffer.set(pinned)

    def _looping_launch(self, kernel: str, cells: Sequence[int], **values: Any) -> Launch:
        block = block_shape(cells)
        return Launch(
            self.kernels[kernel], looping_grid(cells, block), block, self.signatures[kernel].arguments(values)
        )

    def _tap_launch(self, odd: int, buffers: dict[str, Any]) -> Launch:
        """Without its last argument, the level."""
        launch = self._looping_launch(
            "serve_taps", (1, 1, len(self.taps)), odd=odd, last=0, level=0, **buffers
        )
        return launch._replace(arguments=launch.arguments[:-1])

    def _source_launches(self) -> list[Launch]:
        """Likewise."""
        launches = []
        for number, box in enumerate(self.formulation.source_boxes):
            ni, nj, nk = cells = stored(self.axes, box_shape(box.cells), 1)
            if box.frame_size:
                launch = self._looping_launch(
                    "step_source", cells, ni=ni, nj=nj, nk=nk, source=number, level=0
                )
                launches.append(launch._replace(arguments=launch.arguments[:-1]))
        return launches

    def _launches(self, planes: range, block: Dim3, odd: int) -> list[Launch]:
        """A step of some planes."""
        name = "step_odd" if odd else "step_even"
        march = march_length(self.shape) if self.marches else 1
        launches = []
        for grid, values in step_launches(planes, *self.shape[1:], block=block, march=march):
            arguments = self.signatures[name].arguments(values | ({"march": march} if self.marches else {}))
            launches.append(Launch(self.kernels[name], grid, block, arguments))
        if planes and "step_walls" in self.kernels:
            first, stop = self.parameters["wall_rows"][
                [planes.start * self.shape[1], planes.stop * self.shape[1]]
            ]
            if stop > first:
                arguments = self.signatures["step_walls"].arguments(
                    {"x_begin": planes.start, "x_end": planes.stop, "odd": odd}
                )
                grid = (-(-int(stop - first) // WALL_THREADS), 1, 1)
                launches.append(Launch(self.kernels["step_walls"], grid, (WALL_THREADS, 1, 1), arguments))
        return launches

    def _fastest_block(self) -> Dim3:
        """Times real steps while the state is zero, which steps do not change."""
        nx, ny, nz = self.shape
        candidates = block_candidates(self.shape, self.marches)
        if nx * ny * nz < TUNING_CELLS[0]:
            return candidates[0]
        planes = range(min(max(TUNING_CELLS[1] // (ny * nz), 1), nx))
        seconds = dict.fromkeys(candidates, np.inf)
        # Twice round, because the GPU's clocks rise during the first.
        for block in candidates * 2:
            launches = [*self._launches(planes, block, 0), *self._launches(planes, block, 1)]
            self.gpu.synchronize()
            start = time.perf_counter()
            launch_all(launches)
            self.gpu.synchronize()
            seconds[block] = min(seconds[block], time.perf_counter() - start)
        return min(candidates, key=seconds.__getitem__)
