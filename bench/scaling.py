"""How the cpu back end's rate depends on size, threads and ranks: `python -m bench.scaling --help`."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from statistics import median

import typer

from gpulbm.cli.console import note, report, table

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
BENCH = (sys.executable, "-m", "gpulbm", "bench", "--backend", "cpu", "--repeats", "3", "--json", "--cells")
SIZES = (128, 192, 256, 301, 384, 500, 512, 640, 768)


def _race(commands: dict[str, tuple[list[str], dict[str, str]]], rounds: int) -> dict[str, float]:
    """The median rate of each `gpulbm bench`. They take turns, as a machine's speed drifts."""
    rates: dict[str, list[float]] = {name: [] for name in commands}
    for turn in range(rounds):
        note(f"Round {turn + 1} of {rounds}")
        for name, (command, settings) in commands.items():
            output = subprocess.run(
                command, env=os.environ | settings, capture_output=True, check=True
            ).stdout
            rates[name].append(json.loads(output)["mlups"])
    return {name: median(found) for name, found in rates.items()}


@app.command()
def sizes(rounds: int = 3) -> None:
    """From 128^3 to 768^3 cells, which takes 13 GB."""
    rates = _race({str(cells): ([*BENCH, str(cells)], {}) for cells in SIZES}, rounds)
    rows = ((cells, rate, rate / median(rates.values())) for cells, rate in rates.items())
    report(False, {}, table(["cells", "MLUPS", "over the median"], rows))


@app.command()
def cores(cells: int = 384, count: int = 2, rounds: int = 5) -> None:
    """One thread, COUNT threads, and COUNT ranks of one thread."""
    launcher = shutil.which("mpiexec") or str(Path(sys.executable).with_name("mpiexec"))
    command, one = [*BENCH, str(cells)], {"OMP_NUM_THREADS": "1"}
    commands = {
        "1 thread": (command, one),
        f"{count} threads": (command, {"OMP_NUM_THREADS": str(count)}),
        f"{count} ranks": ([launcher, "-n", str(count), *command], one),
    }
    rates = _race(commands, rounds)
    rows = ((name, rate, rate / rates["1 thread"]) for name, rate in rates.items())
    report(False, {}, table(["run", "MLUPS", "over 1 thread"], rows))


if __name__ == "__main__":
    app()
