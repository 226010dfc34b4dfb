"""Changes to an HDF5 file that a kill or a full disk cannot leave half done.

HDF5 appends its data, then rewrites a few small records that point to it. Here the appends go straight to
the disk, where the old records ignore them. The rewrites wait in memory, are saved to a journal, and only
then are applied. `recover` finishes a change that was cut off.
"""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from io import FileIO, RawIOBase
from pathlib import Path
from typing import Any

import h5py

from gpulbm.files import replacing, writing
from gpulbm.machine.ranks import Ranks

HEADER = struct.Struct("<QQ")


class HeldFile(RawIOBase):
    """Keeps what is written below the old end in `rewrites`.

    HDF5 cannot close a file after a failed write, so a failure is kept back too, until `check`.
    """

    def __init__(self, file: FileIO) -> None:
        self.file, self.position, self.old_size = file, 0, os.fstat(file.fileno()).st_size
        self.rewrites: list[tuple[int, bytes]] = []
        self.failure: OSError | None = None
        self.size = self.old_size

    def check(self) -> None:
        if self.failure:
            raise self.failure

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (self.file.seek(0, os.SEEK_END) if whence == os.SEEK_END else 0)
        return self.position

    def tell(self) -> int:
        return self.position

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self.position
        self.file.seek(start)
        count = self.file.readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for offset, data in self.rewrites:
            first, stop = max(offset, start), min(offset + len(data), start + len(view))
            if first < stop:
                view[first - start : stop - start] = data[first - offset : stop - offset]
        self.position += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        held = max(self.old_size - self.position, 0)
        try:
            self.check()
            _write_at(self.file, self.position + held, view[held:])
        except OSError as error:
            self.failure, held = error, len(view)
        if held:
            self.rewrites.append((self.position, bytes(view[:held])))
        self.position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        try:
            self.file.truncate(max(self.size, self.old_size))
        except OSError as error:
            self.failure = error
        return self.size


def _write_at(file: FileIO, offset: int, data: memoryview) -> None:
    file.seek(offset)
    while data:
        data = data[file.write(data) :]


def _journal(path: Path) -> Path:
    return path.with_name(f".{path.name}.journal")


@contextmanager
def creating(path: Path, **options: Any) -> Iterator[tuple[h5py.File, HeldFile]]:
    """A new file, which replaces `path` once it is whole."""
    with replacing(path) as scratch, FileIO(scratch, "w+") as raw:
        with h5py.File(held := HeldFile(raw), "w", **options) as file:
            yield file, held
        held.check()
        _journal(path).unlink(missing_ok=True)


@contextmanager
def changing(path: Path) -> Iterator[tuple[h5py.File, HeldFile]]:
    with writing(path), FileIO(path, "r+") as raw:
        held = HeldFile(raw)
        try:
            with h5py.File(held, "r+") as file:
                yield file, held
            held.check()
        except BaseException:
            raw.truncate(held.old_size)
            raise
        os.fsync(raw.fileno())
    with replacing(_journal(path)) as scratch:
        scratch.write_bytes(b"".join(HEADER.pack(offset, len(data)) + data for offset, data in held.rewrites))
    recover(path)
    os.truncate(path, held.size)


def recover(path: Path) -> None:
    if not (journal := _journal(path)).exists() or not path.exists():
        return
    with writing(path), FileIO(path, "r+") as raw:
        entries = memoryview(journal.read_bytes())
        while entries:
            offset, size = HEADER.unpack_from(entries)
            _write_at(raw, offset, entries[HEADER.size : HEADER.size + size])
            entries = entries[HEADER.size + size :]
        os.fsync(raw.fileno())
        journal.unlink()


@contextmanager
def on_first_rank(
    ranks: Ranks, path: Path, opening: AbstractContextManager[tuple[h5py.File, HeldFile]]
) -> Iterator[Callable[..., Any]]:
    """All ranks get `write(action, *arguments)`, which calls `action(file, *arguments)` on the first."""
    opened: list[Any] = []

    def act(action: Callable[..., Any], *arguments: Any) -> Any:
        file, held = opened
        with writing(path):
            result = action(file, *arguments)
            held.check()
        return result

    with ExitStack() as stack:
        ranks.first(lambda: opened.extend(stack.enter_context(opening)))
        yield partial(ranks.first, act)
        ranks.first(stack.close)
