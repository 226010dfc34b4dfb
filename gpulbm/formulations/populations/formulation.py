"""The paper's scheme as it is written: one array for each population. It serves every lattice and tau."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpulbm.formulations.contract import Halo, StateArray
from gpulbm.formulations.moments import equilibrium_columns, moment_rows
from gpulbm.formulations.paper import PaperScheme
from gpulbm.formulations.pml_list import layer_memory, layer_place_bytes, layer_places
from gpulbm.formulations.populations.reference import PopulationsTwin
from gpulbm.formulations.populations.variant import PopulationsVariant
from gpulbm.lattice.scheme import Scheme, active_populations, is_axis_lattice
from gpulbm.materials.material import Material
from gpulbm.materials.walls import Impedance
from gpulbm.problem.slab import stored


@dataclass(frozen=True, eq=False)
class Populations(PaperScheme):
    name = "populations"

    @property
    def scheme(self) -> Scheme:
        return self.problem.scheme

    @cached_property
    def layer_memory(self) -> StateArray:
        return layer_memory(self.slab, components=self.scheme.dimension)

    def refusal(self) -> str | None:
        scheme, domain, tau = self.scheme, self.problem.domain, self.problem.tau
        features = {
            "Absorbing faces": domain.has_layers,
            "Impedance faces": any(isinstance(wall, Impedance) for wall in domain.face_walls),
            "Materials": any(isinstance(wall, Material) for wall in domain.face_walls),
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
        return [populations, self.layer_memory, *self._wall_arrays()]

    def table_bytes(self) -> int:
        return self._wall_bytes() + layer_place_bytes(self.slab)

    def twin_bytes(self) -> int:
        """Two float64 copies of the populations in a step, and what walls and layers add."""
        a_cell = 16 * len(self.scheme.velocities) + 24 + 160 * self.slab.domain.has_wall_cells
        return self.slab.cells * a_cell + 88 * self.layer_memory.size

    @property
    def streamed_values(self) -> int:
        return active_populations(self.scheme)

    @property
    def bytes_an_update(self) -> int:
        return 2 * self.streamed_values * self.dtype.itemsize

    def variant(self) -> PopulationsVariant:
        return PopulationsVariant(
            self.scheme,
            dtype=self.dtype.name,
            axes=self.slab.axes,
            damped=self.problem.tau != 0.5,
            closed=any(self.slab.walled_axes),
            layers=self.layer_memory.size > 0,
            face_gains=self._echoing_faces > 0,
            walls=self._wall_variant,
        )

    def parameters(self) -> dict[str, Any]:
        axes = self.slab.axes
        found = self._layer_parameters() | self._wall_parameters()
        if self._echoing_faces:
            lines = (stored(axes, self.slab.face_gains(side), np.ones(1)) for side in (0, 1))
            found |= {"face_gains": list(map(np.concatenate, lines)), "echoing_faces": self._echoing_faces}
        return found | {
            "wall_axes": sum(wall << axis for axis, wall in zip(axes, self.slab.walled_axes, strict=True)),
            "relaxation": 0.5 / self.problem.tau,
            "norm_weights": [float(1 / f) for f in self.scheme.weights],
        }

    def twin(self, arrays: Mapping[str, np.ndarray], halo: Halo | None) -> PopulationsTwin:
        return PopulationsTwin(
            self.slab,
            arrays,
            scene=self.scene,
            true_walls=self._wall_twin(arrays),
            halo=halo,
        )

    def field_rows(self, name: str) -> np.ndarray:
        return moment_rows(self.scheme, name).astype(float)

    def start_columns(self, given: Collection[str]) -> dict[str, np.ndarray]:
        return {
            name: column.astype(float) for name, column in equilibrium_columns(self.scheme, given).items()
        }

    @property
    def norm_per_energy(self) -> float:
        return 2 * float(self.scheme.b)

    def legend(self) -> dict[str, np.ndarray]:
        return super().legend() | {"velocities": np.array(self.scheme.velocities)}

    @cached_property
    def _echoing_faces(self) -> int:
        """A bit for each of this slab's faces that returns less than all, by storage axis and side."""
        faces = ((axis, side) for axis in range(self.scheme.dimension) for side in (0, 1))
        slab = self.slab
        return sum((slab.face_gain(axis, side) != 1) << 2 * slab.axes[axis] + side for axis, side in faces)

    def _layer_parameters(self) -> dict[str, Any]:
        if not self.layer_memory.size:
            return {}
        half = np.concatenate(stored(self.slab.axes, self.slab.damping(), np.zeros(1))) / 2
        return layer_places(self.slab) | {"damping": [1 / (1 + half), 1 - half]}
