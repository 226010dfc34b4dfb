"""Turns named values into a kernel's arguments. Neither CuPy nor ctypes would check them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpulbm.backends.source import Parameter, Variant, assemble, signatures
from gpulbm.lattice.catalog import find_scheme

SCALING_ROW = 1 << 14


def bind(
    parameters: Sequence[Parameter],
    types: Mapping[str, np.dtype],
    array_type: type,
    values: Mapping[str, Any],
) -> dict[str, Any]:
    """Checks those of `values` that the kernel takes, and gives each number its exact C type."""
    bound = {}
    for parameter in parameters:
        if parameter.name not in values:
            continue
        value, dtype = values[parameter.name], types[parameter.c_type]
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
        types: Mapping[str, np.dtype],
        array_type: type,
        fixed: Mapping[str, Any],
    ) -> None:
        self.types, self.array_type = types, array_type
        self.fixed = bind(parameters, types, array_type, fixed)
        self.names = [parameter.name for parameter in parameters]
        self.varying = [parameter for parameter in parameters if parameter.name not in fixed]

    def arguments(self, values: Mapping[str, Any]) -> tuple[Any, ...]:
        if wrong := values.keys() ^ {parameter.name for parameter in self.varying}:
            raise TypeError(f"Missing or unknown kernel arguments: {sorted(wrong)}")
        bound = self.fixed | bind(self.varying, self.types, self.array_type, values)
        return tuple(bound[name] for name in self.names)


def scaling_call(target: str, values: Any, array_type: type) -> tuple[str, tuple[Any, ...]]:
    """Source and arguments for the kernel `scale_values`, on whole rows of float32."""
    variant = Variant(find_scheme("D3Q7"))
    source = assemble(variant, target)
    given = {"values": values, "rows": values.size // SCALING_ROW, "row_length": SCALING_ROW, "factor": -1.0}
    return source, Signature(signatures(source)["scale_values"], variant.types, array_type, given).arguments(
        {}
    )
