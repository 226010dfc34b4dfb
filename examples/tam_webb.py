"""Tam and Webb's sound pulse, entropy spot and vortex at Mach 0.5, beside the exact solution.

L is the benchmark's unit of length, and the sound speed c is 1.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import j0

import gpulbm

MACH = 0.5
PULSE = gpulbm.GaussPulse((0, 0), half_width=3)
DENSITY = "density / the pulse's peak"


def spot(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.exp(-np.log(2) * ((x - 67) ** 2 + y**2) / 25)


def exact_density(x: np.ndarray, y: np.ndarray, time: float) -> np.ndarray:
    """The pulse spreads as it does at rest, and the flow carries it and the spot along."""
    x = x - MACH * time
    k = np.arange(0.001, 3, 0.002)
    spectrum = k * np.exp(-(k**2) / (4 * PULSE.exponent)) / (2 * PULSE.exponent)
    return 0.002 * j0(np.outer(np.hypot(x, y), k)) @ (spectrum * np.cos(k * time)) + 0.1 * spot(x, y)


if __name__ == "__main__":
    grid = gpulbm.Grid((400, 240), 0.5, origin=(-60, -60))
    gas = gpulbm.Gas(gamma=1.4, temperature=1 / 1.4)
    with gpulbm.Simulation(grid, "D2Q5", gas, background=gpulbm.Background((MACH, 0))) as sim:
        sim.initialize(
            pressure=PULSE,
            density=lambda x, y: PULSE(x, y) + 0.1 * spot(x, y),
            velocity=lambda x, y: 0.04 * spot(x, y) * np.array([y, 67 - x]),
        )
        sim.run(until=40)
        density, time = sim.field("density"), sim.time

    x, row = grid.centers(0), grid.shape[1] // 2
    exact = exact_density(x, grid.centers(1)[row], time)
    print(f"Error along the axis: {np.linalg.norm(density[:, row] - exact) / np.linalg.norm(exact):.1%}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.4), layout="constrained")
    image = left.imshow(density.T, "RdBu_r", vmin=-0.1, vmax=0.1, origin="lower", extent=(-60, 140, -60, 60))
    figure.colorbar(image, shrink=0.8, label=DENSITY)
    left.set(title=f"At c t / L = {time:.0f}", xlabel="x / L", ylabel="y / L")
    right.plot(x, density[:, row], linewidth=3, alpha=0.7, label="gpulbm")
    right.plot(x, exact, "k--", linewidth=0.8, label="exact")
    right.set(title="Along the axis", xlabel="x / L", ylabel=DENSITY)
    right.legend(loc=(0.25, 0.75), frameon=False)
    figure.savefig("tam_webb.png", dpi=110)
