"""The octave and third-octave bands of IEC 61260-1, and their filters."""

from typing import Any, NamedTuple

import numpy as np

from gpulbm import checks
from gpulbm.grid.band import Band

THIRDS_IN = {"octave": 3, "third": 1}
BAND_NOUNS = {"octave": "octave", "third": "third octave"}
# The nominal frequencies of a decade's third octaves
DECADE = (10, 12.5, 16, 20, 25, 31.5, 40, 50, 63, 80)
LOWEST_NOMINAL, HIGHEST_NOMINAL = 25, 20_000
# A Butterworth band-pass with this many pairs of poles meets class 1.
FILTER_ORDER = 3


class FilterBand(NamedTuple):
    nominal: float
    center: float
    lower: float
    upper: float

    def lies_in(self, band: Band) -> bool:
        return band.lowest <= self.lower and self.upper <= band.highest

    def sections(self, dt: float) -> np.ndarray:
        """Its causal filter, as SciPy's second-order sections."""
        from scipy.signal import butter

        return butter(FILTER_ORDER, (self.lower, self.upper), "bandpass", fs=1 / dt, output="sos")


def checked_bandwidth(bandwidth: Any) -> str:
    return checks.choice("choice of bands", bandwidth, THIRDS_IN)


def filter_bands(
    bandwidth: str, lowest: float = LOWEST_NOMINAL, highest: float = HIGHEST_NOMINAL
) -> dict[float, FilterBand]:
    """By nominal frequency."""
    thirds = THIRDS_IN[bandwidth]
    half = 10 ** (thirds / 20)
    bands = {}
    for number in range(-60, 60, thirds):
        decade, place = divmod(number, len(DECADE))
        nominal = float(f"{DECADE[place]}e{decade + 2}")
        center = 1000 * 10 ** (number / 10)
        if lowest <= nominal <= highest:
            name = int(nominal) if nominal.is_integer() else nominal
            bands[name] = FilterBand(name, center, center / half, center * half)
    return bands
