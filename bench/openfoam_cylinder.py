"""From OpenFOAM's cylinder to a ring of listeners, beside Curle's equation.

`python -m bench.openfoam_cylinder FOLDER` needs OpenFOAM, such as Debian's package `openfoam`. It runs the
flow into the folder, which takes five minutes, unless it is there already.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special

import gpulbm
from bench import openfoam_case as case
from gpulbm.cli.console import report, table

INNER, OUTER, DISTANCE = 2, 30, 1000
TURN = np.radians(np.arange(0, 360, 10))
PLACES = DISTANCE * np.column_stack([np.cos(TURN), np.sin(TURN)])
STREAM = np.array([1.0, 0.0])
RUNS: dict[str, tuple[str, dict[str, Any]]] = {
    "ASCII": ("ascii", {}),
    "Binary": ("binary", {}),
    "Decomposed": ("decomposed", {}),
    "24 cells": ("binary", {"cells": 24}),
    "Mean flow": ("binary", {"mean_flow": True}),
}


def amplitudes(times: np.ndarray, values: np.ndarray, frequency: float) -> np.ndarray:
    """Of `[time, ...]`, for `exp(+i omega t)`. The mean and two overtones are fitted too."""
    phases = 2 * np.pi * frequency * np.outer(times, [1, 2, 3])
    basis = np.hstack([np.cos(phases), -np.sin(phases), np.ones((len(times), 1))])
    parts = np.tensordot(np.linalg.pinv(basis), values, 1)
    return parts[0] + 1j * parts[3]


class Curle:
    """The wall's forces and the volume's quadrupoles, read without gpulbm. The density is 1."""

    def __init__(self, folder: Path) -> None:
        import pyvista

        reader: Any = pyvista.POpenFOAMReader(str(folder / "system" / "controlDict"))
        times = np.array([time for time in reader.time_values if time >= case.RECORD_START])
        pressures, velocities = [], []
        for time in times:
            reader.set_active_time_value(time)
            mesh = reader.read()["internalMesh"]
            pressures.append(np.array(mesh.cell_data["p"], float))
            velocities.append(np.array(mesh.cell_data["U"][:, :2], float))
        centers, volumes = (
            mesh.cell_centers().points[:, :2].astype(float),
            mesh.compute_cell_sizes()["Volume"],
        )
        radii = np.linalg.norm(centers, axis=1)
        wall = np.argsort(radii)[: case.CELLS_ROUND]
        normals, half_turn = centers[wall] / radii[wall, None], np.pi / case.CELLS_ROUND
        shear = (
            case.VISCOSITY
            * np.array(velocities)[:, wall]
            / (radii[wall, None] - case.WALL_RADIUS * np.cos(half_turn))
        )
        # On the gas
        forces = (
            (np.array(pressures)[:, wall, None] * normals - shear) * 2 * case.WALL_RADIUS * np.sin(half_turn)
        )
        times -= case.RECORD_START
        lift = forces[..., 1].sum(axis=1)
        self.frequency = _strongest_frequency(times, lift)
        self.drag = -2 * forces[..., 0].sum(axis=1).mean()
        self.wall, self.forces = case.WALL_RADIUS * normals, amplitudes(times, forces, self.frequency)
        relative = np.array(velocities) - STREAM
        fall = np.clip((radii - INNER) / (case.FAR_RADIUS - INNER), 0, 1)
        weights = volumes * np.cos(np.pi / 2 * fall) ** 2
        stresses = amplitudes(times, relative[..., None] * relative[..., None, :], self.frequency)
        self.centers, self.stresses = centers, stresses * weights[:, None, None]

    def pressure(self, listener: np.ndarray, mach: float) -> complex:
        step = 0.02
        shifts = step * np.identity(2)

        def green(offsets: np.ndarray) -> np.ndarray:
            squared, k = 1 - mach**2, 2 * np.pi * self.frequency * mach
            stretched = np.sqrt(offsets[:, 0] ** 2 + squared * offsets[:, 1] ** 2)
            wave = special.hankel2(0, k * stretched / squared) / (4j * squared**0.5)
            return wave * np.exp(1j * k * mach * offsets[:, 0] / squared)

        def slope(offsets: np.ndarray) -> np.ndarray:
            return np.stack([green(offsets + shift) - green(offsets - shift) for shift in shifts], -1) / (
                2 * step
            )

        offsets = listener - self.centers
        curvature = np.stack([slope(offsets + shift) - slope(offsets - shift) for shift in shifts], -1) / (
            2 * step
        )
        return complex((self.stresses * curvature).sum() - (self.forces * slope(listener - self.wall)).sum())


def _strongest_frequency(times: np.ndarray, values: np.ndarray) -> float:
    windowed = (values - values.mean()) * np.hanning(len(times))
    found = optimize.minimize_scalar(
        lambda f: -abs(np.exp(-2j * np.pi * f * times) @ windowed), bounds=(0.165, 0.195)
    )
    return float(found.x)


def by_gpulbm(
    folder: Path, mach: float, frequency: float, *, mean_flow: bool = False, cells: int = 0
) -> np.ndarray:
    """All is left to the defaults, unless a wavelength at rest has `cells`."""
    source = gpulbm.FlowSource(folder, (0, 0), INNER, OUTER, start=case.RECORD_START)
    options: dict[str, Any] = {
        "gas": gpulbm.Gas(1.4, temperature=1 / (1.4 * mach**2)),
        "sources": [source],
        "listeners": {str(number): place for number, place in enumerate(PLACES)},
        "background": gpulbm.Background(source, equations="acoustic") if mean_flow else None,
    }
    spacing = 1 / (mach * frequency * (cells or 1))
    grid = (
        gpulbm.Grid.around([gpulbm.Sphere((0, 0), OUTER)], spacing, margin=9 * spacing, dimension=2)
        if cells
        else None
    )
    with gpulbm.Simulation(grid, "D2Q5", **options) as sim:
        sim.run()
    records = [sim.record(name) for name in options["listeners"]]
    late = slice(len(records[0].time) // 2, None)
    return np.array([amplitudes(record.time[late], record.pressure[late], frequency) for record in records])


def main() -> None:
    root = Path(sys.argv[1])
    if not (root / "decomposed").exists():
        case.solve(root / "ascii")
        case.copy_as_binary(root / "ascii", root / "binary")
        case.copy_decomposed(root / "binary", root / "decomposed")
    curle, rows = Curle(root / "ascii"), []
    for mach in (0.02, 0.1, 0.2):
        wanted = np.array([curle.pressure(place, mach) for place in PLACES])
        found = (by_gpulbm(root / name, mach, curle.frequency, **options) for name, options in RUNS.values())
        rows.append(
            [mach, *(f"{np.linalg.norm(each - wanted) / np.linalg.norm(wanted):.2%}" for each in found)]
        )
    facts = f"Strouhal number {curle.frequency:.4f}, drag coefficient {curle.drag:.3f}"
    report(False, {}, facts, table(["Mach", *RUNS], rows))


if __name__ == "__main__":
    main()
