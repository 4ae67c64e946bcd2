"""What units said during a run: the warnings, and the event log in order of time."""

import codecs
import datetime
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO

import msgspec

from cosim import State
from cosim.clock import format_duration
from cosim.context import Note
from cosim_master.plan.plan import Plan
from cosim_master.results import folder as layout
from cosim_master.results.sheets import csv_bytes

COLUMNS = ("time", "elapsed_s", "unit", "kind", "text")
MOST_WARNINGS = 500
_TOO_MANY = f"there are more than {MOST_WARNINGS} different warnings, and the rest are left out"


class EventLog:
    """Collects the units' notes: warnings are shown once, and timed notes go to events.csv in order."""

    def __init__(self, plan: Plan, folder: Path, on_warning: Callable[[str], None]) -> None:
        self.plan, self.path, self.on_warning = plan, folder / layout.EVENTS, on_warning
        self.warnings: dict[tuple[str, str], str] = {}
        self.stop: Note | None = None
        """The earliest request to end the run."""
        self._held: list[Note] = []
        self._rank = {name: rank for rank, name in enumerate(plan.nodes)}
        self._file: BinaryIO
        """Open for the whole run: on Windows, Excel would otherwise lock it."""

    def begin(self) -> None:
        self._open(0)
        self._write(codecs.BOM_UTF8 + csv_bytes([COLUMNS]))

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    def add(self, notes: Iterable[Note]) -> None:
        for note in notes:
            if note.time is not None and note.time > self.plan.duration:  # From a source that runs ahead.
                continue
            if note.kind == "warning":
                if (note.unit, note.text) not in self.warnings and len(self.warnings) >= MOST_WARNINGS:
                    note = Note("warning", "", _TOO_MANY, note.time)
                if (note.unit, note.text) in self.warnings:
                    continue
                when = "" if note.time is None else f" (first at {format_duration(note.time)})"
                self.warnings[note.unit, note.text] = f"{note.unit}: {note.text}{when}".removeprefix(": ")
                self.on_warning(self.warnings[note.unit, note.text])
            if note.kind == "stop" and (self.stop is None or (note.time or 0) < (self.stop.time or 0)):
                self.stop = note
            if note.time is not None:
                self._held.append(note)

    def write_before(self, time: int) -> None:
        """Log what happened before ``time``, which no unit can add to any more."""
        if due := [note for note in self._held if (note.time or 0) < time]:
            self._held = [note for note in self._held if (note.time or 0) >= time]
            due.sort(key=lambda note: (note.time, self._rank.get(note.unit, -1)))
            self._write(csv_bytes(map(self._row, due)))

    def get_state(self) -> State:
        with layout.naming(self.path):
            os.fsync(self._file.fileno())
        warnings = [[*key, text] for key, text in self.warnings.items()]
        return {"size": self._file.tell(), "held": msgspec.to_builtins(self._held), "warnings": warnings}

    def set_state(self, state: State) -> None:
        self._open(state["size"])
        self._held = msgspec.convert(state["held"], list[Note])
        self.warnings |= {(unit, text): shown for unit, text, shown in state["warnings"]}

    def _open(self, size: int) -> None:
        self._file = self.path.open("ab", buffering=0)
        self._file.truncate(min(size, self._file.tell()))
        self._file.seek(0, os.SEEK_END)

    def _write(self, data: bytes) -> None:
        with layout.naming(self.path):
            while data:
                data = data[self._file.write(data) :]

    def _row(self, note: Note) -> tuple[object, ...]:
        time = note.time or 0
        moment = self.plan.start + datetime.timedelta(microseconds=time // 1000)
        return moment.isoformat(" "), f"{time / 1e9:.15g}", note.unit, note.kind, " ".join(note.text.splitlines())
