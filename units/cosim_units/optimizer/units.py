"""A system made of the scenario's own splitters, tanks, sewers and plants."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cosim import Array, Context, Rows, State
from cosim.clock import format_duration
from cosim.errors import listing
from cosim_units.optimizer.dividers import LimitedPlant, Sink, Splitter
from cosim_units.optimizer.elements import Plan
from cosim_units.optimizer.estimation import Estimator
from cosim_units.optimizer.layout import build_model
from cosim_units.optimizer.parameters import OptimizerParameters
from cosim_units.optimizer.planning import Convex, Planner
from cosim_units.optimizer.plant import MonodPlant
from cosim_units.optimizer.system import System

if TYPE_CHECKING:
    from cosim_units.optimizer.program import Program


class UnitSystem(System):
    """Its model follows from what the units say of themselves."""

    def __init__(self, parameters: OptimizerParameters, context: Context) -> None:
        self.parameters, self.context = parameters, context
        self.model = model = build_model(parameters, context)
        self.estimator, self.cost_unit = Estimator(model, context), model.frame.flow_unit
        self._compiled: tuple[list[str], Program] | None = None
        # Components that no source has brought yet stay out of the program, which makes it smaller.
        self.carried: list[str] = []
        for element in model.elements.values():
            if len(element.initial) > len(element.components):
                self._notice(element.components, element.initial.reshape(len(element.initial), -1))

    def warnings(self) -> Iterator[str]:
        parameters, model = self.parameters, self.model
        if parameters.horizon < 2 * model.longest_delay:
            yield (
                f"its horizon of {format_duration(parameters.horizon)} is shorter than twice the longest delay, "
                f"{format_duration(model.longest_delay)}. It may then do worse than no control"
            )
        for name, unit in self.context.network.units.items() if self.context.network else ():
            if name in model.elements and (left_out := unit.model.get("left_out")):
                yield f"it plans for {name} as a plain tank, without its {' and '.join(left_out)}"
        blind = [name for name, element in model.elements.items() if isinstance(element, LimitedPlant | Sink)]
        if blind and any(parameters.weights.values()):
            yield (
                f"its weights do not see the effluent of {listing(blind)}, whose treatment it has no model of. It may "
                "then do worse than fixed settings. Remove the weights, so that it minimises overflow"
            )

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        elements = self.model.elements.values()
        if not any(isinstance(element, MonodPlant) for element in elements):
            yield "relaxation", "its model has no Monod plant"
        if not any(isinstance(element, Splitter) for element in elements):
            yield "prices.moves", "its model has no splitter"
        yield "forecast", "its model is not from a file. To do without a forecast, link a reading in its place"

    def compile(self) -> None:
        self.carried = sorted({name for components in self.model.sources.values() for name in components})
        self._program()
        self.model.simulate(self.estimator.states, self.estimator.predict(), self.fixed_plan())

    def update(self, inputs: Rows, row: int, sent: Plan, now: int) -> list[str]:
        return self.estimator.update(inputs, row, sent, at_start=now == 0)

    def fixed_plan(self) -> Plan:
        return self.model.fixed_plan()

    def shifted(self, plan: Plan) -> Plan:
        return {name: np.append(series[1:], self.model.handles[name].fixed) for name, series in plan.items()}

    def problem(self) -> tuple[Planner, Convex] | None:
        states, inflows = self.estimator.states, self.estimator.predict()
        if self.model.fixed_is_best(states, inflows):
            return None
        for name, components in self.model.sources.items():
            self._notice(components, inflows[name])
        return Planner(self.model, states, inflows), self._program()

    def get_state(self) -> State:
        return {"carried": list(self.carried), "estimator": self.estimator.get_state()}

    def set_state(self, state: State) -> None:
        self.estimator.set_state(state["estimator"])
        self.carried = list(state["carried"])

    def _notice(self, components: tuple[str, ...], stream: Array) -> None:
        present = {name for name, load in zip(components, stream[1:], strict=True) if load.any()}
        self.carried = sorted(present.union(self.carried))

    def _program(self) -> "Program":
        from cosim_units.optimizer.program import Program  # It imports cvxpy, which takes a second.

        if self._compiled is None or self._compiled[0] != self.carried:
            self._compiled = self.carried, Program(self.model, self.carried)
        return self._compiled[1]
