"""Grids that fit round obstacles, and spacings that are chosen from a frequency."""

import numpy as np
import pytest

import gpulbm
from gpulbm import Grid, analysis

AIR = gpulbm.Gas.air()


@pytest.mark.parametrize("seed", range(6))
def test_a_grid_holds_its_obstacles_with_little_to_spare(seed):
    random, dimension = np.random.default_rng(seed), 1 + seed % 3
    centers, radii = random.uniform(-5, 5, (4, dimension)), random.uniform(0.1, 2, (4, 1))
    spheres = [gpulbm.Sphere(center, radius) for center, (radius,) in zip(centers, radii, strict=True)]
    margin = seed // 3 * 0.6
    grid = Grid.around(spheres, 0.3, margin=margin, dimension=dimension)
    assert (centers - radii).min(axis=0) - grid.origin == pytest.approx(0.3 + margin)
    above = grid.upper - (centers + radii).max(axis=0) - margin
    assert ((above >= 0.3) & (above < 0.6)).all()


def test_round_off_adds_no_cell_and_an_endless_side_does_not_count():
    obstacles = [gpulbm.Box((0, 0, 0), (0.9, 0.6, 2.1)), gpulbm.Cylinder((0.3, 0.3, 50), 0.1)]
    assert Grid.around(obstacles, 0.3).shape == (5, 4, 9)


@pytest.mark.parametrize(
    ("obstacles", "options", "message"),
    [
        ([], {}, "No obstacle bounds the grid along x"),
        ([gpulbm.Cylinder((0, 0, 0), 1)], {}, "along z"),
        ([gpulbm.SignedDistance(abs)], {}, "No obstacle bounds"),
        ([gpulbm.Mask(np.ones((1, 1, 1), bool))], {}, "not masks"),
        ([gpulbm.Sphere((0, 0), 1)], {}, "the grid is 3D"),
        ([gpulbm.Sphere((0, 0, 0), 1)], {"margin": -1}, "0 or more"),
        ([gpulbm.Sphere((0, 0, 0), 1)], {"dimension": 4}, "1, 2 or 3"),
    ],
)
def test_what_bounds_no_grid_is_refused(obstacles, options, message):
    with pytest.raises(gpulbm.InputError, match=message):
        Grid.around(obstacles, 0.1, **options)


@pytest.mark.parametrize("lattice", ["D2Q5", "D3Q7"])
@pytest.mark.parametrize("error", [1e-5, 1e-3, 0.02])
def test_the_chosen_spacing_just_meets_its_error(lattice, error):
    """By the eigenvalues of the scheme itself, in random directions and along an axis."""
    dimension = int(lattice[1])
    spacing = Grid.spacing_for(500, error, AIR, dimension=dimension)
    directions = [np.identity(dimension)[0], *np.random.default_rng(0).standard_normal((30, dimension))]
    cells = AIR.sound_speed * (1 - error) / 500 / spacing
    assert 0.997 * error < np.abs(analysis.phase_speed_error(lattice, cells, directions)).max() <= error


@pytest.mark.parametrize(("error", "dimension"), [(0.1, 3), (1e-6, 1)])
def test_a_wavelength_gets_six_cells_at_least(error, dimension):
    assert Grid.spacing_for(100, error, AIR, dimension=dimension) == 0.572
