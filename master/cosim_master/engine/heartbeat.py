"""Looks at a process from the side: whether it compiles, and whether a unit has stopped moving."""

import sys
import threading
from collections.abc import Callable
from typing import Self

from cosim.clock import AwakeClock
from cosim.wire import Failure

BEAT = 0.2


class Heartbeat:
    """Calls ``beat`` five times a second from a thread of its own, while the block it guards runs."""

    def __init__(self, beat: Callable[[], None]) -> None:
        self._beat, self._stop = beat, threading.Event()
        self._thread = threading.Thread(target=self._run, name="cosim-heartbeat", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._stop.wait(BEAT):
            self._beat()


def is_compiling(thread: int) -> bool:
    """Whether that thread is inside numba's compiler, as opposed to loading or running a kernel."""
    frame = sys._current_frames().get(thread)
    while frame is not None:
        if frame.f_code.co_name == "compile_extra" and frame.f_globals.get("__name__") == "numba.core.compiler":
            return True
        frame = frame.f_back
    return False


class StallTimer:
    """How long something has stayed at one position."""

    def __init__(self, clock: AwakeClock | None = None) -> None:
        self.position: object = None
        self._clock = clock or AwakeClock()
        self.since = self._clock()

    def see(self, position: object, *, excused: bool = False) -> None:
        if excused or position is None or position != self.position:
            self.position, self.since = position, self._clock()

    @property
    def seconds(self) -> float:
        return self._clock() - self.since


def frozen(position: tuple[str, int | None], deadline: float) -> Failure:
    cause = f"it did not answer within the deadline of {deadline:g} s. If it is only slow, raise --deadline"
    return Failure(position[0], cause, position[1])
