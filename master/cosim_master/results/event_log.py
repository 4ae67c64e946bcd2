"""What units said during a run: the warnings, and the event log in order of time."""

import datetime
from collections.abc import Callable, Iterable
from pathlib import Path

import msgspec

from cosim import State
from cosim.clock import format_duration
from cosim.context import Note
from cosim_master.plan.plan import Plan
from cosim_master.results import folder as layout
from cosim_master.results.sheets import csv_bytes

COLUMNS = ("time", "elapsed_s", "unit", "kind", "text")
MOST_WARNINGS = 500


class EventLog:
    """Collects the units' notes: warnings are shown once, and timed notes go to events.csv in order."""

    def __init__(self, plan: Plan, folder: Path, on_warning: Callable[[str], None]) -> None:
        self.plan, self.path, self.on_warning = plan, folder / layout.EVENTS, on_warning
        self.warnings: dict[tuple[str, str], str] = {}
        self.stop: Note | None = None
        """The earliest request to end the run."""
        self._held: list[Note] = []
        self._rank = {name: rank for rank, name in enumerate(plan.nodes)}

    def begin(self) -> None:
        self.path.write_bytes(csv_bytes([COLUMNS]))

    def add(self, notes: Iterable[Note]) -> None:
        for note in notes:
            if note.time is not None and note.time > self.plan.duration:  # From a source that runs ahead.
                continue
            if note.kind == "warning":
                if (note.unit, note.text) in self.warnings or len(self.warnings) >= MOST_WARNINGS:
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
            with self.path.open("ab") as file:
                file.write(csv_bytes(map(self._row, due)))

    def get_state(self) -> State:
        layout.sync(self.path)
        warnings = [[*key, text] for key, text in self.warnings.items()]
        return {"size": self.path.stat().st_size, "held": msgspec.to_builtins(self._held), "warnings": warnings}

    def set_state(self, state: State) -> None:
        with self.path.open("ab") as file:
            file.truncate(state["size"])
        self._held = msgspec.convert(state["held"], list[Note])
        self.warnings |= {(unit, text): shown for unit, text, shown in state["warnings"]}

    def _row(self, note: Note) -> tuple[object, ...]:
        time = note.time or 0
        moment = self.plan.start + datetime.timedelta(microseconds=time // 1000)
        return moment.isoformat(" "), f"{time / 1e9:.15g}", note.unit, note.kind, note.text
