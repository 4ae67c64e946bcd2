"""Ctrl-C, and the deadline of units in the master's own process."""

import _thread
import contextlib
import ctypes
import signal
import sys
import threading
from collections.abc import Iterator
from time import monotonic

from cosim_master.engine.dispatcher import HostFailed
from cosim_master.engine.heartbeat import Heartbeat, StallTimer, frozen, is_compiling
from cosim_master.engine.host import Host
from cosim_master.engine.listener import Listener

_PATIENCE_SECONDS = 3.0
"""How long after Ctrl-C the run may take to reach a checkpoint."""


class Watchdog:
    """Turns signals into an orderly stop, and interrupts a unit in this process that is frozen."""

    def __init__(self, host: Host, deadline: float, listener: Listener) -> None:
        self.host, self.deadline, self.listener = host, deadline, listener
        self.gentle = False
        """While this is set, a first Ctrl-C only sets ``asked``."""
        self.asked: float | None = None
        self._stall_timer, self._thread = StallTimer(), threading.get_ident()
        self._frozen: HostFailed | None = None
        self._has_signals = threading.current_thread() is threading.main_thread()

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        numbers = (signal.SIGINT, signal.SIGTERM) if self._has_signals else ()
        before = {number: signal.signal(number, self._on_signal) for number in numbers}
        try:
            with Heartbeat(self._beat):
                yield
        except KeyboardInterrupt:
            if self._frozen is not None:
                raise self._frozen from None
            raise
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def _on_signal(self, *_: object) -> None:
        if not self.gentle or self.asked is not None:
            self.gentle = False
            raise KeyboardInterrupt
        self.asked = monotonic()

    def _beat(self) -> None:
        position, compiling = self.host.position(), is_compiling(self._thread)
        if compiling:
            self.listener.compiling()
        self._stall_timer.see(position, excused=compiling)
        if position and self._frozen is None and self._stall_timer.seconds > self.deadline:
            self._frozen = HostFailed(frozen(position, self.deadline), answered=False)
            self._interrupt()
        elif self.gentle and self.asked is not None and monotonic() - self.asked > _PATIENCE_SECONDS:
            self._interrupt()

    def _interrupt(self) -> None:
        self.gentle = False
        if not self._has_signals:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(self._thread), ctypes.py_object(KeyboardInterrupt)
            )
        elif sys.platform == "win32":
            _thread.interrupt_main()
        else:  # A real signal also ends a sleep.
            signal.pthread_kill(self._thread, signal.SIGINT)
