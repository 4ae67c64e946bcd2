"""The recent rows of the outputs that links read, kept until their last reader has passed."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cosim import Array
from cosim.wire import Started
from cosim_master.plan.nodes import PortKey
from cosim_master.plan.plan import Plan
from cosim_master.plan.stages import StagePlan


@dataclass(slots=True)
class Buffer:
    """Rows ``first`` onwards, flattened to two dimensions. Rows before number 0 hold the start value."""

    rows: Array
    first: int
    step: int
    history: int
    """How many rows before its own time a reader may still need."""

    @classmethod
    def at_start(cls, value: Array, step: int, history: int) -> "Buffer":
        return cls(np.tile(value.ravel(), (history, 1)), -history, step, history)

    def extend(self, rows: Array) -> None:
        self.rows = np.concatenate((self.rows, rows)) if len(self.rows) else rows

    def forget_before(self, time: int) -> int:
        """Drop what no reader at ``time`` or later needs. Returns how many bytes that was."""
        first, before = max(time // self.step - self.history, self.first), self.rows.nbytes
        # The copy lets go of the large block that a view would keep alive.
        self.rows, self.first = self.rows[first - self.first :].copy(), first
        return before - self.rows.nbytes

    def latest(self) -> Array:
        """The last ``history`` rows."""
        return self.rows[len(self.rows) - self.history :]


class LinkBuffers(dict[PortKey, Buffer]):
    """A buffer for each linked output. It counts their readers and their bytes."""

    def __init__(self, plan: Plan, started: Mapping[str, Started]) -> None:
        reaches: dict[PortKey, int] = {}
        for feed in (feed for node in plan.nodes.values() for feed in node.feeds):
            reaches[feed.source] = max(reaches.get(feed.source, 0), feed.reach)
        for (name, port), reach in reaches.items():
            step = plan.nodes[name].step
            self[name, port] = Buffer.at_start(started[name].outputs[port], step, -(-reach // step))
        self._read_by = {stage.name: stage.sources for stage in plan.stages}
        self._readers = Counter(source for sources in self._read_by.values() for source in sources)
        self._passed: dict[int, Counter[PortKey]] = {}
        self._bytes = self._most_bytes = 0

    def add(self, source: PortKey, rows: Array) -> None:
        if source in self:
            self[source].extend(rows)
            self._bytes += rows.nbytes
            self._most_bytes = max(self._most_bytes, self._bytes)

    def release(self, stage: StagePlan, time: int) -> None:
        """The stage has read all it needs before ``time``, the end of a window."""
        passed = self._passed.setdefault(time, Counter())
        for source in self._read_by[stage.name]:
            passed[source] += 1
            if passed[source] == self._readers[source]:
                self._bytes -= self[source].forget_before(time)

    def close_window(self, time: int) -> int:
        """Every stage has reached ``time``. Returns the most bytes that were added since the last call."""
        for source in self.keys() - self._readers.keys():  # Read only inside a loop.
            self[source].forget_before(time)
        most, self._bytes, self._most_bytes = self._most_bytes, 0, 0
        del self._passed[time]
        return most
