"""What a surface does to the sound that meets it. Walls stand on the grid's faces and on obstacles."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from gpulbm import checks
from gpulbm.errors import InputError


class Wall(ABC):
    """A new wall is hashable, and is named in the `walls` of each formulation that can step it."""

    @abstractmethod
    def reflection(self, sound_speed: float) -> float:
        """The share of what leaves along a link that comes back a step later.

        `sound_speed` is in cells a step.
        """


@dataclass(frozen=True)
class Rigid(Wall):
    """A hard wall, which reflects all sound."""

    def reflection(self, sound_speed: float) -> float:
        """The share of what leaves along a link that comes back: all, at any `sound_speed`."""
        return 1.0


@dataclass(frozen=True)
class Impedance(Wall):
    """A locally reacting wall whose impedance is real, and the same at every frequency.

    Args:
        value: The impedance over `density * sound_speed`. 1 absorbs a wave that meets it head on,
            and 0 releases the pressure.
    """

    value: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", checked_impedance(self.value))

    def reflection(self, sound_speed: float) -> float:
        """The share of what leaves along a link that comes back: `(z c - 1) / (z c + 1)`.

        `sound_speed`, which is c, is in cells a step.
        """
        return 1 - 2 / (self.value * sound_speed + 1)


def checked_impedance(value: Any) -> float:
    if checks.finite("An impedance", value) < 0:
        raise InputError(
            f"The impedance {value!r} is negative, so the wall would create energy. "
            "Give 0 (pressure release) or more, in units of density * sound_speed."
        )
    return float(value)
