"""What an FMU says: through its logger, and in OpenModelica's case on the console."""

import contextlib
import ctypes
import os
import queue
import re
import sys
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, ClassVar

from cosim import Context
from cosim.context import Note
from cosim_units.external.fmu.transfer import DISCARD, WARNING

_MOST_WARNINGS, _MOST_LINES = 10, 100_000
_MARK = b"\0"


class Messages:
    """Warnings and errors become the run's warnings, unless they turn out to explain a failed call."""

    def __init__(self, context: Context, logs: bool) -> None:
        self.context, self.logs = context, logs
        self.clock: Callable[[], int] = lambda: 0
        self.console: Console | None = None
        self._last: deque[str] = deque(maxlen=5)
        self._warned: set[str] = set()
        self._lines = 0

    def hear(self, *arguments: Any) -> None:
        """The logger of FMI 2 and 3."""
        status, _, message = arguments[-3:]
        text = " ".join((message or b"").decode(errors="replace").split())[:500]
        if status >= WARNING or not self.logs:
            self._last.append(text)
        if status >= WARNING and status != DISCARD and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(text)
            self.context.warn(f"the FMU says: {text}", self.clock())
        elif self.logs:
            self._lines += 1
            if self._lines <= _MOST_LINES:
                self.context.log(text, self.clock())
            elif self._lines == _MOST_LINES + 1:
                self.context.warn(f"the event log has only the first {_MOST_LINES:,} lines of its log")

    def explanation(self) -> str:
        """The end of the error for a failed call."""
        said = list(dict.fromkeys([*(self.console.assertions() if self.console else ()), *self._last]))
        told = {f"the FMU says: {text}" for text in said}
        self.context.notes[:] = [note for note in self.context.notes if not _is_among(note, told)]
        self._last.clear()
        return f". It said: {' | '.join(said)}" if said else ""


def _is_among(note: Note, texts: set[str]) -> bool:
    return note.kind == "warning" and note.text in texts


class Console:
    """Listens in on this process's standard output, where OpenModelica prints a failed assertion. All is passed on."""

    _shared: ClassVar["Console | None"] = None

    def __init__(self) -> None:
        self._users, self._tail, self._passed = 0, b"", queue.SimpleQueue[None]()
        self._libc = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
        self._libc.fflush(None)
        self._original, (source, self._sink) = os.dup(1), os.pipe()
        os.dup2(self._sink, 1)
        threading.Thread(target=self._pass_on, args=(source,), name="cosim-console", daemon=True).start()

    @classmethod
    def open(cls) -> "Console | None":
        with contextlib.suppress(OSError):  # There may be no standard output.
            cls._shared = cls._shared or cls()
            cls._shared._users += 1
        return cls._shared

    def close(self) -> None:
        self._users -= 1
        if not self._users:
            self._catch_up()
            os.dup2(self._original, 1)
            os.close(self._sink)
            Console._shared = None

    def assertions(self) -> list[str]:
        self._catch_up()
        text, self._tail = self._tail.decode(errors="replace"), b""
        entries = re.findall(r"^LOG_ASSERT *\| *(?:error|debug) *\|(.*(?:\n\|.*)*)", text, re.MULTILINE)
        return [" ".join(entry.replace("|", " ").split())[:500] for entry in entries[-2:]]

    def _catch_up(self) -> None:
        self._libc.fflush(None)
        os.write(self._sink, _MARK)
        with contextlib.suppress(queue.Empty):
            self._passed.get(timeout=2)

    def _pass_on(self, source: int) -> None:
        while data := os.read(source, 65536):
            text = data.replace(_MARK, b"")
            self._tail = (self._tail + text)[-8192:]
            with contextlib.suppress(OSError):
                os.write(self._original, text)
            if _MARK in data:
                self._passed.put(None)
        os.close(source)
        os.close(self._original)
