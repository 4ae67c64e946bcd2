"""The plans that were made, and how their predictions compare with what happened."""

import math
from typing import Any

import numpy as np

from cosim import Criterion, Rows, State
from cosim_units.rollouts.cost import Terms

_COLUMNS = ("time", "plan", "reason", "saving", "predicted_cost", "actual_cost")
_COUNTS = {
    "periods": "Planning periods.",
    "searches": "Periods in which it looked for better settings than the rule's.",
    "overruled": "Periods in which it left the rule.",
    "fallbacks": "Periods in which it fell back on the rule, for a fault or for want of a forecast.",
    "rollouts": "Runs of the model over the horizon.",
}


class Account:
    """The two costs of a plan are those of its first period, after which the next plan takes over."""

    def __init__(self, units: dict[str, str | None]) -> None:
        self.units = units
        self.counts = dict.fromkeys(_COUNTS, 0)
        self.squares = {name: [0.0, 0] for name in units}
        self.costs: Terms = {}
        self.plans: list[list[Any]] = []
        self.is_open = False
        """The last plan waits for its costs."""

    def add_plan(self, time: int, plan: str, reason: str, saving: float) -> None:
        self.plans.append([time, plan, reason, saving, math.nan, math.nan])
        self.is_open = True

    def close_period(self, predicted: Rows, actual: Rows, costs: tuple[Terms, Terms]) -> None:
        """``costs`` are the predicted and the actual ones."""
        for name, value in costs[1].items():
            self.costs[name] = self.costs.get(name, 0.0) + value
        for name, total in self.squares.items():
            gaps = actual[name] - predicted[name]
            gaps = gaps[np.isfinite(gaps)]
            total[:] = total[0] + float((gaps * gaps).sum()), total[1] + len(gaps)
        if self.is_open:
            self.plans[-1][-2:], self.is_open = [sum(terms.values()) for terms in costs], False

    def criteria(self, open_costs: Terms) -> dict[str, Criterion]:
        """``open_costs`` are those of the period that has begun."""
        found = {
            name: Criterion(
                count, doc=_COUNTS[name], headline=name == "overruled" or (name == "fallbacks" and count > 0)
            )
            for name, count in self.counts.items()
        }
        doc = "The running cost of the linked signals, up to the controller's last step."
        costs = {f"cost.{name}": self.costs.get(name, 0.0) + value for name, value in open_costs.items()}
        costs = {"cost": sum(costs.values())} | costs
        found |= {name: Criterion(value, doc=doc, headline=name == "cost") for name, value in costs.items()}
        doc = "Root mean square of the linked signal minus its prediction, up to one period ahead."
        return found | {
            f"{name}.error": Criterion(math.sqrt(total / count), self.units[name] or "1", doc)
            for name, (total, count) in self.squares.items()
            if count
        }

    def table(self) -> dict[str, Any]:
        columns = {name: [plan[at] for plan in self.plans] for at, name in enumerate(_COLUMNS)}
        return columns | {"time": np.array(columns["time"], dtype=np.int64)}

    def get_state(self) -> State:
        squares, plans = {name: list(total) for name, total in self.squares.items()}, list(map(list, self.plans))
        sums = {"counts": dict(self.counts), "costs": dict(self.costs), "squares": squares}
        return sums | {"plans": plans, "is_open": self.is_open}

    def set_state(self, state: State) -> None:
        self.counts, self.costs, self.is_open = dict(state["counts"]), dict(state["costs"]), state["is_open"]
        self.squares = {name: list(total) for name, total in state["squares"].items()}
        self.plans = list(map(list, state["plans"]))
