"""Tries a network's control rules, inside the routing kernel."""

import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim import DAY, Array
from cosim_units.network.compiling import helper

CALENDAR, DEPTH, VOLUME, FLOW, SETTING, TIME_OPEN, TIME_CLOSED = range(7)
"""Kinds of reading."""
NOW, SINCE, LAST_FLOW, FREE, OUTFLOW_STATE = range(5)
"""Columns of an outflow's state: its setting, the days since it opened or shut, its last flow, and the share of its
free flow that backwater lets pass."""
LESS, SAME, MORE = 1, 2, 4
"""The outcomes of a comparison. A sign is the sum of those that it accepts."""
EXACT, MOMENT, DAILY = range(3)
"""When two sides are the same. A moment may lie between two routing steps, and then falls to the later one."""
CALENDAR_UNITS = {"time": "d", "clock": "d", "weekday": "1", "month": "1", "day_of_year": "1", "date": "date"}
"""The columns of ``calendar``."""
_ROUNDING, _INSTANT = 1e-9, 1e-8
"""A relative difference, and one in days, that count as none."""

READING = np.dtype([("kind", "u4"), ("index", "u4"), ("first", "u4"), ("end", "u4")])
"""``index`` is a column of the calendar, a store or an outflow. A depth has points from ``first`` up to ``end``."""
COMPARISON = np.dtype(
    [("is_alternative", "u2"), ("sign", "u2"), ("sameness", "u4"), ("left", "u4"), ("right", "u4"), ("added", "f8")]
)
"""Its sides are places in the values. ``added`` goes on top of the right one."""
ACTION = np.dtype([("outflow", "u4"), ("first", "u4"), ("end", "u4")])
RULE = np.dtype([("first_test", "u4"), ("end_test", "u4"), ("then", "u4"), ("otherwise", "u4"), ("end", "u4")])


class RuleTables(NamedTuple):
    """The rules by falling priority."""

    rules: Any
    comparisons: Any
    actions: Any
    readings: Any
    points: Array
    """Two rows, x and y, of all depth curves and actions."""
    values: Array
    """A 0, which a constant is added to, and then room for each reading."""


def calendar(start: datetime.datetime, times: NDArray[np.int64]) -> Array:
    """The calendar's readings at ``times`` (ns into the run). Sunday is weekday 1, as in SWMM."""
    moments = np.datetime64(start.replace(tzinfo=None), "us") + (times // 1000).astype("timedelta64[us]")
    days, months, years = (moments.astype(f"datetime64[{unit}]") for unit in "DMY")
    clock, date = (moments - days) / np.timedelta64(1, "D"), days.astype(np.int64)
    counts = (date + 4) % 7, months.astype(np.int64) % 12, (days - years).astype(np.int64)
    return np.column_stack([times / DAY, clock, *(count + 1 for count in counts), date])


@helper
def _lookup(points: Array, first: int, end: int, x: float) -> float:
    low, high = int(first), int(end) - 1
    if low == high or x <= points[0, low]:
        return float(points[1, low])
    if not x < points[0, high]:
        return float(points[1, high])
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if points[0, middle] <= x else (low, middle)
    share = (x - points[0, low]) / (points[0, high] - points[0, low])
    return float(points[1, low] + share * (points[1, high] - points[1, low]))


@helper
def _read(reading: Any, points: Array, now: Array, tick: int, content: Array, outflows: Array) -> float:
    kind, index = reading.kind, reading.index
    if kind == DEPTH:
        return _lookup(points, reading.first, reading.end, content[index, 0])
    if kind == CALENDAR:
        return float(now[tick, index])
    if kind == VOLUME:
        return float(content[index, 0])
    if kind == FLOW:
        return float(outflows[index, LAST_FLOW])
    if kind == SETTING:
        return float(outflows[index, NOW])
    # An open link has no time closed, and NaN fails every comparison.
    return float(outflows[index, SINCE]) if (outflows[index, NOW] > 0) == (kind == TIME_OPEN) else np.nan


@helper
def _holds(test: Any, left: float, right: float, step: float) -> bool:
    over = left - right
    if test.sameness == EXACT:
        same = abs(over) <= _ROUNDING * abs(right)
    else:
        late = over + _INSTANT
        same = 0 <= (late + 1 if test.sameness == DAILY and late < 0 else late) < step
    return bool(test.sign & (SAME if same else LESS if over < 0 else MORE if over > 0 else 0))


@helper
def apply_rules(
    tables: RuleTables,
    now: Array,
    tick: int,
    step: float,
    content: Array,
    outflows: Array,
    values: Array,
    wanted: Array,
) -> None:
    """Fills in ``wanted`` where it is NaN, with the settings that the rules ask for."""
    for at in range(len(tables.readings)):
        values[at + 1] = _read(tables.readings[at], tables.points, now, tick, content, outflows)
    for number in range(len(tables.rules)):
        rule, holds, left = tables.rules[number], True, 0.0
        for at in range(rule.first_test, rule.end_test):
            test = tables.comparisons[at]
            if not holds and not test.is_alternative:
                break
            if not holds or not test.is_alternative:
                left = values[test.left]
                holds = _holds(test, left, values[test.right] + test.added, step)
        for at in range(rule.then if holds else rule.otherwise, rule.otherwise if holds else rule.end):
            action = tables.actions[at]
            if np.isnan(wanted[action.outflow]):
                wanted[action.outflow] = _lookup(tables.points, action.first, action.end, left)
