"""What the probes heard, as CSV and WAV: in the user's units, and after the air's absorption."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from gpulbm.cases.plan import Plan
from gpulbm.errors import InputError
from gpulbm.files import write_csv
from gpulbm.results.record_file import RecordFile
from gpulbm.results.sounds import wav_names, write_wav
from gpulbm.sources.signals import resample

HEADROOM = 0.9
# AmbiX orders its channels W, Y, Z, X. These are the axes of the last three.
AMBIX_AXES = (1, 2, 0)


def write_table(path: Path, plan: Plan, records: RecordFile) -> dict[str, float]:
    """Gives each probe's largest |pressure|."""
    problem = plan.problem
    peaks = np.zeros(len(problem.probes))

    def pressures() -> Iterator[list[float]]:
        blocks = (rows[:, :, 0] * problem.units.pressure for rows in records.blocks())
        for rows in problem.air.stream(blocks) if problem.air else blocks:
            np.maximum(peaks, np.abs(rows).max(axis=0, initial=0), out=peaks)
            yield from (row.tolist() for row in rows)

    lines = ([step * problem.units.time, *row] for step, row in enumerate(pressures()))
    write_csv(path, ["time", *problem.probes], lines)
    return dict(zip(problem.probes, peaks.tolist(), strict=True))


@contextmanager
def _rows_of(path: Path) -> Iterator[Iterator[str]]:
    try:
        with path.open(encoding="utf-8-sig") as file:
            yield islice(file, 1, None)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} ({error}). Resume the run to write it again.") from None


def count_rows(path: Path) -> int:
    with _rows_of(path) as lines:
        return sum(1 for _ in lines)


def read_table(path: Path, columns: int, rows: int) -> Iterator[np.ndarray]:
    """The first columns of a table of numbers, as `[row, column]`, this many rows at a time."""
    with _rows_of(path) as lines:
        for first in lines:
            part = (line for piece in ([first], islice(lines, rows - 1)) for line in piece)
            yield np.loadtxt(part, delimiter=",", usecols=range(columns), ndmin=2)


@contextmanager
def heard_by_probe(plan: Plan, records: RecordFile, velocity: bool) -> Iterator[Callable[[int], np.ndarray]]:
    """For a probe's number, `[step, pressure]` or `[step, pressure and velocity]`."""
    units = plan.problem.units
    scales = [units.pressure] + [units.velocity] * (plan.problem.scheme.dimension * velocity)
    with records.by_probe() as record_of:

        def heard(probe: int) -> np.ndarray:
            values = record_of(probe)[:, : len(scales)] * scales
            return plan.problem.air.apply(values) if plan.problem.air else values

        yield heard


def write_sounds(folder: Path, plan: Plan, records: RecordFile) -> dict[str, Any]:
    """All files share one scale, so that their levels compare. One sound is in memory at a time."""
    units, output = plan.problem.units, plan.tables.output
    files = wav_names(plan.problem.probes)
    rate = output.wav_rate
    assert rate
    is_ambix = output.wav_format == "ambix"
    # An impulse response keeps its spectrum, not its height: its samples are summed by a convolution.
    gain = 1 / (units.time * rate) if plan.is_impulse_response else 1.0
    with heard_by_probe(plan, records, velocity=is_ambix) as heard:

        def sound(probe: int) -> np.ndarray:
            impedance = units.gas.density * units.gas.sound_speed
            channels = _ambix(heard(probe), impedance) if is_ambix else heard(probe)[:, 0]
            return resample(channels * gain, 1 / units.time, rate)

        peak = max(float(np.abs(sound(probe)).max(initial=0)) for probe in range(len(files)))
        full_scale = peak / HEADROOM or 1.0
        for probe, file in enumerate(files.values()):
            write_wav(folder / file, sound(probe) / full_scale, rate)
    return {
        "rate": rate,
        "format": output.wav_format,
        "impulse_response": plan.is_impulse_response,
        "pascals_at_full_scale": full_scale,
        "files": files,
    }


def _ambix(heard: np.ndarray, impedance: float) -> np.ndarray:
    """First order, SN3D. A channel points to where sound comes from, which is against its velocity."""
    pressure, *velocity = heard.T
    silence = np.zeros(len(heard))
    sides = [-impedance * velocity[axis] if axis < len(velocity) else silence for axis in AMBIX_AXES]
    return np.column_stack([pressure, *sides])
