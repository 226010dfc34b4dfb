"""The memory of one GPU."""

from typing import Any

import numpy as np

MOST_BYTES_IN_FLIGHT = 1 << 24


class GpuBuffers:
    def __init__(self, cupy: Any, gpu: Any) -> None:
        self.cupy = cupy
        self.gpu = gpu
        # CuPy keeps no reference to the source of a copy, which the driver may read later.
        self.in_flight: list[np.ndarray] = []
        self.bytes_in_flight = 0

    def zeros(self, size: int, dtype: Any) -> Any:
        with self.gpu:
            return self.cupy.zeros(size, dtype)

    def upload(self, values: Any, dtype: Any) -> Any:
        values = np.ascontiguousarray(values, dtype)
        with self.gpu:
            # Not `asarray`, which would keep a pinned copy of the size of the array.
            buffer = self.cupy.empty(values.shape, values.dtype)
        self.overwrite(buffer, values)
        return buffer

    def download(self, buffer: Any) -> np.ndarray:
        with self.gpu:
            values = buffer.get()
        self._forget_uploads()
        return values

    def overwrite(self, buffer: Any, values: np.ndarray) -> None:
        with self.gpu:
            buffer.set(values)
        self.in_flight.append(values)
        self.bytes_in_flight += values.nbytes
        if self.bytes_in_flight > MOST_BYTES_IN_FLIGHT:
            self.gpu.synchronize()
            self._forget_uploads()

    def address(self, buffer: Any) -> int | None:
        return buffer.data.ptr if isinstance(buffer, self.cupy.ndarray) else None

    def _forget_uploads(self) -> None:
        """After a wait."""
        self.in_flight.clear()
        self.bytes_in_flight = 0
