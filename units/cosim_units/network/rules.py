"""Reads the text of a network's control rules."""

import datetime
import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cosim import InputError, Problem
from cosim.errors import suggest
from cosim.quantities import parse_quantity
from cosim_units.network import control
from cosim_units.network.control import CALENDAR, CALENDAR_UNITS, LESS, MORE, NOW, SAME, RuleTables
from cosim_units.network.parameters import Curve, Rule, Settings, SewerNetworkParameters

__all__ = ["NOW", "RuleReader", "depth_curve"]
_READINGS = {
    "depth": (control.DEPTH, "m"),
    "volume": (control.VOLUME, "m3"),
    "flow": (control.FLOW, "m3/d"),
    "setting": (control.SETTING, "1"),
    "time_open": (control.TIME_OPEN, "d"),
    "time_closed": (control.TIME_CLOSED, "d"),
}
_RANGES = {"clock": (0, 1), "weekday": (1, 7), "month": (1, 12), "day_of_year": (1, 366)}
_SIGNS = {"<": LESS, "<=": LESS + SAME, ">": MORE, ">=": MORE + SAME, "=": SAME, "!=": LESS + MORE}
_COMPARISON = re.compile(rf"(.+?\.(?:{'|'.join(_READINGS)})|\w+)\s*(<=|>=|!=|<|>|=)\s*([^<>=].*)")
_SUM = re.compile(r"(.+[a-z])\s+([-+])\s+(\S.*)")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_SYNTAX = (
    f"Write READING > VALUE, with one of {' '.join(_SIGNS)}. "
    f"A reading is NAME.{', .'.join(_READINGS)}, or one of {', '.join(CALENDAR_UNITS)}."
)


class _Reading(NamedTuple):
    place: int
    unit: str


class RuleReader:
    """Turns the rules into tables, and collects what is wrong with them."""

    def __init__(self, parameters: SewerNetworkParameters) -> None:
        self.parameters = parameters
        self.problems: list[Problem] = []
        self._outflows, self._stores, self._nodes = list(parameters.outflows), list(parameters.stores), parameters.nodes
        self._points: list[tuple[float, ...]] = []
        self._readings: dict[str, tuple[int, ...]] = {}
        self._comparisons: list[tuple[float, ...]] = []
        self._actions: list[tuple[int, ...]] = []
        rules = []
        for name, rule in sorted(parameters.rules.items(), key=lambda item: -item[1].priority):
            try:
                rules.append(self._rule(rule))
            except InputError as error:
                self.problems += [Problem(f"rules.{name}", one.cause, one.mend) for one in error.problems]
        self.is_dated = any(kind == CALENDAR for kind, *_ in self._readings.values())
        self.tables = RuleTables(
            np.array(rules, control.RULE),
            np.array(self._comparisons, control.COMPARISON),
            np.array(self._actions, control.ACTION),
            np.array(list(self._readings.values()), control.READING),
            np.array(self._points, float).reshape(-1, 2).T.copy(),
            np.zeros(1 + len(self._readings)),
        )

    def _rule(self, rule: Rule) -> tuple[int, ...]:
        first_test, then = len(self._comparisons), len(self._actions)
        if not rule.when or not all(rule.when):
            raise InputError("`when` has an empty list or text", 'For a rule that always holds, write ["time >= 0"].')
        if not rule.then and not rule.otherwise:
            raise InputError("sets nothing", "Name an outflow and its setting in `then`.")
        for clause in rule.when:
            texts = (clause,) if isinstance(clause, str) else clause
            self._comparisons += [(at > 0, *self._comparison(text)) for at, text in enumerate(texts)]
        self._actions += self._settings(rule.then)
        otherwise = len(self._actions)
        self._actions += self._settings(rule.otherwise)
        return first_test, len(self._comparisons), then, otherwise, len(self._actions)

    def _add(self, curve: Curve) -> tuple[int, int]:
        self._points += curve
        return len(self._points) - len(curve), len(self._points)

    def _comparison(self, text: str) -> tuple[float, ...]:
        if not (parts := _COMPARISON.fullmatch(text.strip())) or not (left := self._reading(parts[1])):
            raise InputError(f"cannot read {text!r:.80}", _SYNTAX)
        right, added = self._reading(parts[3]), 0.0
        if not right and (terms := _SUM.fullmatch(parts[3])) and (right := self._reading(terms[1])):
            added = _value(terms[2] + terms[3], left.unit)
        if not right:
            added = _value(parts[3], left.unit)
            low, high = _RANGES.get(parts[1], (added, added))
            if not low <= added <= high + 1e-9:
                span = "0:00 to 24:00" if parts[1] == "clock" else f"{low} to {high}"
                raise InputError(f"{text!r:.80} is out of range", f"{parts[1]} goes from {span}.")
        elif right.unit != left.unit:
            raise InputError(f"{text!r:.80} compares unlike things", "Compare a depth with a depth, and so on.")
        is_moment = left.unit == "d" and parts[2] in ("=", "!=")
        sameness = control.EXACT if not is_moment else control.DAILY if parts[1] == "clock" else control.MOMENT
        return _SIGNS[parts[2]], sameness, left.place, right.place if right else 0, added

    def _reading(self, text: str) -> _Reading | None:
        name, _, what = text.rpartition(".")
        if text in CALENDAR_UNITS:
            kind, unit, index = CALENDAR, CALENDAR_UNITS[text], list(CALENDAR_UNITS).index(text)
        elif what in _READINGS:
            kind, unit = _READINGS[what]
            known = {"depth": list(self._nodes), "volume": self._stores}.get(what, self._outflows)
            if name not in known:
                mend = suggest(name, known) if known else "Give a store `depths` or `outflows` with this name."
                raise InputError(f"the {what} of '{name}' is not known", mend)
            index = self._stores.index(self._nodes[name]) if what == "depth" else known.index(name)
        else:
            return None
        if text not in self._readings:
            span = self._add(depth_curve(self.parameters, name)) if what == "depth" else (0, 0)
            self._readings[text] = kind, index, *span
        return _Reading(1 + list(self._readings).index(text), unit)

    def _settings(self, settings: Settings) -> Iterator[tuple[int, ...]]:
        for name, value in settings.items():
            if name not in (known := self.parameters.adjustable):
                mend = "Give it `settings`, such as [1]." if name in self._outflows else suggest(name, known)
                raise InputError(f"there is no outflow '{name}' with `settings`", mend)
            curve = value if isinstance(value, tuple) else ((0.0, value),)
            are_pairs = curve and all(len(row) == 2 and 0 <= row[1] < math.inf for row in curve)
            if not are_pairs or any(one[0] > other[0] for one, other in itertools.pairwise(curve)):
                raise InputError(f"cannot set '{name}' so", "Give a setting of 0 or more, or pairs in rising order.")
            yield self._outflows.index(name), *self._add(curve)


def _value(text: str, unit: str) -> float:
    """In ``unit``. A date is in days since 1970."""
    if unit == "date":
        try:
            return (datetime.date.fromisoformat(text) - datetime.date(1970, 1, 1)).days
        except ValueError:
            raise InputError(f"{text!r:.80} is not a date", "Write, say, 2024-07-31.") from None
    if unit == "d" and (clock := _CLOCK.fullmatch(text)):
        return (3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)) / 86400
    value = parse_quantity(text)
    if not math.isfinite(value.value):
        raise InputError(f"{text!r:.80} is not finite", "Give a number.")
    if value.unit is None and value.value and unit != "1":
        raise InputError(f"{text!r:.80} gives no unit", f"Write, say, {value.value:g} {'h' if unit == 'd' else unit}.")
    return value.to(unit)


def depth_curve(parameters: SewerNetworkParameters, node: str) -> Curve:
    """Pairs of its store's content (m3) and the node's depth (m). Beyond the last one, the depth stays."""
    store = parameters.stores[parameters.nodes[node]]
    pairs = tuple((filling * store.volume, depth) for filling, depth in store.depths[node])
    return pairs if pairs[0][0] == 0 else ((0.0, 0.0), *pairs)
