"""The potential's step, written plainly through the populations that it stands for."""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from gpulbm.formulations.contract import Halo, Sums
from gpulbm.formulations.potential.edges import Edges, FaceKind
from gpulbm.formulations.walls.reference import TrueWallsTwin
from gpulbm.grid.boxes import CellBox, along, box_slices, whole_box
from gpulbm.grid.grid import AXES
from gpulbm.scene.regions import Rooms, rooms_by_cell
from gpulbm.scene.scene import Scene

NOW, OLD, MEMORY = range(3)


class PotentialTwin:
    """Stores in the state's precision, and computes in float64."""

    def __init__(
        self,
        edges: Edges,
        arrays: Mapping[str, np.ndarray],
        *,
        scene: Scene | None,
        true_walls: TrueWallsTwin | None,
        rooms: Rooms | None,
        entropy_profiles: Sequence[np.ndarray],
        entropy_weight: float,
        halo: Halo | None,
    ) -> None:
        self.edges = edges
        self.arrays = arrays
        self.scene = scene
        self.true_walls = true_walls
        self.rooms = rooms
        self.halo = halo
        self.entropy_weight = entropy_weight
        self.shape = shape = edges.slab.shape
        self.axes = range(len(shape))
        self.links = [(axis, side) for axis in self.axes for side in (0, 1)]
        self.weights = true_walls.weights if true_walls else np.broadcast_to(1.0, (len(shape), 2, *shape))
        self.capacities = self.weights[:, 0] + self.weights[:, 1] if true_walls else [2.0] * len(shape)
        self.phi = arrays["potential"]
        self.gas = ~scene.blocked_in(whole_box(shape))[0] if scene else np.ones(shape, bool)
        self.walled = [scene.links_with_walls(link) for link in range(len(self.links))] if scene else []
        self.layers = {axis: arrays[name] for axis in self.axes if (name := f"layer_{AXES[axis]}") in arrays}
        self.half_sigma = [sigma / 2 for sigma in np.ix_(*edges.slab.damping())]
        if "entropy" in arrays:
            self.entropy = arrays["entropy"][0]
        else:
            terms = (reduce(np.multiply.outer, lines) for lines in zip(*entropy_profiles, strict=True))
            self.entropy = sum(terms, np.zeros(shape)) * self.gas
        # What the neighbouring ranks send across the cuts
        self.received = {side: np.zeros(shape[1:], self.phi.dtype) for side in (halo.sides if halo else ())}

    @cached_property
    def g(self) -> np.ndarray:
        """`[axis, side]`: the populations that arrive from below and from above."""
        g = np.empty((len(self.axes), 2, *self.shape))
        for axis, side in self.links:
            g[axis, side] = self._incoming(axis, side) - self._sent(axis, side, OLD)
        return g * self.gas

    @cached_property
    def even(self) -> np.ndarray:
        """The weighted sum of each axis's two."""
        return self.weights[:, 0] * self.g[:, 0] + self.weights[:, 1] * self.g[:, 1]

    def observe(self, cells: tuple[Any, ...]) -> np.ndarray:
        g = self.g[:, :, *cells]
        pressure = 2 * self.even.sum(axis=0) / sum(self.capacities)
        if self.true_walls:
            pressure = self.true_walls.pressure(pressure)
        return np.array([self.entropy[cells], pressure[cells], *(g[:, 0] - g[:, 1])])

    def start(self, cells: tuple[slice, ...], observed: np.ndarray) -> None:
        entropy, pressure = np.where(self.gas[cells], observed[:2], 0)
        self.phi[OLD][cells] = -pressure / 2
        if "entropy" in self.arrays:
            self.entropy[cells] = entropy
        self._forget()

    def feed(self, cells: tuple[np.ndarray, ...], amounts: np.ndarray) -> None:
        self.phi[OLD][cells] -= self.true_walls.feed(cells, amounts) if self.true_walls else amounts
        self._forget()

    def step(self) -> None:
        even = self.even
        flux = self.g[:, 0] - self.g[:, 1]
        parts = {
            axis: (even[axis] + self._layer(axis, MEMORY)) / (1 + self.half_sigma[axis])
            for axis in self.layers
        }
        damped = sum(part * self.half_sigma[axis] for axis, part in parts.items())
        pressure = 2 * (sum(even) - damped) / sum(self.capacities) * self.gas
        if self.true_walls:
            pressure = self.true_walls.step(pressure)
        self.phi[NOW], self.phi[OLD] = self.phi[OLD] + pressure, self.phi[NOW].copy()
        for axis, layer in self.layers.items():
            half, zone = self.half_sigma[axis], self.edges.zones[axis].indices
            memory = parts[axis] * (1 - half) - (self.capacities[axis] * pressure - even[axis])
            chi = self._layer(axis, OLD) + flux[axis] * half / (1 + half)
            layer[OLD] = layer[NOW]
            layer[NOW] = chi.take(zone, axis)
            layer[MEMORY] = memory.take(zone, axis)
        self._update_echoes()
        self.settle()

    def settle(self) -> None:
        self._forget()
        if self.halo:
            sides = self.halo.sides
            outgoing = [np.array(self._sent(0, side, NOW)[-side], self.phi.dtype) for side in sides]
            self.halo.start(outgoing, [self.received[side] for side in sides])()

    def recentre(self) -> None:
        assert self.rooms
        cells = np.moveaxis(self.rooms.anchors, 2, 0)
        anchors = np.where(cells[0] < 0, 0, self.phi[NOW][tuple(cells)])
        if self.halo:
            anchors = self.halo.total(anchors)
        medians = np.median(anchors, axis=1)
        shifts = np.where(np.abs(medians) > np.ptp(anchors, axis=1), medians, 0)
        rooms = rooms_by_cell(self.scene, self.rooms, range(self.shape[0])) if self.scene else 0
        self.phi -= shifts[rooms] * self.gas
        self.settle()

    def sums(self, box: CellBox) -> Sums:
        cells = box_slices(box)
        entropy, pressure, *flux = self.observe(cells)
        return Sums(
            mass=entropy.sum() + self.even[:, *cells].sum(),
            momentum=np.array([along_axis.sum() for along_axis in flux]),
            norm=(self.weights * np.square(self.g))[:, :, *cells].sum()
            + self.entropy_weight * np.square(entropy).sum(),
            peak_pressure=np.abs(pressure).max(),
        )

    def _forget(self) -> None:
        for name in ("g", "even"):
            vars(self).pop(name, None)

    def _layer(self, axis: int, component: int) -> np.ndarray:
        """One of an axis's three values on the whole slab, which is 0 outside its zone."""
        values = np.zeros(self.shape)
        values[*along(axis, slice(None))[:-1], self.edges.zones[axis].indices] = self.layers[axis][component]
        return values

    def _sent(self, axis: int, side: int, time: int) -> np.ndarray:
        """What each cell sends out on one side. It is rounded as stored, so that a cut changes no bit."""
        if axis not in self.layers:
            return self.phi[time].astype(float)
        chi = self._layer(axis, time)
        return (self.phi[time] + (-chi if side else chi)).astype(self.phi.dtype).astype(float)

    def _incoming(self, axis: int, side: int) -> np.ndarray:
        """What reaches each cell on one side: from its neighbour, or back from a wall."""
        incoming = np.roll(self._sent(axis, 1 - side, NOW), -1 if side else 1, axis)
        kind, face = self.edges.face_kind(axis, side), along(axis, -side)
        own = self._sent(axis, side, NOW)
        if kind == FaceKind.CUT:
            incoming[face] = self.received[side]
        elif kind == FaceKind.RIGID:
            incoming[face] = own[face]
        elif kind == FaceKind.ECHOING:
            incoming[face] = own[face] + self.arrays[f"faces_{AXES[axis]}"][0][face]
        if self.scene:
            link = 2 * axis + side
            if self.scene.gains.size:
                own[self._gain_cells] += self.arrays["wall_echoes"][link]
            incoming[self.walled[link]] = own[self.walled[link]]
        return incoming

    def _update_echoes(self) -> None:
        """A wall returns its gain times what left: `echo + rise = gain (rise - old echo)`."""
        for axis, side in self.links:
            at_face = self.edges.face_kind(axis, side) == FaceKind.ECHOING
            at_obstacles = self.scene is not None and self.scene.gains.size > 0
            if not (at_face or at_obstacles):
                continue
            rise = self._sent(axis, side, NOW) - self._sent(axis, side, OLD)
            if at_face:
                echoes, face = self.arrays[f"faces_{AXES[axis]}"][0], along(axis, -side)
                echoes[face] = (
                    self.edges.slab.face_gain(axis, side) * (rise[face] - echoes[face]) - rise[face]
                )
            if at_obstacles and self.scene:
                link, rises = 2 * axis + side, rise[self._gain_cells]
                echoes = self.arrays["wall_echoes"]
                echoes[link] = self.scene.gains[link] * (rises - echoes[link]) - rises

    @cached_property
    def _gain_cells(self) -> tuple[np.ndarray, ...]:
        assert self.scene
        return tuple(self.scene.cells[:, self.scene.gain_entries].astype(int))
