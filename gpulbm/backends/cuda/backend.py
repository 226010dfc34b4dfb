"""The `cuda` back end: the kernels through `cupy.RawKernel`, on one stream."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpulbm.backends.compiled.backend import TOTALS, CompiledBackend
from gpulbm.backends.compiled.layout import gpu_layout
from gpulbm.backends.cuda.launch import Dim3, block_candidates, block_shape, looping_grid, step_launches
from gpulbm.backends.protocol import Contents
from gpulbm.formulations.contract import Formulation

# Products and sums are fused only where the source says so, as on the CPU.
OPTIONS = ("--std=c++17", "--fmad=false")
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
        self.block = self._fastest_block()
        if self.halo:
            self.packed = self.cupy.cuda.Event(disable_timing=True)
        if self.halo and not self.halo.on_device:
            import cupyx

            self.pinned = [
                [cupyx.empty_pinned(buffer.shape, self.dtype) for buffer in buffers]
                for buffers in (self.outgoing, self.incoming)
            ]

    def clear(self) -> None:
        with self.gpu:
            super().clear()

    def _zeros(self, size: int) -> Any:
        with self.gpu:
            return self.cupy.zeros(size, self.dtype)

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

    def _call(self, kernel: str, cells: Sequence[int], **values: Any) -> None:
        block = block_shape(cells)
        with self.gpu:
            self.kernels[kernel](looping_grid(cells, block), block, self.signatures[kernel].arguments(values))

    def _partial_totals(self, cells: Sequence[int], **values: Any) -> np.ndarray:
        with self.gpu:
            partials = self.cupy.empty(
                (int(np.prod(looping_grid(cells, block_shape(cells)))), TOTALS), np.float64
            )
        self._call("sum_totals", cells, partials=partials, **values)
        return self._download(partials)

    def _step(self, steps: int, tap_buffers: dict[str, Any]) -> None:
        nx = self.shape[0]
        outermost = [range(x, x + 1) for x in {0, nx - 1}] if self.halo else [range(nx)]
        first = [self._prepared_step(planes, self.block) for planes in outermost]
        interior = self._prepared_step(range(1, nx - 1), self.block)
        with self.gpu:
            for level in range(steps):
                odd = (self.odd + level) % 2
                self._serve_taps(level, tap_buffers)
                for step in first:
                    step(odd)
                if self.halo:
                    self._exchange_around(partial(interior, odd))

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

    def _prepared_step(self, planes: range, block: Dim3) -> Callable[[int], None]:
        """A step of some planes, with its arguments checked ahead of the loop."""
        launches = [
            [
                (self.kernels[name], grid, self.signatures[name].arguments(values))
                for grid, values in step_launches(planes, self.shape[1], self.shape[2], block)
            ]
            for name in ("step_even", "step_odd")
        ]

        def step(odd: int) -> None:
            for kernel, grid, arguments in launches[odd]:
                kernel(grid, block, arguments)

        return step

    def _fastest_block(self) -> Dim3:
        """Times real steps while the state is zero, which steps do not change."""
        nx, ny, nz = self.shape
        candidates = block_candidates(self.shape)
        if nx * ny * nz < TUNING_CELLS[0]:
            return candidates[0]
        planes = range(min(max(TUNING_CELLS[1] // (ny * nz), 1), nx))
        seconds = dict.fromkeys(candidates, np.inf)
        # Twice round, because the GPU's clocks rise during the first.
        for block in candidates * 2:
            step = self._prepared_step(planes, block)
            self.gpu.synchronize()
            start = time.perf_counter()
            step(0)
            step(1)
            self.gpu.synchronize()
            seconds[block] = min(seconds[block], time.perf_counter() - start)
        return min(candidates, key=seconds.__getitem__)
