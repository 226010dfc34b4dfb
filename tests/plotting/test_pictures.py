"""What the pictures show."""

from itertools import combinations

import numpy as np
import pytest
from helpers import AXIS_LATTICES, command, write_case
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage
from typer.testing import CliRunner

from gpulbm import io
from gpulbm.cli.main import app


def patches(picture, test):
    """The (row, column) of the centre of each patch whose colour passes the test, largest first."""
    red, green, blue = np.asarray(Image.open(picture).convert("RGB"), int).transpose(2, 0, 1)
    # Opening removes text and lines.
    labels, count = ndimage.label(ndimage.binary_opening(test(red, green, blue), np.ones((5, 5))))
    found = [np.argwhere(labels == number) for number in range(1, count + 1)]
    return [pixels.mean(axis=0) for pixels in sorted(found, key=len, reverse=True)]


@pytest.mark.parametrize("normal", [None, "x", "y", "z"])
@pytest.mark.long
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
    tag = f"_{normal}=1.5" if normal else ""
    assert [picture.name for picture in pictures] == [f"pressure{tag}.png", f"animation{tag}.gif"]
    for picture in pictures:
        high = patches(picture, lambda red, green, blue: red > blue + 40)[0]
        low = patches(picture, lambda red, green, blue: blue > red + 40)[0]
        block = patches(picture, lambda red, green, blue: (abs(red - blue) < 9) & (red < 90))[0]
        # Rows count downward.
        apart = low[0] - high[0]
        assert apart > 100
        assert low[1] == pytest.approx(high[1], abs=3)
        assert block - high == pytest.approx([0, apart], abs=3)


def test_a_small_trough_keeps_its_colour_in_an_animation(tmp_path):
    """Its few pixels must not be taken for those of a wall."""
    pressure = np.random.default_rng(0).uniform(-0.5, 0.5, (60, 60))
    pressure[20:23, 20:23] = -1
    np.save(tmp_path / "pressure.npy", pressure)
    case = {
        "lattice": "D2Q5",
        "grid": {"shape": [60, 60], "spacing": 1},
        "run": {"steps": 0, "backend": "numpy"},
        "boundaries": {"default": "rigid"},
        "initial": {"pressure": {"file": str(tmp_path / "pressure.npy")}},
    }
    io.run_case(io.load_case(case), tmp_path / "out")
    animation = io.plot_results(tmp_path / "out", animation=True)[-1]
    darkest_blue = np.multiply(255, colormaps["RdBu_r"](0)[:3])
    assert patches(animation, lambda *rgb: np.abs(np.stack(rgb, -1) - darkest_blue).max(-1) < 8)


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


@pytest.fixture
def figures(monkeypatch):
    """Each that is saved."""
    saved = []
    save = Figure.savefig

    def keep(figure, *arguments, **options):
        saved.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return saved


def legend_of(figure):
    (legend,) = figure.legends
    return {
        text.get_text(): handle
        for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True)
    }


@pytest.mark.parametrize("until", [0.5, 4.0], ids=["one segment", "several"])
def test_a_tones_spectrum_peaks_at_its_frequency_and_its_level(until, figures, tmp_path):
    """In a duct with no echo, a volume velocity Q gives the pressure `density * sound_speed * Q / 2`."""
    case = {
        "lattice": "D1Q3",
        "gas": {"name": "air"},
        "grid": {"shape": [20], "spacing": 0.05},
        "run": {"until": until, "backend": "cpu"},
        "boundaries": {"default": {"type": "impedance", "value": 1}},
        "sources": [{"position": [0.325], "signal": {"type": "tone", "frequency": 110, "amplitude": 0.01}}],
        "probes": {"mic": [0.725]},
        "output": {"fields": [], "plot": True},
    }
    pressure = 1.204 * 343.2 * 0.01 / 2
    assert io.run_case(io.load_case(case), tmp_path)["peak_pressures"] == {
        "mic": pytest.approx(pressure, 0.02)
    }
    spectrum = figures[0].axes[1]
    frequencies, levels = spectrum.lines[0].get_data()
    assert frequencies[levels.argmax()] == pytest.approx(110, abs=1)
    assert levels.max() == pytest.approx(20 * np.log10(pressure / np.sqrt(2) / 20e-6), abs=1)
    assert (spectrum.get_xscale(), spectrum.get_xlabel()) == ("log", "frequency (Hz)")


def test_an_impulse_response_in_free_space_has_the_level_of_its_distance(figures, tmp_path):
    case = {
        "lattice": "D3Q7",
        "gas": {"name": "air"},
        "grid": {"shape": [14, 4, 4], "spacing": 0.05},
        "run": {"until": 0.1, "backend": "cpu"},
        "boundaries": {"default": "absorbing"},
        "sources": [{"position": [0.1, 0.1, 0.1], "signal": {"type": "impulse", "amplitude": 7}}],
        "probes": {"mic": [0.6, 0.1, 0.1]},
        "output": {"fields": [], "plot": True},
    }
    io.run_case(io.load_case(case), tmp_path)
    frequencies, levels = figures[0].axes[1].lines[0].get_data()
    assert np.interp([100, 300, 600], frequencies, levels) == pytest.approx(20 * np.log10(1 / 0.5), abs=0.5)


def test_panels_share_a_scale_and_none_is_blank(figures, tmp_path):
    """The source is silent at first, and then its sound leaves."""
    case = {
        "lattice": "D2Q5",
        "grid": {"shape": [30, 20], "spacing": 1},
        "run": {"steps": 600, "backend": "cpu"},
        "boundaries": {"default": "absorbing"},
        "sources": [{"position": [9, 9], "signal": {"type": "ricker", "frequency": 0.03, "delay": 100}}],
        "output": {"every_steps": 20, "plot": True},
    }
    io.run_case(io.load_case(case), tmp_path)
    images = [axes.images[0] for axes in figures[0].axes if axes.images]
    assert len(images) == 6
    assert len({image.get_clim() for image in images}) == 1
    strengths = [np.abs(image.norm(image.get_array()) - 0.5).max() for image in images]
    assert 0.05 < strengths[-1] < max(strengths) / 2
    assert min(strengths) > 0.05
    assert "too faint to show" in figures[0].get_suptitle()


def test_walls_of_each_kind_look_different(figures, tmp_path):
    case = {
        "lattice": "D2Q5",
        "grid": {"shape": [20, 10], "spacing": 1},
        "run": {"steps": 0, "backend": "numpy"},
        "boundaries": {"default": "rigid", "x+": "absorbing", "y+": {"type": "impedance", "value": 2}},
        "obstacles": [
            {"type": "box", "lower": [5, 2], "upper": [5, 8]},
            {"type": "box", "lower": [15, 2], "upper": [15, 8], "impedance": 2},
        ],
        "output": {"plot": True},
    }
    io.run_case(io.load_case(case), tmp_path)
    axes, legend = figures[0].axes[0], legend_of(figures[0])
    colours = {name: to_rgb(line.get_color()) for name, line in legend.items()}
    assert len(set(colours.values())) == 3
    frame = [axes.spines[side].get_edgecolor()[:3] for side in ("left", "right", "top")]
    assert frame == [colours["rigid"], colours["open"], colours["material or impedance"]]
    shade = axes.images[1].get_array()
    assert [tuple(shade[5, x, :3]) for x in (5, 15)] == [colours["rigid"], colours["material or impedance"]]


def test_a_probe_off_the_slice_is_hollow_and_names_do_not_overprint(figures, tmp_path):
    crowd = {f"seat {number}": [0.4 + 0.01 * number, 0.3, 0.1] for number in range(6)}
    case = {
        "lattice": "D3Q7",
        "gas": {"name": "air"},
        "grid": {"shape": [20, 15, 10], "spacing": 0.05},
        "run": {"steps": 0, "backend": "numpy"},
        "probes": crowd | {"high": [0.2, 0.6, 0.45]},
    }
    io.run_case(io.load_case(case), tmp_path)
    io.plot_results(tmp_path, position=0.11)
    axes = figures[0].axes[0]
    marks = {line.get_markerfacecolor(): line.get_xydata().tolist() for line in axes.lines}
    assert marks.pop("white") == [[0.2, 0.6]]
    assert [len(spots) for spots in marks.values()] == [6]
    assert {"high (z = 0.45 m)", "seat 0", "seat 5"} <= {text.get_text() for text in axes.texts}
    boxes = [text.get_bbox_patch().get_window_extent() for text in axes.texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


HUT = """lattice = "D3Q7"
gas.name = "air"
grid = { shape = [20, 16, 12], spacing = 0.1 }
run.steps = 1
boundaries.default = "absorbing"
materials.Felt = { flow_resistivity = 1e4, thickness = 0.05 }
sources = [{ position = [0.95, 0.75, 0.55], signal = { type = "ricker", frequency = 100 } }]
obstacles = [
    { type = "box", lower = [0.2, 0.2, 0.2], upper = [0.2, 1.2, 1.0], material = "Felt" },
    { type = "box", lower = [1.7, 0.2, 0.2], upper = [1.7, 1.2, 1.0] },
    { type = "box", lower = [0.2, 0.2, 0.2], upper = [1.7, 0.2, 1.0] },
    { type = "box", lower = [0.2, 1.2, 0.2], upper = [1.7, 1.2, 1.0] },
    { type = "box", lower = [0.2, 0.2, 0.2], upper = [1.7, 1.2, 0.2] },
    { type = "box", lower = [0.2, 0.2, 1.0], upper = [1.7, 1.2, 1.0] },
]
"""


@pytest.mark.parametrize(("roof_from", "volume"), [("0.2", 1.5 * 1.0 * 0.8), ("0.3", 2.0 * 1.6 * 1.2)])
def test_the_dry_run_draws_the_materials_and_shows_a_leak(roof_from, volume, figures, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = write_case(tmp_path, ("lower = [0.2, 0.2, 1.0]", f"lower = [{roof_from}, 0.2, 1.0]"), text=HUT)
    result = CliRunner().invoke(app, ["run", "--dry-run", "--plot", case.name], catch_exceptions=False)
    assert "Memory" in result.stdout
    assert Image.open(tmp_path / "scene.png").format == "PNG"
    assert f"reaches {volume:.4g} m³" in figures[0].get_suptitle()
    felt = to_rgb(legend_of(figures[0])["Felt"].get_color())
    drawn = [lines for lines in figures[0].axes[0].collections if to_rgb(lines.get_color()[0]) == felt]
    x, y = np.concatenate([lines.get_segments() for lines in drawn]).reshape(-1, 2).T
    assert (x.min(), x.max(), y.min(), y.max()) == pytest.approx((0.2, 0.2, 0.2, 1.2))


@pytest.mark.parametrize("shape", [[20], [20, 10]])
def test_a_source_in_a_solid_is_drawn_before_it_is_refused(shape, tmp_path):
    point = [5.0] * len(shape)
    (tmp_path / "case.toml").write_text(
        f'lattice = "{AXIS_LATTICES[len(shape)]}"\ngrid = {{ shape = {shape}, spacing = 1 }}\nrun.steps = 1\n'
        f'obstacles = [{{ type = "sphere", center = {point}, radius = 3 }}]\n'
        f'sources = [{{ position = {point}, signal = {{ type = "tone", frequency = 0.01 }} }}]'
    )
    result = command("run", "case.toml", "--plot", "cells.svg", "--dry-run", cwd=tmp_path, status=2)
    assert "inside a solid" in result.stderr
    assert "<svg" in (tmp_path / "cells.svg").read_text()
