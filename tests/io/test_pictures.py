"""What the pictures show."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

from gpulbm import io


def patches(picture, test):
    """The (row, column) of the centre of each patch whose colour passes the test, largest first."""
    red, green, blue = np.asarray(Image.open(picture).convert("RGB"), int).transpose(2, 0, 1)
    # Opening removes text and lines.
    labels, count = ndimage.label(ndimage.binary_opening(test(red, green, blue), np.ones((5, 5))))
    found = [np.argwhere(labels == number) for number in range(1, count + 1)]
    return [pixels.mean(axis=0) for pixels in sorted(found, key=len, reverse=True)]


@pytest.mark.parametrize("normal", [None, "x", "y", "z"])
def test_a_picture_has_its_first_axis_to_the_right_and_its_second_upward(normal, tmp_path):
    """High pressure is at the upper left, low pressure at the lower left, and a block at the upper right."""

    def placed(across, up, depth):
        point = [across, up]
        if normal:
            point.insert("xyz".index(normal), depth)
        return point

    pressure = np.zeros(placed(20, 20, 3))
    pressure[tuple(placed(slice(1, 9), slice(11, 19), slice(None)))] = 1
    pressure[tuple(placed(slice(1, 9), slice(1, 9), slice(None)))] = -1
    np.save(tmp_path / "pressure.npy", pressure)
    case = {
        "lattice": "D3Q7" if normal else "D2Q5",
        "grid": {"shape": list(pressure.shape), "spacing": 1},
        "run": {"steps": 0, "backend": "numpy"},
        "initial": {"pressure": {"file": str(tmp_path / "pressure.npy")}},
        "obstacles": [{"type": "box", "lower": placed(11, 11, -1), "upper": placed(19, 19, 4)}],
    }
    io.run_case(io.load_case(case), tmp_path / "out")
    pictures = io.plot_results(tmp_path / "out", axis=normal, animation=True)
    assert [picture.name for picture in pictures] == ["pressure.png", "animation.gif"]
    for picture in pictures:
        high = patches(picture, lambda red, green, blue: red > blue + 40)[0]
        low = patches(picture, lambda red, green, blue: blue > red + 40)[0]
        block = patches(picture, lambda red, green, blue: (abs(red - blue) < 9) & (red < 90))[0]
        # Rows count downward.
        apart = low[0] - high[0]
        assert apart > 100
        assert low[1] == pytest.approx(high[1], abs=3)
        assert block - high == pytest.approx([0, apart], abs=3)


@pytest.mark.parametrize(("position", "is_high"), [(0.4, False), (2.6, True), (None, True)])
def test_a_slice_is_at_its_position_or_else_at_the_first_source(position, is_high, tmp_path):
    """The pressure is high in the plane of the source, and low in the others."""
    pressure = -np.ones((6, 6, 7))
    pressure[:, :, 2] = 1
    np.save(tmp_path / "pressure.npy", pressure)
    case = {
        "lattice": "D3Q7",
        "grid": {"shape": [6, 6, 7], "spacing": 1},
        "run": {"steps": 0, "backend": "numpy"},
        "initial": {"pressure": {"file": str(tmp_path / "pressure.npy")}},
        "sources": [{"position": [1, 1, 2.5], "signal": {"type": "tone", "frequency": 0.01}}],
    }
    io.run_case(io.load_case(case), tmp_path / "out")
    (picture,) = io.plot_results(tmp_path / "out", position=position)
    red, _, blue = np.asarray(Image.open(picture).convert("RGB")).mean(axis=(0, 1))
    assert (red > blue) == is_high


def test_a_tones_spectrum_peaks_at_its_frequency(tmp_path, monkeypatch):
    figures = []
    save = Figure.savefig

    def keep(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    case = {
        "lattice": "D1Q3",
        "gas": {"name": "air"},
        "grid": {"shape": [20], "spacing": 0.05},
        "run": {"until": 0.1, "backend": "numpy"},
        "boundaries": {"default": {"type": "impedance", "value": 1}},
        "sources": [{"position": [0.3], "signal": {"type": "tone", "frequency": 440}}],
        "probes": {"mic": [0.7]},
        "output": {"fields": [], "plot": True},
    }
    io.run_case(io.load_case(case), tmp_path)
    (figure,) = figures
    frequencies, levels = figure.axes[1].lines[0].get_data()
    assert frequencies[levels.argmax()] == pytest.approx(440, abs=3)
    assert levels.max() == 0
