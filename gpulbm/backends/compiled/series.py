"""A series, as `kernels/series.cuh` takes it."""

import math
from collections.abc import Sequence

import numpy as np

from gpulbm.backends.compiled.layout import round_up
from gpulbm.model.series import Series
from gpulbm.model.slab import stored

SERIES_RUN = 32
# The most values in any one table
TABLE_VALUES = 1 << 22


def series_tile(shape: Sequence[int], series: Series) -> tuple[int, ...]:
    """As many cells as keep the tables small."""
    most = max(TABLE_VALUES // (len(series.modes) * max(series.modes[0].shape)), 1)
    *across, along_rows = shape
    rows = [min(size, most) for size in across[1:]]
    planes = [max(most // math.prod(rows), 1) for _ in across[:1]]
    return (*planes, *rows, min(along_rows, most))


def series_tables(series: Series, axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`planes[component, i, n, m]`, `along_y[component, n, j]` and `along_z[component, m, k]`."""
    planes, along_y, along_z = [], [], []
    for modes, bases in zip(series.modes, series.bases, strict=True):
        x, y, z = stored(axes, bases, np.ones((1, 1)))
        planes.append(np.tensordot(x, modes.reshape(len(x), len(y), len(z)), (0, 0)))
        along_y.append(y)
        along_z.append(np.pad(z, ((0, 0), (0, round_up(z.shape[1], SERIES_RUN) - z.shape[1]))))
    return np.array(planes), np.array(along_y), np.array(along_z)
