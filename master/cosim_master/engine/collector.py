"""Keeps Python's cycle collector from walking, again and again, the million objects that numba brings."""

import atexit
import contextlib
import gc
from collections.abc import Iterator


def relax_collector() -> None:
    """For our own processes only. It takes about a fifth off their start and their end."""
    gc.set_threshold(100_000, 20, 20)
    atexit.register(gc.freeze)


@contextlib.contextmanager
def collector_at_rest() -> Iterator[None]:
    """What exists already is left out of collections meanwhile. A full one would take many real-time cycles."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
