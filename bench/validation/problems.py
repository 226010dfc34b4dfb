"""Each problem on a grid of some cells a radius. Each gives its errors, by name. The radius is 1."""

from collections.abc import Callable
from typing import Any

import numpy as np

import gpulbm
from bench.validation import references
from gpulbm import Absorbing, Monopole, Ricker, Rigid

GAS = gpulbm.Gas(1.4, temperature=1 / 1.4)
# Two planes of symmetry leave a quarter of a round problem.
QUARTER = {"default": Absorbing(), "y-": Rigid(), "z-": Rigid()}
Errors = dict[str, float]


def responses(
    corners: Any, cells: int, wave_numbers: Any, until: float, source: Any, probes: Any, **scene: Any
) -> np.ndarray:
    """`[probe, wave number]`, for a monopole of unit volume velocity."""
    lower, upper = np.array(corners, float)
    grid = gpulbm.Grid(np.rint((upper - lower) * cells).astype(int).tolist(), 1 / cells, lower.tolist())
    frequencies = np.atleast_1d(wave_numbers) / (2 * np.pi)
    named = {str(number): place for number, place in enumerate(probes)}
    sources = [Monopole(source, Ricker(0.7 * frequencies.max()))]
    lattice = f"D{grid.dimension}Q{2 * grid.dimension + 1}"
    with gpulbm.Simulation(grid, lattice, GAS, sources=sources, probes=named, **scene) as sim:
        sim.run(until=until)
    return np.array([sim.frequency_response(name, frequencies) for name in named])


def l2_error(found: np.ndarray, wanted: np.ndarray) -> float:
    return float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


def sphere(cells: int) -> Errors:
    """A monopole 3 radii from the centre, heard at 1.5 radii, at ka = 2."""
    k, angles = 2.0, np.radians(np.arange(0, 181, 10))
    probes = 1.5 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    scene = {"boundaries": QUARTER, "obstacles": [gpulbm.Sphere((0, 0, 0), 1)]}
    # The source has three images in its own place.
    found = responses([(-2.5, 0, 0), (4, 2.5, 2.5)], cells, k, 30, (3, 0, 0), probes, **scene)[:, 0] / 4
    return {"pressure": l2_error(found, references.rigid_sphere(k, 3, 1.5, angles))}


def pac_man(cells: int) -> Errors:
    """A mouth of 60 degrees and a line source 4 radii away at 45 degrees, heard at 2 radii, at ka = 4.6."""
    k, mouth, source = 4.6, np.pi / 6, 4 * np.exp(1j * np.pi / 4)
    places = 2 * np.exp(1j * np.radians(np.arange(0, 360, 5)))

    def distance(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.maximum(np.hypot(x, y) - 1, x * np.sin(mouth) - np.abs(y) * np.cos(mouth))

    scene = {"boundaries": Absorbing(), "obstacles": [distance]}
    probes = np.column_stack([places.real, places.imag])
    found = responses([(-2.5, -2.5), (3.5, 3.5)], cells, k, 40, (source.real, source.imag), probes, **scene)
    return {"pressure": l2_error(found[:, 0], references.pac_man(k, mouth, source, places))}


def pipe(cells: int) -> Errors:
    """The open end of a thin pipe, at ka = 0.5."""
    k, places = 0.5, np.array([-4.0, -3.0, -2.0])
    scene = {"boundaries": QUARTER, "obstacles": [_turned([(-20, 1), (0, 1)])]}
    probes = [(x, 0.3, 0.3) for x in places]
    heard = responses([(-7, 0, 0), (3, 3, 3)], cells, k, 90, (-6, 0.3, 0.3), probes, **scene)[:, 0]
    incident, reflected = _two_waves(heard, places, k)
    size, correction = references.unflanged_pipe(k)
    return {
        "size of the reflection": abs(abs(reflected / incident) / size - 1),
        "end correction": abs(-np.angle(-reflected / incident) / (2 * k) / correction - 1),
    }


def expansion_chamber(cells: int) -> Errors:
    """A chamber of 3 radii and 8 long, from ka = 0.1 to 1, which is below its first cross mode."""
    wave_numbers, places = np.linspace(0.1, 1, 19), np.array([-4.0, -3.0, -2.0])
    outline = [(-20, 1), (0, 1), (0, 3), (8, 3), (8, 1), (30, 1)]
    scene = {
        "boundaries": {"default": Rigid(), "x-": Absorbing(), "x+": Absorbing()},
        "obstacles": [_turned(outline)],
    }
    probes = [(x, 0.3, 0.3) for x in (*places, 10)]
    heard = responses([(-7, 0, 0), (11, 3.5, 3.5)], cells, wave_numbers, 900, (-6, 0.3, 0.3), probes, **scene)
    incident = [_two_waves(each[:3], places, k)[0] for each, k in zip(heard.T, wave_numbers, strict=True)]
    found = heard[3] * np.exp(2j * wave_numbers) / incident
    wanted = np.array([references.expansion_chamber(k, 3, 8) for k in wave_numbers])
    return {"transmission": l2_error(found, wanted)}


def _turned(outline: list[tuple[int, int]], sides: int = 256) -> gpulbm.Mesh:
    """A thin wall round the x axis, from its x and its radius."""
    turn = 2 * np.pi * np.arange(sides) / sides
    vertices = [
        (x, radius * np.cos(angle), radius * np.sin(angle)) for x, radius in outline for angle in turn
    ]
    faces = [
        np.add(ring * sides, (side, (side + 1) % sides, sides + (side + 1) % sides, sides + side))
        for ring in range(len(outline) - 1)
        for side in range(sides)
    ]
    return gpulbm.Mesh.from_arrays(vertices, faces)


def _two_waves(pressures: np.ndarray, places: np.ndarray, k: float) -> np.ndarray:
    """The amplitudes, at x = 0, of the plane waves towards +x and -x."""
    return np.linalg.lstsq(np.exp(np.outer(places, [-1j * k, 1j * k])), pressures)[0]


# Each with its cells a radius
PROBLEMS: dict[str, tuple[Callable[[int], Errors], tuple[int, ...]]] = {
    "sphere": (sphere, (6, 12, 24)),
    "PAC-MAN": (pac_man, (20, 40, 80)),
    "pipe": (pipe, (4, 8, 16)),
    "expansion chamber": (expansion_chamber, (4, 8, 16)),
}
