"""Calls a kernel in a built library."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np


def invoke(library: ctypes.CDLL, kernel: str, arguments: Sequence[Any], threads: int) -> None:
    library.set_threads(threads)
    getattr(library, kernel)(*map(_as_c, arguments))


_C_SCALARS = {np.int32: ctypes.c_int, np.int64: ctypes.c_longlong, np.float32: ctypes.c_float}


def _as_c(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    return _C_SCALARS.get(type(value), ctypes.c_double)(value)
