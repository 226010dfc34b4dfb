"""Names and writes sound files."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gpulbm.files import replacing

WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)$", re.IGNORECASE)


def write_wav(path: Path, samples: np.ndarray, rate: int) -> None:
    from scipy.io import wavfile

    with replacing(path) as scratch:
        wavfile.write(scratch, rate, samples.astype(np.float32))


def wav_names(probes: Iterable[str]) -> dict[str, str]:
    """A file name for each probe that stays in its folder, and differs from the others in any letter case."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    last_numbers: dict[str, int] = {}
    for probe in probes:
        stem = re.sub(r"^-|[^\w-]", "_", probe)[:50]
        stem += "_" * bool(WINDOWS_DEVICES.match(stem))
        name = f"{stem}.wav"
        while name.casefold() in taken:
            number = last_numbers[stem.casefold()] = last_numbers.get(stem.casefold(), 1) + 1
            name = f"{stem}-{number}.wav"
        taken.add(name.casefold())
        names[probe] = name
    return names
