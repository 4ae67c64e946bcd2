"""A ``swmm`` or ``sewer-network`` unit, known by the model in a file."""

import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cosim import Array, Context, Rows, State
from cosim_units.network.rules import NOW
from cosim_units.optimizer.elements import Plan
from cosim_units.optimizer.parameters import HandleOptions, OptimizerParameters
from cosim_units.optimizer.planning import Candidate, Convex, Planner
from cosim_units.optimizer.reasons import Findings
from cosim_units.optimizer.sewer.estimation import SewerEstimator
from cosim_units.optimizer.sewer.graph import ruled
from cosim_units.optimizer.sewer.layout import read_layout
from cosim_units.optimizer.sewer.model import SewerModel
from cosim_units.optimizer.system import System

if TYPE_CHECKING:
    from cosim_units.optimizer.sewer.program import SewerProgram

_PLAIN = HandleOptions()


class SewerSystem(System):
    """Its fixed settings are what the model's own rules and pump levels would set."""

    cost_unit = 1.0

    def __init__(self, parameters: OptimizerParameters, context: Context) -> None:
        self.parameters, self.layout = parameters, read_layout(parameters, context)
        self.model = SewerModel(self.layout, parameters, context)
        self.estimator = SewerEstimator(self.model, self.layout)
        free = {
            name for name, one in self.layout.handles.items() if parameters.handles.get(one.name, _PLAIN).fixed is None
        }
        self._ruled, self._outflows = free & ruled(self.layout.network), self.layout.network.outflows
        self._inflows: Array | None = None
        self._read = sorted({store for store, *_ in self.estimator.levels.values()})
        self.watched = False, bool(self._read)

    @functools.cached_property
    def _program(self) -> "SewerProgram":
        from cosim_units.optimizer.sewer.program import SewerProgram  # It imports the solver.

        return SewerProgram(self.model)

    def warnings(self) -> Iterator[str]:
        return iter(dict.fromkeys(self.layout.warnings))

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        for key in ("relaxation", "iterations", "prices.trust"):
            yield key, "with a model from a file, its program is linear"
        if not self.layout.forecasts:
            yield "forecast", "no forecast is linked to it"
        if not self.estimator.fed:
            yield "decay", "no inflow is linked to its model"
        if not any(self.layout.readings[signal].noise for signal in self.estimator.levels):
            yield "model_error", "its readings have no noise, so it takes them as they are"

    def compile(self) -> None:
        planner, program = self.problem()
        planner.improve(program, planner.assess(self.fixed_plan()), passes=1)

    def update(self, inputs: Rows, row: int, sent: Plan, now: int) -> list[str]:
        self._inflows = None
        return self.estimator.update(inputs, row, sent, now)

    def fixed_plan(self) -> Plan:
        planner, _ = self.problem()
        return self.model.plan_of(
            self.model.simulate(planner.states, planner.inflows, self._own_control()).settings[1:]
        )

    def shifted(self, plan: Plan) -> Plan:
        return {name: np.append(series[1:], series[-1]) for name, series in plan.items()}

    def problem(self) -> tuple[Planner, Convex]:
        if self._inflows is None:
            self._inflows = self.estimator.predict()
        return Planner(self.model, self.estimator.states, self._inflows), self._program

    def nominal(self, planner: Planner, plan: Plan) -> Candidate:
        """The better of the last plan and the fixed settings, so that on its model it never does worse than those."""
        last, fixed = planner.assess(plan), planner.assess(self._own_control())
        if fixed.cost < last.cost:
            fixed = planner.assess(self.model.plan_of(fixed.traces.settings[1:]))
        return fixed if fixed.cost < last.cost else last

    def findings(self, planner: Planner, best: Candidate) -> Findings:
        model, fixed = self.model, planner.assess(self._own_control())
        planned, usual = best.traces.routed, fixed.traces.routed
        more = planned.flows[0, model.steered] - usual.flows[0, model.steered]
        spills: dict[str, tuple[float, float]] = {}
        for at, (store, _) in enumerate(model.network.outflows.values()):
            if model.spill_prices[at]:
                before = spills.get(store, (0.0, 0.0))
                volumes = [model.step * float(one.flows[:, at].sum()) for one in (planned, usual)]
                spills[store] = before[0] + volumes[0], before[1] + volumes[1]
        limits = {
            f"{name} is full": planned.volumes[:, at] >= 0.99 * model.full[at]
            for at, name in enumerate(model.network.stores)
            if at in self._read or at in model.sources[model.steered]
        }
        changes = dict(zip(model.handles, more.tolist(), strict=True))
        return Findings((best.cost, fixed.cost), changes, spills, limits, unlimited="No steered store fills.")

    def outlook(self, best: Candidate) -> Array:
        stored = best.traces.routed.volumes[:, self._read].sum(axis=1) + (0.0 if self._read else math.nan)
        return np.column_stack([np.full(len(stored), math.nan), stored])

    def measured(self) -> Array:
        return np.array([math.nan, sum(self.estimator.contents.values()) if self._read else math.nan])

    def get_state(self) -> State:
        return {"estimator": self.estimator.get_state(), "basis": self._program.simplex.get_state()}

    def set_state(self, state: State) -> None:
        self.estimator.set_state(state["estimator"])
        self._program.simplex.set_state(state["basis"])
        self._inflows = None

    def _own_control(self) -> Plan:
        """NaN where the model's rules decide."""
        plan, in_force = {}, self.estimator.states["outflows"][self.model.steered, NOW]
        for (name, handle), setting in zip(self.layout.handles.items(), in_force, strict=True):
            plan[handle.name] = np.full(self.model.steps, math.nan if name in self._ruled else handle.fixed)
            if name in self._ruled and self._outflows[name][1].start and 0 < setting < 1:
                plan[handle.name][0] = 1.0  # Its levels only start a pump that is off, so it would stay slow.
        return plan
