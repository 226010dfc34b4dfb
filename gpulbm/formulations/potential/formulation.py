"""The potential storage. `kernels/potential/state.cuh` has its equations."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np

from gpulbm.formulations.contract import Halo, StateArray
from gpulbm.formulations.moments import equilibrium_columns, moment_rows
from gpulbm.formulations.paper import PaperScheme
from gpulbm.formulations.potential.edges import Edges
from gpulbm.formulations.potential.reference import PotentialTwin
from gpulbm.formulations.potential.variant import PotentialVariant
from gpulbm.geometry.stencil import Stencil
from gpulbm.lattice.scheme import is_axis_lattice, pressure_row
from gpulbm.problem.slab import Slab, stored
from gpulbm.problem.start import Start
from gpulbm.scene.regions import Rooms, find_rooms, rooms_at
from gpulbm.scene.scene import NO_CELLS, Gather, ListShare, Scene

RECENTRE_EVERY = 64
# As in `kernels/potential/cell.cuh`
ASLEEP_BIT = 7
OTHER_STORAGE = 'Use the storage "auto" or "populations".'


@dataclass(frozen=True, eq=False)
class Potential(PaperScheme):
    """Its observed values are the entropy (the rest population), the pressure, and the flux on each axis."""

    name = "potential"

    # Keep the state in float64, whatever the fields' precision
    precise: bool = False
    # The entropy is a value a cell, or a sum of products: `[term, along x, then y, then z]` of the domain.
    entropy_field: bool = False
    entropy_profiles: Callable[[], np.ndarray] | None = None
    starts_silent: bool = True
    # These are known once the scene is. Where rooms sleep, `sounding_rooms` are those with a source.
    gain_cells: ListShare = NO_CELLS
    rooms: Rooms | None = None
    sounding_rooms: list[int] | None = None

    @classmethod
    def from_checkpoint(cls, slab: Slab, datasets: Mapping[str, Any]) -> Self:
        profiles = datasets["entropy_profiles"][()]
        return replace(
            super().from_checkpoint(slab, datasets),
            precise=datasets["potential"].dtype == np.float64,
            starts_silent="starts_silent" in datasets and bool(datasets["starts_silent"][0]),
            entropy_field="entropy" in datasets,
            entropy_profiles=lambda: profiles,
        )

    def starting_from(self, start: Start) -> Self:
        return replace(self._with_entropy_of(start), starts_silent=not start.fields)

    def _with_entropy_of(self, start: Start) -> Self:
        units = self.problem.units
        columns = self.start_columns(start.fields)
        shares = np.hstack([np.zeros(0), *(columns[name][0] / units.of(name) for name in start.fields)])
        if not shares.any():
            return self
        if not start.is_separable:
            return replace(self, entropy_field=True)

        def profiles() -> np.ndarray:
            amplitudes, (along_x, *others) = start.products()
            lines = [along_x * (shares * amplitudes)[:, None], *others]
            layers = self.slab.domain.layers
            padded = [np.pad(line, ((0, 0), pads)) for line, pads in zip(lines, layers, strict=True)]
            return np.hstack(padded)[shares != 0]

        return replace(self, entropy_profiles=profiles)

    def in_scene(self, scene: Scene | None, gather: Gather) -> Self:
        gain_cells = ListShare.of(scene.gain_entries.size if scene else 0, self.slab, gather)
        rooms = find_rooms(self.slab, scene, gather) if self.recentre_every else None
        return replace(super().in_scene(scene, gather), gain_cells=gain_cells, rooms=rooms)

    def with_sources(self, sources: Sequence[Stencil], gather: Gather) -> Self:
        if not (self.starts_silent and self.scene and self.rooms and len(self.rooms.anchors) > 1):
            return self
        cells = np.reshape([source.cells[0] for source in sources], (-1, len(self.slab.shape))).astype(int)
        by_rank = gather(rooms_at(self.scene, self.rooms, cells))
        return replace(self, sounding_rooms=[room for rooms in by_rank for room in rooms])

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("float64") if self.precise else self.problem.dtype

    @property
    def recentre_every(self) -> int:
        return RECENTRE_EVERY if self.dtype == np.float32 else 0

    @cached_property
    def edges(self) -> Edges:
        return Edges(self.slab)

    def refusal(self) -> str | None:
        scheme, tau = self.problem.scheme, self.problem.tau
        if not is_axis_lattice(scheme):
            return f"The potential needs D1Q3, D2Q5 or D3Q7, and {scheme.name} has diagonals. {OTHER_STORAGE}"
        if tau != 0.5:
            return f"The potential needs tau = 0.5, not {tau}. {OTHER_STORAGE}"
        return super().refusal()

    def state_arrays(self) -> list[StateArray]:
        slab, axes = self.slab, range(len(self.slab.shape))
        on_grid: dict[str, Any] = {"cells": slab.domain.shape, "planes": slab.planes, "axes": slab.axes}
        arrays = [
            StateArray("potential", components=2, ghosts=True, alternates=True, halo=1, **on_grid),
            *map(self.edges.layer_array, axes),
            *map(self.edges.face_array, axes),
            StateArray(
                "wall_echoes", 2 * len(axes), cells=(self.gain_cells.total,), planes=self.gain_cells.own
            ),
            *self._wall_arrays(),
        ]
        if self.entropy_field:
            arrays.append(StateArray("entropy", components=1, **on_grid))
        return [array for array in arrays if all(array.cells)]

    def table_bytes(self) -> int:
        rooms = self.rooms.by_row.nbytes + self.rooms.by_wall.nbytes if self.rooms else 0
        asleep = self.scene.blocked.nbytes if self.scene and self.sounding_rooms is not None else 0
        return self._wall_bytes() + rooms + asleep

    def twin_bytes(self) -> int:
        """In float64: the populations, what the cells send, and a step's intermediate values."""
        with_layers = 4 * self.slab.domain.has_layers
        return (
            8
            * self.slab.cells
            * (8 + (3 + with_layers + 4 * self.slab.domain.has_wall_cells) * len(self.slab.shape))
        )

    @property
    def streamed_values(self) -> int:
        return 2

    @property
    def bytes_an_update(self) -> int:
        return 3 * self.dtype.itemsize

    def variant(self) -> PotentialVariant:
        walls = self._wall_variant
        many_rooms = self.rooms is not None and self.rooms.by_wall.itemsize > 2
        return PotentialVariant(
            self.dtype.name,
            axes=self.slab.axes,
            layers=self.slab.domain.has_layers,
            face_gains=self.edges.any_echoes,
            walls=replace(walls, wide=walls.wide or many_rooms),
        )

    def parameters(self) -> dict[str, Any]:
        lines = self._own_profiles()
        terms = len(lines[0])
        found = self.edges.parameters() | self._wall_parameters()
        found |= {
            "entropy_profiles": np.hstack(stored(self.slab.axes, lines, np.ones((terms, 1)))),
            "entropy_terms": -1 if self.entropy_field else terms,
            "entropy_weight": self._entropy_weight,
        }
        if self.scene and self.rooms and self.sounding_rooms is not None:
            is_asleep = ~np.isin(self.rooms.by_wall, self.sounding_rooms)
            found["blocked"] = self.scene.blocked | is_asleep.astype(np.uint8) << ASLEEP_BIT
        if self.rooms:
            anchors = self.rooms.anchors.reshape(-1, len(self.slab.shape))
            cells = np.zeros((len(anchors), 3), int)
            cells[:, self.slab.axes] = anchors
            found |= {
                "anchor_cells": cells,
                "anchor_count": len(cells),
                "room_by_row": self.rooms.by_row,
                "room_by_wall": self.rooms.by_wall,
            }
        return found

    def twin(self, arrays: Mapping[str, np.ndarray], halo: Halo | None) -> PotentialTwin:
        return PotentialTwin(
            self.edges,
            arrays,
            scene=self.scene,
            true_walls=self._wall_twin(arrays),
            rooms=self.rooms,
            entropy_profiles=self._own_profiles(),
            entropy_weight=self._entropy_weight,
            halo=halo,
        )

    def field_rows(self, name: str) -> np.ndarray:
        """Through the equilibrium populations that have these observed values."""
        scheme = self.problem.scheme
        half = Fraction(1, 2)
        populations = np.array(
            [[not any(c), half * any(c), *(half * v for v in c)] for c in scheme.velocities]
        )
        return (moment_rows(scheme, name) @ populations).astype(float)

    def start_columns(self, given: Collection[str]) -> dict[str, np.ndarray]:
        scheme = self.problem.scheme
        at_rest = [int(not any(c)) for c in scheme.velocities]
        observed = np.vstack([at_rest, pressure_row(scheme), np.transpose(scheme.velocities)])
        columns = equilibrium_columns(scheme, given)
        return {name: (observed @ column).astype(float) for name, column in columns.items()}

    @property
    def norm_per_energy(self) -> float:
        return float(self.problem.scheme.rho0)

    def legend(self) -> dict[str, np.ndarray]:
        starts_silent = np.array([self.starts_silent], np.uint8)
        return super().legend() | {"entropy_profiles": self._profiles, "starts_silent": starts_silent}

    @cached_property
    def _profiles(self) -> np.ndarray:
        return (
            self.entropy_profiles() if self.entropy_profiles else np.zeros((0, sum(self.slab.domain.shape)))
        )

    def _own_profiles(self) -> list[np.ndarray]:
        """`[axis][term]`, on this slab."""
        along_x, *others = np.split(self._profiles, np.cumsum(self.slab.domain.shape[:-1]), axis=1)
        return [along_x[:, self.slab.planes.start : self.slab.planes.stop], *others]

    @property
    def _entropy_weight(self) -> float:
        """The norm is the populations' `sum(g^2 / f)`, times the moving ones' `f`."""
        scheme = self.problem.scheme
        by_motion = {any(c): f for c, f in zip(scheme.velocities, scheme.weights, strict=True)}
        return float(by_motion[True] / by_motion[False])
