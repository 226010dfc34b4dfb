"""lbmpy: in place (the AA pattern), vectorized, threaded, with a first-order equilibrium."""

from functools import cache
from typing import Any

import lbmpy
import numpy as np
import pystencils as ps
from lbmpy.advanced_streaming import LBMPeriodicityHandling, Timestep
from pystencils.jit import CpuJit
from pystencils.jit.cpu import GccInfo

from bench.solvers import END_TIME, GAS, Solution, Solver, Stepper, from_sound, initial_pulse
from gpulbm.analysis.exact import paper_grid

PARITIES = (Timestep.EVEN, Timestep.ODD)


def _storage(cells: int, stencil: Any) -> Any:
    data = ps.create_data_handling((cells,) * 3, periodicity=True, default_layout="fzyx")
    data.add_array("pdfs", values_per_cell=stencil.Q, dtype="float32", alignment=64)
    data.fill("pdfs", 0.0, ghost_layers=True)
    return data


@cache
def _kernels(cells: int, lattice: str) -> list[Any]:
    stencil, target = lbmpy.LBStencil(lattice), ps.Target.auto_cpu()
    config = ps.CreateKernelConfig(target=target, default_dtype="float32", jit=CpuJit(GccInfo(target=target)))
    config.cpu.openmp.enable = True
    config.cpu.vectorize.enable = config.cpu.vectorize.assume_inner_stride_one = True
    tuning = lbmpy.LBMOptimisation(symbolic_field=_storage(cells, stencil).fields["pdfs"], cse_global=True)
    method = {"stencil": stencil, "relaxation_rate": 2.0, "equilibrium_order": 1, "streaming_pattern": "aa"}
    rules = (lbmpy.LBMConfig(timestep=parity, **method) for parity in PARITIES)
    return [
        lbmpy.create_lb_function(lbm_config=rule, lbm_optimisation=tuning, config=config) for rule in rules
    ]


def _filled(pulse: np.ndarray, lattice: str) -> Any:
    method = _kernels(len(pulse), lattice)[0].method
    data = _storage(len(pulse), method.stencil)
    for q, weight in enumerate(method.weights):
        data.cpu_arrays["pdfs"][1:-1, 1:-1, 1:-1, q] = float(weight) * pulse.T
    return data


def stepper(cells: int, lattice: str) -> Stepper:
    """The kernels alone. The copies that make the box periodic are left out, in lbmpy's favour."""
    kernels, data = _kernels(cells, lattice), _filled(initial_pulse(cells), lattice)

    def run(steps: int) -> None:
        for step in range(steps):
            data.run_kernel(kernels[step % 2])

    return run


def solver(cells: int) -> Solver:
    """Its D3Q7 is isothermal, with the same sound as ours."""
    kernels, dt = _kernels(cells, "D3Q7"), paper_grid(3, cells).spacing / (GAS.sound_speed * 3**0.5)
    steps = 2 * round(END_TIME / dt / 2)  # After an even count each population is in its own cell.

    def solve() -> Solution:
        start = initial_pulse(cells)
        data = _filled(start, "D3Q7")
        wrap = LBMPeriodicityHandling(kernels[0].method.stencil, data, "pdfs", streaming_pattern="aa")
        for step in range(steps):
            data.run_kernel(kernels[step % 2])
            wrap(PARITIES[step % 2])
        return from_sound(start, data.cpu_arrays["pdfs"][1:-1, 1:-1, 1:-1].T.sum(axis=0), steps * dt)

    return solve
