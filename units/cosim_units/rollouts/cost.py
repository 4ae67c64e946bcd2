"""The cost of a rollout, term by term, and a plan's reason in words."""

from collections.abc import Mapping

import numpy as np

from cosim import DAY, InputError, Rows
from cosim.clock import format_duration
from cosim.errors import placed_at
from cosim_units.control import expression
from cosim_units.rollouts.parameters import RolloutsParameters

Terms = dict[str, float]
_WORTH_A_WORD = 0.02
"""The share of the largest change that a term must reach to be named."""


class Cost:
    """The formulas of the parameters, on signals with these physical units."""

    def __init__(self, parameters: RolloutsParameters, units: Mapping[str, str | None], step: int) -> None:
        self.parameters, self.units, self.step, self.step_days = parameters, units, step, step / DAY
        named = {name: expression.signal(name, unit) for name, unit in units.items()}
        named |= {name: expression.constant(quantity) for name, quantity in parameters.constants.items()}
        self.formulas: dict[str, expression.Term] = {}
        for place, text in parameters.formulas().items():
            with placed_at(place), np.errstate(all="ignore"):
                term = self.formulas[place] = expression.term_of(expression.parse(text), named)
                if term.dimension:
                    cause = f"gives {expression.in_words(term.dimension)}, not a plain number"
                    raise InputError(cause, "Divide by a quantity, as in: spill / '200000 m3/d'.")

    def running(self, signals: Rows) -> Terms:
        """Over as many steps as there are rows."""
        return {name: float(rows.sum()) for name, rows in self.by_step(signals).items()}

    def by_step(self, signals: Rows) -> Rows:
        n = len(next(iter(signals.values())))
        terms = {name: self._value(f"cost.{name}", signals) for name in self.parameters.cost}
        return {name: np.broadcast_to(rate, n) * self.step_days for name, rate in terms.items()}

    def terms(self, signals: Rows) -> Terms:
        """Of a whole rollout. An end cost adds to the running cost of its name."""
        terms, last = self.running(signals), {name: rows[-1] for name, rows in signals.items()}
        for name in self.parameters.end_cost:
            terms[name] = terms.get(name, 0.0) + float(self._value(f"end_cost.{name}", last))
        return terms

    def calls_for_search(self, signals: Rows) -> bool:
        return "search_when" not in self.formulas or bool(np.any(self._value("search_when", signals)))

    def reason(self, rule: Rows, plan: Rows) -> str:
        """What the plan gains and pays against the rule, and how the signals behind the largest gain change."""
        before, after = self.terms(rule), self.terms(plan)
        savings = sorted(((before[name] - after[name], name) for name in before), reverse=True)
        least = _WORTH_A_WORD * max(abs(saving) for saving, _ in savings)
        gains = ", ".join(f"{saving:.2g} on {name}" for saving, name in savings if saving > least)
        losses = ", ".join(f"{-saving:.2g} on {name}" for saving, name in reversed(savings) if saving < -least)
        paid = f", and pays {losses}" if losses else ""
        return f"Against the rule it saves {gains}{paid}. {self._why(savings[0][1], rule, plan)}".rstrip()

    def _why(self, name: str, rule: Rows, plan: Rows) -> str:
        """The signals of a term, at the step in which it saves most."""
        saved = np.zeros(len(next(iter(rule.values()))))
        places = [place for place in (f"cost.{name}", f"end_cost.{name}") if place in self.formulas]
        for place in places:
            change = np.broadcast_to(self._value(place, rule) - self._value(place, plan), saved.shape)
            saved += change * self.step_days if place.startswith("cost.") else np.append(0 * saved[1:], change[-1])
        row, texts = int(saved.argmax()), self.parameters.formulas()
        signals = {one: None for place in places for one in expression.names_in(expression.parse(texts[place]))}
        changes = [
            f"{one} is {_shown(plan[one][row])}{self._unit(one)} instead of {_shown(rule[one][row])}"
            for one in signals
            if one in rule and _shown(plan[one][row]) != _shown(rule[one][row])
        ]
        return f"In {format_duration((row + 1) * self.step)}, {' and '.join(changes)}." * bool(changes)

    def _unit(self, signal: str) -> str:
        return f" {self.units[signal]}" if self.units[signal] not in (None, "1") else ""

    def _value(self, place: str, signals: Rows) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(self.formulas[place].value(signals), dtype=float)


def _shown(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
