"""The stretches of time in which the run advances. Their length never changes a result."""

import math
from dataclasses import dataclass, field
from time import perf_counter

import simpy

from cosim_master.plan.plan import Plan

_AIM_SECONDS = 0.2
"""Short enough for a lively progress bar and a quick Ctrl-C, long enough to hide the cost of a window."""
_LONGEST_AIM_SECONDS = 1.5
_MOST_ROWS = 8192
_MOST_BYTES = 192 * 2**20


@dataclass
class Window:
    """Every stage advances to ``end`` plus its own lead, once the stages upstream have."""

    end: int
    done: list[simpy.Event]
    successor: simpy.Event
    unfinished: int
    readers_left: dict[tuple[str, str], int]
    opened: float = field(default_factory=perf_counter)


class WindowLength:
    """Starts at one period, and follows the wall-clock time and the memory that windows turn out to take."""

    def __init__(self, plan: Plan, open_at_once: int, *, shortest: bool) -> None:
        self.period, self.periods = plan.period, 1
        rows_in_period = self.period // min(node.step for node in plan.nodes.values())
        self._most = 1 if shortest else _MOST_ROWS // rows_in_period
        inlets = (inlet for stage in plan.stages for inlet in stage.imports.values() if inlet.forecast)
        self._forecast_bytes = sum(8 * inlet.size * self.period // inlet.step for inlet in inlets)
        self._budget = _MOST_BYTES / open_at_once
        self._longest_aim = _LONGEST_AIM_SECONDS + len(plan.stages) / 1000
        self._last_closed, self._quickest = 0.0, math.inf

    @property
    def length(self) -> int:
        return self.periods * self.period

    def learn(self, window: Window, length: int, held_bytes: int) -> None:
        """``held_bytes`` is the most that the links held while the window was open."""
        now, periods = perf_counter(), length / self.period
        seconds, self._last_closed = max(now - max(window.opened, self._last_closed), 1e-6), now
        # In a large network, or over a slow connection, even the shortest window is slow. It must still grow.
        self._quickest = min(self._quickest, seconds)
        aim = min(max(_AIM_SECONDS, 16 * self._quickest), self._longest_aim)
        in_time = max(min(aim / seconds, 16) * periods, self.periods // 2)
        in_memory = self._budget / (held_bytes / periods + self._forecast_bytes + 1)
        # Powers of two fit the rounds of loops, which keeps their programs few.
        self.periods = 1 << (max(int(min(in_time, in_memory, self._most)), 1).bit_length() - 1)
