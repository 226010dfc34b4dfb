"""The layout of `fields.vtkhdf`, and a reader for it."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpulbm.errors import InputError
from gpulbm.io.versions import check_version

FORMAT_VERSION = 1


@dataclass(frozen=True)
class ImageAxes:
    """`order` is the grid's axis for each of the image's. The first `count` have more than one point.

    VTK misreads an image that is flat along any but its last axes, so a flat axis is moved to the end,
    and the image's direction matrix turns it back.
    """

    order: tuple[int, ...]
    count: int

    @classmethod
    def for_shape(cls, shape: Sequence[int]) -> "ImageAxes":
        long = [axis for axis, size in enumerate(shape) if size > 1]
        return cls((*long, *(axis for axis in range(3) if axis not in long)), len(long))

    @property
    def direction(self) -> np.ndarray:
        matrix = np.identity(3)[:, self.order]
        matrix[:, 2] *= round(np.linalg.det(matrix))
        return matrix + 0.0

    def for_image(self, values: Sequence[Any], otherwise: Any) -> list[Any]:
        return [values[axis] if axis < len(values) else otherwise for axis in self.order]

    def for_dataset(self, values: Sequence[Any]) -> tuple[Any, ...]:
        """A dataset's axes are the image's long ones, reversed."""
        return tuple(values[axis] for axis in reversed(self.order[: self.count]))


class Series:
    def __init__(self, path: Path, file: h5py.File) -> None:
        own, root = file["gpulbm"], file["VTKHDF"]
        check_version(path, own.attrs["format_version"], FORMAT_VERSION)
        self.settings = json.loads(own.attrs["settings"])
        self.steps, self.times, self._arrays = own["steps"][:], root["Steps/Values"][:], root["PointData"]
        self.fields, self.shape = (
            self.settings["fields"],
            [len(range(*cells)) for cells in self.settings["region"]],
        )
        self._axes = ImageAxes.for_shape(self.shape)
        self.spacing = root.attrs["Spacing"][np.argsort(self._axes.order)]
        self.centers = [
            root.attrs["Origin"][a] + self.spacing[a] * np.arange(n) for a, n in enumerate(self.shape)
        ]

    def read(self, name: str, index: int, region: Sequence[slice]) -> np.ndarray:
        """`[x, y, z, component]`, on a part of one snapshot."""
        values = self._arrays[name][index, *self._axes.for_dataset(region)]
        shape = [len(range(size)[part]) for size, part in zip(self.shape, region, strict=True)]
        return np.moveaxis(values.T.reshape(-1, *shape), 0, -1)


@contextmanager
def open_series(path: Path) -> Iterator[Series]:
    try:
        file = h5py.File(path, "r")
        series = Series(path, file)
    except (KeyError, OSError, RuntimeError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Put the run's own file back, or start again."
        ) from None
    with file:
        yield series
