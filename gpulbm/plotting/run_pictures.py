"""Pictures of a run, made from its output folder alone."""

import os
from pathlib import Path

from gpulbm.errors import InputError
from gpulbm.plotting.field_panels import animate, draw_field
from gpulbm.plotting.probe_curves import draw_probes
from gpulbm.plotting.room_curves import draw_decays, draw_materials
from gpulbm.plotting.slices import Slice
from gpulbm.results import journal
from gpulbm.results.folder import OutputFolder
from gpulbm.results.snapshot_file import open_series


def plot_results(
    out: str | os.PathLike[str],
    *,
    animation: bool = False,
    axis: str | None = None,
    position: float | None = None,
) -> list[Path]:
    """Draws a run's pictures anew, and gives their paths.

    Args:
        out: A folder that `run_case` wrote.
        animation: Make `animation.gif` too.
        axis: The normal of a 3D slice: "x", "y", or by default "z".
        position: Where on that axis. By default at the first source. With either of the two, the files are
            named after the slice, as in `pressure_y=1.5.png`.
    """
    folder = OutputFolder(Path(out))
    folder.read_summary()
    with folder.locked():
        journal.recover(folder.series)
        drawn = draw_results(folder, stills=True, animation=animation, axis=axis, position=position)
    if not drawn:
        raise InputError(f"{out} holds no snapshots and no probes, so there is nothing to draw.")
    return drawn


def draw_results(
    folder: OutputFolder,
    stills: bool,
    animation: bool,
    axis: str | None = None,
    position: float | None = None,
) -> list[Path]:
    summary = folder.read_summary()
    drawn = []
    needs_snapshots = animation or axis is not None or position is not None
    if needs_snapshots or (stills and folder.series.exists()):
        with open_series(folder.series) as series:
            cut = Slice(series, summary, axis, position)
            for name in series.fields if stills else ():
                drawn.append(draw_field(folder.field_picture(name, cut.tag), cut, name))
            if animation:
                drawn.append(animate(folder.animation(cut.tag), cut, series.fields[0]))
    if stills and folder.table.exists():
        drawn.append(draw_probes(folder.probe_picture, folder.table, summary))
    if stills and summary.get("materials"):
        drawn.append(draw_materials(folder.material_picture, summary))
    if stills and "parameters" in summary:
        drawn += filter(None, [draw_decays(folder.decay_picture, folder.decays, summary)])
    return drawn
