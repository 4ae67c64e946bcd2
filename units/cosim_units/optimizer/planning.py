"""Improves a plan: simulate it, solve the program about that nominal, and check the answer by simulation."""

import math
import time
from collections.abc import Mapping
from typing import NamedTuple

from cosim import Array
from cosim_units.optimizer.elements import NUMBERS, Plan
from cosim_units.optimizer.model import Model, Traces
from cosim_units.optimizer.program import Program, Solution
from cosim_units.optimizer.solver import SolverFailed

STRIDES = (1.0, 0.5, 0.25, 0.125)
CONVERGED = 1e-4
"""Passes end when one gains less than this share of the cost."""


class Candidate(NamedTuple):
    """A plan, simulated."""

    plan: Plan
    traces: Traces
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

    def __init__(self, model: Model, states: Mapping[str, Array], inflows: Mapping[str, Array]) -> None:
        self.model, self.states, self.inflows = model, states, inflows

    def assess(self, plan: Plan) -> Candidate:
        traces = self.model.simulate(self.states, self.inflows, plan)
        return Candidate(plan, traces, float(self.model.cost(traces, NUMBERS)))

    def improve(self, program: Program, start: Candidate, passes: int, deadline: float = math.inf) -> Outcome:
        """``deadline`` is on the clock of ``time.perf_counter``."""
        parameters = self.model.frame.parameters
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
            if no_time or (stride and gain < CONVERGED * abs(best.cost)):
                break
            trust *= 0.5 if stride == 1.0 else 2.0 if stride else 8.0
        return Outcome(best, best is not start, done, solution, failure)

    def _search(self, nominal: Candidate, solution: Solution) -> tuple[float, Candidate]:
        """The longest stride towards the solution that lowers the simulated cost."""
        for stride in STRIDES:
            flows = {
                part: {
                    name: (1 - stride) * nominal.traces[part][name] + stride * flow for name, flow in planned.items()
                }
                for part, planned in solution.flows.items()
            }
            if (trial := self.assess(self.model.commands(flows))).cost < nominal.cost:
                return stride, trial
        return 0.0, nominal
