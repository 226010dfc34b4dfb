"""The commands for case files and their results."""

from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gpulbm.cli import console, launcher
from gpulbm.cli import options as shared
from gpulbm.errors import InputError
from gpulbm.model.decay import UNITS
from gpulbm.text import format_bytes

if TYPE_CHECKING:
    from gpulbm.io import Case


def run(
    case: Annotated[Path, Argument(help="The case file, in TOML.")],
    out: Annotated[Path | None, Option(help="The folder for the results.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the folder's checkpoint.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the folder's results.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Say what the run needs, and write nothing.")] = False,
    until: Annotated[float | None, Option(help="End at this time instead of the case's.")] = None,
    steps: Annotated[int | None, Option(help="End at this step instead.")] = None,
    backend: Annotated[str | None, Option(help="auto, cuda, cpu or numpy, instead of the case's.")] = None,
    cuda_aware_mpi: shared.CudaAware = False,
    json: shared.Json = False,
    storage: Annotated[
        str | None, Option(help="auto, populations or potential, instead of the case's.")
    ] = None,
) -> None:
    """Run a case file. Ctrl-C and SIGTERM write a checkpoint before they stop it."""
    from gpulbm import io  # h5py and pydantic would slow the start of every other command.

    comm = launcher.world()
    changes = {"until": until, "steps": steps, "backend": backend, "storage": storage}
    if dry_run and (resume or overwrite or cuda_aware_mpi):
        raise InputError(
            "--dry-run describes a whole run. Leave out --resume, --overwrite and --cuda-aware-mpi."
        )
    loaded = io.load_case(case, **{key: value for key, value in changes.items() if value is not None})
    if dry_run:
        _report_cost(loaded, io.estimate_case(loaded, comm), json)
        return
    if out is None:
        raise InputError("Name a folder for the results with --out, or give --dry-run.")
    options = {"resume": resume, "overwrite": overwrite, "comm": comm, "cuda_aware_mpi": cuda_aware_mpi}
    try:
        with console.step_progress() as progress:
            summary = io.run_case(
                loaded, out, progress=lambda running: progress(running, loaded.steps), **options
            )
    except io.Stopped as stop:
        raise SystemExit(launcher.fail(str(stop), 128 + stop.signal)) from None
    rows = {
        "Storage": summary["storage"],
        "Steps": summary["steps"],
        "Time": summary["time"],
        "Million cell updates a second": summary["mlups"],
    }
    parts = [*_fit_table(summary["materials"]), *_parameter_table(summary.get("parameters", {}))]
    console.report(json, summary, console.facts_table(rows), *parts, f"The results are in {out}.")


def _fit_table(fits: dict[str, Any]) -> list[Any]:
    rows = [
        [name, f"{fit['error']:.4f}", fit["error_of"], len(fit["branches"])] for name, fit in fits.items()
    ]
    return ["", console.table(["Material", "Fit's error", "Of", "Branches"], rows)] if rows else []


def _parameter_table(parameters: dict[str, Any]) -> list[Any]:
    """The mean over the probes, where all of them have a value, and why the others are missing."""
    if not parameters:
        return []
    rows = []
    gaps: dict[str, dict[str, None]] = {}
    for octave in next(iter(parameters.values())):
        at_probes = [octaves[octave] for octaves in parameters.values()]
        columns = [[one[name] for one in at_probes] for name in UNITS]
        rows.append([octave, *(None if None in values else f"{fmean(values):.2f}" for values in columns)])
        for reason in (reason for one in at_probes for reason in one["missing"].values()):
            gaps.setdefault(reason, {})[octave] = None
    header = ["Hz", *(name if unit == "1" else f"{name}, {unit}" for name, unit in UNITS.items())]
    notes = [f"{', '.join(octaves)} Hz: {reason}" for reason, octaves in gaps.items()]
    return ["", "The mean over the probes:", console.table(header, rows), *notes, ""]


def _report_cost(case: "Case", cost: dict[str, Any], as_json: bool) -> None:
    from gpulbm.io.case.loading import plan_of

    free = "" if cost["fits"] is None else f", of {format_bytes(cost['free_bytes'])} free"
    seconds, hertz, metres = (" s", " Hz", " m") if plan_of(case).unit("time") == "s" else ("", "", "")
    rows = {
        "Back end": cost["backend"],
        "Storage": cost["storage"],
        "Grid": f"{' x '.join(map(str, cost['grid']['shape']))} cells of {cost['grid']['spacing']:g}{metres}",
        "Cells, with layers": f"{cost['cells']:,}",
        "Steps": f"{cost['steps']:,} of {cost['dt']:.4g}{seconds}",
        "Highest frequency resolved": f"{cost['highest_frequency']:.5g}{hertz}",
        "Memory" + " a rank" * (cost["ranks"] > 1): format_bytes(cost["memory_bytes"]) + free,
        **({"Host memory": format_bytes(cost["host_bytes"])} if cost["host_bytes"] else {}),
        "Fits": cost["fits"],
        "Disk": f"{format_bytes(cost['disk_bytes'])}, with {cost['snapshots']} snapshots",
    }
    console.report(as_json, cost, console.facts_table(rows), *_fit_table(cost["materials"]))


def plot(
    out: Annotated[Path, Argument(help="A folder that `gpulbm run` wrote.")],
    animation: Annotated[bool, Option("--animation", help="Make animation.gif too.")] = False,
    axis: Annotated[str | None, Option(help="The normal of a 3D slice: x, y or z (the default).")] = None,
    position: Annotated[
        float | None, Option(help="Where on that axis. By default at the first source.")
    ] = None,
    json: shared.Json = False,
) -> None:
    """Draw a run's pictures again from its folder."""
    from gpulbm.io import plot_results

    files = [str(path) for path in plot_results(out, animation=animation, axis=axis, position=position)]
    console.report(json, {"files": files}, *files)
