"""The step in a background, written plainly, to check the kernels against."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from gpulbm.formulations.contract import Halo, Sums
from gpulbm.formulations.flow.cells import Cells
from gpulbm.formulations.flow.coefficients import CROSS_DAMPING, Coefficients
from gpulbm.formulations.flow.variant import FlowVariant
from gpulbm.formulations.walls.reference import TrueWallsTwin
from gpulbm.grid.boxes import CellBox, along, box_slices, whole_box
from gpulbm.scene.scene import Scene


class FlowTwin:
    """Stores in the run's precision, and collides in float64."""

    def __init__(
        self,
        coefficients: Coefficients,
        variant: FlowVariant,
        arrays: Mapping[str, np.ndarray],
        *,
        start_rows: np.ndarray,
        scene: Scene | None,
        lining: TrueWallsTwin | None,
        halo: Halo | None,
    ) -> None:
        slab = coefficients.slab
        scheme = slab.problem.scheme
        self.variant = variant
        self.walled_axes = slab.walled_axes
        self.start_rows = start_rows
        self.halo = halo
        self.lining = lining
        self.gamma = float(scheme.gamma)
        self.temperature_times_density = float(scheme.theta0) * coefficients.medium.lattice_density
        self.moving, self.resting = np.split(arrays["flow_populations"], [len(variant.shares)])
        self.memory = arrays["layer_memory"]
        self.everywhere = Cells(variant, coefficients.stiffness, *coefficients.background(coefficients.box))
        axes = range(len(slab.shape))
        self.face_gains = [[coefficients.face_gain(axis, side) for side in (0, 1)] for axis in axes]
        # For each moving value, the axis and the side from which it arrives
        self.arrivals = [(axis, side) for axis in axes for side in (0, 1)]
        self.arrivals += [(axis, int(coefficients.medium.lowest[axis] < 0)) for axis, _ in variant.carried]
        self._find_layer(coefficients)
        self.solid = scene.blocked_in(whole_box(slab.shape))[0] if scene else np.zeros(slab.shape, bool)
        # For each link: the cells where it has a wall, and the wall's gains
        self.blocked = [
            (scene.links_with_walls(link), coefficients.obstacle_gains(scene.gains_on(link)))
            for link in range(2 * len(axes))
            if scene
        ]

    def observe(self, cells: tuple[Any, ...]) -> np.ndarray:
        there, q = self._at(cells), self._q(cells)
        compression, entropy = q[0], self._entropy(q)
        warming = (self.gamma - 1) * compression - entropy / there.density
        return np.array(
            [
                there.stiffness * compression,
                *q[1 : 1 + len(cells)] / there.density,
                there.density * compression + entropy,
                warming * self.temperature_times_density / there.density,
            ]
        )

    def start(self, cells: tuple[slice, ...], observed: np.ndarray) -> None:
        there = self._at(cells)
        pressure, *velocity, density, temperature = np.where(self.solid[cells], 0, observed)
        relative = (
            pressure / there.stiffness,
            density / there.density,
            temperature * there.density / self.temperature_times_density,
        )
        compression, entropy = (sum(map(np.multiply, row, relative)) for row in self.start_rows)
        q = np.array([compression, *there.density * velocity, there.density * entropy])
        self.resting[:, *cells] += self._add_moving(cells, q[: self.variant.entries])

    def feed(self, cells: tuple[Any, ...], amounts: np.ndarray) -> None:
        q = np.zeros((self.variant.entries, cells[0].size))
        q[: self.variant.fed_values] = amounts.reshape(cells[0].size, -1).T
        if self.lining:
            self.lining.note_fed(cells, self.everywhere.stiffness * q[0] / 2)
        rest, entries = self._add_moving(cells, q), self.layer_entries[cells]
        in_layer = entries >= 0
        self.resting[:, *cells] += rest * ~in_layer
        for entry in range(1 + len(cells)):
            self.memory[max(2 * entry - 1, 0), entries[in_layer]] += rest[entry, in_layer]

    def start_source(self, cells: tuple[slice, ...], first_entry: int, half: np.ndarray) -> None:
        q = np.zeros((self.variant.entries, *half.shape[1:]))
        q[first_entry : first_entry + len(half)] = half
        self.resting[:, *cells] += self._add_moving(cells, -q) + q

    def feed_source(self, cells: tuple[slice, ...], first_entry: int, amounts: np.ndarray) -> None:
        self.resting[first_entry : first_entry + len(amounts), *cells] += amounts

    def step(self) -> None:
        everywhere = self.everywhere
        if self.lining:
            half_sink = self._step_lining(self.lining)
            self._drain(half_sink, at_rest=True)
        q = everywhere.held(self.moving) + self.resting
        outgoing = 2 * everywhere.equilibrium(q) - self.moving
        rest = q - everywhere.held(outgoing)
        if self.variant.still:
            rest[: 1 + self.solid.ndim] = 0
        if self.memory.size:
            outgoing[:, *self.layer] = self._absorb()
            rest[:, *self.layer] = 0
        self.moving[:], self.resting[:] = outgoing, rest
        if self.lining:
            self._drain(half_sink, at_rest=not self.variant.still)
        for axis in range(self.solid.ndim):
            self._stream(axis)
        for link, (cells, gains) in enumerate(self.blocked):
            self.moving[link][cells] = gains * outgoing[link ^ 1][cells]
        if self.blocked:
            self.moving[:, self.solid] = 0

    def settle(self) -> None:
        """All that a step needs is in the state arrays."""

    def recentre(self) -> None:
        """Populations are as small as the fields."""

    def sums(self, box: CellBox) -> Sums:
        cells = box_slices(box)
        there, q = self._at(cells), self._q(cells)
        momentum, entropy = q[1 : 1 + len(box)], self._entropy(q)
        norm = there.stiffness * (q[0] ** 2 + (entropy / there.density) ** 2 / (self.gamma - 1))
        norm += sum(momentum**2) / there.density
        if not self.variant.euler:
            norm += 2 * q[0] * sum(there.velocity * momentum)
        return Sums(
            mass=np.sum(there.density * q[0] + entropy),
            momentum=momentum.reshape(len(box), -1).sum(axis=1),
            norm=norm.sum(),
            peak_pressure=np.abs(there.stiffness * q[0]).max(),
        )

    def _find_layer(self, coefficients: Coefficients) -> None:
        in_layer = reduce(np.add.outer, coefficients.slab.depths()) > 0
        self.layer: tuple[Any, ...] = np.nonzero(in_layer)
        self.layer_entries = np.full(in_layer.shape, -1)
        self.layer_entries[self.layer] = range(self.layer[0].size)
        halves, taus = (
            np.array([line[index] for line, index in zip(lines, self.layer, strict=True)])
            for lines in ([sigma / 2 for sigma in coefficients.damping()], coefficients.taus())
        )
        self.tau = taus.max(axis=0)
        # For each share, half of what each axis adds to its sigma
        axes = np.arange(in_layer.ndim)
        parts = [np.where(axes == own, 1, CROSS_DAMPING)[:, None] * halves for own, _ in self.variant.shares]
        self.admit = np.array([1 / np.prod(1 + half, axis=0) for half in parts])
        self.keep = np.array([np.prod(1 - half, axis=0) for half in parts])

    def _at(self, cells: tuple[Any, ...]) -> Cells:
        everywhere, shape = self.everywhere, self.solid.shape
        density = np.broadcast_to(everywhere.density, shape)[cells]
        velocity = np.broadcast_to(everywhere.velocity, (len(shape), *shape))[:, *cells]
        return Cells(self.variant, everywhere.stiffness, density, velocity)

    def _step_lining(self, lining: TrueWallsTwin) -> np.ndarray:
        """Half of the volume that the materials take from each cell in this step."""
        shares = self.everywhere.shares(self.moving)
        if self.memory.size:
            shares[:, *self.layer] = (shares[:, *self.layer] + self.memory) * self.admit
        stiffness = self.everywhere.stiffness
        if_rigid = stiffness * (self.everywhere.total(shares)[0] + self.resting[0])
        return (if_rigid - lining.step(if_rigid)) / stiffness

    def _drain(self, volumes: np.ndarray, at_rest: bool) -> None:
        """In a layer, from the share of the last axis that has a wall."""
        last_axes = np.zeros(volumes.shape, int)
        for link, (cells, _) in enumerate(self.blocked):
            last_axes[cells] = link // 2
        self.memory[2 * last_axes[self.layer], range(self.memory.shape[1])] -= volumes[self.layer]
        self.resting[0] -= volumes * (self.layer_entries < 0) * at_rest

    def _q(self, cells: tuple[Any, ...]) -> np.ndarray:
        q = self._rigid_q(cells)
        if self.lining:
            stiffness = self.everywhere.stiffness
            if_rigid = stiffness * self._rigid_q((slice(None),) * len(cells))[0]
            q[0] = self.lining.pressure(if_rigid)[cells] / stiffness
        return q

    def _rigid_q(self, cells: tuple[Any, ...]) -> np.ndarray:
        there, entries = self._at(cells), self.layer_entries[cells]
        shares = there.shares(self.moving[:, *cells])
        shares[:, entries >= 0] += self.memory[:, entries[entries >= 0]]
        return there.total(shares) + self.resting[:, *cells]

    def _entropy(self, q: np.ndarray) -> Any:
        return q[-1] if self.variant.entropy else 0

    def _add_moving(self, cells: tuple[Any, ...], q: np.ndarray) -> np.ndarray:
        """Adds the equilibrium of `q`, and gives what that leaves to rest."""
        there = self._at(cells)
        moving = there.equilibrium(q)
        self.moving[:, *cells] += moving
        return q - there.held(moving)

    def _absorb(self) -> np.ndarray:
        """What the layer's cells send instead."""
        there, moving = self._at(self.layer), self.moving[:, *self.layer].astype(float)
        parts = (there.shares(moving) + self.memory) * self.admit
        moving += (there.equilibrium(there.total(parts)) - moving) / self.tau
        self.memory[:] = parts * self.keep - there.shares(moving)
        return moving

    def _stream(self, axis: int) -> None:
        ends = (along(axis, 0), along(axis, -1))
        numbers = [n for n, (own, _) in enumerate(self.arrivals) if own == axis]
        sides = [self.arrivals[n][1] for n in numbers]
        leaving = np.array([self.moving[n][ends[1 - side]] for n, side in zip(numbers, sides, strict=True)])
        entering = leaving.copy()
        if self.walled_axes[axis]:
            entering[:] = 0
            entering[0], entering[1] = (
                self.face_gains[axis][0] * leaving[1],
                self.face_gains[axis][1] * leaving[0],
            )
        if self.halo and axis == 0:
            self._swap(leaving, entering, np.array(sides))
        for n, side, values in zip(numbers, sides, entering, strict=True):
            self.moving[n] = np.roll(self.moving[n], -1 if side else 1, axis)
            self.moving[n][ends[side]] = values

    def _swap(self, leaving: np.ndarray, entering: np.ndarray, sides: np.ndarray) -> None:
        """`sides` are those from which the values arrive."""
        assert self.halo
        incoming = [np.empty_like(entering[sides == side]) for side in self.halo.sides]
        self.halo.start([leaving[sides != side] for side in self.halo.sides], incoming)()
        for side, values in zip(self.halo.sides, incoming, strict=True):
            entering[sides == side] = values
