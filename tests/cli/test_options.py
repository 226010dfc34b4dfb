"""An option changes the answer as theory says it must."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from gpulbm.cli.main import app


def printed(line):
    return json.loads(CliRunner().invoke(app, [*line.split(), "--json"], catch_exceptions=False).stdout)


def test_the_advised_spacing_is_in_proportion_to_the_sound_speed():
    def spacing(sound_speed):
        return printed(f"dispersion D2Q5 --frequency 500 --sound-speed {sound_speed}")["lattices"][0][
            "spacing"
        ]

    assert spacing(1500) == pytest.approx(5 * spacing(300))


def test_gamma_splits_the_pulse_between_sound_and_entropy():
    """The pulse is one of density alone, so 1 / gamma of it is sound. Only that part has an error."""
    line = "pulse --lattice D2Q5 --cells 40 --backend numpy --dtype float64 --gamma"
    sound_errors = [printed(f"{line} {gamma}")["error"]["density"] * gamma for gamma in (1.2, 2)]
    assert sound_errors[0] == pytest.approx(sound_errors[1])


def test_tau_makes_the_pulse_first_order():
    line = "pulse --lattice D2Q5 --until 0.5 --backend numpy --tau 0.8 --cells"
    coarse, fine = (printed(f"{line} {cells}")["error"]["density"] for cells in (80, 160))
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.15)
