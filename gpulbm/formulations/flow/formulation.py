"""Sound in a background, on the axis lattices. `kernels/flow/state.cuh` lists what a cell holds."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gpulbm.errors import InputError
from gpulbm.formulations.contract import Halo, StateArray
from gpulbm.formulations.flow.cells import Cells
from gpulbm.formulations.flow.coefficients import CROSS_DAMPING, Coefficients
from gpulbm.formulations.flow.reference import FlowTwin
from gpulbm.formulations.flow.shedding import quieting_force
from gpulbm.formulations.flow.source_boxes import SourceBox, buffer_values, source_boxes
from gpulbm.formulations.flow.variant import FlowVariant
from gpulbm.formulations.pml_list import holds_layers, layer_memory, layer_place_bytes, layer_places
from gpulbm.formulations.walls.formulation import WalledFormulation
from gpulbm.geometry.stencil import Stencil
from gpulbm.grid.boxes import box_shape
from gpulbm.lattice.scheme import is_axis_lattice
from gpulbm.problem.slab import Slab, stored
from gpulbm.scene.scene import Gather, Scene
from gpulbm.sources.spreading import Spread

DATASET = "flow_populations"
# A layer in flow is stable, but not passive: it may hand back more than it took, for a while.
LAYER_HEADROOM = 4


@dataclass(frozen=True, eq=False)
class Flow(WalledFormulation):
    """Its observed values are the pressure, the velocity's components, the density and the temperature."""

    name = "populations"

    # The fields that the run starts from
    given: tuple[str, ...] = ()
    entropy: bool = False

    @classmethod
    def from_checkpoint(cls, slab: Slab, datasets: Mapping[str, Any]) -> Self:
        for flow in (cls(slab), cls(slab, entropy=True)) if DATASET in datasets else ():
            if datasets[DATASET].shape[0] == flow.state_arrays()[0].components:
                return flow
        raise InputError("The checkpoint is of a run with another background. Use that one, or start again.")

    def starting_from(self, fields: Collection[str]) -> Self:
        """With room for entropy, unless the start is isentropic."""
        return replace(self, given=tuple(fields), entropy="density" in fields or "temperature" in fields)

    def in_scene(self, scene: Scene | None, gather: Gather) -> Self:
        """It takes the patches alone: its walls stay stair steps."""
        flow = super().in_scene(scene, gather)
        if not flow.true_walls:
            return flow
        return replace(flow, true_walls=replace(flow.true_walls, other_speed=self.coefficients.sound_speed))

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.slab)

    @cached_property
    def source_boxes(self) -> list[SourceBox]:
        return source_boxes(self.slab)

    def refusal(self) -> str | None:
        problem, scheme = self.problem, self.problem.scheme
        feature = "A background" if problem.background else "A source field"
        if not is_axis_lattice(scheme):
            return (
                f"{feature} needs a lattice whose populations move along the axes, and {scheme.name} has "
                f"diagonal ones. Use D{scheme.dimension}Q{2 * scheme.dimension + 1}."
            )
        if problem.tau != 0.5:
            return f"{feature} needs tau = 0.5, the only one known to be stable. Leave tau out."
        if problem.storage == "potential":
            return (
                f"{feature} cannot be stored as a potential, which holds only uniform gas at rest, with no "
                'force or vorticity. Use the storage "auto" or "populations".'
            )
        return super().refusal()

    def state_arrays(self) -> list[StateArray]:
        domain, planes, variant = self.slab.domain, self.slab.planes, self.variant()
        populations = StateArray(
            DATASET,
            components=len(variant.shares) + variant.entries,
            spare_components=len(variant.carried),
            cells=domain.shape,
            planes=planes,
            axes=self.slab.axes,
            halo=1 + sum(axis == 0 for axis, _ in variant.carried),
            name_in_kernels="populations",
            copier="copy_populations",
        )
        return [populations, layer_memory(self.slab, components=len(variant.shares)), *self._wall_arrays()]

    def table_bytes(self) -> int:
        values = self.coefficients.count * math.prod(box_shape(self.coefficients.box))
        values += buffer_values(self.source_boxes)
        return values * self.dtype.itemsize + self._wall_bytes() + layer_place_bytes(self.slab)

    def twin_bytes(self) -> int:
        """Some float64 copies of the state in a step, and the source fields' frames."""
        populations, memory, *_ = self.state_arrays()
        frames = buffer_values(self.source_boxes) * self.dtype.itemsize
        return 32 * populations.size + 64 * memory.size + 48 * self.slab.cells + frames

    @property
    def streamed_values(self) -> int:
        variant = self.variant()
        return variant.stepped_values + len(variant.carried) + self._coefficients_a_cell

    @property
    def bytes_an_update(self) -> int:
        return (2 * self.variant().stepped_values + self._coefficients_a_cell) * self.dtype.itemsize

    def variant(self) -> FlowVariant:
        medium, slab = self.coefficients.medium, self.slab
        return FlowVariant(
            self.dtype.name,
            axes=slab.axes,
            flow_axes=medium.flow_axes,
            euler=medium.carries_vorticity,
            entropy=self.entropy,
            still=medium.is_still,
            varies_along_rows=stored(slab.axes, medium.varying, False)[2],
            layers=holds_layers(slab),
            face_gains=any(gain != 1 for gain in self._face_gains),
            walls=replace(self._wall_variant, weights=False),
        )

    def parameters(self) -> dict[str, Any]:
        coefficients, scheme = self.coefficients, self.problem.scheme
        temperature_times_density = float(scheme.theta0) * coefficients.medium.lattice_density
        found = self._wall_parameters()
        if self.scene:
            found["wall_gains"] = coefficients.obstacle_gains(self.scene.gains)
        found |= self._medium_parameters() | self._layer_parameters() | self._source_parameters()
        return found | {
            "wall_axes": _packed(self.slab.walled_axes),
            "backward_axes": _packed(coefficients.medium.lowest[:-1] < 0),
            "face_gains": self._face_gains,
            "echoing_faces": _packed(gain != 1 for gain in self._face_gains),
            "gas_law": [
                1 / coefficients.stiffness,
                float(scheme.gamma - 1),
                temperature_times_density,
                *self._start_rows.ravel(),
            ],
        }

    def twin(self, arrays: Mapping[str, np.ndarray], halo: Halo | None) -> FlowTwin:
        return FlowTwin(
            self.coefficients,
            self.variant(),
            arrays,
            start_rows=self._start_rows,
            scene=self.scene,
            lining=self._wall_twin(arrays),
            halo=halo,
        )

    def field_rows(self, name: str) -> np.ndarray:
        rows = np.identity(3 + len(self.slab.shape))
        return {
            "pressure": rows[:1],
            "velocity": rows[1:-2],
            "density": rows[-2:-1],
            "temperature": rows[-1:],
        }[name]

    def start_columns(self, given: Collection[str]) -> dict[str, np.ndarray]:
        """The gas law between them depends on the cell, so the kernels apply it."""
        if {"pressure", "density", "temperature"} <= set(given):
            raise InputError("Density and temperature fix the pressure. Give at most two of the three.")
        return {name: self.field_rows(name).T for name in given}

    def tap_amount(self, mass: float) -> float:
        """`feed` takes a volume."""
        return mass / self.coefficients.medium.lattice_density / 2

    @property
    def fed_values(self) -> int:
        return self.variant().fed_values

    def source_weights(self, source: Stencil) -> np.ndarray:
        if not isinstance(source, Spread):
            return super().source_weights(source)
        middle = source.cells[source.weights[:, 0].argmax()].tolist()
        background = self.coefficients.background(tuple(range(i, i + 1) for i in middle))
        force = quieting_force(Cells(self.variant(), self.coefficients.stiffness, *background), source)
        return np.column_stack([source.weights[:, 0], *force])

    @property
    def norm_per_energy(self) -> float:
        return 2.0

    @property
    def energy_headroom(self) -> float:
        return LAYER_HEADROOM if self.slab.domain.has_layers else 1.0

    @property
    def _coefficients_a_cell(self) -> int:
        return self.coefficients.count * all(self.coefficients.medium.varying)

    @property
    def _face_gains(self) -> list[float]:
        """By link."""
        return [self.coefficients.face_gain(axis, side) for axis, side in np.ndindex(len(self.slab.shape), 2)]

    @property
    def _start_rows(self) -> np.ndarray:
        """The compression, and the entropy over the density, from `p / (rho c^2)`, `rho'/rho` and `T'/T`."""
        gamma = float(self.problem.scheme.gamma)
        if "pressure" not in self.given:
            return np.array([[0, 1, 1], [0, gamma - 1, -1]]) / gamma
        if "density" in self.given:
            return np.array([[1.0, 0, 0], [-1, 1, 0]])
        return np.array([[1.0, 0, 0], [gamma - 1, 0, -1]])

    def _medium_parameters(self) -> dict[str, Any]:
        table, stiffness = self.coefficients.table(self.dtype), self.coefficients.stiffness
        nx, ny, nz = stored(self.slab.axes, table.shape[1:], 1)
        rounded = float(self.dtype.type(stiffness))
        return {
            "medium": table,
            "medium_along_x": ny * nz * (nx > 1),
            "medium_along_y": nz * (ny > 1),
            "medium_stride": nx * ny * nz,
            "stiffness": rounded,
            "stiffness_remainder": stiffness - rounded,
        }

    def _layer_parameters(self) -> dict[str, Any]:
        if not self.variant().layers:
            return {}
        axes = self.slab.axes
        half = np.concatenate(stored(axes, self.coefficients.damping(), np.zeros(1))) / 2
        tau = np.concatenate(stored(axes, self.coefficients.taus(), np.ones(1)))
        across = CROSS_DAMPING * half
        damping = [1 / (1 + half), 1 - half, 1 / (1 + across), 1 - across, 1 / tau]
        return layer_places(self.slab) | {"damping": damping}

    def _source_parameters(self) -> dict[str, Any]:
        members = []
        for box in self.source_boxes:
            lines = stored(self.slab.axes, box.cells, range(1))
            first = [cells.start for cells in lines]
            members.append([*first, *box_shape(lines), box.first_entry, box.frames.components, box.offset])
        return {"source_count": len(members), "source_boxes": members}


def _packed(flags: Iterable[bool]) -> int:
    return sum(bool(flag) << place for place, flag in enumerate(flags))
