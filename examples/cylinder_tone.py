"""The tone of a cylinder, from a flow by lbmpy, beside Curle's formula. Diameter and sound speed are 1."""

import sys
from importlib.util import find_spec

import h5py
import matplotlib.pyplot as plt
import numpy as np
from scipy.special import hankel1

import gpulbm

REYNOLDS, CELLS_A_DIAMETER, LATTICE_SPEED = 150, 12, 0.1
MACH = LATTICE_SPEED * np.sqrt(3)
DURATION, FADE, STEADY = 300, 60, 150  # The sound is analysed from STEADY on.
RADIUS, ANGLES = 60, np.radians(np.arange(0, 360, 10))
LISTENERS = RADIUS * np.array([np.cos(ANGLES), np.sin(ANGLES)])


def shed_vortices() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, the cylinder's force on the fluid, and the velocity across the wake, from lbmpy."""
    from lbmpy import LBMConfig, LBStencil, Method
    from lbmpy.boundaries import UBB, ExtrapolationOutflow, NoSlip
    from lbmpy.lbstep import LatticeBoltzmannStep
    from pystencils.slicing import slice_from_direction

    n, stencil, steps_a_frame = CELLS_A_DIAMETER, LBStencil("D2Q9"), 20
    rate = 1 / (3 * LATTICE_SPEED * n / REYNOLDS + 0.5)
    method = LBMConfig(stencil=stencil, method=Method.CUMULANT, relaxation_rate=rate, compressible=True)
    flow = LatticeBoltzmannStep((24 * n, 12 * n), periodicity=(False, True), lbm_config=method)
    walls, cylinder = flow.boundary_handling, NoSlip()
    walls.set_boundary(UBB((LATTICE_SPEED, 0)), slice_from_direction("W", 2))
    walls.set_boundary(ExtrapolationOutflow(stencil[4], flow.method), slice_from_direction("E", 2))
    walls.set_boundary(cylinder, mask_callback=lambda x, y: np.hypot(x - 8 * n, y - 6 * n) < n / 2)
    for block in flow.data_handling.iterate(ghost_layers=True):
        velocity = block[flow.velocity_data_name]
        velocity[..., 0] = LATTICE_SPEED
        velocity[9 * n : 10 * n, 5 * n : 7 * n, 1] = LATTICE_SPEED / 2  # Starts the shedding.
    flow.set_pdf_fields_from_macroscopic_values()
    flow.run(600 * n)

    times = np.arange(0, DURATION + 5, steps_a_frame / (np.sqrt(3) * n))
    forces, wake = [], []
    for _ in times:
        flow.run(steps_a_frame)
        forces.append(-3 / n * np.array(walls.force_on_boundary(cylinder)))
        wake.append(float(flow.velocity[10 * n, 6 * n, 1]))
    return times, np.array(forces), np.array(wake)


def write_sources(path: str, times: np.ndarray, forces: np.ndarray) -> None:
    """The cylinder is small beside the wavelength, so its unsteady force is spread over its cells."""
    spacing = 1 / CELLS_A_DIAMETER
    x = np.arange(-1 + spacing / 2, 1, spacing)
    inside = np.hypot(x[:, None], x) < 0.5
    fade = np.sin(np.pi / 2 * np.minimum(times / FADE, 1)) ** 2
    unsteady = fade[:, None] * (forces - forces.mean(axis=0))
    with h5py.File(path, "w") as file:
        file["time"] = times
        file["force"] = unsteady[:, :, None, None] * inside / (inside.sum() * spacing**2)
        file.attrs.update(origin=(x[0], x[0]), spacing=spacing)


def listen(path: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, the pressure at each listener, and the last pressure field."""
    with gpulbm.Simulation(
        gpulbm.Grid((280, 280), 0.5, origin=(-70, -70)),
        "D2Q5",
        gpulbm.Gas(gamma=1.4, temperature=1 / 1.4),
        background=gpulbm.Background((MACH, 0), equations="euler"),  # The form that takes any force.
        boundaries=gpulbm.Absorbing(),
        sources=[gpulbm.SourceField((-1, -1), (1, 1), force=path)],
        probes={str(number): place for number, place in enumerate(LISTENERS.T)},
    ) as sim:
        sim.run(until=DURATION)
        heard = [sim.record(str(number)) for number in range(len(ANGLES))]
        return heard[0].time, np.array([record.pressure for record in heard]), sim.field("pressure")


def amplitude(times: np.ndarray, signals: np.ndarray, frequency: float | np.ndarray) -> np.ndarray:
    """The complex amplitude for exp(-i w t), through a Hann window."""
    window = np.sin(np.pi * np.clip((times - STEADY) / (DURATION - STEADY), 0, 1)) ** 2
    unsteady = signals - np.average(signals, axis=-1, weights=window, keepdims=True)
    return 2 * (unsteady * window) @ np.exp(2j * np.pi * np.multiply.outer(times, frequency)) / window.sum()


def strongest_frequency(times: np.ndarray, signal: np.ndarray) -> float:
    frequencies = MACH * np.arange(0.1, 0.5, 0.0002)
    return float(frequencies[np.abs(amplitude(times, signal, frequencies)).argmax()])


def curle(force: np.ndarray, frequency: float) -> np.ndarray:
    """The listeners' pressure for a compact body in 2D: -force . grad G, with G convected by the stream."""
    x, y = LISTENERS
    squeeze = 1 - MACH**2
    k, distance = 2 * np.pi * frequency / squeeze, np.sqrt(x**2 + squeeze * y**2)
    h0, h1 = hankel1(0, k * distance), hankel1(1, k * distance)
    slope = np.array([1j * MACH * h0 + h1 * x / distance, h1 * squeeze * y / distance])
    return 1j * k / (4 * np.sqrt(squeeze)) * np.exp(-1j * k * MACH * x) * (force @ slope)


if __name__ == "__main__":
    if find_spec("lbmpy") is None:
        sys.exit("This example computes its flow with lbmpy. Install it: pip install lbmpy")
    sys.modules["cupy"] = None  # lbmpy fails if it finds CuPy but no GPU.
    flow_times, forces, wake = shed_vortices()
    del sys.modules["cupy"]
    write_sources("cylinder_sources.h5", flow_times, forces)
    times, pressures, field = listen("cylinder_sources.h5")

    shedding = strongest_frequency(flow_times, wake)
    force = amplitude(flow_times, forces.T, shedding)
    heard, formula = np.abs(amplitude(times, pressures, shedding)), np.abs(curle(force, shedding))
    across = len(ANGLES) // 4
    tone = strongest_frequency(times, pressures[across])
    print(f"Strouhal number: wake {shedding / MACH:.4f}, tone {tone / MACH:.4f}")
    print(f"Drag coefficient {-2 * forces[:, 0].mean() / MACH**2:.2f}")
    print(f"Amplitude of the lift coefficient {2 * abs(force[1]) / MACH**2:.2f}")
    print(f"Amplitude across the stream: {heard[across]:.3e}, Curle {formula[across]:.3e}")
    print(f"Along the stream: {20 * np.log10(heard[[0, 2 * across]].max() / heard[across]):.0f} dB")
    print(f"Pattern's error against Curle: {np.linalg.norm(heard - formula) / np.linalg.norm(formula):.1%}")

    figure = plt.figure(figsize=(10, 4.4), layout="constrained")
    left, right = figure.add_subplot(121), figure.add_subplot(122, projection="polar")
    image = left.imshow(field.T, "RdBu_r", vmin=-2e-4, vmax=2e-4, origin="lower", extent=(-70, 70, -70, 70))
    figure.colorbar(image, label="pressure / \u03c1c²")
    left.plot(*LISTENERS, "k.", markersize=3)
    left.set(title=f"Mach {MACH:.2f}, from the left", xlabel="x / diameter", ylabel="y / diameter")
    right.plot(ANGLES, 1e4 * heard, "o", label="gpulbm")
    right.plot(np.r_[ANGLES, 0], 1e4 * np.r_[formula, formula[0]], "k--", linewidth=0.8, label="Curle")
    right.set(title=f"The tone's amplitude at {RADIUS} diameters, in 10⁻⁴ \u03c1c²")
    figure.legend(loc="lower right", frameon=False)
    figure.savefig("cylinder_tone.png", dpi=110)
