"""The look that all figures share. They are drawn without pyplot, so they need no screen."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gpulbm.errors import InputError
from gpulbm.files import replacing

FORMATS = (".png", ".pdf", ".svg")
STYLE: Any = {"font.size": 10, "legend.frameon": False, "grid.alpha": 0.3, "axes.titlesize": 10.5}


def checked_picture(path: Path) -> Path:
    """Call it before the work that the picture shows."""
    if path.suffix.lower() not in FORMATS or path.is_dir():
        raise InputError(f"Cannot draw into {path}. Give a file whose name ends in {' or '.join(FORMATS)}.")
    return path


@contextmanager
def styled_figure(width: float, height: float) -> Iterator[Any]:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # A probe's name may be in any script.
        yield Figure((width, height), layout="constrained")


@contextmanager
def picture(path: Path, width: float, height: float, dpi: int = 160) -> Iterator[Any]:
    """A figure, in inches, that is saved when the block ends."""
    with styled_figure(width, height) as figure:
        yield figure
        with replacing(checked_picture(path)) as scratch:
            figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=dpi)


def plain_log_ticks(axes: Any, ticks: Any) -> None:
    """Label a logarithmic x axis at these numbers alone."""
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xticks([], minor=True)
