"""Sound of 100 Hz over grass in a wind: a shadow upwind, and a duct downwind."""

import matplotlib.pyplot as plt
import numpy as np

import gpulbm

FREQUENCY, SOURCE, REACH, HEIGHT, SPACING = 100, (0.0, 2.0), 120, 40, 0.2
# Of the tone whose level is drawn: the peak of its volume velocity, in m²/s
STRENGTH = 0.01
GRASS = gpulbm.Material.porous(flow_resistivity=2e5)


def wind(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """Zero at the ground, and 20 m/s aloft."""
    return 20 * np.tanh(y / 12), 0


if __name__ == "__main__":
    grid = gpulbm.Grid((round(2 * REACH / SPACING), round(HEIGHT / SPACING)), SPACING, origin=(-REACH, 0))
    sky = gpulbm.Absorbing()
    with gpulbm.Simulation(
        grid,
        "D2Q5",
        gpulbm.Gas.air(),
        background=gpulbm.Background(wind, equations="acoustic"),
        boundaries={"x-": sky, "x+": sky, "y-": GRASS, "y+": sky},
        sources=[gpulbm.Monopole(SOURCE, gpulbm.Ricker(FREQUENCY))],
        maps={"air": gpulbm.Map(grid.origin, grid.upper, frequencies=[FREQUENCY])},
    ) as sim:
        sim.run(until=0.5)
    air = sim.map("air")

    level = 20 * np.log10(np.abs(air.response[0]) * STRENGTH / np.sqrt(2) / 20e-6)
    x, at_ear = air.centers(0), level[:, int(1.5 / SPACING)]
    upwind, downwind = np.interp([-100, 100], x, at_ear)
    print(f"100 m away, 1.5 m up: {upwind:.1f} dB upwind, {downwind:.1f} dB downwind")

    figure, (top, bottom) = plt.subplots(2, figsize=(10, 4.8), sharex=True, layout="constrained")
    extent = (-REACH, REACH, 0, HEIGHT)
    image = top.imshow(level.T, "magma", aspect="auto", vmin=45, vmax=90, origin="lower", extent=extent)
    figure.colorbar(image, label="level (dB re 20 µPa)")
    top.set(title=f"{FREQUENCY} Hz, in a wind from the left", ylabel="height (m)")
    bottom.plot(x, at_ear)
    bottom.set(xlabel="distance downwind (m)", ylabel="level at 1.5 m (dB re 20 µPa)")
    bottom.grid(alpha=0.3)
    figure.savefig("ground_wind.png", dpi=110)
