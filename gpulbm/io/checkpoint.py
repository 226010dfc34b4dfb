"""The state of a run, in a form that no back end, memory layout or rank count shows in."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpulbm.errors import GpulbmError, InputError
from gpulbm.io import journal
from gpulbm.io.case import Case
from gpulbm.io.versions import check_same, check_version
from gpulbm.model.grid import blocks, even_tile, subbox, tiles, whole_box
from gpulbm.simulation import Simulation

FORMAT_VERSION = 1
CHUNK_CELLS = 1 << 18
# From this version on, HDF5 has checksums on its own records. The datasets get theirs from `_create`.
HDF5_VERSION = ("v110", "v110")


def _chunk(shape: tuple[int, ...]) -> tuple[int, ...]:
    return even_tile(shape, [part.stop for part in next(blocks(shape, CHUNK_CELLS))])


def _create(file: h5py.File, name: str, shape: tuple[int, ...], dtype: Any, data: Any = None) -> None:
    """Each chunk holds one index of the first axis, unless the data are given at once."""
    chunks = None if 0 in shape else _chunk(shape) if data is not None else (1, *_chunk(shape[1:]))
    file.create_dataset(name, shape, dtype, data, chunks=chunks, fletcher32=bool(chunks))


def _put(file: h5py.File, name: str, part: tuple[slice, ...], values: np.ndarray) -> None:
    file[name][:, *part] = values


def write_checkpoint(path: Path, case: Case, simulation: Simulation) -> None:
    engine, scheme, domain = simulation._engine, case._problem.scheme, case._problem.domain
    records, layer_shape = engine.records(), (domain.layer_cells_before(domain.shape[0]),)

    def lay_out(file: h5py.File) -> None:
        file.attrs.update(format_version=FORMAT_VERSION, steps=simulation.steps, time=simulation.time)
        physics = np.frombuffer(json.dumps(case._physics).encode(), np.uint8)
        for name, data in {
            "physics": physics,
            "velocities": np.array(scheme.velocities),
            "records": records,
        }.items():
            _create(file, name, data.shape, data.dtype, data)
        _create(file, "populations", (len(scheme.velocities), *domain.shape), engine.slab.dtype)
        _create(file, "layer_memory", (scheme.dimension, *layer_shape), engine.slab.dtype)

    with journal.on_first_rank(engine.ranks, path, journal.creating(path, libver=HDF5_VERSION)) as write:
        write(lay_out)
        identity = np.identity(len(scheme.velocities))
        for part in tiles(domain.shape, _chunk(domain.shape)):
            write(
                _put, "populations", part, engine.read(subbox(whole_box(domain.shape), part), identity, False)
            )
        for (cells,) in tiles(layer_shape, _chunk(layer_shape)) if layer_shape[0] else ():
            write(_put, "layer_memory", (cells,), engine.read_memory(range(cells.start, cells.stop)))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except GpulbmError:
        raise
    except (KeyError, OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"The checkpoint {path} is damaged ({error}). Put a good copy in its place, or start again."
        ) from None


def check_checkpoint(path: Path, case: Case) -> None:
    """Refuses a checkpoint that this case cannot go on from, without reading the populations."""
    with _reading(path), h5py.File(path, "r", locking=False) as file:
        check_version(f"The checkpoint {path}", file.attrs["format_version"], FORMAT_VERSION)
        check_same(
            f"The checkpoint {path}", "physics", json.loads(file["physics"][:].tobytes()), case._physics
        )
        if file.attrs["steps"] > case.steps:
            raise InputError(
                f"The checkpoint {path} is at step {file.attrs['steps']}, past the case's end at step "
                f"{case.steps}. Give a later end."
            )


class _Checked:
    """A dataset whose failed checksum is reported as damage, on the rank that reads it."""

    def __init__(self, path: Path, dataset: h5py.Dataset) -> None:
        self.path, self.dataset = path, dataset

    def __getitem__(self, index: Any) -> np.ndarray:
        with _reading(self.path):
            return self.dataset[index]


def read_checkpoint(path: Path, simulation: Simulation) -> None:
    """Each rank reads its own planes."""
    engine = simulation._engine
    with engine.ranks.together(), _reading(path):
        file = h5py.File(path, "r", locking=False)
        steps, records = int(file.attrs["steps"]), file["records"][:]
        populations, memory = (_Checked(path, file[name]) for name in ("populations", "layer_memory"))
    with file:
        engine.restore(steps, populations, memory, records)
