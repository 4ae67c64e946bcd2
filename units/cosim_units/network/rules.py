"""A network's control rules: their text, as tables for the kernel."""

import datetime
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim import DAY, Array, InputError, Problem
from cosim.errors import suggest
from cosim.kernels import inlined
from cosim.quantities import conversion, parse_quantity
from cosim_units.network.parameters import Curve, SewerNetworkParameters

CONSTANT, CALENDAR, DEPTH, VOLUME, FLOW, SETTING, TIME_OPEN, TIME_CLOSED = range(8)
"""Kinds of reading."""
NOW, SINCE, LAST_FLOW, OUTFLOW_STATE = range(4)
"""Columns of an outflow's state: its setting, the days since it opened or shut, and its last flow."""
_READINGS = {
    "depth": (DEPTH, "m"),
    "volume": (VOLUME, "m3"),
    "flow": (FLOW, "m3/d"),
    "setting": (SETTING, "1"),
    "time_open": (TIME_OPEN, "d"),
    "time_closed": (TIME_CLOSED, "d"),
}
_CALENDAR = {"time": "d", "clock": "d", "weekday": "1", "month": "1", "day_of_year": "1"}
_SIGNS = ("<", "<=", ">", ">=", "=", "!=")
_COMPARISON = re.compile(r"(.+?)\s+(<=|>=|!=|<|>|=)\s+(.+)")
_SYNTAX = (
    f"Write READING > VALUE, with spaces. A reading is NAME.{', .'.join(_READINGS)}, or one of {', '.join(_CALENDAR)}."
)


class RuleTables(NamedTuple):
    """The rules by falling priority."""

    rules: NDArray[np.int64]
    """The end of each rule's comparisons, of its actions, and of those for otherwise."""
    comparisons: NDArray[np.int64]
    """Whether it is an alternative to the one before, the sign, and kind and index of each side."""
    actions: NDArray[np.int64]
    """The outflow, and the first and the end of its points."""
    points: Array
    """Two rows, x and y, of all constants, depth curves and actions."""
    depths: NDArray[np.int64]
    """The store of each node, and the first and the end of its points."""


class RuleReader:
    """Turns the rules into tables, and collects what is wrong with them."""

    def __init__(self, parameters: SewerNetworkParameters) -> None:
        self.parameters = parameters
        self.problems: list[Problem] = []
        self._points: list[tuple[float, ...]] = []
        self._outflows = list(parameters.outflows)
        stores = list(parameters.stores)
        self._names = {DEPTH: list(parameters.nodes), VOLUME: stores}
        depths = [
            (stores.index(store), *self._add(depth_curve(parameters, node))) for node, store in parameters.nodes.items()
        ]
        rules: list[tuple[int, ...]] = []
        comparisons: list[tuple[int, ...]] = []
        actions: list[tuple[int, ...]] = []
        for name, rule in sorted(parameters.rules.items(), key=lambda item: -item[1].priority):
            try:
                for clause in rule.when:
                    texts = (clause,) if isinstance(clause, str) else clause
                    comparisons += [(at > 0, *self._comparison(text)) for at, text in enumerate(texts)]
                actions += self._actions(rule.then)
                middle = len(actions)
                actions += self._actions(rule.otherwise)
                rules.append((len(comparisons), middle, len(actions)))
            except InputError as error:
                self.problems += [Problem(f"rules.{name}", one.cause, one.mend) for one in error.problems]
        rule_rows, comparison_rows, action_rows, depth_rows = (
            np.array(rows, np.int64).reshape(-1, width)
            for rows, width in ((rules, 3), (comparisons, 6), (actions, 3), (depths, 3))
        )
        points = np.array(self._points, float).reshape(-1, 2).T.copy()
        self.tables = RuleTables(rule_rows, comparison_rows, action_rows, points, depth_rows)

    def _add(self, curve: Curve) -> tuple[int, int]:
        self._points += curve
        return len(self._points) - len(curve), len(self._points)

    def _comparison(self, text: str) -> tuple[int, ...]:
        if not (parts := _COMPARISON.fullmatch(text.strip())) or not (left := self._reading(parts[1])):
            raise InputError(f"cannot read {text!r:.80}", _SYNTAX)
        if right := self._reading(parts[3]):
            if right[2] != left[2]:
                raise InputError(f"{text!r:.80} compares unlike things", "Compare a depth with a depth, and so on.")
        else:
            value = parse_quantity(parts[3])
            if value.unit is None and value.value and left[2] != "1":
                raise InputError(f"{text!r:.80} gives no unit", f"Write, say, {value.value:g} {left[2]}.")
            scale = conversion(value.unit, left[2])[0] if value.unit else 1.0
            right = (CONSTANT, self._add(((0.0, value.value * scale),))[0], "")
        return _SIGNS.index(parts[2]), *left[:2], *right[:2]

    def _reading(self, text: str) -> tuple[int, int, str] | None:
        if text in _CALENDAR:
            return CALENDAR, list(_CALENDAR).index(text), _CALENDAR[text]
        name, _, what = text.rpartition(".")
        if what not in _READINGS:
            return None
        kind, unit = _READINGS[what]
        if name not in (known := self._names.get(kind, self._outflows)):
            raise InputError(f"the {what} of '{name}' is not known", suggest(name, known))
        return kind, known.index(name), unit

    def _actions(self, settings: dict[str, float | Curve]) -> Iterator[tuple[int, ...]]:
        for name, value in settings.items():
            if name not in (known := self.parameters.adjustable):
                raise InputError(f"there is no outflow '{name}' with `settings`", suggest(name, known))
            curve = value if isinstance(value, tuple) else ((0.0, value),)
            if not curve or any(len(row) != 2 or row[1] < 0 for row in curve) or list(curve) != sorted(curve):
                raise InputError(f"cannot set '{name}' so", "Give a setting of 0 or more, or pairs in rising order.")
            yield self._outflows.index(name), *self._add(curve)


def depth_curve(parameters: SewerNetworkParameters, node: str) -> Curve:
    """Pairs of its store's content (m3) and the node's depth (m)."""
    store = parameters.stores[parameters.nodes[node]]
    pairs = tuple((filling * store.volume, depth) for filling, depth in store.depths[node])
    return pairs if pairs[0][0] == 0 else ((0.0, 0.0), *pairs)


def calendar(start: datetime.datetime, times: NDArray[np.int64]) -> Array:
    """The calendar's readings at ``times`` (ns into the run). Sunday is weekday 1, as in SWMM."""
    moments = np.datetime64(start.replace(tzinfo=None), "us") + (times // 1000).astype("timedelta64[us]")
    days, months, years = (moments.astype(f"datetime64[{unit}]") for unit in "DMY")
    clock = (moments - days) / np.timedelta64(1, "D")
    counts = (days.astype(np.int64) + 4) % 7, months.astype(np.int64) % 12, (days - years).astype(np.int64)
    return np.column_stack([times / DAY, clock, *(count + 1 for count in counts)])


@inlined
def _lookup(points: Array, first: int, end: int, x: float) -> float:
    if x <= points[0, first]:
        return float(points[1, first])
    for at in range(first + 1, end):
        if x < points[0, at]:
            share = (x - points[0, at - 1]) / (points[0, at] - points[0, at - 1])
            return float(points[1, at - 1] + share * (points[1, at] - points[1, at - 1]))
    return float(points[1, end - 1])


@inlined
def _read(tables: RuleTables, kind: int, index: int, now: Array, content: Array, outflows: Array) -> float:
    if kind == CONSTANT:
        return float(tables.points[1, index])
    if kind == CALENDAR:
        return float(now[index])
    if kind == DEPTH:
        depths = tables.depths
        return _lookup(tables.points, depths[index, 1], depths[index, 2], content[depths[index, 0], 0])
    if kind == VOLUME:
        return float(content[index, 0])
    if kind == FLOW:
        return float(outflows[index, LAST_FLOW])
    if kind == SETTING:
        return float(outflows[index, NOW])
    # An open link has no time closed, and NaN fails every comparison.
    return float(outflows[index, SINCE]) if (outflows[index, NOW] > 0) == (kind == TIME_OPEN) else np.nan


@inlined
def _holds(left: float, sign: int, right: float) -> bool:
    same = abs(left - right) <= 1e-9 * abs(right)
    if sign >= 4:
        return same if sign == 4 else not same and not np.isnan(left - right)
    return (sign % 2 == 1) if same else (left < right) if sign < 2 else (left > right)


@inlined
def apply_rules(tables: RuleTables, now: Array, content: Array, outflows: Array, wanted: Array) -> None:
    """Fills in ``wanted`` where it is NaN, with the settings that the rules ask for."""
    rules, tests, actions = tables.rules, tables.comparisons, tables.actions
    first_test = first_action = 0
    for rule in range(len(rules)):
        holds, left = True, 0.0
        for at in range(first_test, rules[rule, 0]):
            if not holds and not tests[at, 0]:
                break
            if not holds or not tests[at, 0]:
                left = _read(tables, tests[at, 2], tests[at, 3], now, content, outflows)
                holds = _holds(left, tests[at, 1], _read(tables, tests[at, 4], tests[at, 5], now, content, outflows))
        for at in range(first_action if holds else rules[rule, 1], rules[rule, 1] if holds else rules[rule, 2]):
            if np.isnan(wanted[actions[at, 0]]):
                wanted[actions[at, 0]] = _lookup(tables.points, actions[at, 1], actions[at, 2], left)
        first_test, first_action = rules[rule, 0], rules[rule, 2]
