"""The one conversion between the user's units and the lattice's."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gpulbm.errors import InputError
from gpulbm.lattice.scheme import Scheme, pressure_row
from gpulbm.model.gas import Gas

FIELDS = ("density", "velocity", "temperature", "pressure")


def background(scheme: Scheme) -> Gas:
    """The gas in which the user's units are the paper's non-dimensional ones."""
    return Gas(float(scheme.gamma), float(scheme.rho0), float(scheme.theta0))


@dataclass(frozen=True)
class Units:
    """What one lattice unit of each quantity is in the user's units."""

    scheme: Scheme
    gas: Gas
    spacing: float

    @property
    def density(self) -> float:
        return self.gas.density / float(self.scheme.rho0)

    @property
    def velocity(self) -> float:
        return (self.gas.gas_constant * self.gas.temperature / float(self.scheme.theta0)) ** 0.5

    @property
    def temperature(self) -> float:
        return self.gas.temperature / float(self.scheme.theta0)

    @property
    def pressure(self) -> float:
        return self.density * self.velocity**2

    @property
    def time(self) -> float:
        return self.spacing / self.velocity

    @property
    def volume(self) -> float:
        return self.spacing**self.scheme.dimension

    def field_matrix(self, name: str) -> np.ndarray:
        """The rows that give a field's components from the populations."""
        moments = self.scheme.moment_matrix
        rows = {
            "density": moments[:1],
            "velocity": moments[1:-1],
            "temperature": moments[-1:],
            "pressure": pressure_row(self.scheme)[None],
        }
        return rows[name].astype(float) * getattr(self, name)

    def equilibrium_matrix(self, given: Collection[str]) -> np.ndarray:
        """The columns that give the populations from the components of the `given` fields."""
        scheme = self.scheme
        equilibrium = scheme.equilibrium_matrix
        density, velocity, theta = equilibrium[:, :1], equilibrium[:, 1:-1], equilibrium[:, -1:]
        # With pressure given, the field that is left out follows from p = theta0 rho + rho0 theta.
        if "pressure" not in given:
            columns = {"density": density, "temperature": theta}
        elif "density" in given and "temperature" in given:
            raise InputError("Density and temperature fix the pressure. Give at most two of the three.")
        elif "density" in given:
            columns = {
                "pressure": theta / scheme.rho0,
                "density": density - theta * scheme.theta0 / scheme.rho0,
            }
        elif "temperature" in given:
            columns = {"pressure": density / scheme.theta0}
            columns["temperature"] = theta - density * scheme.rho0 / scheme.theta0
        else:
            isentropic = density / scheme.theta0 + theta * (scheme.gamma - 1) / scheme.rho0
            columns = {"pressure": isentropic / scheme.gamma}
        columns["velocity"] = velocity
        return np.hstack([columns[name].astype(float) / getattr(self, name) for name in given])

    def population_per_volume_velocity(self) -> float:
        """What a source of strength 1 adds to each moving population in a step."""
        return float(self.scheme.rho0) * self.time / self.volume / (2 * self.scheme.dimension)

    def energy_per_norm(self) -> float:
        """Makes `sum(g^2 / f)` the energy `rho0 u^2 / 2 + p^2 / (2 rho0 c^2)`, plus the entropy mode's."""
        return self.pressure * self.volume / (2 * float(self.scheme.b))
