"""Decay times from runs of any length, beside those of a very long one: `python -m bench.coupled_rooms`."""

from collections.abc import Iterator

import numpy as np
import typer
from scipy import signal

import gpulbm
from gpulbm.cli.console import report, table

SPACING, LONG_RUN = 0.15, 6.0
ENDS = np.geomspace(0.1, 3, 22).tolist()
OCTAVES = {63: 10**1.8, 125: 10**2.1, 250: 10**2.4}
FEET = {"T20": -25, "T30": -35}


def coupled_rooms(seed: int) -> gpulbm.Simulation:
    """A dead room opens through a hatch into a live one. The source and the seat are each in either."""
    random = np.random.default_rng(seed)
    live, dead = (
        gpulbm.Material.from_absorption([125], [random.choice(choices)])
        for choices in ([0.02, 0.04, 0.08], [0.2, 0.35, 0.6])
    )
    wall, width, height = SPACING * random.integers([14, 2, 2], [24, 7, 10])
    hatch = SPACING * random.integers(1, 9)
    corners = [((0, 0), (hatch, 3)), ((hatch + width, 0), (3, 3)), ((hatch, height), (hatch + width, 3))]
    obstacles = [
        gpulbm.Box((wall, *lower), (wall + SPACING, *upper), material=live) for lower, upper in corners
    ]
    obstacles += [
        gpulbm.Box((0, 0, 2.09), (wall, 2.4, 2.1), material=dead),
        gpulbm.Box((0, 0, 0), (wall, 0.01, 2.1), material=dead),
    ]
    source_x, seat_x = np.where(random.random(2) < 0.7, [0.5, wall - 0.4], [5.8, wall + 0.6])
    return gpulbm.Simulation(
        gpulbm.Grid((42, 16, 14), SPACING),
        "D3Q7",
        gpulbm.Gas.air(),
        boundaries={"default": live, "x-": dead},
        obstacles=obstacles,
        sources=[gpulbm.Monopole((source_x, 0.7, 1.3), gpulbm.Impulse())],
        probes={"seat": (seat_x, *random.uniform(1.2, 1.9, 2))},
    )


def by_schroeder(record: gpulbm.Record, center: float, foot: float) -> float:
    band = signal.butter(
        3, center * 10 ** np.array([-0.15, 0.15]), "bandpass", fs=1 / record.time[1], output="sos"
    )
    energy = np.cumsum(signal.sosfilt(band, record.pressure)[::-1] ** 2)[::-1]
    level = 10 * np.log10(energy / energy[0] + 1e-30)
    fitted = (level <= -5) & (level >= foot)
    return float(-60 / np.polyfit(record.time[fitted], level[fitted], 1)[0])


def errors(seed: int) -> Iterator[float]:
    """Relative, of each time that a shorter run reports."""
    with coupled_rooms(seed) as simulation:
        reports = []
        for end in ENDS:
            simulation.run(until=end)
            reports.append(simulation.room_parameters("seat"))
        simulation.run(until=LONG_RUN)
    for octave, center in OCTAVES.items():
        for name, foot in FEET.items():
            right = by_schroeder(simulation.record("seat"), center, foot)
            times = (getattr(found[octave], name) for found in reports)
            yield from (abs(time / right - 1) for time in times if time)


def main(first: int = 0, count: int = 30) -> None:
    found = {seed: list(errors(seed)) for seed in range(first, first + count)}
    rows = ([seed, len(each), max(each, default=None)] for seed, each in found.items())
    report(False, {}, table(["seed", "times reported", "largest error"], rows))


if __name__ == "__main__":
    typer.run(main)
