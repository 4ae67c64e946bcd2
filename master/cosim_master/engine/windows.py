"""The stretches of time in which the run advances. Their length never changes a result."""

from dataclasses import dataclass, field
from time import perf_counter

import simpy

from cosim_master.plan.plan import Plan

_AIM_SECONDS = 0.2
"""Short enough for a lively progress bar and a quick Ctrl-C, long enough to hide the cost of a window."""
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
    """Starts at one period, and follows how long windows take on the wall clock."""

    def __init__(self, plan: Plan, bytes_in_period: int, open_at_once: int, *, shortest: bool) -> None:
        self.period, self.periods = plan.period, 1
        rows_in_period = self.period // min(node.step for node in plan.nodes.values())
        most = min(_MOST_ROWS // rows_in_period, _MOST_BYTES // (open_at_once * max(bytes_in_period, 1)))
        # Powers of two fit the rounds of loops, which keeps their programs few.
        self.most = 1 if shortest else 1 << (max(most, 1).bit_length() - 1)
        self._last_closed = 0.0

    @property
    def length(self) -> int:
        return self.periods * self.period

    def learn(self, window: Window, length: int) -> None:
        now = perf_counter()
        seconds, self._last_closed = now - max(window.opened, self._last_closed), now
        fitting = min(_AIM_SECONDS / max(seconds, 1e-6), 8) * length / self.period
        self.periods = min(1 << (max(int(fitting), self.periods // 2, 1).bit_length() - 1), self.most)
