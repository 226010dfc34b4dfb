"""The room parameters of a run's probes: for the summary, and as two tables with a column for each probe."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpulbm.cases.plan import Plan
from gpulbm.engine.cost import Cost
from gpulbm.files import write_csv
from gpulbm.results.probe_table import heard_by_probe
from gpulbm.results.record_file import RecordFile
from gpulbm.rooms.decay import UNITS, impulses_of

DECAY_POINTS = 200
# A probe's parameters and its energy decay curves: as objects and as the summary's text, and in the files
MEMORY_A_PROBE, DISK_A_PROBE = 60_000, 20_000
# SciPy's filters, once imported
FILTER_BYTES = 25_000_000


def parameter_cost(plan: Plan) -> Cost:
    """One probe's record, and its curve in one band."""
    probes = len(plan.problem.probes)
    longest = max(plan.steps, *(impulse.length for impulse in impulses_of(plan.problem)))
    return Cost(
        held=FILTER_BYTES, passing=8 * 12 * longest + MEMORY_A_PROBE * probes, disk=DISK_A_PROBE * probes
    )


def write_parameters(
    table: Path, decays: Path, make_analysis: Any, plan: Plan, records: RecordFile
) -> dict[str, Any]:
    """Gives `[probe][octave][parameter]`, for the summary."""
    problem = plan.problem
    analysis = make_analysis()
    steps = np.linspace(0, records.count - 1, min(records.count, DECAY_POINTS)).round().astype(int)
    curves = {octave: np.full((len(steps), len(problem.probes)), np.nan) for octave in analysis.direct}
    found: dict[str, Any] = {probe: {} for probe in problem.probes}
    with heard_by_probe(plan, records, velocity=False) as heard:
        for column, probe in enumerate(problem.probes):
            for octave, parameters in analysis.octaves(heard(column)[:, 0]):
                values = {name: getattr(parameters, name) for name in UNITS}
                found[probe][f"{octave:g}"] = values | {"missing": parameters.missing}
                if parameters.decay.size:
                    curves[octave][:, column] = parameters.decay[steps]
    write_csv(table, ["octave", "parameter", "unit", *found, "why missing"], _parameter_rows(found))
    decay_rows = (
        [octave, time, *levels.round(2).tolist()]
        for octave, curve in curves.items()
        for time, levels in zip((steps * problem.units.time).tolist(), curve, strict=True)
    )
    write_csv(decays, ["octave", "time", *found], decay_rows)
    return found


def _parameter_rows(found: dict[str, Any]) -> Iterator[list[Any]]:
    for octave in next(iter(found.values())):
        at_probes = [octaves[octave] for octaves in found.values()]
        for name, unit in UNITS.items():
            reasons = dict.fromkeys(one["missing"][name] for one in at_probes if name in one["missing"])
            yield [octave, name, unit, *(one[name] for one in at_probes), " ".join(reasons)]
