"""Butterworth filters, as spectra. Importing `scipy.signal` for them would cost each run 25 MB."""

import numpy as np


def warped(frequency: np.ndarray | float, dt: float) -> np.ndarray:
    """Where the bilinear transform takes a digital filter's response from its analog model."""
    return np.tan(np.pi * dt * frequency)


def butterworth(s: np.ndarray, order: int) -> np.ndarray:
    """The low-pass whose corner is at `s = i`. Another `s` makes it a high-pass or a band-pass."""
    response = np.ones(len(s), complex)
    for pole in np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order)):
        response /= s - pole
    return response


def band_pass(values: np.ndarray, dt: float, lower: float, upper: float, order: int) -> np.ndarray:
    """Causal, from silence, and as long as `values`."""
    # In this many steps its ringing dies out, so that none wraps round to the start.
    ringing = round(30 / ((upper - lower) * dt))
    length = power_of_two(len(values) + ringing)
    spectrum = np.fft.rfft(values, length)
    s = 1j * warped(np.fft.rfftfreq(length, dt)[1:], dt)
    lower_edge, upper_edge = warped(lower, dt), warped(upper, dt)
    spectrum[0] = 0
    spectrum[1:] *= butterworth((s + lower_edge * upper_edge / s) / (upper_edge - lower_edge), order)
    return np.fft.irfft(spectrum, length)[: len(values)].copy()


def power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
