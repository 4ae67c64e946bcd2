"""Keeps Python's cycle collector from walking, again and again, the million objects that numba brings.

Only in our own processes: the library leaves its host's collector alone.
"""

import atexit
import gc

_is_ours = False


def relax_collector() -> None:
    """It takes about a fifth off a process's start and its end."""
    global _is_ours
    _is_ours = True
    gc.set_threshold(100_000, 20, 20)
    atexit.register(gc.freeze)


def rest_collector() -> None:
    """Leave what exists already out of collections. A full one would take many real-time cycles."""
    if _is_ours:
        gc.freeze()
