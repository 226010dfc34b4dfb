"""How preparing a flow source grows with its record: `python -m bench.flow_files`.

Each run is a process of its own, whose peak memory is read. One period's files are listed again and again.
"""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import gpulbm
from gpulbm.cli.console import report, table
from gpulbm.text import format_bytes

# Cells a side, and frames
RECORDS = ((40, 100), (40, 1000), (100, 100))
FRAMES_A_PERIOD, PERIOD = 10, 20.0


def write(folder: Path, side: int, frames: int) -> None:
    """A shaken sphere's flow, on hexahedra that are stored as unstructured. The window holds half of them."""
    import pyvista

    image = pyvista.ImageData(dimensions=[side + 1] * 3, spacing=[20 / side] * 3, origin=[-10] * 3)
    mesh = image.cast_to_unstructured_grid()
    places = np.array(mesh.cell_centers().points)
    radii = np.maximum(np.linalg.norm(places, axis=1), 1)
    potential = places[:, 0] / radii**3
    velocity = np.identity(3)[0] / radii[:, None] ** 3 - 3 * places * (potential / radii**2)[:, None]
    for number in range(FRAMES_A_PERIOD):
        phase = 2 * np.pi * number / FRAMES_A_PERIOD
        mesh.cell_data["p"] = (-1e-3 * 2 * np.pi / PERIOD * np.cos(phase) * potential).astype(np.float32)
        mesh.cell_data["U"] = (1e-3 * np.sin(phase) * velocity).astype(np.float32)
        mesh.save(folder / f"{number}.vtu")
    entries = (
        f'<DataSet timestep="{number * PERIOD / FRAMES_A_PERIOD}" file="{number % FRAMES_A_PERIOD}.vtu"/>'
        for number in range(frames)
    )
    (folder / "flow.pvd").write_text(f"<VTKFile><Collection>{''.join(entries)}</Collection></VTKFile>")


def prepare(folder: Path) -> tuple[float, int]:
    """Seconds, and the peak of the memory in bytes."""
    start = time.perf_counter()
    source = gpulbm.FlowSource(folder / "flow.pvd", (0, 0, 0), inner=3, outer=10)
    gpulbm.Simulation(None, "D3Q7", gpulbm.Gas(1.4, temperature=1 / 1.4), sources=[source]).close()
    return time.perf_counter() - start, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> None:
    rows = []
    for side, frames in RECORDS:
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool,
        ):
            pool.submit(write, Path(folder), side, frames).result()
            seconds, peak = pool.submit(prepare, Path(folder)).result()
        rows.append([f"{side**3:,}", frames, seconds, format_bytes(peak)])
    report(False, {}, table(["Cells", "Frames", "Seconds", "Peak memory"], rows))


if __name__ == "__main__":
    main()
