"""The `cuda` back end: the kernels through `cupy.RawKernel`, on one stream."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpulbm.backends.compiled.backend import CompiledBackend
from gpulbm.backends.compiled.jobs import WallStep
from gpulbm.backends.compiled.layout import gpu_layout
from gpulbm.backends.cuda.buffers import GpuBuffers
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
from gpulbm.formulations.contract import Call, Formulation
from gpulbm.formulations.potential.formulation import Potential
from gpulbm.formulations.structs import Struct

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
        super().__init__(formulation, contents, GpuBuffers(cupy, gpu), gpu_layout)
        self.kernels = {
            name: cupy.RawKernel(self.source.text, name, options=OPTIONS) for name in self.source.parameters
        }
        for kernel in self.kernels.values():
            kernel.compile()  # Now, so that no timed step includes it.
        self.marches = isinstance(formulation, Potential)
        self.followers = list(map(self._looping_launch, self.stepper.step_followers()))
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

    def call(self, call: Call) -> None:
        with self.gpu:
            self._looping_launch(call)()

    def take_steps(self, steps: range) -> None:
        """The loop does nothing but launch: all arguments are built ahead of it."""
        nodes = [
            self._looping_launch(self._node_call(odd, 0, last=False)) for odd in (0, 1) if self.node_tables
        ]
        with self.gpu:
            for step in steps:
                odd, self.odd = self.odd, 1 - self.odd
                if nodes:
                    nodes[odd].at_step(step)
                launch_all(self.first_launches[odd])
                if self.halo:
                    self.exchange_halos(partial(launch_all, self.interior_launches[odd]))
                for follower in self.followers:
                    follower.at_step(step)

    def _partial_count(self, cells: Sequence[int]) -> int:
        return math.prod(looping_grid(cells, block_shape(cells)))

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

    def _launch(self, kernel: str, grid: Dim3, block: Dim3, job: Struct) -> Launch:
        return Launch(self.kernels[kernel], grid, block, [self.state, self._packed_job(kernel, job)])

    def _looping_launch(self, call: Call) -> Launch:
        block = block_shape(call.cells)
        return self._launch(call.kernel, looping_grid(call.cells, block), block, call.job)

    def _launches(self, planes: range, block: Dim3, odd: int) -> list[Launch]:
        """A step of some planes."""
        _, ny, nz = self.shape
        march = march_length(self.shape) if self.marches else 1
        launches = [
            self._launch("step_odd" if odd else "step_even", grid, block, job)
            for grid, job in step_launches(planes, ny, nz, block=block, march=march)
        ]
        if planes and (scene := self.formulation.scene):
            first, stop = scene.row_starts[[planes.start * ny, planes.stop * ny]].tolist()
            if stop > first:
                job = WallStep(first=first, count=stop - first, odd=odd)
                grid = (-(-(stop - first) // WALL_THREADS), 1, 1)
                launches.append(self._launch("step_walls", grid, (WALL_THREADS, 1, 1), job))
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
