"""The events of the influent model (Langeveld et al. 2017): flow above the dry-weather limit, and its class.

Time is in minutes, flow in m3/h and volume in m3.
"""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from cosim import Array
from cosim.kernels import inlined, kernel

NONE, SMALL, MEDIUM, LARGE = range(4)
CLASS_NAMES = ("none", "small", "medium", "large")
EVENT_VOLUME, MEDIUM_EXCESS, LARGE_LEVEL, LARGE_FLOW = range(4)
"""The thresholds. One that is not used is infinite."""
VOLUME, CLASS, RANK, QUIET = range(4)
"""The open candidate: its excess volume, its class, the class that its peaks allow, and the age of its last excess."""
TOTAL, COUNT = range(2)
"""The state of the trailing mean. The flows in its window follow."""
SMOOTHING = 60.0
"""Pumps switch on and off at night, so the model sees the mean flow of the last hour."""
LONGEST_DIP = 60.0
HOURS_OF_EVENT_VOLUME = 2.0
MEDIUM_PER_LIMIT = 4000 / 2899
"""Eindhoven Stad's threshold of excess flow over its mean dry-weather limit, for places that give none."""


@inlined
def trailing_mean(window: Array, flow: float) -> float:
    """Add ``flow`` to the window, and return the mean of the flows in it."""
    size = len(window) - 2
    place = 2 + int(window[COUNT]) % size
    window[TOTAL] += flow - window[place]
    window[place] = flow
    window[COUNT] += 1
    return float(max(window[TOTAL], 0.0) / min(window[COUNT], size))


def new_window(smoothing: float, dt: float) -> Array:
    """An empty state for ``trailing_mean``."""
    return np.zeros(2 + max(round(smoothing / dt), 1))


@kernel
def smooth(flow: Array, window: Array) -> Array:
    """The trailing mean of a whole series."""
    means = np.empty(len(flow))
    for k in range(len(flow)):
        means[k] = trailing_mean(window, flow[k])
    return means


@inlined
def storm_share(flow: float, limit: float) -> float:
    """The share of the flow that exceeds the dry-weather limit: 1 - Q95 / Q."""
    return 1.0 - limit / flow if flow > limit else 0.0


@inlined
def classify(candidate: Array, thresholds: Array, flow: float, limit: float, level: float, dt: float) -> int:
    """Advance the open candidate by one step, and return its class as far as it is known."""
    excess = flow - limit
    if excess > 0.0:
        candidate[VOLUME] += excess * dt / 60.0
        candidate[QUIET] = 0.0
    elif candidate[VOLUME] > 0.0:
        candidate[QUIET] += dt
        if candidate[QUIET] >= LONGEST_DIP - 1e-9:
            candidate[:] = 0.0
    if candidate[VOLUME] > 0.0:
        is_large = level > thresholds[LARGE_LEVEL] or flow > thresholds[LARGE_FLOW]
        rank = LARGE if is_large else MEDIUM if excess > thresholds[MEDIUM_EXCESS] else SMALL
        candidate[RANK] = max(candidate[RANK], rank)
        if candidate[VOLUME] > thresholds[EVENT_VOLUME]:
            candidate[CLASS] = candidate[RANK]
    return int(candidate[CLASS])


@kernel
def _track(flow: Array, limit: Array, level: Array, thresholds: Array, dt: float, track: Array, shares: Array) -> None:
    candidate = np.zeros(4)
    for k in range(len(flow)):
        classify(candidate, thresholds, flow[k], limit[k], level[k], dt)
        track[k, VOLUME], track[k, CLASS] = candidate[VOLUME], candidate[CLASS]
        shares[k] = storm_share(flow[k], limit[k])


def thresholds_for(
    limit: Array, volume: float | None, excess: float | None, level: float | None, flow: float | None, margin: float
) -> Array:
    """The thresholds, with the usual rules for those not given. ``limit`` is ``margin`` times the dry flow."""
    mean = float(limit.mean())
    defaults = (HOURS_OF_EVENT_VOLUME * mean / margin, MEDIUM_PER_LIMIT * mean, math.inf, math.inf)
    return np.array(
        [default if x is None else x for x, default in zip((volume, excess, level, flow), defaults, strict=True)]
    )


@dataclasses.dataclass(frozen=True)
class Event:
    """One event, from its first step of excess flow to its last."""

    first: int
    last: int
    size: int
    volume: float


@dataclasses.dataclass(frozen=True)
class Storms:
    """All that the model takes from a whole series of flow."""

    dt: float
    shares: Array
    known_classes: NDArray[np.int64]
    """The class at each step, as it is known by then."""
    events: list[Event]
    spans: NDArray[np.int64]
    """The events as rows of first, last and size."""

    @classmethod
    def of(cls, flow: Array, limit: Array, level: Array, thresholds: Array, dt: float) -> "Storms":
        """Find the events in a smoothed ``flow``."""
        track, shares = np.empty((len(flow), 2)), np.empty(len(flow))
        _track(flow, limit, level, thresholds, dt, track, shares)
        classes, events = track[:, CLASS].astype(np.int64), []
        for first, end in np.flatnonzero(np.diff(track[:, VOLUME] > 0, prepend=False, append=False)).reshape(-1, 2):
            if classes[end - 1] != NONE:
                last = first + np.flatnonzero(shares[first:end])[-1]
                events.append(Event(int(first), int(last), int(classes[end - 1]), float(track[end - 1, VOLUME])))
        spans = np.array([(event.first, event.last, event.size) for event in events], np.int64).reshape(-1, 3)
        return cls(dt, shares, classes, events, spans)
