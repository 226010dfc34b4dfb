"""The picture of the probes' signals and spectra. It reads their table a part at a time."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpulbm.drawing import picture
from gpulbm.errors import InputError
from gpulbm.io.pictures.slices import labelled
from gpulbm.io.results.probes import count_rows, read_table

MOST_PROBES = 64
MOST_LEGEND_NAMES = 24
# A longer signal is drawn as the least and the greatest value of this many stretches.
STRETCHES = 1024
# A longer signal's spectrum is the energy of segments of twice this length, which overlap by half.
HOP = 1 << 13
# Zeros after a short signal make its spectrum's curve smooth.
PADDING = 4


def shown_probes(summary: dict[str, Any]) -> list[str]:
    return [name for name, _ in summary["physics"]["probes"]][:MOST_PROBES]


def name_probes(figure: Any, lines: Sequence[Any], summary: dict[str, Any]) -> None:
    """Adds the legend, and says so if some probes are left out."""
    names = [name[:30] for name in shown_probes(summary)[:MOST_LEGEND_NAMES]]
    # Names are set afterwards, or one with a leading underscore would be left out.
    legend = figure.legend(lines[: len(names)], ["probe"] * len(names), loc="outside right upper")
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
    if (count := len(summary["physics"]["probes"])) > MOST_PROBES:
        figure.suptitle(f"The first {MOST_PROBES} of {count:,} probes")


def draw_probes(path: Path, table: Path, summary: dict[str, Any]) -> Path:
    units = summary["units"]
    probes, samples = len(shown_probes(summary)), count_rows(table)
    if not samples:
        raise InputError(f"{table} has no rows. Resume the run to write it again.")
    outline, spectra = _Outline(samples), _Spectra(samples, probes)
    for rows in read_table(table, columns=1 + probes, rows=HOP):
        outline.add(rows)
        spectra.add(rows[:, 1:])
    with picture(path, width=9, height=6, dpi=130) as figure:
        above, below = figure.subplots(2)
        lines = above.plot(*outline.curves(), linewidth=1)
        above.set(
            xlabel=labelled("time", units["time"]), ylabel=labelled("pressure", units["pressure"]), xmargin=0
        )
        below.plot(*spectra.curves(summary["dt"], summary["highest_frequency"]), linewidth=1)
        below.set(
            xlabel=labelled("frequency", units["time"].replace("s", "Hz")), ylabel="level (dB below the peak)"
        )
        below.set(xlim=(0, summary["highest_frequency"]), ylim=(-70, 3))
        name_probes(figure, lines, summary)
        above.grid()
        below.grid()
    return path


class _Outline:
    """As many points as the picture can show, with every peak kept."""

    def __init__(self, samples: int) -> None:
        self.stretch = math.ceil(samples / STRETCHES)
        self.parts: list[np.ndarray] = []
        self.rows_seen = 0

    def add(self, rows: np.ndarray) -> None:
        """Takes `[step, time and each probe]`."""
        starts = np.union1d([0], np.arange(-self.rows_seen % self.stretch, len(rows), self.stretch))
        self.rows_seen += len(rows)
        if self.stretch > 2:
            extremes = [extreme.reduceat(rows, starts) for extreme in (np.minimum, np.maximum)]
            rows = np.stack(extremes, axis=1).reshape(-1, rows.shape[1])
        self.parts.append(rows)

    def curves(self) -> tuple[np.ndarray, np.ndarray]:
        points = np.concatenate(self.parts)
        return points[:, 0], points[:, 1:]


class _Spectra:
    """The squares of the segments' windows add up to 1, so every step counts alike."""

    def __init__(self, samples: int, probes: int) -> None:
        self.samples = samples
        self.is_short = samples <= HOP
        self.length = PADDING * samples if self.is_short else 2 * HOP
        self.energies = np.zeros((self.length // 2 + 1, probes))
        self.previous = np.zeros((HOP, probes))
        self.steps_seen = 0

    def add(self, pressures: np.ndarray) -> None:
        """Takes `HOP` steps, or the last ones."""
        steps_left = self.samples - 1 - self.steps_seen - np.arange(len(pressures))
        self.steps_seen += len(pressures)
        # Fading out the last fifth keeps the cut there from filling the spectrum.
        fade = np.sin(np.pi / 2 * np.minimum(5 * steps_left / self.samples, 1)) ** 2
        faded = pressures * fade[:, None]
        if self.is_short:
            self.energies += np.abs(np.fft.rfft(faded, self.length, axis=0)) ** 2
            return
        self._add_segment(faded)
        if self.steps_seen == self.samples:
            self._add_segment(faded[:0])

    def _add_segment(self, later: np.ndarray) -> None:
        window = np.sin(np.pi * (np.arange(self.length) + 0.5) / self.length)
        for probe, halves in enumerate(zip(self.previous.T, later.T, strict=True)):
            segment = np.concatenate(halves)
            self.energies[:, probe] += np.abs(np.fft.rfft(segment * window[: len(segment)], self.length)) ** 2
        self.previous = later

    def curves(self, dt: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and each probe's level at them in decibels below the highest of all."""
        frequencies = np.fft.rfftfreq(self.length, dt)
        shown = slice(np.searchsorted(frequencies, highest) + 1)
        shares = self.energies[shown] / (self.energies.max() or 1)
        return frequencies[shown], 10 * np.log10(np.maximum(shares, 1e-12))
