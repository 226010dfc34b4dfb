"""The memory of one GPU."""

from typing import Any

import numpy as np


class GpuBuffers:
    def __init__(self, cupy: Any, gpu: Any) -> None:
        self.cupy = cupy
        self.gpu = gpu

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
            return buffer.get()

    def overwrite(self, buffer: Any, values: np.ndarray) -> None:
        with self.gpu:
            buffer.set(values)

    def address(self, buffer: Any) -> int | None:
        return buffer.data.ptr if isinstance(buffer, self.cupy.ndarray) else None
