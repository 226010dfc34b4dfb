"""The state of a run, in a form that no back end, memory layout or rank count shows in."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpulbm.cases.library import Branches
from gpulbm.cases.plan import Plan
from gpulbm.engine.engine import Engine
from gpulbm.errors import GpulbmError, InputError
from gpulbm.formulations.contract import Formulation
from gpulbm.formulations.populations.formulation import Populations
from gpulbm.formulations.select import stored_formulation
from gpulbm.grid.boxes import blocks, even_tile, subbox, tiles, whole_box
from gpulbm.problem.slab import Slab
from gpulbm.results import journal
from gpulbm.results.fits import fitted_branches
from gpulbm.results.record_file import RecordFile
from gpulbm.version import check_same, check_version

FORMAT_VERSION = 2
# Version 1 did not store the energy that was put in. What its layers hold may yet come back.
UNKNOWN_ALLOWANCE = 100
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


def _as_bytes(facts: Any) -> np.ndarray:
    return np.frombuffer(json.dumps(facts).encode(), np.uint8)


def write_checkpoint(path: Path, plan: Plan, engine: Engine, records: RecordFile) -> None:
    """A state that has gained energy does not replace the last checkpoint."""
    engine.check_energy()
    engine.record_start()
    records.flush()
    formulation = engine.formulation
    whole = formulation.legend() | {"physics": _as_bytes(plan.physics)}
    if plan.materials:
        whole["material_branches"] = _as_bytes(fitted_branches(plan))

    def lay_out(file: h5py.File) -> None:
        file.attrs.update(
            format_version=FORMAT_VERSION,
            storage=formulation.name,
            steps=engine.steps,
            time=engine.steps * engine.problem.units.time,
            energy_put_in=engine.watch.allowance,
            records_crc32=records.checksum,
        )
        for name, data in whole.items():
            _create(file, name, data.shape, data.dtype, data)
        for array in formulation.state_arrays():
            _create(file, array.name, (array.components, *array.cells), formulation.dtype)

    with journal.on_first_rank(engine.ranks, path, journal.creating(path, libver=HDF5_VERSION)) as write:
        write(lay_out)
        for array in formulation.state_arrays():
            for part in tiles(array.cells, _chunk(array.cells)) if all(array.cells) else ():
                box = subbox(whole_box(array.cells), part)
                write(_put, array.name, part, engine.read_state(array, box))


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


def check_checkpoint(path: Path, plan: Plan) -> None:
    """Refuses a checkpoint that this case cannot go on from, without reading the state."""
    with _reading(path), h5py.File(path, "r", locking=False) as file:
        check_version(f"The checkpoint {path}", file.attrs["format_version"], FORMAT_VERSION)
        check_same(
            f"The checkpoint {path}", "physics", json.loads(file["physics"][:].tobytes()), plan.physics
        )
        if file.attrs["steps"] > plan.steps:
            raise InputError(
                f"The checkpoint {path} is at step {file.attrs['steps']}, past the case's end at step "
                f"{plan.steps}. Give a later end."
            )


def stored_branches(path: Path) -> Branches:
    """Another machine, or another release, might fit the same materials differently."""
    with _reading(path), h5py.File(path, "r", locking=False) as file:
        stored = json.loads(file["material_branches"][:].tobytes())
    return {name: tuple(map(tuple, branches)) for name, branches in stored.items()}


class _Checked:
    """A file or a dataset whose failed checksum is reported as damage, on the rank that reads it."""

    def __init__(self, path: Path, item: h5py.File | h5py.Dataset) -> None:
        self.path = path
        self.item = item

    def __getitem__(self, key: Any) -> Any:
        with _reading(self.path):
            found = self.item[key]
        return _Checked(self.path, found) if isinstance(found, h5py.Dataset) else found


def formulation_in(path: Path, slab: Slab) -> Formulation:
    with _reading(path), h5py.File(path, "r", locking=False) as file:
        return stored_formulation(slab, file.attrs.get("storage", Populations.name), file)


def read_checkpoint(path: Path, engine: Engine, records: RecordFile) -> None:
    """Each rank reads its own planes."""
    with engine.ranks.together(), _reading(path):
        file = h5py.File(path, "r", locking=False)
        facts = dict(file.attrs)
        formulation = formulation_in(path, engine.slab)
    with file:
        engine.restore(formulation, int(facts["steps"]), _Checked(path, file))
        if facts["format_version"] == 1:
            _take_up_version_1(path, file, engine, records)
        else:
            engine.watch.allowance = float(facts["energy_put_in"])
            records.take_up(engine.steps + 1, int(facts["records_crc32"]))
    for rows in records.blocks() if engine.problem.probes else ():
        engine.silence.note_records(rows)


def _take_up_version_1(path: Path, file: h5py.File, engine: Engine, records: RecordFile) -> None:
    """It held the records itself."""
    for start in range(0, engine.steps + 1, records.rows_a_read):
        with engine.ranks.together(), _reading(path):
            rows = file["records"][start : start + records.rows_a_read]
        records.append(rows)
    engine.watch.allowance = UNKNOWN_ALLOWANCE * engine.energy(whole_box(engine.problem.domain.shape))
