"""What the pictures show, read back from their pixels."""

import numpy as np
import pytest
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
