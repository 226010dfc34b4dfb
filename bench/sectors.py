"""Counts the 32-byte sectors that a step's warps touch, from the addresses of a host execution."""

import ctypes
import sys
from unittest import mock

import numpy as np

from gpulbm.analysis.pulse import start_pulse
from gpulbm.backends.cuda import backend as cuda
from gpulbm.backends.cuda.launch import Dim3, block_candidates
from tests.standin import cupy as standin

SECTOR, WARP = 32, 32
TRACER = """
extern "C" { unsigned long long* trace; unsigned long long traced; }
static void touch(const void* address) {
    const unsigned long long block = (blockIdx.z * gridDim.y + blockIdx.y) * gridDim.x + blockIdx.x;
    const unsigned thread = (threadIdx.z * blockDim.y + threadIdx.y) * blockDim.x + threadIdx.x;
    trace[traced++] = block * 1024 + thread;
    trace[traced++] = (unsigned long long)address;
}
"""


def _traced(source: str) -> str:
    return TRACER + source.replace("{ return *from; }", "{ touch(from); return *from; }").replace(
        "{ *to = value; }", "{ touch(to); *to = value; }"
    )


def sector_ratios(cells: int, lattice: str = "D3Q7") -> dict[Dim3, tuple[float, float]]:
    """Sectors touched over the least that could hold the values, on even and odd steps, by block shape."""
    with (
        mock.patch.dict(sys.modules, cupy=standin),
        mock.patch.multiple(standin.control, edit=_traced, order="forward"),
        mock.patch.object(cuda, "TUNING_CELLS", (sys.maxsize, 1)),
        start_pulse(lattice, cells, backend="cuda") as simulation,
    ):
        backend = simulation._engine.backend
        assert isinstance(backend, cuda.CudaBackend)
        return {
            block: (_ratio(backend, block, 0), _ratio(backend, block, 1))
            for block in block_candidates((cells,) * 3)
        }


def _ratio(backend: cuda.CudaBackend, block: Dim3, odd: int) -> float:
    planes, cells = range(2), 2 * backend.shape[1] * backend.shape[2]
    trace = np.zeros((cells * 2 * backend.observed_values, 2), np.uint64)
    count = ctypes.c_ulonglong.in_dll(standin.control.library, "traced")
    ctypes.c_void_p.in_dll(standin.control.library, "trace").value, count.value = trace.ctypes.data, 0
    backend._prepared_step(planes, block)(odd)
    standin.control.wait()
    # Threads ran one after another, so a column is one instruction.
    threads, addresses = trace[: count.value // 2].reshape(cells, -1, 2).T
    touched = sum(np.unique(threads[0] // WARP << 44 | column // SECTOR).size for column in addresses)
    return touched * SECTOR / (addresses.size * backend.dtype.itemsize)
