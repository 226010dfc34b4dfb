"""The plain data of a model, against tables and simple arithmetic."""

import numpy as np
import pytest
from helpers import simulation64

from gpulbm import Gas, GaussPulse, Grid


def test_air_is_that_of_the_tables():
    """Handbooks give dry air at 20 °C and one atmosphere 1.204 kg/m³ and 343.2 m/s."""
    air = Gas.air()
    assert air.density == pytest.approx(1.204, abs=5e-4)
    assert air.sound_speed == pytest.approx(343.2, abs=0.05)


def test_a_grid_counts_from_its_origin():
    grid = Grid((4, 2), 0.5, origin=(-1, 10))
    assert (grid.dimension, grid.cells, grid.upper) == (2, 8, (1, 11))
    assert grid.centers(0).tolist() == [-0.75, -0.25, 0.25, 0.75]
    assert grid.centers(1).tolist() == [10.25, 10.75]


def test_a_pulse_halves_at_its_half_width():
    pulse = GaussPulse((1, 2), half_width=5, amplitude=8)
    # These are 0, 5 and 10 from the centre.
    assert pulse(np.array([1, 4, -7]), np.array([2, 6, 8])) == pytest.approx([8, 4, 0.5])


def test_totals_are_in_the_units_of_the_gas():
    gas = Gas(1.3, density=2.0, temperature=3.0, gas_constant=5.0)
    with simulation64((4, 5), spacing=0.5, gas=gas, backend="numpy") as sim:
        sim.initialize(density=0.1, velocity=[3.0, -1.0])
        totals = sim.totals()
    area = 2 * 2.5
    assert totals.mass == pytest.approx(0.1 * area)
    assert totals.momentum == pytest.approx([2 * 3 * area, 2 * -1 * area])
    # The ideal gas law, at a constant temperature
    assert totals.max_pressure == pytest.approx(0.1 * 5 * 3)


@pytest.mark.parametrize("left_out", ["density", "temperature", "pressure"])
@pytest.mark.parametrize("lattice", ["D2Q5", "D2Q5-diatomic"])
def test_any_two_scalars_give_the_third_by_the_ideal_gas_law(lattice, left_out):
    """The diatomic D2Q5 is the one lattice whose own density at rest is not 1."""
    gas = Gas(1.3, density=2.0, temperature=3.0, gas_constant=5.0)
    state = {"density": 0.1, "temperature": 0.4, "pressure": 5 * (3 * 0.1 + 2 * 0.4)}
    with simulation64((2, 2), lattice, gas=gas, backend="numpy") as sim:
        sim.initialize(**{name: value for name, value in state.items() if name != left_out})
        for name, value in state.items():
            assert sim.field(name) == pytest.approx(value)
