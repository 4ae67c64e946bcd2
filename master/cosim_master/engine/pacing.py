"""Real time: holds a device back until the wall clock reaches its step, and measures how late it was."""

import math
import time as wall

import numpy as np

from cosim import SECOND, Criterion, RunError
from cosim_master.plan.nodes import Pace

# Lateness is counted in bins that are 2 % wide from 1 µs up, so memory stays flat however long the run.
_GROWTH, _BINS = 1.02, 1200


class Pacer:
    """The clock starts at the first cycle. Deadlines are absolute, so lateness never adds up."""

    def __init__(self, pace: Pace, step: int) -> None:
        self.pace, self.cycle = pace, step / SECOND / pace.speed
        self.origin: float | None = None
        self.counts = np.zeros(_BINS, dtype=np.int64)
        self.worst = self.last = 0.0
        self.overruns = 0

    def wait(self, time: int) -> bool:
        """Sleep until the cycle at ``time`` is due. Returns whether it is a whole cycle late."""
        offset = time / SECOND / self.pace.speed
        if self.origin is None:
            self.origin = wall.perf_counter() - offset
        while (early := self.origin + offset - wall.perf_counter()) > 0:
            wall.sleep(early)
        self.last, self.worst = -early, max(self.worst, -early)
        self.counts[min(math.ceil(math.log(max(self.last * 1e6, 1.0), _GROWTH)), _BINS - 1)] += 1
        if self.last < self.cycle:
            return False
        self.overruns += 1
        if self.pace.overrun == "fail":
            late = f"a cycle of {self.cycle * 1000:.3g} ms was {self.last * 1000:.3g} ms late"
            raise RunError(f"{late}. Lower --realtime, or choose another --overrun")
        if self.pace.overrun == "shift":
            self.origin += self.last
        return True

    def criteria(self) -> dict[str, Criterion]:
        def percentile(share: float) -> float:
            index = int(np.searchsorted(self.counts.cumsum(), share * self.counts.sum()))
            return min(_GROWTH**index / 1000, self.worst * 1000)

        return {
            "cycles": Criterion(int(self.counts.sum()), "1", "Cycles in real time."),
            "overruns": Criterion(self.overruns, "1", "Cycles that began a whole cycle late.", True),
            "late_median_ms": Criterion(percentile(0.5), "ms", "Median lateness."),
            "late_p99_ms": Criterion(percentile(0.99), "ms", "99th percentile of lateness.", True),
            "late_max_ms": Criterion(self.worst * 1000, "ms", "Greatest lateness."),
            "late_last_ms": Criterion(self.last * 1000, "ms", "Lateness of the last cycle, which shows any drift."),
        }
