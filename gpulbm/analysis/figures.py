"""Figures of the pulse, of convergence, of dispersion and of speed."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpulbm.analysis.convergence import ROUND_OFF, Convergence
from gpulbm.analysis.dispersion import COARSEST, phase_speed_error
from gpulbm.analysis.exact import SIDE, ExactPulse
from gpulbm.drawing import picture, plain_log_ticks
from gpulbm.lattice.scheme import Scheme
from gpulbm.simulation import Simulation, engine_of

SYMBOLS = {
    "density": r"density $\rho'$",
    "velocity": "velocity $u'$",
    "temperature": r"temperature $\theta'$",
}
MARKERS = "os^Dv<>"
MOST_PIXELS = 1024


def draw_pulse(path: Path, simulation: Simulation, title: str) -> None:
    """The middle plane, and the middle line beside the exact solution. Every rank calls it."""
    grid = simulation.grid
    dimension, cells, side = grid.dimension, grid.shape[0], SIDE[grid.dimension]
    shown, middle = range(0, cells, -(-cells // MOST_PIXELS)), range(cells // 2, cells // 2 + 1)
    line = (shown, *[middle] * (dimension - 1))
    exact = ExactPulse(grid, simulation.gas, simulation.time).fields(line)
    every = slice(None, None, shown.step)
    found = {name: simulation.field(name, (every, *[middle[0]] * (dimension - 1))) for name in SYMBOLS}
    plane = simulation.field("pressure", (every, every, middle[0])[:dimension]) if dimension > 1 else None

    def draw() -> None:
        with picture(path, 5.6 if plane is None else 10, 4.2) as figure:
            *left, right = figure.subplots(1, 1 if plane is None else 2, squeeze=False)[0]
            figure.suptitle(title)
            if plane is not None:
                limit = np.abs(plane).max() or 1
                image = left[0].imshow(
                    plane.T, "RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=(0, side) * 2
                )
                left[0].set(xlabel="x", ylabel="y", title="pressure")
                figure.colorbar(image)
            x = grid.centers(0)[every]
            for name, symbol in SYMBOLS.items():
                right.plot(x, found[name].reshape(-1, x.size)[0], linewidth=3, alpha=0.7, label=symbol)
            for index, name in enumerate(SYMBOLS):
                right.plot(x, exact[name][0].ravel(), "k--", linewidth=0.8, label=None if index else "exact")
            right.set(xlabel="x, through the centre", xlim=(0, side))
            right.legend()

    engine_of(simulation).ranks.first(draw)


def draw_convergence(path: Path, studies: Mapping[str, Convergence], norm: str = "$L^2$ error") -> None:
    """A panel for each study, under its title."""
    with picture(path, 4.8 * len(studies), 4, dpi=200) as figure:
        panels = figure.subplots(1, len(studies), squeeze=False, sharey=True)[0]
        for axes, (title, study) in zip(panels, studies.items(), strict=True):
            for marker, (name, errors) in zip(MARKERS, study.errors.items(), strict=False):
                axes.loglog(
                    study.cells, errors, marker=marker, markerfacecolor="none", label=SYMBOLS.get(name, name)
                )
            if (largest := max(errors[0] for errors in study.errors.values())) > ROUND_OFF:
                slope = 2 * largest * (study.cells[0] / np.array(study.cells)) ** 2
                axes.loglog(study.cells, slope, "k--", linewidth=0.8, label="second order")
            else:
                axes.set_ylim(1e-19, 1e-13)
            axes.set(title=title, xlabel="cells a side")
            plain_log_ticks(axes, study.cells)
            axes.grid()
            axes.legend(loc="lower left")
        panels[0].set_ylabel(norm)


def main_directions(dimension: int) -> dict[str, tuple[int, ...]]:
    names = ("axis", "face diagonal" if dimension == 3 else "diagonal", "space diagonal")
    return {names[n]: (1,) * (n + 1) + (0,) * (dimension - n - 1) for n in range(dimension)}


def draw_dispersion(path: Path, scheme: Scheme) -> None:
    with picture(path, 5 * min(scheme.dimension, 2), 4) as figure:
        left, *right = figure.subplots(1, min(scheme.dimension, 2), squeeze=False)[0]
        figure.suptitle(f"Error in the speed of sound on {scheme.name}")
        cells = np.geomspace(COARSEST, 64, 80)
        for name, direction in main_directions(scheme.dimension).items():
            left.semilogx(cells, np.round(100 * phase_speed_error(scheme, cells, direction), 9), label=name)
        left.set(xlabel="cells a wavelength", ylabel="error (%)")
        plain_log_ticks(left, [4, 6, 8, 12, 16, 24, 32, 64])
        for axes in right:
            # In 3D, turn through the plane that holds an axis, a space diagonal and a face diagonal.
            angles = np.radians(np.linspace(0, 90, 91))
            across = np.sin(angles) / np.sqrt(scheme.dimension - 1)
            directions = np.transpose([np.cos(angles), *[across] * (scheme.dimension - 1)])
            for count in (6, 10, 20):
                errors = 100 * phase_speed_error(scheme, count, directions)
                axes.plot(np.degrees(angles), errors, label=f"{count} cells a wavelength")
            towards = "(0, 1, 1)" if scheme.dimension == 3 else "y"
            axes.set(xlabel=f"degrees from x towards {towards}", xticks=range(0, 91, 15))
        for axes in (left, *right):
            axes.grid()
            axes.legend()


def draw_speeds(path: Path, rows: Sequence[Mapping[str, Any]], title: str) -> None:
    with picture(path, 7, 1.4 + 0.32 * len(rows)) as figure:
        axes = figure.subplots()
        names = [f"{row['lattice']} {row['dtype']}, {row['cells']} cells a side" for row in rows]
        bars = axes.barh(range(len(rows)), [row["mlups"] for row in rows], tick_label=names)
        axes.bar_label(bars, [f" {row['bandwidth_fraction']:.0%}" for row in rows])
        axes.set(xlabel="million cell updates a second (labels: share of bandwidth)", xmargin=0.12)
        axes.invert_yaxis()
        figure.suptitle(title)
