"""The ideal gas at rest that carries the sound."""

import math
from dataclasses import dataclass, fields

from gpulbm.errors import InputError
from gpulbm.model import checks


@dataclass(frozen=True)
class Gas:
    """An ideal gas at rest. A simulation's input and output are in its units, which are SI for `Gas.air()`.

    Args:
        gamma: The ratio of the specific heats: above 1, and at most (D + 2) / D on a grid of D axes.
        density: The density at rest.
        temperature: The absolute temperature at rest.
        gas_constant: The specific gas constant. The paper's theta is `gas_constant * temperature`.
    """

    gamma: float
    density: float = 1.0
    temperature: float = 1.0
    gas_constant: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = checks.positive(f"The gas's {field.name}", getattr(self, field.name))
            object.__setattr__(self, field.name, value)
        if self.gamma <= 1:
            raise InputError(f"gamma must be greater than 1, not {self.gamma:g}. Air has 1.4.")

    @classmethod
    def air(cls) -> "Gas":
        """Dry air at 20 °C and 101,325 Pa, in SI units."""
        gas_constant = 287.05
        temperature = 293.15
        density = 101325 / (gas_constant * temperature)
        return cls(gamma=1.4, density=density, temperature=temperature, gas_constant=gas_constant)

    @property
    def sound_speed(self) -> float:
        """The speed of sound, `sqrt(gamma * gas_constant * temperature)`."""
        return math.sqrt(self.gamma * self.gas_constant * self.temperature)
