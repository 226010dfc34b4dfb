"""Materials in a background, and the tables of a case for flow."""

import h5py
import numpy as np
import pytest
from helpers import assert_same_results, noise, relative_error, simulation, simulation64, stored_results

import gpulbm
from gpulbm import Absorbing, Background, Box, InputError, Material, Monopole, Ricker, SourceField
from gpulbm.io import estimate_case, load_case, run_case

AIR = gpulbm.Gas.air()
GROUND = Material.porous(flow_resistivity=2e4)
FACES = {"default": Absorbing(8), "y-": GROUND}
WIND = Background(velocity=lambda x, y: [60 * np.tanh(y / 0.5), 0 * y])


def heard(spacing, steps=None, **options):
    scene = {"sources": [Monopole((0.3, 0.02), Ricker(150))], "probes": {"mic": (1.7, 0.01)}} | options
    faces = FACES | {"default": Absorbing(round(0.8 / spacing))}
    with simulation64(
        (round(2 / spacing), round(1 / spacing)), spacing=spacing, gas=AIR, boundaries=faces, **scene
    ) as sim:
        sim.run(until=0.022) if steps is None else sim.run(steps=steps)
        return sim.record("mic")


def test_in_a_breath_of_wind_a_ground_is_that_of_still_air():
    """The flow's scheme has a shorter step, so the two agree only as they converge."""
    errors = []
    for spacing in (0.05, 0.025):
        still = heard(spacing)
        moving = heard(spacing, background=Background((1e-3, 0), equations="acoustic"))
        errors.append(relative_error(np.interp(still.time, moving.time, moving.pressure), still.pressure))
    assert errors[1] < min(0.005, errors[0] / 2)


@pytest.mark.filterwarnings("ignore:The flow's shear is strong")
def test_a_ground_in_wind_is_the_same_on_every_back_end(compiled):
    found, wanted = (heard(0.1, 90, background=WIND, backend=name) for name in (compiled, "numpy"))
    assert relative_error(found.pressure, wanted.pressure) < 1e-11


def test_a_ground_in_wind_stays_stable():
    with simulation((20, 16), spacing=0.1, gas=AIR, boundaries=FACES, background=WIND) as sim:
        sim.initialize(pressure=noise((20, 16))["density"])
        energies = [sim.run(steps=steps) or sim.totals().energy for steps in (0, 10_000, 20_000)]
    assert energies[2] < 1.01 * energies[1] < energies[0]


def test_a_flow_that_slips_along_a_material_is_refused():
    with pytest.raises(InputError, match=r"slips along a material at the face y-, at Mach 0\.2"):
        heard(0.1, background=Background((70, 0)))
    liner = Box((-9, -9), (9, 0.2), material=GROUND)
    with pytest.raises(InputError, match="slips along a material on an obstacle"):
        simulation((9, 9), spacing=0.1, gas=AIR, obstacles=liner, background=Background((70, 0)))


def windy_case(folder, **changes):
    return {
        "lattice": "D2Q5",
        "gas": {"name": "air"},
        "grid": {"shape": [20, 16], "spacing": 0.1},
        "run": {"steps": 40, "backend": "cpu", "dtype": "float64"},
        "boundaries": {"default": {"type": "absorbing", "cells": 8}, "y-": {"material": "Grass"}},
        "materials": {"Grass": {"flow_resistivity": 2e4}},
        "background": {
            "profile": {
                "axis": "y",
                "positions": [0, 1],
                "velocity": [[0, 0], [60, 0]],
                "temperature": [280, 300],
            }
        },
        "source_fields": [
            {
                "lower": [0.5, 0.5],
                "upper": [1.0, 1.0],
                "volume": {"file": folder / "flow.h5", "array": "puff"},
            }
        ],
        "probes": {"mic": [1.7, 0.3]},
    } | changes


@pytest.fixture
def folder(tmp_path):
    times = np.linspace(0, 0.01, 21)
    with h5py.File(tmp_path / "flow.h5", "w") as file:
        file["time"] = times
        file.attrs.update(origin=[0.4, 0.4], spacing=[0.1, 0.1])
        file["puff"] = np.multiply.outer(np.sin(600 * times) ** 2, np.outer(*[np.hanning(8)] * 2))
    return tmp_path


def test_a_case_is_the_flow_that_it_describes_and_resumes(folder):
    case = windy_case(folder)
    assert estimate_case(load_case(case))["storage"] == "populations"
    assert run_case(load_case(case), folder / "unbroken")["equations"] == "euler"
    for steps in (17, 40):
        run_case(load_case(case, steps=steps), folder / "resumed", resume=True)
    assert_same_results(folder / "resumed", folder / "unbroken")
    wind = Background(lambda x, y: [60 * np.minimum(y, 1), 0 * y], lambda x, y: 280 + 20 * np.minimum(y, 1))
    puff = SourceField((0.5, 0.5), (1, 1), volume=(folder / "flow.h5", "puff"))
    scene = {"boundaries": FACES, "background": wind, "sources": [puff], "probes": {"mic": (1.7, 0.3)}}
    with simulation64((20, 16), spacing=0.1, gas=AIR, **scene) as sim:
        sim.run(steps=40)
    assert (
        relative_error(stored_results(folder / "unbroken")["probes"][:, 1], sim.record("mic").pressure) < 1e-9
    )
    with pytest.raises(InputError, match=r"different physics.*background"):
        run_case(load_case(case | {"background": {"temperature": 300}}), folder / "resumed", resume=True)


@pytest.mark.parametrize(
    ("background", "words"),
    [
        ({"profile": {"axis": "y", "positions": [1, 0], "temperature": [280, 290]}}, "greater than the last"),
        ({"profile": {"axis": "y", "positions": [0, 1], "temperature": [280]}}, "each of the 2 positions"),
        ({"profile": {"axis": "z", "positions": [0, 1], "temperature": [280, 290]}}, "no axis z"),
        ({"temperature": 9, "profile": {"axis": "y", "positions": [0, 1], "temperature": [1, 2]}}, "once"),
        ({"velocity": [400, 0]}, "Mach"),
    ],
)
def test_a_wrong_background_is_refused(background, words, folder):
    with pytest.raises(InputError, match=words):
        load_case(windy_case(folder, background=background))


def test_an_impulse_beside_a_source_field_is_no_impulse_response(folder):
    case = windy_case(folder, sources=[{"position": [0.3, 1.3], "signal": "impulse"}])
    assert "parameters" not in run_case(load_case(case), folder / "out")


def test_a_series_that_ends_before_the_case_is_refused_at_once(folder):
    with pytest.raises(InputError, match=r"flow\.h5"):
        run_case(load_case(windy_case(folder), steps=4000), folder / "out")
    assert not (folder / "out").exists()
