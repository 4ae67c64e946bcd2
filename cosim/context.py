"""What a unit is told about its run, and its way to speak to the user."""

import datetime
import hashlib
from typing import Literal

import msgspec

from cosim.clock import DAY
from cosim.network import Network
from cosim.ports import Input, Output
from cosim.submodel import SubmodelOutline


class Note(msgspec.Struct, frozen=True):
    """A line for the user, from ``unit``. ``time`` is simulated time, where one applies."""

    kind: Literal["warning", "log", "event", "stop"]
    unit: str
    text: str
    time: int | None = None


class Forecast(msgspec.Struct, frozen=True):
    """The form of a forecast input: at t, row j is the mean over [t + j step, t + (j + 1) step)."""

    rows: int
    step: int


class Context(msgspec.Struct, kw_only=True):
    """The run as one unit sees it. Times are nanoseconds since ``start``."""

    name: str
    start: datetime.datetime
    """The calendar time of t = 0. It has a zone only if the scenario gives one."""
    step: int
    duration: int
    until: int
    """How far this unit is stepped: the duration, or more if it feeds a forecast."""
    warmup: int = 0
    seed: int = 0
    inputs: dict[str, Input] = {}
    """The described inputs, and those that ``Unit.accept_input`` added."""
    outputs: dict[str, Output] = {}
    linked: frozenset[str] = frozenset()
    """The inputs that a link feeds or an event sets."""
    ends: dict[str, Literal["ramps", "jumps"]] = {}
    """The inputs that get their source's value at the end of each step, and how it comes there from the last."""
    iterated: bool = False
    """It is in a loop that repeats each step: see ``Unit.rollback_point``."""
    forecasts: dict[str, Forecast] = {}
    network: Network | None = None
    realtime: float | None = None
    """Simulated seconds per wall-clock second, in a real-time run."""
    notes: list[Note] = []
    """What the unit said and its host has yet to pass on."""
    submodel: SubmodelOutline | None = None

    @property
    def step_days(self) -> float:
        """The step in days, the time unit of flows and loads."""
        return self.step / DAY

    def stream(self, purpose: str = "") -> int:
        """The key of a stream for ``cosim.random``, from the seed, this unit's name and ``purpose``."""
        digest = hashlib.sha256(f"{self.seed}\0{self.name}\0{purpose}".encode()).digest()
        return int.from_bytes(digest[:8], "little") >> 1

    def warn(self, text: str, time: int | None = None) -> None:
        """Warn the user. One text is shown once, so keep changing numbers out of it."""
        self.notes.append(Note("warning", self.name, text, time))

    def log(self, text: str, time: int) -> None:
        """Add a line to the run's event log."""
        self.notes.append(Note("log", self.name, text, time))

    def request_stop(self, reason: str, time: int) -> None:
        """Ask to end the run at ``time``. Until it has ended, the unit must go on filling its outputs."""
        self.notes.append(Note("stop", self.name, reason, time))
