"""A pulse scattered by a rigid cylinder, beside the series solution. The sound speed is 1."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import h1vp, hankel1, j0, jvp

import gpulbm

RADIUS, DISTANCE, HALF_WIDTH = 0.5, 4.0, 0.2
PULSE = gpulbm.GaussPulse((DISTANCE, 0), half_width=HALF_WIDTH)
PROBES = {"in front": (2.0, 0.0), "beside": (0.0, 2.0), "behind": (-2.0, 0.0)}
PRESSURE = "pressure / the pulse's peak"


def start(cells_a_radius: int) -> gpulbm.Simulation:
    grid = gpulbm.Grid((17 * cells_a_radius, 12 * cells_a_radius), RADIUS / cells_a_radius, origin=(-3, -3))
    sim = gpulbm.Simulation(
        grid,
        "D2Q5",
        gpulbm.Gas(gamma=1.4, temperature=1 / 1.4),
        boundaries=gpulbm.Absorbing(),
        obstacles=[gpulbm.Cylinder((0, 0), RADIUS)],
        probes=PROBES,
    )
    sim.initialize(pressure=PULSE)
    return sim


def series(position: tuple[float, float], times: np.ndarray) -> np.ndarray:
    """The free pulse and the scattered wave, each as an integral over the wave number."""
    x, y = position
    k, m = np.arange(0.005, 35, 0.01), np.arange(40)[:, None]
    with np.errstate(all="ignore"):  # High orders overflow at low k, where they add nothing.
        reflection = -jvp(m, k * RADIUS) / h1vp(m, k * RADIUS)
        terms = np.nan_to_num(reflection * hankel1(m, k * DISTANCE) * hankel1(m, k * np.hypot(x, y)))
    scattered = (np.where(m, 1, 0.5) * np.cos(m * np.arctan2(y, x)) * terms).sum(axis=0)
    spectrum = k * np.exp(-(k**2) / (4 * PULSE.exponent)) / (2 * PULSE.exponent)
    waves = spectrum * (j0(k * np.hypot(x - DISTANCE, y)) + scattered)
    return 0.01 * (np.exp(-1j * np.outer(times, k)) @ waves).real


if __name__ == "__main__":
    with start(cells_a_radius=80) as sim:
        sim.run(until=5.5)
        pressure = sim.field("pressure")
        sim.run(until=8.0)

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    image = left.imshow(pressure.T, "RdBu_r", vmin=-0.05, vmax=0.05, origin="lower", extent=(-3, 5.5, -3, 3))
    figure.colorbar(image, label=PRESSURE)
    left.add_patch(plt.Circle((0, 0), RADIUS, color="0.25"))
    left.set(title="At c t / diameter = 5.5", xlabel="x / diameter", ylabel="y / diameter")
    for name, position in PROBES.items():
        heard = sim.record(name)
        left.plot(*position, "o", markeredgecolor="black")
        right.plot(heard.time, heard.pressure, linewidth=3, alpha=0.7, label=name)
        (exact,) = right.plot(heard.time[::4], series(position, heard.time[::4]), "k--", linewidth=0.8)
    exact.set_label("series")
    right.set(title="At the three probes", xlabel="c t / diameter", ylabel=PRESSURE)
    right.legend(ncols=2, frameon=False)
    figure.savefig("cylinder.png", dpi=110)
