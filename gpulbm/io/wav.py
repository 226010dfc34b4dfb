"""Sound files."""

import re
import struct
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gpulbm.errors import InputError
from gpulbm.files import replacing

WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)$", re.IGNORECASE)


def read_wav(path: Path, channel: int | None) -> tuple[np.ndarray, int]:
    """Samples with a full scale of 1, and their rate. Channels count from 1."""
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", wavfile.WavFileWarning)
            warnings.filterwarnings("ignore", "Chunk .* not understood")  # An editor's own notes
            rate, samples = wavfile.read(path)
    except (ArithmeticError, EOFError, NameError, OSError, ValueError, Warning, struct.error) as error:
        raise InputError(
            f"Cannot read {path} ({error}). Save it as a WAV file of integers or floats."
        ) from None
    channels = samples[:, None] if samples.ndim == 1 else samples
    if (channel or 1) > channels.shape[1] or (channel is None and channels.shape[1] > 1):
        raise InputError(f"{path} has {channels.shape[1]} channel(s). Choose one, as with channel = 1.")
    values = channels[:, (channel or 1) - 1].astype(float)
    if samples.dtype.kind == "f":
        return values, rate
    return values / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u"), rate


def write_wav(path: Path, samples: np.ndarray, rate: int) -> None:
    from scipy.io import wavfile

    with replacing(path) as scratch:
        wavfile.write(scratch, rate, samples.astype(np.float32))


def wav_names(probes: Iterable[str]) -> dict[str, str]:
    """A file name for each probe that stays in its folder, and differs from the others in any letter case."""
    names: dict[str, str] = {}
    for probe in probes:
        stem = re.sub(r"^-|[^\w-]", "_", probe)[:50]
        stem += "_" * bool(WINDOWS_DEVICES.match(stem))
        taken, name, number = {name.casefold() for name in names.values()}, f"{stem}.wav", 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}-{number}.wav"
        names[probe] = name
    return names
