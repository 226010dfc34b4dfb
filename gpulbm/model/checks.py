"""Checks on the numbers that users pass, with messages that name the argument."""

import math
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from gpulbm.errors import InputError


def finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise InputError(f"{name} must be greater than 0, not {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def as_tuple(value: Any) -> tuple[Any, ...]:
    """A lone number stands for a tuple of one, as in 1D."""
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def point(name: str, value: Any, dimension: int | None = None) -> tuple[float, ...]:
    coordinates = tuple(finite(f"Each coordinate of {name}", x) for x in as_tuple(value))
    if dimension is not None and len(coordinates) != dimension:
        raise InputError(
            f"{name} is {coordinates}, but the grid is {dimension}D: give {dimension} coordinate(s)."
        )
    return coordinates


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """The choice that `value` spells, in any letter case."""
    known = {option.lower(): option for option in choices}
    spelt = str(value).strip().lower()
    if spelt in known:
        return known[spelt]
    nearest = get_close_matches(spelt, known, n=1)
    hint = f"Did you mean {known[nearest[0]]!r}? " if nearest else ""
    raise InputError(f"There is no {name} {value!r}. {hint}Choose from {', '.join(known.values())}.")


def call_on_coordinates(name: str, function: Callable[..., Any], coordinates: Sequence[Any]) -> Any:
    try:
        return function(*coordinates)
    except (TypeError, ValueError) as error:
        arguments = ", ".join("xyz"[: len(coordinates)])
        raise InputError(
            f"{name} is called as f({arguments}) with NumPy arrays, and that failed: {error}. "
            "Write it with NumPy's functions, or wrap it in numpy.vectorize."
        ) from error
