"""The file's control rules, in the words of the unit ``sewer-network``."""

import contextlib
import dataclasses
import datetime
from typing import Any

from cosim_studies.swmm_import.curves import rounded
from cosim_studies.swmm_import.formulas import formula_of
from cosim_studies.swmm_import.layout import Layout, Link, as_number, seconds
from cosim_studies.swmm_import.series import period
from cosim_units.external.swmm.network import Entry
from cosim_units.external.swmm.rules import Rule, rules

_LINK_KINDS = ("LINK", "CONDUIT", "PUMP", "ORIFICE", "WEIR", "OUTLET")
_OF_LINKS = {
    "FLOW": "flow",
    "STATUS": "setting",
    "SETTING": "setting",
    "TIMEOPEN": "time_open",
    "TIMECLOSED": "time_closed",
}
_OF_TIME = {
    "TIME": "time",
    "DATE": "time",
    "CLOCKTIME": "clock",
    "DAY": "weekday",
    "MONTH": "month",
    "DAYOFYEAR": "day_of_year",
}
_STATUS = {"ON": 1.0, "OPEN": 1.0, "OFF": 0.0, "CLOSED": 0.0}
_SIGNS = {"<": "<", "<=": "<=", ">": ">", ">=": ">=", "=": "=", "<>": "!="}


class _Unsupported(Exception):
    """Its text says what a rule needs."""


@dataclasses.dataclass
class _Translation:
    table: dict[str, Any] = dataclasses.field(default_factory=dict)
    nodes: set[str] = dataclasses.field(default_factory=set)
    links: set[str] = dataclasses.field(default_factory=set)
    """Those that it reads."""


class Controls:
    """A link keeps its rules only if all of them can be expressed. Otherwise its curve is its mean behaviour."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.notes = layout, list[str]()
        self._variables = {
            entry.word(1): entry.words[3:] for entry in layout.network.section("CONTROL") if entry.word(0) == "VARIABLE"
        }
        found: dict[str, _Translation] = {}
        self.lost: set[str] = set()
        """The links whose rules were left out."""
        for rule in rules(layout.network):
            try:
                found[rule.name] = self._translated(rule)
            except _Unsupported as need:
                links = {self._link(action.word(2)).name for action in (*rule.then, *rule.otherwise)}
                self.lost |= links
                self.notes.append(
                    f"The rule {rule.name} (line {rule.line}) needs {need}. So no rule sets {', '.join(sorted(links))}, "
                    "whose flow follows its mean behaviour in the probes."
                )
        self.rules: dict[str, dict[str, Any]] = {}
        self.nodes: set[str] = set()
        self.read: set[str] = set()
        self.settings: dict[str, set[float]] = {}
        """The fixed settings that rules give each link."""
        for name, one in found.items():
            for key in ("then", "otherwise"):
                one.table[key] = {link: value for link, value in one.table[key].items() if link not in self.lost}
                for link, value in one.table[key].items():
                    self.settings.setdefault(link, set()).update([value] if isinstance(value, float) else [])
            if one.table["then"] or one.table["otherwise"]:
                self.rules[name] = {key: value for key, value in one.table.items() if value or key in ("when", "then")}
                self.nodes |= one.nodes
                self.read |= one.links

    def _link(self, word: str) -> Link:
        return self.layout.links[self.layout.link_named[word.upper()]]

    def _translated(self, rule: Rule) -> _Translation:
        one, scale, offset = _Translation(), 1.0, 0.0
        clauses: list[list[str]] = []
        for entry in rule.conditions:
            words = entry.words[1:]
            at = next(at for at, word in enumerate(words) if word in _SIGNS)
            left, unit, scale, offset = self._reading(words[:at], one)
            if len(words) > at + 2 or words[at + 1].upper() in self._variables:
                right, _, _, other_offset = self._reading(words[at + 1 :], one)
                if other_offset != offset or right.rpartition(".")[2] != left.rpartition(".")[2]:
                    raise _Unsupported("two heads or unlike readings compared")
            else:
                right = f"{rounded(self._value(words[:at], words[at + 1]) * scale + offset, 7):.7g} {unit}".strip()
            text = f"{left} {_SIGNS[words[at]]} {right}"
            if left in ("time", "clock") and words[at] == "=":
                # The moment may lie between two routing steps.
                later = f"{left} < {float(right.split()[0]) + 1 / 60:.7g} h"
                if entry.word(0) == "OR" or any(other.word(0) == "OR" for other in rule.conditions):
                    raise _Unsupported("an exact time among alternatives")
                clauses += [[f"{left} >= {right}"], [later]]
            elif entry.word(0) == "OR":
                clauses[-1].append(text)
            else:
                clauses.append([text])
        one.table["when"] = [clause[0] if len(clause) == 1 else clause for clause in clauses]
        for key, actions in (("then", rule.then), ("otherwise", rule.otherwise)):
            one.table[key] = dict(self._action(action, scale, offset, left) for action in reversed(actions))
            one.table[key] = dict(reversed(one.table[key].items()))
        one.table["priority"] = rule.priority
        return one

    def _reading(self, words: list[str], one: _Translation) -> tuple[str, str, float, float]:
        """Our name and unit for it, and the factor and the offset from the file's values."""
        words = self._variables.get(words[0].upper(), words) if len(words) == 1 else words
        kind, what, layout = words[0].upper(), words[-1].upper(), self.layout
        if kind == "SIMULATION" and what in _OF_TIME:
            return _OF_TIME[what], "h" if what in ("TIME", "DATE", "CLOCKTIME") else "", 1.0, 0.0
        if kind == "NODE" and what in ("DEPTH", "HEAD"):
            node = layout.nodes[layout.node_named[words[1].upper()]]
            if node.kind != "outfall":
                one.nodes.add(node.name)
                return f"{node.name}.depth", "m", layout.metre, -node.invert if what == "HEAD" else 0.0
        if kind in _LINK_KINDS and what in _OF_LINKS and (link := self._link(words[1])).source not in layout.outfalls:
            one.links.add(link.name)
            unit, scale = (
                ("L/s", layout.flow / 86.4) if what == "FLOW" else ("h" if what.startswith("TIME") else "", 1.0)
            )
            return f"{link.name}.{_OF_LINKS[what]}", unit, scale, 0.0
        raise _Unsupported(" ".join(words) if len(words) > 1 else f"the expression {words[0]}")

    def _value(self, reading: list[str], word: str) -> float:
        what = self._variables.get(reading[0].upper(), reading)[-1].upper()
        if what == "DATE":
            for form in ("%m/%d/%Y", "%m-%d-%Y", "%b-%d-%Y", "%b/%d/%Y"):
                with contextlib.suppress(ValueError):
                    return (
                        datetime.datetime.strptime(word, form) - period(self.layout.network)[0]
                    ).total_seconds() / 3600
        value = seconds(word) / 3600 if "TIME" in what else _STATUS.get(word.upper(), as_number(word))
        if value != value:
            raise _Unsupported(f"the value {word}")
        return value

    def _action(self, action: Entry, scale: float, offset: float, reading: str) -> tuple[str, Any]:
        link, word = self._link(action.word(2)), action.word(5)
        if formula_of(self.layout, link) is None or link.source in self.layout.outfalls:
            raise _Unsupported(f"a flow curve for the {link.kind} {link.name}")
        if word == "CURVE" and reading.endswith((".depth", ".flow", ".setting")):
            scale *= 86.4 if reading.endswith(".flow") else 1.0
            return link.name, [[rounded(x * scale + offset, 7), y] for x, y in self.layout.curve(action.word(6))[1]]
        if word in ("CURVE", "TIMESERIES", "PID"):
            raise _Unsupported(f"a setting by {word}")
        return link.name, _STATUS.get(word, as_number(word))
