"""Two vortices that turn round each other, heard far away. It needs the extra `flow`.

The script stands in for a flow solver, and writes the incompressible flow as VTK files. gpulbm takes those,
and chooses the grid, the faces and the end itself.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyvista
from scipy.special import hankel2

import gpulbm

AIR = gpulbm.Gas.air()
# Each vortex circles at this radius, at Mach 0.05.
RADIUS, SPEED = 0.01, 0.05 * AIR.sound_speed
CIRCULATION, TURNING = 4 * np.pi * RADIUS * SPEED, SPEED / RADIUS
CORE = 0.2 * RADIUS
PERIOD = np.pi / TURNING
DISTANCE = 50.0


def flow(x: np.ndarray, y: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
    """Bernoulli's pressure, and the velocity. The flow is irrotational outside the cores."""
    velocity, head = 0j * x, 0 * x
    for center in RADIUS * np.exp(1j * TURNING * time) * np.array([1, -1]):
        offset = x + 1j * y - center
        squared = np.maximum(np.abs(offset) ** 2, 1e-30)
        own = 1j * CIRCULATION / (2 * np.pi) * offset / squared * -np.expm1(-squared / CORE**2)
        velocity += own
        head += (own.conj() * 1j * TURNING * center).real
    return AIR.density * (head - np.abs(velocity) ** 2 / 2), np.column_stack(
        [velocity.real, velocity.imag, 0 * x]
    )


def exact(x: float, y: float, times: np.ndarray) -> np.ndarray:
    """The sound, by matched asymptotic expansions."""
    size = AIR.density * CIRCULATION**4 / (64 * np.pi**3 * RADIUS**4 * AIR.sound_speed**2)
    wave = hankel2(2, 2 * TURNING / AIR.sound_speed * np.hypot(x, y))
    return (-1j * size * wave * np.exp(2j * (TURNING * times - np.arctan2(y, x)))).real


def write_frames(folder: Path, periods: int = 10, frames_a_period: int = 12) -> Path:
    folder.mkdir(exist_ok=True)
    mesh = pyvista.ImageData(
        dimensions=(105, 105, 1), spacing=[RADIUS / 8] * 3, origin=(-6.5 * RADIUS, -6.5 * RADIUS, 0)
    )
    x, y, _ = mesh.cell_centers().points.T.astype(float)
    entries = []
    for number, time in enumerate(np.arange(periods * frames_a_period + 1) * PERIOD / frames_a_period):
        mesh.cell_data["p"], mesh.cell_data["U"] = flow(x, y, time)
        mesh.save(folder / f"{number}.vti")
        entries.append(f'<DataSet timestep="{time}" file="{number}.vti"/>')
    series = folder / "flow.pvd"
    series.write_text(f'<VTKFile type="Collection"><Collection>{"".join(entries)}</Collection></VTKFile>')
    return series


if __name__ == "__main__":
    source = gpulbm.FlowSource(
        write_frames(Path("vortex_pair")), center=(0, 0), inner=2 * RADIUS, outer=6 * RADIUS
    )
    with gpulbm.Simulation(None, "D2Q5", AIR, sources=[source], listeners={"far": (DISTANCE, 0)}) as sim:
        sim.run()
        near, grid = sim.field("pressure"), sim.grid
    far = sim.record("far")
    wanted, late = exact(DISTANCE, 0, far.time), far.time > far.time[0] + 4 * PERIOD
    error = np.linalg.norm((far.pressure - wanted)[late]) / np.linalg.norm(wanted[late])
    print(f"{DISTANCE:g} m away, the sound is {error:.1%} from the exact one")

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), width_ratios=(1, 1.7), layout="constrained")
    extent, size = np.column_stack([grid.origin, grid.upper]).ravel(), np.quantile(np.abs(near), 0.85)
    image = left.imshow(near.T, "RdBu_r", vmin=-size, vmax=size, origin="lower", extent=extent)
    figure.colorbar(image, label="pressure (Pa)", extend="both")
    left.add_patch(plt.Circle((0, 0), source.outer, fill=False))
    left.set(title="The whole grid, and the window", xlabel="x (m)", ylabel="y (m)")
    right.plot(1000 * far.time, wanted, color="0.75", linewidth=4, label="exact")
    right.plot(1000 * far.time, far.pressure, label="gpulbm, fading in")
    right.set(title=f"{DISTANCE:g} m away", xlabel="time (ms)", ylabel="pressure (Pa)")
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    figure.savefig("vortex_pair.png", dpi=110)
