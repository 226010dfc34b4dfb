"""The paper's scheme as it is written: one array for each population. It serves every lattice and tau."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gpulbm.errors import InputError
from gpulbm.formulations.contract import Formulation, Halo, StateArray
from gpulbm.formulations.populations.twin import PopulationsTwin
from gpulbm.formulations.populations.variant import PopulationsVariant
from gpulbm.lattice.scheme import active_populations, is_axis_lattice, pressure_row
from gpulbm.model.geometry.kinds import CellKinds
from gpulbm.model.slab import Slab, stored
from gpulbm.model.walls import Impedance, Rigid


class Populations(Formulation):
    name = "populations"
    walls = (Rigid, Impedance)

    def __init__(self, slab: Slab) -> None:
        super().__init__(slab)
        self.scheme = slab.problem.scheme
        domain = slab.domain
        # A cut is stepped as a rigid wall, and the halo exchange then undoes its reflection.
        self.walled_axes = [not periodic for periodic in domain.periodic]
        self.walled_axes[0] |= slab.is_cut
        self.layer_memory = StateArray(
            "layer_memory",
            components=self.scheme.dimension,
            cells=(domain.layer_cells_before(domain.shape[0]),),
            planes=range(*map(domain.layer_cells_before, (slab.planes.start, slab.planes.stop))),
        )

    def refusal(self) -> str | None:
        scheme, domain, tau = self.scheme, self.problem.domain, self.problem.tau
        features = {
            "Absorbing faces": domain.has_layers,
            "Impedance faces": any(isinstance(wall, Impedance) for wall in domain.face_walls),
            "Obstacles": domain.obstacles,
            "Sources": self.problem.sources,
        }
        for feature, wanted in features.items():
            if wanted and not is_axis_lattice(scheme):
                return (
                    f"{feature} need a lattice whose populations move along the axes, and {scheme.name} has "
                    f"diagonal ones. Use D{scheme.dimension}Q{2 * scheme.dimension + 1}."
                )
        if domain.has_layers and tau != 0.5:
            return f"Absorbing faces need tau = 0.5, not {tau}. Use 0.5, or Impedance(1) faces."
        return super().refusal()

    def state_arrays(self) -> list[StateArray]:
        populations = StateArray(
            "populations",
            components=len(self.scheme.velocities),
            cells=self.slab.domain.shape,
            planes=self.slab.planes,
            axes=self.slab.axes,
            halo=sum(c[0] == 1 for c in self.scheme.velocities),
            copier="copy_populations",
        )
        return [populations, self.layer_memory]

    def table_bytes(self) -> int:
        slab = self.slab
        rows = math.prod(stored(slab.axes, slab.shape, 1)[:2])
        return slab.cells * slab.domain.has_kinds + 8 * rows * bool(self.layer_memory.size)

    def twin_bytes(self) -> int:
        """Two float64 copies of the populations in a step, and what walls and layers add."""
        a_cell = 16 * len(self.scheme.velocities) + 24 + 2 * self.slab.domain.has_kinds
        return self.slab.cells * a_cell + 88 * self.layer_memory.size

    @property
    def streamed_values(self) -> int:
        return active_populations(self.scheme)

    @property
    def bytes_an_update(self) -> int:
        return 2 * self.streamed_values * self.dtype.itemsize

    def variant(self, kinds: CellKinds | None) -> PopulationsVariant:
        return PopulationsVariant(
            self.scheme,
            dtype=self.dtype.name,
            axes=self.slab.axes,
            damped=self.problem.tau != 0.5,
            walls=any(self.walled_axes),
            layers=self.layer_memory.size > 0,
            kind_bytes=kinds.index.itemsize if kinds else 0,
        )

    def parameters(self, kinds: CellKinds | None) -> dict[str, Any]:
        gains = self._gains(kinds) if kinds else np.ones((1, 1))
        blocked = ~np.isnan(gains)
        return self._layer_parameters() | {
            "wall_axes": sum(
                wall << axis for axis, wall in zip(self.slab.axes, self.walled_axes, strict=True)
            ),
            "kinds": kinds.index if kinds else [],
            "blocked_by_kind": blocked @ (1 << np.arange(blocked.shape[1])),
            "gain_by_kind": np.where(blocked, gains, 1),
            "relaxation": 0.5 / self.problem.tau,
            "norm_weights": [float(1 / f) for f in self.scheme.weights],
        }

    def twin(
        self, arrays: Mapping[str, np.ndarray], kinds: CellKinds | None, halo: Halo | None
    ) -> PopulationsTwin:
        gains = self._gains(kinds) if kinds else None
        return PopulationsTwin(self.slab, arrays, self.walled_axes, kinds=kinds, gains=gains, halo=halo)

    def field_rows(self, name: str) -> np.ndarray:
        moments = self.scheme.moment_matrix
        rows = {
            "density": moments[:1],
            "velocity": moments[1:-1],
            "temperature": moments[-1:],
            "pressure": pressure_row(self.scheme)[None],
        }
        return rows[name].astype(float)

    def start_columns(self, given: Collection[str]) -> dict[str, np.ndarray]:
        """The equilibrium. With pressure given, the field left out follows from `theta0 rho + rho0 theta`."""
        scheme = self.scheme
        rho0, theta0, equilibrium = scheme.rho0, scheme.theta0, scheme.equilibrium_matrix
        density, velocity, theta = equilibrium[:, :1], equilibrium[:, 1:-1], equilibrium[:, -1:]
        if "pressure" not in given:
            columns = {"density": density, "temperature": theta}
        elif "density" in given and "temperature" in given:
            raise InputError("Density and temperature fix the pressure. Give at most two of the three.")
        elif "density" in given:
            columns = {"pressure": theta / rho0, "density": density - theta * theta0 / rho0}
        elif "temperature" in given:
            columns = {"pressure": density / theta0, "temperature": theta - density * rho0 / theta0}
        else:
            isentropic = density / theta0 + theta * (scheme.gamma - 1) / rho0
            columns = {"pressure": isentropic / scheme.gamma}
        columns["velocity"] = velocity
        return {name: columns[name].astype(float) for name in given}

    def tap_amount(self, mass: float) -> float:
        """`feed` adds it to each of the 2 D moving populations."""
        return mass / (2 * self.scheme.dimension) / 2

    @property
    def norm_per_energy(self) -> float:
        return 2 * float(self.scheme.b)

    def legend(self) -> dict[str, np.ndarray]:
        return {"velocities": np.array(self.scheme.velocities)}

    def _gains(self, kinds: CellKinds) -> np.ndarray:
        """`[kind, q]`: the reflection that population q arrives with from a wall; NaN on an open link."""
        by_link = kinds.reflections(self.scheme.sound_speed)
        gains = np.full((len(by_link), len(self.scheme.velocities)), np.nan)
        for q, c in enumerate(self.scheme.velocities):
            for axis in np.flatnonzero(c):
                comes_from_above = int(c[axis] < 0)
                gains[:, q] = by_link[:, axis, comes_from_above]
        return gains

    def _layer_parameters(self) -> dict[str, Any]:
        if not self.layer_memory.size:
            return {"layer_rows": [], "damping": [], "layer_below": 0, "layer_above": 1}
        along_x, along_y, along_z = sigma = stored(self.slab.axes, self.slab.damping(), np.zeros(1))
        half = np.concatenate(sigma) / 2
        gains = [stored(self.slab.axes, self.slab.backing_gains(side), np.ones(1)) for side in (0, 1)]
        undamped = np.flatnonzero(along_z == 0)
        row_is_in_layer = np.add.outer(along_x, along_y) > 0
        cells_by_row = np.where(row_is_in_layer, along_z.size, along_z.size - undamped.size)
        return {
            "layer_rows": np.cumsum(np.append(0, cells_by_row)),
            "damping": [1 / (1 + half), 1 - half, *(np.concatenate(lines) / 2 for lines in gains)],
            "layer_below": undamped[0],
            "layer_above": undamped[-1] + 1,
        }
