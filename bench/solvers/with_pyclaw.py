"""PyClaw, the paper's reference solver: split by dimension, no limiter, one thread, float64."""

import logging
from typing import Any

from clawpack import pyclaw, riemann

from bench.solvers import END_TIME, GAS, Solution, Solver, Stepper, from_sound, initial_pulse
from gpulbm.analysis.exact import paper_grid

logging.disable(logging.INFO)  # On import, PyClaw sends every library's notes to standard output.
COURANT = 0.9


def _start(cells: int) -> tuple[Any, Any]:
    grid, method = paper_grid(3, cells), pyclaw.ClawSolver3D(riemann.vc_acoustics_3D)
    method.dimensional_split, method.limiters = True, 0
    method.all_bcs = pyclaw.BC.periodic
    method.aux_bc_lower = method.aux_bc_upper = [pyclaw.BC.periodic] * 3
    method.cfl_desired = COURANT
    method.dt = method.dt_initial = COURANT * grid.spacing / GAS.sound_speed
    domain = pyclaw.Domain(grid.origin, grid.upper, grid.shape)
    state = pyclaw.State(domain, 4, 2)
    state.aux[0], state.aux[1] = GAS.density * GAS.sound_speed, GAS.sound_speed
    state.q[0], state.q[1:] = initial_pulse(cells, "float64"), 0
    return method, pyclaw.Solution(state, domain)


def stepper(cells: int) -> Stepper:
    method, solution = _start(cells)

    def run(steps: int) -> None:
        for _ in range(steps):
            method.evolve_to_time(solution)

    return run


def solver(cells: int, until: float = END_TIME) -> Solver:
    def solve() -> Solution:
        method, solution = _start(cells)
        start = solution.state.q[0].copy()
        method.evolve_to_time(solution, until)
        return from_sound(start, solution.state.q[0], until)

    return solve
