"""Checks that other versions of VTK read the snapshots: whole grids, slices and lines, at every time.

    python -m bench.vtk_versions 9.3.1 9.5.2

Each version is installed into a scratch environment under `--keep`. With none, the VTK at hand is checked.
"""

import argparse
import subprocess
import sys
import tempfile
import venv
from itertools import product
from pathlib import Path

import numpy as np

import gpulbm
from gpulbm.io import load_case, run_case

SHAPE, ORIGIN, SPACING = (5, 7, 11), (1.0, -2.0, 3.0), 0.5
CUT_CELLS = (2, 4, 3)
STEPS = (0, 3, 6, 7)
FIELDS = ("pressure", "velocity")
LATTICES = {1: "D1Q3", 2: "D2Q5", 3: "D3Q7"}
READER = Path(__file__).with_name("vtk_reader.py")


def write_scene(folder: Path, flat: tuple[bool, ...]) -> None:
    """A run whose snapshots are flat on these axes, and `wanted.npz`, from a plain simulation."""
    dimension = len(flat)
    grid = gpulbm.Grid(SHAPE[:dimension], SPACING, ORIGIN[:dimension])
    start = np.random.default_rng(0).random(grid.shape)
    solid = np.indices(grid.shape).sum(axis=0) % 4 == 0
    folder.mkdir()
    np.save(folder / "start.npy", start)
    np.save(folder / "solid.npy", solid)
    cells = [[CUT_CELLS[axis]] if is_flat else range(SHAPE[axis]) for axis, is_flat in enumerate(flat)]
    centers = [grid.centers(axis)[list(line)] for axis, line in enumerate(cells)]
    case = {
        "lattice": LATTICES[dimension],
        "grid": {"shape": grid.shape, "spacing": SPACING, "origin": grid.origin},
        "initial": {"pressure": {"file": folder / "start.npy"}},
        "obstacles": [{"type": "mask", "file": folder / "solid.npy"}],
        "output": {
            "fields": FIELDS,
            "every_steps": STEPS[1],
            "region": {"lower": [line[0] for line in centers], "upper": [line[-1] for line in centers]},
        },
    }
    run_case(load_case(case, steps=STEPS[-1], backend="numpy"), folder)
    box = np.ix_(*cells)
    wanted: dict[str, list] = {name: [] for name in ("time", "solid", *FIELDS)}
    with gpulbm.Simulation(grid, LATTICES[dimension], backend="numpy", obstacles=[solid]) as sim:
        sim.initialize(pressure=start)
        for step in STEPS:
            sim.run(steps=step - sim.steps)
            wanted["time"].append(sim.time)
            wanted["solid"].append(solid[box][None])
            wanted["pressure"].append(sim.field("pressure")[box][None])
            wanted["velocity"].append([component[box] for component in sim.field("velocity")])
    corner = [line[0] for line in centers]
    np.savez(folder / "wanted.npz", corner=corner, spacing=SPACING, **wanted)  # type: ignore[arg-type]


def write_scenes(folder: Path) -> list[Path]:
    """Each is named for the grid's dimension, and the axes that its snapshots span."""
    scenes = []
    for dimension in LATTICES:
        for flat in product((False, True), repeat=dimension):
            if spanned := "".join(axis for axis, is_flat in zip("xyz", flat, strict=False) if not is_flat):
                scenes.append(folder / f"{dimension}D-{spanned}")
                write_scene(scenes[-1], flat)
    return scenes


def python_with(version: str, folder: Path) -> Path:
    python = folder / version / "bin" / "python"
    if not python.exists():
        venv.create(folder / version)
    pip = [sys.executable, "-m", "pip", "--python", str(python), "install", "--quiet"]
    # The rest of what VTK asks for is for drawing.
    subprocess.run([*pip, "--no-deps", f"vtk=={version}", "numpy"], check=True)
    return python


def fault_in(scene: Path, python: Path) -> str | None:
    """A process for each scene, as some versions crash."""
    result = subprocess.run([python, READER, scene], capture_output=True, text=True, timeout=120)
    if result.returncode == 0:
        return None
    return f"exit status {result.returncode}: {result.stderr.strip().splitlines()[-1:]}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("versions", nargs="*", help="Of the package vtk, such as 9.3.1.")
    parser.add_argument("--keep", type=Path, default=Path("build/vtk"), help="The environments' folder.")
    options = parser.parse_args()
    pythons = {version: python_with(version, options.keep) for version in options.versions}
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        scenes = write_scenes(Path(folder))
        for version, python in (pythons or {"at hand": Path(sys.executable)}).items():
            faults = {scene.name: fault for scene in scenes if (fault := fault_in(scene, python))}
            print(f"VTK {version}: {len(scenes) - len(faults)} of {len(scenes)} scenes are read correctly")
            for name, fault in faults.items():
                print(f"    {name}: {fault}")
            failed |= bool(faults)
    sys.exit(failed)


if __name__ == "__main__":
    main()
