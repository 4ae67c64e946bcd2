"""The file's control rules, in the words of the unit ``sewer-network``."""

import dataclasses
import datetime
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cosim import InputError
from cosim_studies.swmm_import.curves import rounded
from cosim_studies.swmm_import.formulas import formula_of, storage_volumes
from cosim_studies.swmm_import.layout import Layout, Link, as_number, number
from cosim_studies.swmm_import.series import period
from cosim_studies.swmm_import.series_files import read_time_series
from cosim_units.external.swmm.network import Entry, seconds_in
from cosim_units.external.swmm.rules import SHUTOFF, STARTUP, Rule, rules
from cosim_units.external.swmm.words import EPOCH, date_seconds, time_seconds

_KEYWORDS = ("RULE", "IF", "AND", "OR", "THEN", "ELSE", "PRIORITY")
_LINK_KINDS = ("LINK", "CONDUIT", "PUMP", "ORIFICE", "WEIR", "OUTLET")
_OF_LINKS = {"STATUS": "setting", "SETTING": "setting", "TIMEOPEN": "time_open", "TIMECLOSED": "time_closed"}
_KNOWN_FOR = {"STATUS": ("conduit", "pump"), "SETTING": ("pump", "orifice", "weir")}
"""SWMM reads these of no other kind of link."""
_OF_TIME = {"TIME": "time", "CLOCKTIME": "clock", "DATE": "date", "DAY": "weekday", "MONTH": "month"}
_OF_TIME |= {"DAYOFYEAR": "day_of_year"}
_STATUS = {"ON": 1.0, "OPEN": 1.0, "OFF": 0.0, "CLOSED": 0.0}
_SIGNS = {"<": "<", "<=": "<=", ">": ">", ">=": ">=", "=": "=", "<>": "!="}
_DIGITS, _MOST_POINTS, _ROUTING_STEP, _DAY = 9, 2000, 60, 86400


class _Unsupported(Exception):
    """Its text says what a rule needs."""


class _Reading(NamedTuple):
    """Our reading is ``scale`` times the file's, plus ``offset``. Its unit is the kernel's, with days for times."""

    name: str
    what: str
    """SWMM's word for it."""
    unit: str = ""
    scale: float = 1.0
    offset: float = 0.0


@dataclasses.dataclass
class _Translation:
    table: dict[str, Any] = dataclasses.field(default_factory=dict)
    nodes: set[str] = dataclasses.field(default_factory=set)
    links: set[str] = dataclasses.field(default_factory=set)
    """Those that it reads."""
    watched: set[str] = dataclasses.field(default_factory=set)
    """Those whose setting it reads, or the time since that changed."""


class Controls:
    """A link keeps its rules only if all of them can be expressed. Otherwise its curve is its mean behaviour."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.notes = layout, list[str]()
        lines = layout.network.section("CONTROL")
        self._variables = {entry.word(1): entry.words[3:] for entry in lines if entry.word(0) == "VARIABLE"}
        self._expressions = [entry.word(1) for entry in lines if entry.word(0) == "EXPRESSION"]
        self.lost: set[str] = set()
        """The links whose rules were left out."""
        self.rules: dict[str, dict[str, Any]] = {}
        self.nodes: set[str] = set()
        self.read: set[str] = set()
        self.settings: dict[str, set[float]] = {}
        """The fixed settings that rules give each link."""
        for rule, one in self._expressible().items():
            for key in ("then", "otherwise"):
                one.table[key] = {link: value for link, value in one.table[key].items() if link not in self.lost}
                for link, value in one.table[key].items():
                    self.settings.setdefault(link, set()).update([value] if isinstance(value, float) else [])
            if one.table["then"] or one.table["otherwise"]:
                self.rules[rule.name] = {key: value for key, value in one.table.items() if value or key == "then"}
                self.nodes |= one.nodes
                self.read |= one.links
        self.notes += self._delays()

    def _expressible(self) -> dict[Rule, _Translation]:
        found: dict[Rule, _Translation] = {}
        for rule in rules(self.layout.network):
            # SWMM takes any word that begins with a keyword, such as "THEN:".
            if odd := next((entry for entry in rule.entries if entry.word(0) not in _KEYWORDS), None):
                self.notes.append(
                    f"The rule {rule.name} is left out, since line {odd.index + 1} does not begin with a plain keyword."
                )
                continue
            try:
                found |= {rule: self._translated(rule)} if rule.then else {}
            except _Unsupported as need:
                self._lose(rule, str(need))
        while blind := next((rule for rule, one in found.items() if one.watched & self.lost), None):
            self._lose(blind, f"the setting of {', '.join(sorted(found.pop(blind).watched & self.lost))}")
        return found

    def _lose(self, rule: Rule, need: str) -> None:
        links = {self._link(action.word(2)).name for action in (*rule.then, *rule.otherwise)}
        self.lost |= links
        self.notes.append(
            f"The rule {rule.name} (line {rule.line}) needs {need}. So no rule sets {', '.join(sorted(links))}, "
            "whose flow follows its mean behaviour in the probes."
        )

    def _delays(self) -> Iterator[str]:
        if self.rules and (step := seconds_in(self.layout.network.option("RULE_STEP"))) > _ROUTING_STEP:
            yield f"SWMM tries the rules every {step / 60:g} min (RULE_STEP). The fast model tries them every minute."
        gates = (link for link in self.layout.links.values() if link.kind == "orifice" and link.name in self.settings)
        if slow := [gate.name for gate in gates if 3600 * number(gate.entry, 7) > _ROUTING_STEP]:
            yield f"In SWMM, {', '.join(slow)} takes time to open and close. In the fast model a gate moves at once."

    def _link(self, word: str) -> Link:
        return self.layout.links[self.layout.link_named[word.upper()]]

    def _translated(self, rule: Rule) -> _Translation:
        one = _Translation()
        clauses: list[list[tuple[_Reading, str]]] = []
        for entry in rule.conditions:
            if entry.word(0) != "OR":
                clauses.append([])
            clauses[-1].append(self._comparison(entry.words[1:], one))
        texts = [[text for _, text in clause] for clause in clauses]
        # A curve takes the comparison that decided: any of the last alternatives, or for ELSE the last of any.
        deciding = {"then": clauses[-1], "otherwise": [clause[-1] for clause in clauses]}
        if any(action.word(5) == "TIMESERIES" for action in rule.then):
            texts.append(["time >= 0"])
            deciding["then"] = []
        one.table["when"] = [clause[0] if len(clause) == 1 else clause for clause in texts]
        for key, actions in (("then", rule.then), ("otherwise", rule.otherwise)):
            # Of a rule's two actions on one link, SWMM takes the later.
            one.table[key] = dict(self._action(action, deciding[key], key == "then") for action in actions)
        one.table["priority"] = rule.priority
        return one

    def _comparison(self, words: list[str], one: _Translation) -> tuple[_Reading, str]:
        left, (sign, *words) = self._side(words, one)
        if self._variable(words[0]) or words[0].upper() in ("NODE", "SIMULATION", "GAGE", *_LINK_KINDS):
            right = self._side(words, one)[0]
            if right.unit != left.unit or right.scale != left.scale or "VOLUME" in (left.what, right.what):
                raise _Unsupported(f"{left.what} compared with {right.what}")
            added = rounded(left.offset - right.offset, _DIGITS)
            value = right.name + (f" {'-' if added < 0 else '+'} {abs(added):.{_DIGITS}g} m" if added else "")
        else:
            value = self._value(left, words[0])
        return left, f"{left.name} {_SIGNS[sign]} {value}"

    def _variable(self, word: str) -> list[str] | None:
        """SWMM takes the first variable whose name the word begins with."""
        return next((words for name, words in self._variables.items() if word.upper().startswith(name)), None)

    def _side(self, words: list[str], one: _Translation) -> tuple[_Reading, list[str]]:
        """The reading that ``words`` begin with, and the rest of them."""
        if words[0].upper().startswith(tuple(self._expressions)):
            raise _Unsupported(f"the expression {words[0]}")
        if named := self._variable(words[0]):
            return self._reading(named[: 2 if named[0].upper() == "SIMULATION" else 3], one), words[1:]
        count = 2 if words[0].upper() == "SIMULATION" else 3
        return self._reading(words[:count], one), words[count:]

    def _reading(self, words: list[str], one: _Translation) -> _Reading:
        kind, what, layout = words[0].upper(), words[-1].upper(), self.layout
        if kind == "SIMULATION" and what in _OF_TIME:
            return _Reading(_OF_TIME[what], what, "d" if "TIME" in what else "date" if what == "DATE" else "")
        if kind == "NODE" and what in ("DEPTH", "HEAD", "VOLUME"):
            node = layout.nodes[layout.node_named[words[1].upper()]]
            if node.kind == "storage" or (node.kind != "outfall" and what != "VOLUME"):
                one.nodes.add(node.name)
                return _Reading(f"{node.name}.depth", what, "m", layout.metre, -node.invert if what == "HEAD" else 0.0)
        if kind in _LINK_KINDS and (link := self._link(words[1])).source not in layout.outfalls:
            one.links.add(link.name)
            if what == "FLOW":
                return _Reading(f"{link.name}.flow", what, "m3/d", layout.flow)
            if what in _OF_LINKS and link.kind in _KNOWN_FOR.get(what, (link.kind,)) and not self._is_blind(link):
                one.watched.add(link.name)
                unit, scale = ("d", 1 / 24) if "TIME" in what else ("", 1.0)
                return _Reading(f"{link.name}.{_OF_LINKS[what]}", what, unit, scale)
        raise _Unsupported(" ".join(words))

    def _is_blind(self, link: Link) -> bool:
        """An ideal pump becomes a plain curve, which does not start and stop."""
        is_switched = link.entry.word(4) == "OFF" or number(link.entry, STARTUP) or number(link.entry, SHUTOFF)
        return link.kind == "pump" and bool(is_switched) and formula_of(self.layout, link) is None

    def _value(self, reading: _Reading, word: str) -> str:
        try:
            if reading.unit == "d":
                minutes, seconds = divmod(round(time_seconds(word)), 60)
                if minutes < 0 or (reading.what == "CLOCKTIME" and 60 * minutes + seconds > _DAY):
                    raise _Unsupported(f"the time {word}")
                return f"{minutes // 60}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
            if reading.what == "DATE":
                return _date(word).isoformat()
            if reading.what == "DAYOFYEAR" and math.isnan(as_number(word)):
                return str(_date(f"{word}/2001").timetuple().tm_yday)  # As in SWMM, of a year with no leap day.
        except InputError:
            raise _Unsupported(f"the value {word}") from None
        value = _STATUS.get(word.upper(), as_number(word))
        if reading.what == "VOLUME":
            volumes, depths = storage_volumes(self.layout, self.layout.nodes[reading.name.removesuffix(".depth")])
            value = float(np.interp(value, volumes, depths, math.nan, math.nan))
        if not math.isfinite(value):
            raise _Unsupported(f"the value {word}")
        unit, size = ("L/s", 86.4) if reading.what == "FLOW" else (reading.unit, 1.0)
        return f"{round(value * reading.scale + reading.offset, _DIGITS) / size:.{_DIGITS}g} {unit}".strip()

    def _action(self, action: Entry, deciding: Sequence[tuple[_Reading, str]], holds: bool) -> tuple[str, Any]:
        link, word = self._link(action.word(2)), action.word(5)
        if formula_of(self.layout, link) is None or link.source in self.layout.outfalls:
            raise _Unsupported(f"a flow curve for the {link.kind} {link.name}")
        if word == "CURVE" and (reading := _curve_reading(deciding, holds)):
            pairs = [(x * reading.scale + reading.offset, y) for x, y in self.layout.curve(action.word(6))[1]]
        elif word == "TIMESERIES" and holds:
            pairs = self._series(action.words[6])
        elif word in ("CURVE", "TIMESERIES", "PID"):
            raise _Unsupported(f"a setting by {word}" + (" of this kind" if word != "PID" else ""))
        elif 0 <= (setting := _STATUS.get(word, as_number(word))) < math.inf:
            return link.name, setting
        else:
            raise _Unsupported(f"the setting {word}")
        if not 0 < len(pairs) <= _MOST_POINTS or min(y for _, y in pairs) < 0:
            raise _Unsupported(f"the {word} {action.words[6]}, which is not 1 to {_MOST_POINTS} settings of 0 or more")
        return link.name, [[rounded(x, _DIGITS), y] for x, y in pairs]

    def _series(self, name: str) -> list[tuple[float, float]]:
        """By days since the start."""
        start = (period(self.layout.network)[0] - EPOCH).total_seconds()
        try:
            times, values = read_time_series(self.layout.network, name, start)
        except InputError:
            raise _Unsupported(f"the time series {name}, which cannot be read") from None
        return list(zip(((times - start) / _DAY).tolist(), values.tolist(), strict=True))


def _curve_reading(deciding: Sequence[tuple[_Reading, str]], holds: bool) -> _Reading | None:
    """One that stands for all that may decide. None if they differ, or if SWMM may use an earlier rule's value."""
    for reading, text in deciding:
        is_moment = reading.unit == "d" and text.split()[-2] in ("=", "!=")
        is_missing = reading.what in ("TIMEOPEN", "TIMECLOSED") and not holds
        if is_moment or is_missing or reading.what in ("DATE", "VOLUME"):
            return None
    return deciding[0][0] if len({(reading.scale, reading.offset) for reading, _ in deciding}) == 1 else None


def _date(word: str) -> datetime.date:
    return (EPOCH + datetime.timedelta(seconds=date_seconds(word))).date()
