"""Checks every kernel of a back end against NumPy, on this machine."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpulbm.backends.protocol import Contents
from gpulbm.backends.select import select_device
from gpulbm.formulations.select import select_formulation
from gpulbm.lattice.catalog import find_scheme
from gpulbm.lattice.scheme import is_axis_lattice
from gpulbm.machine.ranks import Ranks
from gpulbm.model.boundaries import Absorbing
from gpulbm.model.geometry.shapes import Box, Sphere
from gpulbm.model.grid import Grid, whole_box
from gpulbm.model.initial import GaussPulse
from gpulbm.model.problem import Problem
from gpulbm.model.signals import Ricker
from gpulbm.model.slab import Slab
from gpulbm.model.sources import Monopole
from gpulbm.model.units import FIELDS
from gpulbm.model.walls import Impedance, Rigid
from gpulbm.simulation import Simulation

SHAPES = {1: (67,), 2: (19, 37), 3: (13, 11, 37)}
TOLERANCE = {"float32": 1e-4, "float64": 1e-11}


@dataclass(frozen=True)
class Check:
    name: str
    tolerance: float
    results: Callable[[str], list[np.ndarray]]

    def difference(self, backend: str) -> float:
        """The largest, relative to the size of each result. NaN counts as infinite."""
        pairs = zip(self.results(backend), self.results("numpy"), strict=True)
        gaps = [np.abs(found - wanted).max() / np.abs(wanted).max() for found, wanted in pairs]
        return float(np.nan_to_num(np.max(gaps), nan=np.inf, posinf=np.inf))


def checks_for(lattice: str, dtype: str) -> Iterator[Check]:
    scheme = find_scheme(lattice)
    shape = SHAPES[scheme.dimension]
    size: Any = np.array(shape)
    walls: dict[str, Any] = {"boundaries": Rigid(), "tau": 0.7}
    scenes: dict[str, dict[str, Any]] = {"periodic": {}, "walls and damping": walls}
    if is_axis_lattice(scheme):
        scenes["layers, obstacles and sources"] = {
            "boundaries": {"default": Absorbing(4), "x-": Impedance(3.0)},
            "obstacles": [Sphere(0.7 * size, 2.5), Box(0.2 * size, 0.3 * size, impedance=0.5)],
            "sources": [Monopole(0.45 * size, Ricker(0.03, delay=20.0))],
        }
    label = f"{scheme.name} {dtype}"
    for name, scene in scenes.items():
        options = {"dtype": dtype, "probes": {"probe": 0.42 * size}} | scene
        yield Check(f"{label}, {name}", TOLERANCE[dtype], partial(_simulate, lattice, shape, options))
    problem = Problem(Grid(shape, 1.0), lattice, dtype=dtype, **walls)
    yield Check(f"{label}, halos", TOLERANCE[dtype], partial(_step_one_slab, problem))


def _simulate(
    lattice: str, shape: tuple[int, ...], options: dict[str, Any], backend: str
) -> list[np.ndarray]:
    noise = np.random.default_rng(0).random((2 + len(shape), *shape))
    starts: list[dict[str, Any]] = [
        {"density": noise[0], "temperature": noise[1], "velocity": noise[2:]},
        {"pressure": GaussPulse([0.4 * size for size in shape], half_width=3.0), "velocity": 0.1},
    ]
    results = []
    with Simulation(Grid(shape, 1.0), lattice, backend=backend, **options) as simulation:
        for start in starts:
            simulation.initialize(**start)
            for steps in (5, 19):  # Ends on an odd step, and on an even one
                simulation.run(steps=steps)
                totals, record = simulation.totals(), simulation.record("probe")
                results += [simulation.field(name) for name in FIELDS]
                results += [
                    np.append(totals.momentum, [totals.mass, totals.energy]),
                    np.array(totals.max_pressure),
                ]
                results.append(np.vstack([record.pressure, record.velocity]))
    return results


class _Loopback:
    """Joins a slab's two ends to each other."""

    sides: tuple[int, ...] = (0, 1)
    on_device = False

    def start(self, outgoing: Sequence[Any], incoming: Sequence[Any]) -> Callable[[], None]:
        for sent, received in zip(outgoing, reversed(incoming), strict=True):
            received[:] = sent
        return lambda: None


def _step_one_slab(problem: Problem, backend: str) -> list[np.ndarray]:
    slab = Slab(problem, range(1, problem.domain.shape[0] - 1))
    formulation = select_formulation(slab)
    box = whole_box(slab.shape)
    identity = np.identity(formulation.observed_values)
    contents = Contents(kinds=None, taps=np.empty((0, len(box)), int), halo=_Loopback())
    stepper = select_device(backend, Ranks()).open(formulation, contents)
    stepper.write(box, identity, np.random.default_rng(0).random((len(identity), *slab.shape)))
    stepper.advance(np.empty((8, 0)))
    return [stepper.read(box, identity)]
