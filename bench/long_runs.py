"""What long runs cost, and whether the dry run knows it: `python -m bench.long_runs --help`."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil
import typer

from gpulbm import io
from gpulbm.cli.console import report, table

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


def fifty_probes(steps: int, **tables: Any) -> io.Case:
    """A tone in 16 x 16 cells."""
    case = {
        "lattice": "D2Q5",
        "gas": {"name": "air"},
        "grid": {"shape": [16, 16], "spacing": 0.02},
        "run": {"steps": steps},
        "sources": [{"position": [0.1, 0.25], "signal": {"type": "tone", "frequency": 500}}],
        "probes": {f"p{n}": [0.01 + 0.006 * n, 0.1] for n in range(50)},
        "output": {"fields": []},
    }
    return io.load_case(case | tables)


def bytes_written() -> int:
    return psutil.Process().io_counters().write_chars


def _cube(cells: int, **tables: Any) -> dict[str, Any]:
    return {
        "lattice": "D3Q7",
        "grid": {"shape": [cells] * 3, "spacing": 3 / cells},
        "sources": [{"position": [1, 1, 1], "signal": {"type": "ricker", "frequency": 300}}],
        "probes": {"mic": [2, 1, 1]},
    } | tables


BALL = [{"type": "sphere", "center": [2, 2, 2], "radius": 0.5}]
RESPONSES = {
    "gas": {"name": "air", "humidity": 50},
    "boundaries": {"default": {"material": "Wool"}},
    "materials": {"Wool": {"flow_resistivity": 1e4, "thickness": 0.01}},
    "sources": [{"position": [0.1, 0.25], "signal": "impulse"}],
    "output": {"fields": [], "wav_rate": 48000, "wav_format": "ambix"},
}
MEMORY_CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "50 probes, 1e6 steps": (10**6, {}),
    "50 probes, 1e6 steps, checkpoints": (10**6, {"checkpoint": {"every_steps": 10_000}}),
    "50 probes, 1e5 steps, sound": (10**5, {"output": {"fields": [], "wav_rate": 48000}}),
    "50 probes, 1e6 steps, picture": (10**6, {"output": {"fields": [], "plot": True}}),
    "50 probes, 1e5 steps, responses in AmbiX": (10**5, RESPONSES),
    "128^3": (200, _cube(128)),
    "256^3, layers, a ball": (100, _cube(256, boundaries={"default": "absorbing"}, obstacles=BALL)),
    "256^3, snapshots": (100, _cube(256, output={"fields": ["pressure", "velocity"]})),
    "256^3, pictures": (100, _cube(256, output={"plot": True, "every_steps": 20})),
    "400^3": (250, _cube(400)),
}


def peak_bytes() -> int:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    return 1024 * int(line.split()[1])


@app.command(hidden=True)
def one(name: str) -> None:
    steps, tables = MEMORY_CASES[name]
    case = fifty_probes(steps, **tables)
    estimate = io.estimate_case(case)["memory_bytes"]
    before = psutil.Process().memory_info().rss
    with tempfile.TemporaryDirectory() as out:
        io.run_case(case, out)
    print(json.dumps([estimate, peak_bytes() - before]))


@app.command()
def memory() -> None:
    """The dry run's memory beside the peak that the run then adds to its process."""
    rows = []
    for name in MEMORY_CASES:
        output = subprocess.check_output([sys.executable, "-m", "bench.long_runs", "one", name])
        estimate, added = json.loads(output)
        rows.append([name, estimate / 1e6, added / 1e6, estimate / added])
    report(False, {}, table(["case", "dry run, MB", "added, MB", "ratio"], rows))


@app.command()
def growth(every_steps: int = 1000) -> None:
    """Time and bytes written, with 50 probes and checkpoints."""
    rows = []
    for steps in (1000, 10**4, 10**5, 10**6):
        case = fifty_probes(steps, checkpoint={"every_steps": every_steps})
        with tempfile.TemporaryDirectory() as out:
            start, before = time.perf_counter(), bytes_written()
            io.run_case(case, out)
            rows.append([steps, time.perf_counter() - start, (bytes_written() - before) / 1e6])
    report(False, {}, table(["steps", "seconds", "MB written"], rows))


if __name__ == "__main__":
    app()
