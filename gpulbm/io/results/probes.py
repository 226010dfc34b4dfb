"""What the probes heard, as CSV and WAV."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpulbm.errors import InputError
from gpulbm.files import write_csv
from gpulbm.io.wav import wav_names, write_wav
from gpulbm.model.signals import resample

HEADROOM = 0.9


def write_table(path: Path, names: Sequence[str], dt: float, pressures: np.ndarray) -> None:
    """`pressures[step, probe]`."""
    write_csv(path, ["time", *names], ([step * dt, *row.tolist()] for step, row in enumerate(pressures)))


def read_table(path: Path) -> np.ndarray:
    """`[step, time and each probe]`."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            return np.array(list(csv.reader(file))[1:], float, ndmin=2)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} ({error}). Resume the run to write it again.") from None


def write_sounds(
    folder: Path, names: Sequence[str], dt: float, pressures: np.ndarray, rate: int
) -> dict[str, Any]:
    """All files share one scale, so that their levels compare."""
    sounds = [resample(column, 1 / dt, rate) for column in pressures.T]
    full_scale = max(float(np.abs(sound).max(initial=0)) for sound in sounds) / HEADROOM or 1.0
    files = wav_names(names)
    for file, sound in zip(files.values(), sounds, strict=True):
        write_wav(folder / file, sound / full_scale, rate)
    return {"rate": rate, "pascals_at_full_scale": full_scale, "files": files}
