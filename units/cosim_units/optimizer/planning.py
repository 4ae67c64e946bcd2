"""Improves a plan: simulate it, solve the program about that nominal, and check the answer by simulation."""

import math
import time
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from cosim import Array
from cosim_units.optimizer.elements import Plan
from cosim_units.optimizer.parameters import OptimizerParameters

STRIDES = (1.0, 0.5, 0.25, 0.125)
CONVERGED = 1e-4
"""Passes end when one gains less than this share of the cost."""


class SolverFailed(Exception):
    """The solver found no solution. The text is its status."""


class Solution(NamedTuple):
    """What one solve gave."""

    flows: dict[str, dict[str, Array]]
    """The decisions, by part. Empty if the nominal is the optimum."""
    cost: float
    """What the program promises, without the trust term."""
    gap: float = 0.0
    """The largest g(S) - tau of a plant that receives water."""


class Nonlinear(Protocol):
    """A model that plans are tried on. Its simulations, the traces, are of its own making."""

    @property
    def parameters(self) -> OptimizerParameters: ...
    def simulate(self, states: Mapping[str, Array], inflows: Any, plan: Plan) -> Any: ...
    def price(self, traces: Any) -> float: ...
    def towards(self, nominal: Any, solution: Solution, stride: float) -> Plan: ...


class Convex(Protocol):
    """A program that stands for such a model near a nominal."""

    linearised: bool
    """Its solution depends on the nominal."""
    has_trust: bool

    def solve(self, nominal: Any, trust: float, iterations: int, deadline: float) -> Solution: ...


class Candidate(NamedTuple):
    """A plan, simulated."""

    plan: Plan
    traces: Any
    cost: float


class Outcome(NamedTuple):
    """The best plan after some passes."""

    best: Candidate
    improved: bool
    passes: int
    solution: Solution | None
    """Of the last solve that succeeded."""
    failure: str


class Planner:
    """For one moment's states and forecasts."""

    def __init__(self, model: Nonlinear, states: Mapping[str, Array], inflows: Any) -> None:
        self.model, self.states, self.inflows = model, states, inflows

    def assess(self, plan: Plan) -> Candidate:
        traces = self.model.simulate(self.states, self.inflows, plan)
        return Candidate(plan, traces, self.model.price(traces))

    def improve(self, program: Convex, start: Candidate, passes: int, deadline: float = math.inf) -> Outcome:
        """``deadline`` is on the clock of ``time.perf_counter``."""
        parameters = self.model.parameters
        best, trust, solution, failure, done = start, parameters.prices.trust, None, "", 0
        while done < (passes if program.linearised else 1):
            began, done = time.perf_counter(), done + 1
            try:
                solution = program.solve(best.traces, trust, parameters.iterations, deadline)
                stride, better = self._search(best, solution)
            except SolverFailed as error:
                stride, better, failure = 0.0, best, str(error)
            gain, best = best.cost - better.cost, better
            no_time = 2 * time.perf_counter() - began > deadline
            if no_time or ((stride or not program.has_trust) and gain <= CONVERGED * abs(best.cost)):
                break
            trust *= 0.5 if stride == 1.0 else 2.0 if stride else 8.0
        return Outcome(best, best is not start, done, solution, failure)

    def _search(self, nominal: Candidate, solution: Solution) -> tuple[float, Candidate]:
        """The longest stride towards the solution that lowers the simulated cost."""
        for stride in STRIDES if solution.flows else ():
            if (trial := self.assess(self.model.towards(nominal.traces, solution, stride))).cost < nominal.cost:
                return stride, trial
        return 0.0, nominal
