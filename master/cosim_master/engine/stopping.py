"""Requests to stop this process. Only our own processes take signals: the library leaves its host's alone."""

import ctypes
import os
import signal
import sys
import threading
from time import monotonic

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_REPEAT_SECONDS = 10.0
"""A service manager or a closing terminal sends several signals for one stop."""


class Stop:
    """Turns a signal into ``KeyboardInterrupt``: at once, or while ``gentle`` only when it is repeated."""

    def __init__(self) -> None:
        self.gentle = False
        """Whoever sets this must watch ``asked``."""
        self.asked: float | None = None
        """When the first signal came."""
        self.signal = 0
        self.shared = False
        """In a worker: its master is stopping too, and will dismiss it."""
        self._taken: list[int] = []
        self._forced = False

    def take_signals(self) -> None:
        """A signal that was ignored at the start, as under nohup, stays so."""
        for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
            if threading.current_thread() is threading.main_thread() and signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._on_signal)
                self._taken.append(number)

    def interrupt(self, thread: int) -> None:
        """Raise ``KeyboardInterrupt`` in that thread, from another."""
        usual = [signal.SIGINT] * (signal.getsignal(signal.SIGINT) is signal.default_int_handler)
        if thread != threading.main_thread().ident or not (numbers := self._taken or usual):
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(KeyboardInterrupt))
            return
        self._forced = bool(self._taken)
        # A real signal also ends a sleep.
        if sys.platform == "win32":
            signal.raise_signal(numbers[0])
        else:
            signal.pthread_kill(thread, numbers[0])

    def _on_signal(self, number: int, _: object) -> None:
        if self._forced:
            self._forced = False
            raise KeyboardInterrupt
        if number == getattr(signal, "SIGHUP", None):
            _leave_terminal()
        if self.asked is None:
            self.asked, self.signal = monotonic(), number
            if self.gentle:
                return
        elif number != signal.SIGINT and monotonic() - self.asked < _REPEAT_SECONDS:
            return
        raise KeyboardInterrupt


STOP = Stop()


def _leave_terminal() -> None:
    """Printing to a terminal that has hung up would fail."""
    nothing = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        try:
            os.write(stream, b"")
        except OSError:
            os.dup2(nothing, stream)
    os.close(nothing)
