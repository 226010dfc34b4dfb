"""Pictures of a run, made from its output folder alone."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpulbm.drawing import picture, styled_figure
from gpulbm.errors import InputError
from gpulbm.files import replacing
from gpulbm.io.pictures.probes import draw_probes
from gpulbm.io.pictures.rooms import draw_decays, draw_materials
from gpulbm.io.pictures.slices import Slice
from gpulbm.io.results import journal
from gpulbm.io.results.folder import OutputFolder
from gpulbm.io.results.series import open_series

MOST_PANELS = 6
MOST_FRAMES = 200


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
        position: Where on that axis. By default at the first source.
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
                drawn.append(_draw_field(folder.field_picture(name), cut, name))
            if animation:
                drawn.append(_animate(folder.animation, cut, series.fields[0]))
    if stills and folder.table.exists():
        drawn.append(draw_probes(folder.probe_picture, folder.table, summary))
    if stills and summary.get("materials"):
        drawn.append(draw_materials(folder.material_picture, summary))
    if stills and "parameters" in summary:
        drawn += filter(None, [draw_decays(folder.decay_picture, folder.decays, summary)])
    return drawn


def _spread(indices: Sequence[int], most: int) -> list[int]:
    return [indices[round(i)] for i in np.linspace(0, len(indices) - 1, min(most, len(indices)))]


def _draw_field(path: Path, cut: Slice, name: str) -> Path:
    count = len(cut.series.times)
    silent_start = count > 1 and not cut.values(name, 0).any()
    indices = _spread(range(silent_start, count), MOST_PANELS)
    columns = min(len(indices), 2 if cut.aspect < 0.8 or len(indices) == 4 else 3)
    rows = math.ceil(len(indices) / columns)
    panel_width = 6.5 if columns == 1 else 10.5 / columns
    panel_height = 0.72 * panel_width * cut.aspect + 0.75
    with picture(path, width=columns * panel_width, height=rows * panel_height + 0.35, dpi=130) as figure:
        for panel, index in enumerate(indices, 1):
            cut.draw(figure.add_subplot(rows, columns, panel), name, index, cut.limit(name, index))
        figure.suptitle(cut.title(name))
    return path


def _animate(path: Path, cut: Slice, name: str) -> Path:
    from matplotlib.animation import PillowWriter

    indices = _spread(range(len(cut.series.times)), MOST_FRAMES)
    # One scale for all frames, so that decay shows.
    limits = [cut.limit(name, index) for index in indices]
    limit = float(np.quantile(limits, 0.75 if len(cut.shown) > 1 else 1))
    writer = PillowWriter(fps=min(max(len(indices) // 6, 2), 20))
    with styled_figure(width=7, height=5.2 * cut.aspect + 1.2) as figure, replacing(path) as scratch:
        writer.setup(figure, scratch.with_suffix(".gif"), dpi=90)
        for index in indices:
            figure.clear()
            cut.draw(figure.subplots(), name, index, limit)
            figure.suptitle(cut.title(name))
            writer.grab_frame()
        writer.finish()
        scratch.with_suffix(".gif").replace(scratch)
    return path
