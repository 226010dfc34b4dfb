"""Python's values, written as constants for the kernels."""

from fractions import Fraction

import numpy as np


def constant(name: str, value: bool | int) -> str:
    if isinstance(value, bool):
        return f"constexpr bool {name} = {str(value).lower()};"
    return f"constexpr int {name} = {value};"


def table(name: str, values: object) -> str:
    return f"#define {name} {_braced(values)}"


def bits(axes: tuple[int, ...]) -> int:
    return sum(1 << axis for axis in axes)


def ratio(value: Fraction, dtype: str) -> list[str]:
    """A rounded value, and what the rounding left out."""
    rounded = np.dtype(dtype).type
    high = float(rounded(value))
    low = float(rounded(value - Fraction(high)))
    suffix = "f" if dtype == "float32" else ""
    return [repr(part) + suffix for part in (high, low)]


def _braced(values: object) -> str:
    if isinstance(values, list | tuple):
        return "{" + ", ".join(map(_braced, values)) + "}"
    return str(values)
