"""The ready-made signals, against their closed forms and their spectra."""

import math

import numpy as np
import pytest

from gpulbm import Gauss, Ricker, Tone


def spectrum(signal, frequency):
    """The size of the Fourier transform of a signal that is over within a second."""
    times = np.arange(0, 1, 1e-4)
    return abs(np.sum(signal(times) * np.exp(-2j * np.pi * frequency * times))) * 1e-4


def test_a_gauss_signal_falls_to_one_over_e_at_its_frequency():
    signal = Gauss(40, amplitude=3)
    assert signal(1.5 / 40) == pytest.approx(3)
    assert spectrum(signal, 40) / spectrum(signal, 0) == pytest.approx(1 / math.e)


def test_a_ricker_wavelet_is_the_second_derivative_of_a_gaussian():
    times, interval = np.linspace(0, 0.1, 101), 1e-6

    def bell(time):
        return np.exp(-((np.pi * 40 * (time - 0.05)) ** 2))

    curvature = (bell(times + interval) - 2 * bell(times) + bell(times - interval)) / interval**2
    wanted = 3 * curvature / curvature[50]
    assert Ricker(40, amplitude=3, delay=0.05)(times) == pytest.approx(wanted, abs=1e-6)


def test_a_ricker_wavelet_adds_no_volume_and_peaks_at_its_frequency():
    levels = [spectrum(Ricker(40), frequency) for frequency in range(100)]
    assert np.argmax(levels) == 40
    assert levels[0] < 1e-8 * levels[40]


def test_a_tone_fades_in_over_its_ramp_and_is_then_a_sine():
    tone = Tone(10, amplitude=3, ramp_periods=2.5)
    crests = (np.arange(5) + 0.25) / 10
    raised_cosine = [(1 - math.cos(math.pi * part)) / 2 for part in (0.1, 0.5, 0.9, 1, 1)]
    assert tone(crests) == pytest.approx(3 * np.array(raised_cosine))
    later = np.linspace(0.25, 1, 50)
    assert tone(later) == pytest.approx(3 * np.sin(20 * np.pi * later))
