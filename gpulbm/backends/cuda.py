"""The `cuda` back end: the kernels through `cupy.RawKernel`, on one stream."""

import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpulbm.backends.arguments import SCALING_ROW, scaling_call
from gpulbm.backends.compiled import TOTALS, CompiledBackend, buffer_bytes
from gpulbm.backends.launch import Dim3, block_candidates, block_shape, looping_grid, step_launches
from gpulbm.backends.layout import gpu_layout
from gpulbm.backends.protocol import Contents, Slab
from gpulbm.errors import BackendError

# Products and sums are fused only where the source says so, as on the CPU.
OPTIONS = ("--std=c++17", "--fmad=false")
TRIAL = 'extern "C" __global__ void trial(int* answer) { answer[threadIdx.x] = 1 + threadIdx.x; }'
# Block shapes are timed on grids of at least the first many cells, and on at most the second.
TUNING_CELLS = (1 << 21, 1 << 26)
NO_GPU = "Check that `nvidia-smi` lists a GPU (in Docker, pass --gpus all), or choose the cpu back end."


class CudaDevice:
    name = "cuda"

    def __init__(self, node_rank: int | None) -> None:
        """A lone process takes the current GPU. Ranks go round the GPUs that they are shown."""
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "CUDA path could not be detected")
                import cupy
        except ImportError as error:
            raise BackendError(
                f"CuPy cannot be imported ({str(error).strip()}). "
                "The cuda back end needs an NVIDIA GPU, and gpulbm's `cuda12` or `cuda13` extra."
            ) from error
        self.cupy = cupy
        try:
            count = cupy.cuda.runtime.getDeviceCount()
        except RuntimeError as error:
            raise BackendError(f"CUDA finds no GPU or no driver ({error}). {NO_GPU}") from error
        if count == 0:
            raise BackendError(f"CUDA finds no GPU. {NO_GPU}")
        try:
            self.gpu = cupy.cuda.Device(None if node_rank is None else node_rank % count)
            self.gpu.use()
            answer = cupy.zeros(2, np.int32)
            cupy.RawKernel(TRIAL, "trial", options=OPTIONS)((1,), (2,), (answer,))
            works = answer.get().tolist() == [1, 2]
        except Exception as error:  # CuPy's compiler, driver and loader errors share no other base.
            raise BackendError(
                f"A GPU is present, but a trial kernel failed: {str(error).strip()}. Install the extra that "
                "suits the driver, `cuda12` or `cuda13`, and check that the GPU has free memory."
            ) from error
        if not works:
            raise BackendError("A trial kernel gave a wrong result on the GPU. Check the driver.")
        self.bus_id = self.gpu.pci_bus_id
        self.memory_name = f"GPU {self.bus_id}"
        self.description = cupy.cuda.runtime.getDeviceProperties(self.gpu.id)["name"].decode()

    def free_bytes(self) -> int:
        with self.gpu:
            return self.cupy.cuda.runtime.memGetInfo()[0] + self.cupy.get_default_memory_pool().free_bytes()

    def bytes_needed(self, slab: Slab) -> int:
        return buffer_bytes(slab, gpu_layout(slab))

    def open(self, slab: Slab, contents: Contents) -> "CudaBackend":
        with self.gpu:
            return CudaBackend(self, slab, contents)

    def release(self) -> None:
        with self.gpu:
            self.cupy.get_default_memory_pool().free_all_blocks()

    def scaling_loop(self, size: int) -> Callable[[], None]:
        values = self.cupy.zeros(size // 4, np.float32)
        source, arguments = scaling_call("cuda", values, self.cupy.ndarray)
        kernel = self.cupy.RawKernel(source, "scale_values", options=OPTIONS)
        cells = (1, size // 4 // SCALING_ROW, SCALING_ROW)
        block = block_shape(cells)

        def scale() -> None:
            kernel(looping_grid(cells, block), block, arguments)
            self.gpu.synchronize()

        return scale


class CudaBackend(CompiledBackend):
    target = "cuda"

    def __init__(self, device: CudaDevice, slab: Slab, contents: Contents) -> None:
        self.cupy, self.gpu, self.array_type = device.cupy, device.gpu, device.cupy.ndarray
        super().__init__(slab, gpu_layout(slab), contents)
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
                [cupyx.empty_pinned(buffer.shape, slab.dtype) for buffer in buffers]
                for buffers in (self.outgoing, self.incoming)
            ]

    def clear(self) -> None:
        with self.gpu:
            super().clear()

    def _zeros(self, size: int) -> Any:
        with self.gpu:
            return self.cupy.zeros(size, self.slab.dtype)

    def _upload(self, values: Any, dtype: Any) -> Any:
        values = np.ascontiguousarray(values, dtype)
        with self.gpu:
            # Not `asarray`, which would keep a pinned copy of the size of the array.
            buffer = self.cupy.empty(values.shape, values.dtype)
            buffer.set(values)
        return buffer

    def _overwrite(self, buffer: Any, values: np.ndarray) -> None:
        with self.gpu:
            buffer.set(values)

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
        nx = self.layout.shape[0]
        outermost = [range(x, x + 1) for x in {0, nx - 1}] if self.halo else [range(nx)]
        first = [self._prepared_step(planes, self.block) for planes in outermost]
        interior = self._prepared_step(range(1, nx - 1), self.block)
        with self.gpu:
            for level in range(steps):
                odd = (self.odd + level) % 2
                self._serve_taps(range(len(self.taps)), level, tap_buffers)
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
                for grid, values in step_launches(planes, self.layout.shape[1], self.layout.shape[2], block)
            ]
            for name in ("step_even", "step_odd")
        ]

        def step(odd: int) -> None:
            for kernel, grid, arguments in launches[odd]:
                kernel(grid, block, arguments)

        return step

    def _fastest_block(self) -> Dim3:
        """Times real steps while all populations are zero, which steps do not change."""
        nx, ny, nz = self.layout.shape
        candidates = block_candidates(self.layout.shape)
        if self.slab.cells < TUNING_CELLS[0]:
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
