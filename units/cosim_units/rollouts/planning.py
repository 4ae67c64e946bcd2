"""One plan: run the rule and the candidates ahead, and take the cheapest."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from cosim import Rows, RunError
from cosim_units.rollouts.cost import Cost
from cosim_units.rollouts.handles import Candidate, Handles

RollOut = Callable[[Mapping[str, float]], Rows]
"""What is predicted if these settings hold, and then the rule. With none, the rule has all the horizon."""


class Decision(NamedTuple):
    """``candidate`` is None if the rule stands. There is a ``reason`` if it searched."""

    candidate: Candidate | None
    predicted: Rows
    saving: float = 0.0
    reason: str = ""
    rollouts: int = 1
    failure: str = ""
    """Why a candidate could not be judged."""


def decide(roll_out: RollOut, handles: Handles, cost: Cost, start: Candidate, rounds: int) -> Decision:
    """Raises ``RunError`` if the rule itself cannot be judged."""
    rule = roll_out({})
    rule_cost = _total(cost, rule)
    if not cost.calls_for_search(rule):
        return Decision(None, rule)
    tried: dict[Candidate, tuple[float, Rows]] = {}
    failures = [""]

    def cost_of(candidate: Candidate) -> float:
        if candidate not in tried:
            try:
                predicted = roll_out(handles.settings(candidate))
                tried[candidate] = _total(cost, predicted), predicted
            except RunError as error:
                tried[candidate] = math.inf, {}
                failures.append(str(error))
        return tried[candidate][0]

    best = handles.search(start, cost_of, rounds)
    saving, count = rule_cost - cost_of(best), 1 + len(tried)
    if saving <= 0:
        return Decision(
            None, rule, 0.0, f"None of {len(tried)} candidates costs less than the rule.", count, failures[-1]
        )
    return Decision(best, tried[best][1], saving, cost.reason(rule, tried[best][1]), count, failures[-1])


def _total(cost: Cost, predicted: Rows) -> float:
    terms = cost.terms(predicted)
    if bad := [name for name, value in terms.items() if not np.isfinite(value)]:
        raise RunError(f"the cost '{bad[0]}' is not a finite number")
    return sum(terms.values())
