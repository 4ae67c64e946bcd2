"""Shows a run's progress on standard error."""

from time import monotonic
from typing import Self

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from cosim import DAY
from cosim_master.cli.printing import errors, print_note, print_warning
from cosim_master.engine.listener import Listener

_LOG_SECONDS = 10.0


class ProgressBar(Listener):
    """A bar with the time left on a terminal. In a log, a line every ten seconds."""

    def __init__(self) -> None:
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
        )
        self._bar = Progress(
            *columns, TextColumn("left"), console=errors, transient=True, disable=not errors.is_terminal
        )
        self._task = self._bar.add_task("Starting", total=None)
        self._said: set[str] = set()
        self._logged = monotonic()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if errors.is_terminal:
            self._bar.stop()

    def waiting(self, workers: list[str]) -> None:
        if workers:
            print_note(f"Waiting for the worker{'s' * (len(workers) > 1)} {', '.join(workers)}")

    def compiling(self) -> None:
        if self._first_time("compiling"):
            print_note("Compiling kernels. This happens once, and later runs start at once.")

    def progress(self, time: int, duration: int) -> None:
        self._count(f"Day {time / DAY:.1f} of {duration / DAY:g}", time, duration)

    def runs(self, done: int, total: int) -> None:
        self._count(f"Run {done} of {total}", done, total)

    def share(self, label: str, done: float) -> None:
        self._count(label, round(1000 * done), 1000)

    def _count(self, label: str, done: int, total: int) -> None:
        self._bar.update(self._task, description=label, completed=done, total=total)
        if not errors.is_terminal and monotonic() - self._logged > _LOG_SECONDS:
            self._logged, left = monotonic(), self._bar.tasks[0].time_remaining
            print_note(f"{label} ({done / total:.0%}{'' if left is None else f', {left:.0f} s left'})")

    def warning(self, text: str) -> None:
        if self._first_time(text):
            print_warning(text)

    def _first_time(self, text: str) -> bool:
        first = text not in self._said
        self._said.add(text)
        return first
