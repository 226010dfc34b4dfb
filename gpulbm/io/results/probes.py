"""What the probes heard, as CSV and WAV."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from gpulbm.errors import InputError
from gpulbm.files import write_csv
from gpulbm.io.results.records import RecordFile
from gpulbm.io.wav import wav_names, write_wav
from gpulbm.model.problem import Problem
from gpulbm.model.signals import resample

HEADROOM = 0.9


def write_table(path: Path, problem: Problem, records: RecordFile) -> None:
    units = problem.units
    pressures = (row for rows in records.blocks() for row in rows[:, :, 0] * units.pressure)
    lines = ([step * units.time, *row.tolist()] for step, row in enumerate(pressures))
    write_csv(path, ["time", *problem.probes], lines)


def read_table(path: Path) -> np.ndarray:
    """`[step, time and each probe]`."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            return np.array(list(csv.reader(file))[1:], float, ndmin=2)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} ({error}). Resume the run to write it again.") from None


def write_sounds(folder: Path, problem: Problem, records: RecordFile, rate: int) -> dict[str, Any]:
    """All files share one scale, so that their levels compare. One sound is in memory at a time."""
    units, files = problem.units, wav_names(problem.probes)
    with records.by_probe() as record_of:

        def sound(probe: int) -> np.ndarray:
            return resample(record_of(probe)[:, 0] * units.pressure, 1 / units.time, rate)

        peak = max(float(np.abs(sound(probe)).max(initial=0)) for probe in range(len(files)))
        full_scale = peak / HEADROOM or 1.0
        for probe, file in enumerate(files.values()):
            write_wav(folder / file, sound(probe) / full_scale, rate)
    return {"rate": rate, "pascals_at_full_scale": full_scale, "files": files}
