"""What `gpulbm run` tells a reader: the cost of a case, or what came of its run."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from gpulbm.cli import console
from gpulbm.rooms.decay import UNITS
from gpulbm.text import NO_UNIT, REFERENCE_PRESSURE, format_bytes, format_duration, measured

MOST_PEAKS, MOST_SOUNDS = 10, 4


def cost_parts(cost: dict[str, Any], units: dict[str, str]) -> list[Any]:
    free = "" if cost["fits"] is None else f", of {format_bytes(cost['free_bytes'])} free"
    shape, spacing = cost["grid"]["shape"], cost["grid"]["spacing"]
    rows = {
        "Back end": cost["backend"],
        **_method_rows(cost),
        "Grid": f"{' x '.join(map(str, shape))} cells of {measured(spacing, units['length'])}",
        "Cells, with layers": f"{cost['cells']:,}",
        "Steps"
        + ", at most"
        * cost["ends_when_decayed"]: f"{cost['steps']:,} of {measured(cost['dt'], units['time'])}",
        "Highest frequency resolved": f"{cost['highest_frequency']:.5g}" + " Hz" * (units["time"] != NO_UNIT),
        "Memory" + " a rank" * (cost["ranks"] > 1): format_bytes(cost["memory_bytes"]) + free,
        **({"Host memory": format_bytes(cost["host_bytes"])} if cost["host_bytes"] else {}),
        "Fits": cost["fits"],
        "Disk": f"{format_bytes(cost['disk_bytes'])}, with {cost['snapshots']} snapshots",
    }
    return [console.facts_table(rows), *_fit_table(cost["materials"]), *_room_parts(cost["room"], units)]


def result_parts(summary: dict[str, Any], seconds: float, folder: Path, files: Sequence[Path]) -> list[Any]:
    units = summary["units"]
    time = measured(summary["time"], units["time"]) + " (non-dimensional)" * (units["time"] == NO_UNIT)
    rows = {
        "Simulated time": f"{time}, in {summary['steps']:,} steps",
        "Took": format_duration(seconds),
        "Million cell updates a second": summary["mlups"],
        **_method_rows(summary),
    }
    heard = _parameter_table(summary["parameters"]) if "parameters" in summary else _peak_table(summary)
    return [
        console.facts_table(rows),
        *_fit_table(summary["materials"]),
        *heard,
        f"\nThe results are in {folder}: {_file_list(files)}.",
    ]


def _method_rows(facts: dict[str, Any]) -> dict[str, str]:
    return {"Equations": facts["equations"], "Storage": f"{facts['storage']}, in {facts['state_dtype']}"}


def _fit_table(fits: dict[str, Any]) -> list[Any]:
    rows = [
        [name, f"{fit['error']:.4f}", fit["error_of"], len(fit["branches"])] for name, fit in fits.items()
    ]
    return ["", console.table(["Material", "Fit's error", "Of", "Branches"], rows)] if rows else []


def _room_parts(room: dict[str, Any] | None, units: dict[str, str]) -> list[Any]:
    """Only for a room in 3D, in metres."""
    if not (room and room["eyring"]) or units["length"] == NO_UNIT:
        return []
    rows = [[name, areas["in_mesh"], areas["met"]] for name, areas in room["surfaces"].items()]
    parts = [
        f"\nThe sound reaches {measured(room['volume'], 'm³')}.",
        console.table(["Surface", "In the mesh, m²", "Met by the sound, m²"], rows),
        "",
        console.table(["Hz", *room["eyring"]], [["Eyring's time, s", *room["eyring"].values()]]),
    ]
    if room["suggested_time"]:
        parts.append(f'That suggests a run of {room["suggested_time"]:.2g} s, or until = "decayed".')
    return parts


def _peak_table(summary: dict[str, Any]) -> list[Any]:
    peaks, unit = summary.get("peak_pressures", {}), summary["units"]["pressure"]
    header = ["Probe", "Peak pressure"]
    rows = [[name, measured(peak, unit)] for name, peak in list(peaks.items())[:MOST_PEAKS]]
    if unit != NO_UNIT:
        header.append("Peak level")
        for row, peak in zip(rows, peaks.values(), strict=False):
            row.append(f"{20 * math.log10(peak / REFERENCE_PRESSURE):.1f} dB" if peak else None)
    rest = [f"The summary has {len(peaks) - MOST_PEAKS:,} more."] * (len(peaks) > MOST_PEAKS)
    return ["", console.table(header, rows), *rest] if rows else []


def _parameter_table(parameters: dict[str, Any]) -> list[Any]:
    """The mean over the probes, where all of them have a value, and why the others are missing."""
    rows = []
    gaps: dict[str, dict[str, None]] = {}
    for octave in next(iter(parameters.values())):
        at_probes = [octaves[octave] for octaves in parameters.values()]
        columns = [[one[name] for one in at_probes] for name in UNITS]
        rows.append([octave, *(None if None in values else f"{fmean(values):.2f}" for values in columns)])
        for reason in (reason for one in at_probes for reason in one["missing"].values()):
            gaps.setdefault(reason, {})[octave] = None
    header = ["Hz", *(name if unit == NO_UNIT else f"{name}, {unit}" for name, unit in UNITS.items())]
    notes = [f"{', '.join(octaves)} Hz: {reason}" for reason, octaves in gaps.items()]
    return ["", "The mean over the probes:", console.table(header, rows), *notes]


def _file_list(files: Sequence[Path]) -> str:
    names = [file.name for file in files]
    sounds = [name for name in names if name.endswith(".wav")]
    if len(sounds) > MOST_SOUNDS:
        names = [*(name for name in names if not name.endswith(".wav")), f"{len(sounds):,} WAV files"]
    return ", ".join(names)
