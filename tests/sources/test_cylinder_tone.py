"""The acoustic half of the cylinder's tone, from a force that is known."""

import numpy as np
import pytest

from examples import cylinder_tone as example


def test_an_oscillating_lift_sounds_as_curle_says(tmp_path):
    frequency, times, path = 0.032, np.arange(example.DURATION + 5.0), str(tmp_path / "sources.h5")
    example.write_sources(path, times, np.outer(np.cos(2 * np.pi * frequency * times), (0, 0.01)))
    times, pressures, _ = example.listen(path)
    wanted = example.curle(np.array([0, 0.01]), frequency)
    heard = example.amplitude(times, pressures, frequency)
    assert np.linalg.norm(heard - wanted) < 0.03 * np.linalg.norm(wanted)
    assert example.strongest_frequency(times, pressures[9]) == pytest.approx(frequency, rel=0.005)
