"""The `cuda` back end: the kernels through `cupy.RawKernel`, on one stream."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from gpulbm.backends.compiled.assembly import KernelSource
from gpulbm.backends.compiled.backend import CompiledBackend
from gpulbm.backends.compiled.jobs import WallStep
from gpulbm.backends.compiled.layout import gpu_layout
from gpulbm.backends.cuda.blocking import DEEPEST_PASS, Passes, Slabs, pass_depths
from gpulbm.backends.cuda.buffers import GpuBuffers
from gpulbm.backends.cuda.launch import (
    Dim3,
    Launch,
    Limits,
    block_candidates,
    block_shape,
    launch_all,
    looping_grid,
    march_length,
    narrow_block,
    step_launches,
)
from gpulbm.backends.protocol import Contents
from gpulbm.formulations.contract import Call, Formulation
from gpulbm.formulations.structs import Struct
from gpulbm.grid.boxes import box_shape
from gpulbm.progress import BUILDING, telling_if_slow

# Products and sums are fused only where the source says so, as on the CPU.
OPTIONS = ("--std=c++17", "--fmad=false")
WALL_THREADS = 128


class CudaBackend(CompiledBackend):
    target = "cuda"

    def __init__(
        self,
        cupy: Any,
        gpu: Any,
        formulation: Formulation,
        contents: Contents,
        limits: Limits,
        spare_bytes: int,
    ) -> None:
        """It may take `spare_bytes` more than it needs, to run faster."""
        self.cupy = cupy
        self.gpu = gpu
        self.limits = limits
        slabs = _slabs_for(formulation, contents, limits, spare_bytes)
        super().__init__(formulation, contents, GpuBuffers(cupy, gpu), slabs.layout if slabs else gpu_layout)
        self.kernels = {
            name: cupy.RawKernel(self.source.text, name, options=OPTIONS) for name in self.source.parameters
        }
        # Now, so that no timed step includes it. CuPy does not say what its cache holds.
        with telling_if_slow(BUILDING):
            for kernel in self.kernels.values():
                kernel.compile()
        self.followers = list(map(self._looping_launch, self.stepper.step_followers()))
        # For each way to step that was timed, million updates a second
        self.tuning: dict[str, float] = {}
        self.block, self.passes = self._tuned(slabs)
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

    def _call_alone(self, source: KernelSource, call: Call) -> None:
        if call.kernel not in self.kernels:
            self.kernels[call.kernel] = self.cupy.RawKernel(source.text, call.kernel, options=OPTIONS)
        block, job = block_shape(call.cells), source.packer.pack(call.job, self.buffers)
        with self.gpu:
            Launch(self.kernels[call.kernel], looping_grid(call.cells, block), block, [job])()

    def take_steps(self, steps: range) -> None:
        """The loop does nothing but launch: all arguments are built ahead of it."""
        nodes = [
            self._looping_launch(self._node_call(odd, 0, last=False)) for odd in (0, 1) if self.node_tables
        ]
        with self.gpu:
            if self.passes:
                depths = pass_depths(len(steps))
                launch_all(self.passes.through(depths, self.odd))
                self.odd ^= sum(depths) % 2
                steps = steps[sum(depths) :]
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
        launches = []
        is_small = math.prod(self.shape) < self.limits.least_tuned
        for part in self.stepper.step_parts((planes, range(ny), range(nz)), odd, is_small):
            if all(cells := box_shape(part.box)):
                march = march_length(cells, self.limits) if part.is_bulk and self.stepper.marches else 1
                shape = block if part.is_bulk else narrow_block(cells)
                for grid, plain in step_launches(part, odd, shape, march, self.limits):
                    launches.append(self._launch(part.kernel, grid, shape, plain))
        if planes and (scene := self.formulation.scene):
            first, stop = scene.row_starts[[planes.start * ny, planes.stop * ny]].tolist()
            if stop > first:
                job = WallStep(first=first, count=stop - first, odd=odd)
                grid = (-(-(stop - first) // WALL_THREADS), 1, 1)
                launches.append(self._launch("step_walls", grid, (WALL_THREADS, 1, 1), job))
        return launches

    def _tuned(self, slabs: Slabs | None) -> tuple[Dim3, Passes | None]:
        """The fastest block for single steps, and the fastest passes if they beat it."""
        nx, ny, nz = self.shape
        blocks = block_candidates(self.shape, self.stepper.marches)
        if nx * ny * nz < self.limits.least_tuned:
            return blocks[0], None
        planes = range(min(max(self.limits.most_timed // (ny * nz), 1), nx))
        steps = {
            block: [*self._launches(planes, block, 0), *self._launches(planes, block, 1)] for block in blocks
        }
        rates = self._rates(steps, updates=2 * len(planes) * ny * nz)
        self.tuning = {f"single steps, blocks of {x} x {y} x {z}": rate for (x, y, z), rate in rates.items()}
        block = max(rates, key=rates.__getitem__)
        if not slabs:
            return block, None
        depths = [DEEPEST_PASS] * 2
        choices = [Passes(slabs, march, self._launch) for march in slabs.marches(self.limits)]
        blocked = self._rates(
            {each: list(each.through(depths, 0)) for each in choices}, sum(depths) * nx * ny * nz
        )
        self.tuning |= {f"blocking, marches of {each.march}": rate for each, rate in blocked.items()}
        passes = max(blocked, key=blocked.__getitem__)
        return block, passes if self.limits.always_blocks or blocked[passes] > rates[block] else None

    def _rates(self, choices: dict[Any, list[Launch]], updates: int) -> dict[Any, float]:
        """Times real steps while the state is zero, which steps do not change."""
        rates = dict.fromkeys(choices, 0.0)
        # Twice round, because the GPU's clocks rise during the first.
        for choice in [*choices] * 2:
            self.gpu.synchronize()
            start = time.perf_counter()
            launch_all(choices[choice])
            self.gpu.synchronize()
            rates[choice] = max(rates[choice], updates / (time.perf_counter() - start) / 1e6)
        return rates


def _slabs_for(
    formulation: Formulation, contents: Contents, limits: Limits, spare_bytes: int
) -> Slabs | None:
    """None where temporal blocking cannot serve, or has no room. Nodes and halos need every step."""
    array = formulation.state_arrays()[0]
    is_large = formulation.slab.cells >= limits.least_tuned
    if not (array.blockable and is_large) or contents.halo or len(contents.nodes) or contents.maps:
        return None
    slabs, dtype = Slabs.of(array, limits), formulation.dtype
    if (
        slabs
        and (slabs.layout(array, dtype).size - gpu_layout(array, dtype).size) * dtype.itemsize <= spare_bytes
    ):
        return slabs
    return None
