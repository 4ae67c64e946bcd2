"""The routing kernel. Days and m3 throughout.

Each store takes an implicit Euler step, upstream first. Its *need*, the water that it must have had to end the step
with some content, is that content plus the step's outflow. This is a rising broken line, so the step is one look-up:
it needs no iteration, and is stable at any length. Water that goes back upstream waits in the store that it reaches
until the next step.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim import Array
from cosim_units.network.compiling import helper, rare, uncounted
from cosim_units.network.control import FREE, LAST_FLOW, NOW, SINCE, RuleTables, apply_rules
from cosim_units.network.tables import (
    END_OUTFLOW,
    END_POINT,
    END_SETTING,
    FIRST_OUTFLOW,
    FIRST_POINT,
    FIRST_SETTING,
    NEXT_FEEDER,
    OVERFLOW,
    STORE,
    TARGET,
    Tables,
)

# An unsigned index spares the test for a negative one.
SEGMENT = np.dtype(
    [("begin", "u4"), ("end", "u4"), ("point", "i8"), ("varies", "u4"), ("spills", "u4"), ("low", "f8"), ("high", "f8")]
)
"""A store's outflows, and the straight piece of its need on which it is: from ``low`` at ``point``, up to ``high``."""
WAY = np.dtype([("target", "u4"), ("row", "u4"), ("lower", "f8"), ("upper", "f8"), ("base", "f8"), ("slope", "f8")])
"""An outflow's weights on ``row`` of the flows and the row before, and its flow against the need on that piece."""
_TRACE = 1e-200
"""What washes out would else end as a subnormal number, with which some processors are very slow."""


class Work(NamedTuple):
    """What the kernel changes. Only ``held`` and ``state`` pass from one call to the next."""

    held: Array
    """The water in each store, and then that which has reached each outlet in this step."""
    state: Array
    segments: Any
    ways: Any
    wanted: Array
    values: Array
    """The rules' constants and readings."""


@helper
def _weigh(tables: Tables, work: Work, outflow: int) -> None:
    """Between two of an outflow's settings, and from 0, its flow changes in proportion."""
    first, end = tables.outflows[outflow, FIRST_SETTING], tables.outflows[outflow, END_SETTING]
    way, setting, row = work.ways[outflow], work.state[outflow, NOW], first
    while row < end - 1 and tables.settings[row] < setting:
        row += 1
    low = tables.settings[row - 1] if row > first else 0.0
    share = (setting - low) / (tables.settings[row] - low)
    if end - first > 1:
        share = min(share, 1.0)  # A pump may run faster, but a gate opens no further.
    way.row, way.lower, way.upper = row, 1.0 - share if row > first else 0.0, share


@helper
def _free_flow(tables: Tables, work: Work, outflow: int, point: int) -> float:
    way = work.ways[outflow]
    return float(way.lower * tables.flows[max(way.row - 1, 0), point] + way.upper * tables.flows[way.row, point])


@helper
def _need(tables: Tables, work: Work, store: int, point: int, step: float) -> float:
    flow = 0.0
    for outflow in range(tables.stores[store, FIRST_OUTFLOW], tables.stores[store, END_OUTFLOW]):
        flow += work.state[outflow, FREE] * _free_flow(tables, work, outflow, point)
    return float(tables.points[tables.stores[store, FIRST_POINT] + point] + step * flow)


@rare
def _locate(tables: Tables, work: Work, store: int, step: float) -> None:
    """Finds the store's segment for the water that it holds."""
    segment, total = work.segments[store], work.held[store, 0]
    last = tables.stores[store, END_POINT] - tables.stores[store, FIRST_POINT] - 1
    at = min(segment.point, last - 1)
    low, high = _need(tables, work, store, at, step), _need(tables, work, store, at + 1, step)
    while at > 0 and low > total:
        at -= 1
        low, high = _need(tables, work, store, at, step), low
    while at < last - 1 and high <= total:
        at += 1
        low, high = high, _need(tables, work, store, at + 1, step)
    spills = tables.stores[store, OVERFLOW] >= 0 and high <= total
    for outflow in range(tables.stores[store, FIRST_OUTFLOW], tables.stores[store, END_OUTFLOW]):
        way, free = work.ways[outflow], work.state[outflow, FREE]
        below, above = free * _free_flow(tables, work, outflow, at), free * _free_flow(tables, work, outflow, at + 1)
        way.base, way.slope = (above, 0.0) if spills else (below, (above - below) / (high - low))
    segment.point, segment.spills = at, spills
    segment.low, segment.high = (high, np.inf) if spills else (low, high)


@rare
def _backwater(tables: Tables, work: Work, outflow: int, step: float) -> float:
    """The share of its free flow that an outflow passes, by the filling with which the store below will end this step.

    By that store's present filling, the flow into a small one would swing between all and nothing.
    """
    store, target = tables.outflows[outflow, STORE], tables.outflows[outflow, TARGET]
    segment = work.segments[store]
    if not segment.low <= work.held[store, 0] < segment.high:
        _locate(tables, work, store, step)
    along = 1.0 if segment.spills else (work.held[store, 0] - segment.low) / (segment.high - segment.low)
    at = segment.point
    below, above = _free_flow(tables, work, outflow, at), _free_flow(tables, work, outflow, at + 1)
    offered, others = step * (below + along * (above - below)), work.held[target, 0]
    feeder = tables.outflows[outflow, NEXT_FEEDER]
    while feeder >= 0:
        others += step * work.state[feeder, LAST_FLOW]
        feeder = tables.outflows[feeder, NEXT_FEEDER]

    begins, ends = (
        tables.backwater[outflow, 0] * tables.full[target],
        tables.backwater[outflow, 1] * tables.full[target],
    )
    if others + offered <= begins:
        return 1.0
    first, share, excess = tables.stores[target, FIRST_POINT], 1.0, others + offered
    for point in range(1, tables.stores[target, END_POINT] - first):
        if tables.points[first + point] < begins * (1 - 1e-9):
            continue
        next_share = min(max((ends - tables.points[first + point]) / (ends - begins), 0.0), 1.0)
        next_excess = others + next_share * offered - _need(tables, work, target, point, step)
        if next_excess <= 0.0:
            return float(share + (next_share - share) * excess / (excess - next_excess))
        share, excess = next_share, next_excess
    return share


@helper
def _adjust(tables: Tables, work: Work, store: int, step: float) -> None:
    """Gives the store's outflows their settings and backwater for this step."""
    segment, state, total = work.segments[store], work.state, work.held[store, 0]
    begin, end = tables.stores[store, FIRST_OUTFLOW], tables.stores[store, END_OUTFLOW]
    for outflow in range(begin, end):
        setting, before = work.wanted[outflow], state[outflow, NOW]
        work.wanted[outflow] = np.nan
        if np.isnan(setting):
            # A pump looks at the step's inflow too, or a small well would spill before it starts.
            starts, stops = total > tables.switches[outflow, 0], total < tables.switches[outflow, 1]
            setting = 1.0 if starts and before == 0 else 0.0 if stops else before
        if setting != before:
            if (setting > 0) != (before > 0):
                state[outflow, SINCE] = 0.0
            state[outflow, NOW], segment.high = setting, -1.0
            _weigh(tables, work, outflow)
    for outflow in range(begin, end):
        if not np.isnan(tables.backwater[outflow, 0]):
            free = _backwater(tables, work, outflow, step)
            if free != state[outflow, FREE]:
                state[outflow, FREE], segment.high = free, -1.0


@helper
def _prepare(tables: Tables, rules: RuleTables, commands: Array, work: Work) -> None:
    for store in range(len(tables.stores)):
        segment = work.segments[store]
        segment.begin, segment.end = tables.stores[store, FIRST_OUTFLOW], tables.stores[store, END_OUTFLOW]
    for outflow in range(len(tables.outflows)):
        work.ways[outflow].target = tables.outflows[outflow, TARGET]
        _weigh(tables, work, outflow)
        varies = tables.switches[outflow, 0] >= 0 or tables.switches[outflow, 1] >= 0
        for row in range(len(commands)):
            varies |= not np.isnan(commands[row, outflow])
        if varies or tables.backwater[outflow, 0] >= 0:
            work.segments[tables.outflows[outflow, STORE]].varies = True
    for action in range(len(rules.actions)):
        work.segments[tables.outflows[rules.actions[action].outflow, STORE]].varies = True


@helper
def _drain(tables: Tables, work: Work, store: int, step: float, row: int, part: float, routed: Any) -> None:
    """One store's step. ``part`` is its share of the row."""
    held, segment = work.held, work.segments[store]
    total, width = held[store, 0], held.shape[1]
    if not segment.low <= total < segment.high:
        _locate(tables, work, store, step)
    along, per_flow, left = total - segment.low, step / total, 1.0
    for outflow in range(segment.begin, segment.end):
        way = work.ways[outflow]
        flow = way.base + along * way.slope
        work.state[outflow, LAST_FLOW] = flow
        work.state[outflow, SINCE] += step
        if flow > 0:
            routed.flows[row, outflow] += part * flow
            taken = min(flow * per_flow, left)
            left -= taken
            for column in range(width):
                held[way.target, column] += taken * held[store, column]
    if segment.spills:
        routed.overflows[row, store] += part * along / step
        taken, target = min(along / total, left), tables.stores[store, OVERFLOW]
        left -= taken
        for column in range(width):
            held[target, column] += taken * held[store, column]
    for column in range(width):
        kept = held[store, column] * left
        held[store, column] = 0.0 if abs(kept) < _TRACE else kept


@uncounted
def route(
    tables: Tables,
    rules: RuleTables,
    step: float,
    now: Array,
    inflows: Array,
    quality: Array,
    commands: Array,
    fed: NDArray[np.int64],
    linked: Array,
    work: Work,
    routed: Any,
) -> None:
    """``inflows`` are by kind, routing step and store. ``routed`` starts as zeros."""
    held, n, count, width = work.held, len(routed.flows), len(tables.stores), work.held.shape[1]
    parts = inflows.shape[1] // max(n, 1)
    _prepare(tables, rules, commands, work)
    for row in range(n):
        for tick in range(row * parts, (row + 1) * parts):
            for outflow in range(commands.shape[1] if len(commands) else 0):
                work.wanted[outflow] = commands[row, outflow]
            if len(rules.rules):
                apply_rules(rules, now, tick, step, held, work.state, work.values, work.wanted)
            for at in range(len(fed)):
                for column in range(width):
                    held[fed[at], column] += step * linked[row, at, column]
            for kind in range(len(quality)):
                brought = 0.0
                for store in range(count):
                    flow = inflows[kind, tick, store]
                    if flow > 0:
                        brought += flow
                        for column in range(width):
                            held[store, column] += step * flow * quality[kind, column]
                routed.inflows[row, kind] += brought / parts
            for place in range(count):
                store = tables.order[place] & 0xFFFFFFFF  # Tells the compiler that it is not negative.
                if work.segments[store].varies:
                    _adjust(tables, work, store, step)
                _drain(tables, work, store, step, row, 1 / parts, routed)

        for outlet in range(routed.outlets.shape[1]):
            for column in range(width):
                routed.outlets[row, outlet, column] = held[count + outlet, column] * (1 / (step * parts))
                held[count + outlet, column] = 0.0
        for store in range(count):
            routed.volumes[row, store] = held[store, 0]
        for outflow in range(len(work.state)):
            routed.settings[row, outflow] = work.state[outflow, NOW]
