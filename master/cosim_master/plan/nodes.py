"""The nodes of a run. All of this is plain data, so it can be sent to a worker."""

import math
import re
from typing import Any, Literal

import msgspec

from cosim import Context, Description
from cosim.clock import format_duration
from cosim.context import Forecast

PortKey = tuple[str, str]
"""A node's name and one of its ports."""
Target = tuple[str, tuple[str, ...]]
"""What events compete for: an ``input``'s value, its ``fault``, or a ``parameter``, with its path."""
NAME = re.compile(r"\w[\w -]{0,63}")
"""What a unit or a worker may be called."""
APPLIED = ".applied"
"""Suffix of the output that shows what an input really received, after events and faults."""
CALLER = "(caller)"
"""The node, and the host, that stand for a user's own loop."""


class Feed(msgspec.Struct, frozen=True):
    """One source of an input.

    For a receiver's step [t, t+h), and with s = t - delay, the mode selects the source's ``mean`` over [s, s+h), the
    row ``held`` at s, or the ``latest`` row that ended at or before s.
    """

    node: str
    port: str
    step: int
    mode: Literal["mean", "held", "latest"]
    delay: int = 0
    fill: tuple[float, ...] | None = None
    """The row before t = 0. None takes the source's start value."""
    carries_water: bool = False
    iterated: bool = False
    """The receiver goes ahead with a guess, and the step is repeated until the source agrees."""

    @property
    def is_instant(self) -> bool:
        """Whether the receiver needs the source's rows of the same step."""
        return self.delay < 0 or (self.mode != "latest" and not self.delay)

    @property
    def source(self) -> PortKey:
        return self.node, self.port

    @property
    def reach(self) -> int:
        """How far before its own time the receiver still reads the source."""
        return max(self.delay + (self.step if self.mode == "latest" else 0), self.step if self.iterated else 0)

    def slack(self, receiver_step: int) -> int:
        """How far past the source's clock a step of the receiver may end."""
        if self.mode == "mean":
            return self.delay
        return self.delay + receiver_step - 1 + (self.step if self.mode == "latest" else 0)


class Inlet(msgspec.Struct, frozen=True):
    """How one input's rows are made: the feeds add up in order, then one column may be picked and converted."""

    feeds: tuple[Feed, ...]
    step: int
    width: int
    """Of the feeds' rows."""
    shape: tuple[int, ...]
    """Of one delivered row."""
    column: int | None = None
    per_flow: bool = False
    """Divide the column by the flow, which gives a concentration."""
    scale: float = 1.0
    offset: float = 0.0
    forecast: Forecast | None = None

    @property
    def converts(self) -> bool:
        return self.column is not None or self.scale != 1.0 or self.offset != 0.0

    @property
    def ahead(self) -> int:
        return self.forecast.rows * self.forecast.step if self.forecast else 0

    @property
    def size(self) -> int:
        """Numbers in one delivered row."""
        return math.prod(self.shape)


class Action(msgspec.Struct, frozen=True):
    """What an event does to one input, or to the parameter at ``path``."""

    kind: Literal["set", "release", "tune", "stuck", "bias", "drift", "gain", "repair"]
    path: tuple[str, ...]
    value: Any
    text: str
    ending: str = ""
    """What the log says when it ends with its event. One without never ends."""

    @property
    def target(self) -> Target:
        kinds = {"set": "input", "release": "input", "tune": "parameter"}
        return kinds.get(self.kind, "fault"), self.path


class Trigger(msgspec.Struct, frozen=True):
    """One event's actions on one node, and when they are due."""

    actions: tuple[Action, ...]
    at: int = 0
    every: int = 0
    until: int | None = None
    watch: str | None = None
    """For a threshold: the input that carries the number of the check that last fired, counted from 1.
    Check k is due at ``(k - 1) * every``."""
    lasts: int = 0
    label: str = ""

    def too_short(self, step: int) -> str:
        cause = f"{self.label} begins and ends within one of its steps of {format_duration(step)}"
        return f"{cause}, and then has no effect. Lengthen the event, or shorten the step"


class SavedUnit(msgspec.Struct, frozen=True):
    """A unit's own state, encoded."""

    version: int
    state: bytes


class Pace(msgspec.Struct, frozen=True):
    """Real time: simulated seconds per wall-clock second, and what a cycle that is a whole step late does."""

    speed: float
    overrun: Literal["catch-up", "shift", "fail"]


class Copying(msgspec.Struct, frozen=True):
    """What a node sends to the submodel of ``reader``, every ``period``."""

    reader: str
    period: int
    state: bool
    trails: dict[str, int]
    """By output: how many of its last rows the submodel's links still hold."""


class SubmodelPlan(msgspec.Struct, frozen=True):
    """The nodes of a unit's submodel, wired among themselves."""

    nodes: dict[str, "Node"]
    given: dict[str, PortKey]
    """The outputs whose rows the unit supplies. Their nodes are stand-ins that never step."""
    switches: dict[str, PortKey]
    """For each command that follows an input: the output through which it reaches the units."""
    readouts: dict[str, Inlet]
    """How the predicted inputs are made."""
    iterated: list[tuple[tuple[str, ...], float]]
    """The members and the tolerance of each iterated loop."""

    def histories(self) -> dict[PortKey, int]:
        """For each output that is read, how many of its last rows a link may hold."""
        rows: dict[PortKey, int] = {}
        feeds = [feed for node in self.nodes.values() for feed in node.feeds]
        for feed in feeds + [feed for inlet in self.readouts.values() for feed in inlet.feeds]:
            rows[feed.source] = max(rows.get(feed.source, 0), -(-feed.reach // feed.step))
        return rows


class Node(msgspec.Struct, kw_only=True):
    """A unit of the scenario, or one that the master adds: a sensor, a threshold's watcher, the caller."""

    name: str
    type: str
    parameters: dict[str, Any]
    description: Description
    context: Context
    inlets: dict[str, Inlet] = {}
    triggers: list[Trigger] = []
    files: tuple[str, ...] = ()
    modules: tuple[str, ...] = ()
    """Those of ``files`` that the unit's own file imports."""
    worker: str | None = None
    start_state: SavedUnit | None = None
    pace: Pace | None = None
    added: bool = False
    copying: list[Copying] = []
    submodel: SubmodelPlan | None = None

    @property
    def step(self) -> int:
        return self.context.step

    @property
    def feeds(self) -> list[Feed]:
        return [feed for inlet in self.inlets.values() for feed in inlet.feeds]

    @property
    def own_inlets(self) -> dict[str, Inlet]:
        """Without those that bring the checks of threshold events."""
        watches = {trigger.watch for trigger in self.triggers}
        return {key: inlet for key, inlet in self.inlets.items() if key not in watches}

    def lengthened(self, more: int) -> "Node":
        """A copy for a run that lasts ``more`` longer."""
        times = {"duration": self.context.duration + more, "until": self.context.until + more}
        return msgspec.structs.replace(self, context=msgspec.structs.replace(self.context, **times, notes=[]))
