"""Source frames as flow solvers write them."""

import h5py
import numpy as np
import pytest
from helpers import UNIT_GAS, relative_error, simulation

from gpulbm import GpulbmWarning, SourceField
from tests.sources.test_flow_sources import BOX, run_with, write_image

DT = 0.5**0.5
CENTERS = np.arange(-3.5, 4)


def blob(x, y):
    return x * y * np.exp(-(x**2 + y**2) / 3)


def hum(time):
    return np.sin(0.2 * time) * (1 - np.exp(-((time / 20) ** 2)))


def heard(volume, backend="numpy", **options):
    source = SourceField((-4, -4), (4, 4), volume, **options)
    with simulation(
        (16, 16), origin=(-8, -8), gas=UNIT_GAS, sources=source, probes={"mic": (5, 6)}, backend=backend
    ) as sim:
        sim.run(steps=100)
    return sim.record("mic").pressure


def written(path, times, strengths):
    with h5py.File(path, "w") as file:
        file.update(time=times, volume=np.multiply.outer(strengths, blob(CENTERS[:, None], CENTERS)))
    return path


def error_of(path, **options):
    return relative_error(heard(path, **options), heard(lambda x, y, t: blob(x, y) * hum(t)))


@pytest.mark.parametrize("slip", [0, 1e-9, -1e-9, 0.01])
def test_where_a_restart_wrote_times_again_the_later_frames_count(slip, tmp_path):
    first, second = np.arange(0, 40.0), np.arange(33, 80.0) + slip
    strengths = np.append(np.where(first < 33, hum(first), 9), hum(second))
    assert error_of(written(tmp_path / "flow.h5", np.append(first, second), strengths)) < 1e-3


def test_late_times_in_float32_do_not_jitter(tmp_path):
    times = 0.9 * np.arange(90)
    assert (
        error_of(written(tmp_path / "flow.h5", np.float32(2**21 + times), hum(times)), time_offset=2**21)
        < 5e-3
    )


def with_a_tone_near_the_steps_rate(path, times):
    return written(path, times, hum(times) * (times > 0) + np.sin((2 * np.pi / DT - 0.3) * times))


def test_dense_frames_give_no_false_tone(backend, tmp_path):
    path = with_a_tone_near_the_steps_rate(tmp_path / "flow.h5", DT / 4 * np.arange(-20, 460))
    assert error_of(path, backend=backend) < 0.005


def test_dense_frames_at_uneven_times_let_a_little_of_it_through(tmp_path):
    times = DT / 20 * (np.arange(-100, 2300) + np.random.default_rng(0).uniform(-0.3, 0.3, 2400))
    assert error_of(with_a_tone_near_the_steps_rate(tmp_path / "flow.h5", times)) < 0.05


def test_a_quadrupole_that_is_too_high_for_the_grid_is_named():
    with pytest.warns(GpulbmWarning, match="The volume of source 1 has 100% of its energy above"):
        heard(lambda x, y, t: blob(x, y) * np.sin(2 * t))


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_this_process_has_open_is_read(mode, tmp_path):
    times = np.arange(80.0)
    with h5py.File(path := written(tmp_path / "flow.h5", times, hum(times)), mode):
        assert error_of(path) < 1e-3


def test_an_image_may_have_one_offset_more_than_it_has_times(tmp_path):
    """As VTK's own writer stores it."""
    wanted = run_with(SourceField(*BOX, write_image(tmp_path / "usual.h5")))
    with h5py.File(path := write_image(tmp_path / "longer.h5"), "r+") as file:
        del file["VTKHDF/Steps/PointDataOffsets/volume"]
        file["VTKHDF/Steps/PointDataOffsets/volume"] = range(7)
    assert np.array_equal(run_with(SourceField(*BOX, path)), wanted)
