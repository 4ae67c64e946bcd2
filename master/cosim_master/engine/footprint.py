"""The unit that a worker is in, kept in memory that its master shares. It outlives a crash, and so names the cause."""

import contextlib
import mmap
import sys
import tempfile
import uuid
import zlib
from collections.abc import Iterable, Iterator

import numpy as np

_BYTES = 16


def unit_number(name: str) -> int:
    return zlib.crc32(name.encode()) + 1


class Footprint:
    """Two int64: a unit's number, or 0, and its time, or -1. Without a ``handle`` it is private to its process."""

    def __init__(self, handle: int | str | None = None) -> None:
        self.handle = handle
        if handle is None:
            memory = mmap.mmap(-1, _BYTES)
        elif sys.platform == "win32":
            memory = mmap.mmap(-1, _BYTES, tagname=str(handle))
        else:
            memory = mmap.mmap(int(handle), _BYTES)
        self.words = np.frombuffer(memory, dtype=np.int64)

    def leave(self, name: str, time: int | None) -> None:
        self.words[0], self.words[1] = unit_number(name), -1 if time is None else time

    def read(self, names: Iterable[str]) -> tuple[str, int | None] | None:
        number, time = self.words.tolist()
        return next(((name, None if time < 0 else time) for name in names if unit_number(name) == number), None)


@contextlib.contextmanager
def shared_footprint() -> Iterator[Footprint]:
    """One for a child that is started inside the block. Its handle is a descriptor to pass on, or a name."""
    if sys.platform == "win32":
        yield Footprint(f"cosim-{uuid.uuid4()}")
    else:
        with tempfile.TemporaryFile() as file:
            file.truncate(_BYTES)
            yield Footprint(file.fileno())
