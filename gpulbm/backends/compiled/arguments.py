"""Turns named values into a kernel's arguments. Neither CuPy nor ctypes would check them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpulbm.backends.compiled.source import Parameter, joined, signatures

SCALING_ROW = 1 << 14


def bind(parameters: Sequence[Parameter], array_type: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Checks those of `values` that the kernel takes, and gives each number its exact C type."""
    bound = {}
    for parameter in parameters:
        if parameter.name not in values:
            continue
        value, dtype = values[parameter.name], parameter.dtype
        if parameter.is_pointer:
            if not isinstance(value, array_type):
                raise TypeError(f"{parameter.name} must be a {array_type.__module__} array.")
            array: Any = value
            if array.dtype != dtype or not array.flags.c_contiguous:
                raise TypeError(f"{parameter.name} must be a contiguous array of {dtype}.")
        else:
            # `__index__` refuses a float, and NumPy an integer that does not fit.
            value = dtype.type(value.__index__() if dtype.kind == "i" else value)
        bound[parameter.name] = value
    return bound


class Signature:
    """One kernel's parameters, with the values that never change checked only once."""

    def __init__(
        self,
        parameters: Sequence[Parameter],
        array_type: type,
        fixed: Mapping[str, Any],
    ) -> None:
        self.array_type = array_type
        self.fixed = bind(parameters, array_type, fixed)
        self.names = [parameter.name for parameter in parameters]
        self.varying = [parameter for parameter in parameters if parameter.name not in fixed]

    def arguments(self, values: Mapping[str, Any]) -> tuple[Any, ...]:
        if wrong := values.keys() ^ {parameter.name for parameter in self.varying}:
            raise TypeError(f"Missing or unknown kernel arguments: {sorted(wrong)}")
        bound = self.fixed | bind(self.varying, self.array_type, values)
        return tuple(bound[name] for name in self.names)


def scaling_source(target: str) -> str:
    return joined(target, {"real": np.dtype("float32")}, constants=[], files=["bandwidth.cuh"])


def scaling_call(target: str, values: Any, array_type: type) -> tuple[str, tuple[Any, ...]]:
    """Source and arguments for the kernel `scale_values`, on whole rows of float32."""
    source = scaling_source(target)
    given = {"values": values, "rows": values.size // SCALING_ROW, "row_length": SCALING_ROW, "factor": -1.0}
    signature = Signature(signatures(source)["scale_values"], array_type, given)
    return source, signature.arguments({})
