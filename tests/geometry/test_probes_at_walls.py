"""A probe beside a wall reads fields that are known as formulas."""

import numpy as np
import pytest
from helpers import simulation64

from gpulbm import Box, Impedance, Rigid

GAPS = (0.0, 0.2, 0.5, 0.9, 1.3)


def heard_beside_a_wall(axis, side, impedance, obstacle, pressure, normal, tangential):
    """The first samples at each of GAPS. The three fields are functions of the distance from the wall."""
    wall_at = (2 if side == "-" else 10) if obstacle else (0 if side == "-" else 12)
    inward = 1 if side == "-" else -1
    if obstacle:
        lower, upper = [-1, -1], [13, 13]
        (upper if side == "-" else lower)[axis] = wall_at
        scene = {"boundaries": Rigid(), "obstacles": [Box(lower, upper, impedance=impedance)]}
    else:
        wall = Rigid() if impedance is None else Impedance(impedance)
        scene = {"boundaries": {"default": Rigid(), "xy"[axis] + side: wall}}
    probes = {str(gap): np.roll([wall_at + inward * gap, 6.3], axis) for gap in GAPS}

    def in_space(profile):
        return lambda *x: profile(inward * (x[axis] - wall_at))

    with simulation64((12, 12), backend="numpy", probes=probes, **scene) as sim:
        velocity = [in_space(normal if component == axis else tangential) for component in range(2)]
        sim.initialize(pressure=in_space(pressure), velocity=velocity)
        records = [sim.record(name) for name in probes]
    return np.array([[r.pressure[0], r.velocity[axis, 0], r.velocity[1 - axis, 0]] for r in records])


at_every_wall = pytest.mark.parametrize(
    ("axis", "side", "obstacle"),
    [(axis, side, obstacle) for axis in (0, 1) for side in "-+" for obstacle in (False, True)],
)


@at_every_wall
def test_the_normal_velocity_falls_to_zero_at_a_rigid_wall(axis, side, obstacle):
    """A rigid wall makes the normal velocity odd, and the pressure and the tangential velocity even."""
    fields = (lambda d: 2 + d**2, lambda d: 3 * d, lambda d: 1 - d**2)
    wanted = [[field(gap) for field in fields] for gap in GAPS]
    assert heard_beside_a_wall(axis, side, None, obstacle, *fields) == pytest.approx(np.array(wanted))


@at_every_wall
def test_a_probe_keeps_the_slope_of_the_fields_at_an_impedance_wall(axis, side, obstacle):
    """Sound flows into such a wall, so no field is odd or even about it."""
    fields = (lambda d: 2 + d - d**2, lambda d: 1 + 3 * d, lambda d: 1 - 2 * d)
    wanted = [[field(gap) for field in fields] for gap in GAPS]
    assert heard_beside_a_wall(axis, side, 2.0, obstacle, *fields) == pytest.approx(np.array(wanted))
