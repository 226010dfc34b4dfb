"""A uniform flow's rate beside the D3Q7 populations', in turns: `python bench/flow_speed.py [CELLS]`."""

import sys
import time
from contextlib import ExitStack
from statistics import median
from typing import Any

from gpulbm import Background, GaussPulse, Grid, Simulation

TURNS, STEPS = 7, 32
# The sound speed is 0.577.
SCENES: dict[str, tuple[str, dict[str, Any]]] = {
    "populations": ("pressure", {"storage": "populations"}),
    "euler": ("pressure", {"background": Background((0.29, 0, 0))}),
    "euler, with entropy": ("density", {"background": Background((0.29, 0, 0))}),
    "euler, oblique": ("pressure", {"background": Background((0.23, -0.17, 0.12))}),
    "acoustic": ("pressure", {"background": Background((0.29, 0, 0), equations="acoustic")}),
    "acoustic, oblique": ("pressure", {"background": Background((0.23, -0.17, 0.12), equations="acoustic")}),
}


def main(cells: int = 200) -> None:
    grid = Grid([cells] * 3, 1.0)
    with ExitStack() as stack:
        runs = {}
        for name, (field, options) in SCENES.items():
            runs[name] = run = stack.enter_context(Simulation(grid, "D3Q7", **options))
            run.initialize(**{field: GaussPulse([cells / 2] * 3, half_width=cells / 4)})
        rates: dict[str, list[float]] = {name: [] for name in runs}
        for _ in range(TURNS):
            for name, run in runs.items():
                start = time.perf_counter()
                run.run(steps=STEPS)
                rates[name].append(grid.cells * STEPS / (time.perf_counter() - start) / 1e6)
        print(f"{run.device}; {cells}^3 cells in float32; the median of {TURNS} turns")
    for name, found in rates.items():
        share = median(found) / median(rates["populations"])
        print(f"{name}: {median(found):.0f} million updates a second, {share:.0%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
