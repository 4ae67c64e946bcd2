"""The stretches of time in which the run advances. Their length never changes a result."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from time import perf_counter

import simpy

from cosim_master.plan.nodes import CALLER
from cosim_master.plan.placement import MASTER
from cosim_master.plan.plan import Plan

_AIM_SECONDS = 0.2
"""Short enough for a lively progress bar and a quick Ctrl-C, long enough to hide the cost of a window."""
_LONGEST_AIM_SECONDS = 1.5
_MOST_OPEN = 4
_MOST_ROWS = 8192
_MOST_BYTES = 192 * 2**20


@dataclass
class Window:
    """Every stage advances to ``end`` plus its own lead, once the stages upstream have."""

    end: int
    done: dict[str, simpy.Event]
    """By stage."""
    successor: simpy.Event
    unfinished: int
    opened: float = field(default_factory=perf_counter)

    def finish(self, stage: str) -> None:
        self.unfinished -= 1
        self.done[stage].succeed()


class OpenWindows(deque[Window]):
    """Oldest first. With several open, a worker upstream computes while one downstream does."""

    def __init__(self, plan: Plan, hosts: Mapping[str, str], env: simpy.Environment) -> None:
        realtime, workers = any(node.pace for node in plan.nodes.values()), set(hosts.values()) - {MASTER, CALLER}
        self.plan, self.env, self.most = plan, env, 1 if realtime else min(1 + len(workers), _MOST_OPEN)
        self.lengths = WindowLength(plan, self.most, shortest=realtime)
        self.upcoming = env.event()
        """Gives the next window when it opens."""

    def open_more(self, time: int, *, only_one: bool) -> None:
        """The oldest starts at ``time``."""
        end, stages = self[-1].end if self else time, self.plan.stages
        while end < self.plan.duration and len(self) < (1 if only_one else self.most):
            end = min(end + self.lengths.length, self.plan.duration)
            self.append(Window(end, {stage.name: self.env.event() for stage in stages}, self.env.event(), len(stages)))
            self.upcoming.succeed(self[-1])
            self.upcoming = self[-1].successor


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
