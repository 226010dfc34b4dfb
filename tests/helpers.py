import json
import os
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np

import gpulbm

ROOT = Path(__file__).parent.parent
GPULBM = (sys.executable, "-m", "gpulbm")
PAPER = ("D1Q3", "D2Q5", "D2Q5-diatomic", "D3Q7", "D3Q7-diatomic", "D3Q9", "D3Q13", "D3Q19")
AXIS_LATTICES = {1: "D1Q3", 2: "D2Q5", 3: "D3Q7"}
# Its sound speed and density are 1.
UNIT_GAS = gpulbm.Gas(1.4, temperature=1 / 1.4)


def dimension_of(lattice):
    return int(lattice[1])


def simulation(shape, lattice=None, spacing=1.0, origin=None, **options):
    options = {"backend": "cpu", "dtype": "float64"} | options
    return gpulbm.Simulation(
        gpulbm.Grid(shape, spacing, origin), lattice or AXIS_LATTICES[len(shape)], **options
    )


def noise(shape, seed=0):
    values = np.random.default_rng(seed).standard_normal((2 + len(shape), *shape))
    return {"density": values[0], "velocity": values[1:-1], "temperature": values[-1]}


def moments(sim):
    return np.concatenate([sim.field("density")[None], sim.field("velocity"), sim.field("temperature")[None]])


def orders(errors):
    """Between grids that each halve the spacing."""
    return [np.log2(coarse / fine) for coarse, fine in pairwise(errors)]


def relative_error(found, wanted):
    return np.abs(found - wanted).max() / np.abs(wanted).max()


def command(*arguments, status=0, prefix=GPULBM, cwd=None, timeout=280, **environment):
    result = subprocess.run(
        [*map(str, prefix), *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        timeout=timeout,
        env=os.environ | environment,
    )
    assert status is None or result.returncode == status, result.stdout + result.stderr
    assert status is None or "Traceback" not in result.stderr, result.stderr
    return result


def json_of(*arguments, **options):
    return json.loads(command(*arguments, "--json", **options).stdout)
