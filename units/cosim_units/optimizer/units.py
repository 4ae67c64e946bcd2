"""A system made of the scenario's own splitters, tanks, sewers and plants."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cosim import Array, Context, Criterion, Rows, State
from cosim.clock import format_duration
from cosim.errors import listing
from cosim_units.optimizer.dividers import LimitedPlant, Sink, Splitter
from cosim_units.optimizer.elements import Plan
from cosim_units.optimizer.estimation import Estimator
from cosim_units.optimizer.layout import build_model
from cosim_units.optimizer.parameters import OptimizerParameters
from cosim_units.optimizer.planning import Candidate, Convex, Planner
from cosim_units.optimizer.plant import MonodPlant
from cosim_units.optimizer.reasons import Findings, findings
from cosim_units.optimizer.refitting import Fitter
from cosim_units.optimizer.stand_in import EFFLUENT, StandIn
from cosim_units.optimizer.system import System
from cosim_units.optimizer.tank import Tank
from cosim_units.optimizer.weights import measures_of

if TYPE_CHECKING:
    from cosim_units.optimizer.program import Program


class UnitSystem(System):
    """Its model follows from what the units say of themselves."""

    def __init__(self, parameters: OptimizerParameters, context: Context) -> None:
        self.parameters, self.context = parameters, context
        self.model = model = build_model(parameters, context)
        self.estimator, self.cost_unit = Estimator(model, context), model.frame.flow_unit
        self.fitter = Fitter(model, context)
        read = {reading.target for reading in self.estimator.readings}
        self._plants = [name for name in read if isinstance(model.elements.get(name), MonodPlant | StandIn)]
        self.watched = bool(self._plants), any(isinstance(model.elements.get(name), Tank) for name in read)
        self._compiled: tuple[tuple[list[str], int], Program] | None = None
        # Components that no source has brought yet stay out of the program, which makes it smaller.
        self.carried: list[str] = []
        for element in model.elements.values():
            if len(element.initial) > len(element.components) and not isinstance(element, StandIn):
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
                "then do worse than fixed settings. Remove the weights, so that it minimises overflow, or for an "
                "ASM1 plant put them on TSS, COD, BOD5, TKN, NH4 or NO3"
            )
        yield from self._stand_in_warnings()

    def _stand_in_warnings(self) -> Iterator[str]:
        assert self.context.network is not None
        for name, plant in self.fitter.plants.items():
            known = {*plant.components, *measures_of(plant.components)}
            if unseen := [key for key, weight in self.parameters.weights.items() if weight and key not in known]:
                yield (
                    f"its weights on {listing(unseen)} do not see the effluent of {name}. It may then do worse than "
                    "fixed settings. Put them on TSS, COD, BOD5, TKN, NH4 or NO3"
                )
            links = (link for link in self.context.network.links if link.target == name and not link.carries_water)
            if inputs := [link.target_port for link in links]:
                yield f"its stand-in for {name} is fitted without the commands to {listing(inputs)}"
            if name not in self._plants:
                yield f'nothing corrects its stand-in for {name}. Link "{name}.effluent" to a reading'
        for name, components in self.model.sources.items():
            read = {reading.column for reading in self.estimator.readings if reading.target == name}
            unknown = [component for column, component in enumerate(components, 1) if column not in read]
            if self.fitter.plants and unknown and name not in self.estimator.forecasts:
                yield f"it fits its stand-ins as if {name} held no {listing(unknown)}. Link a forecast of that water"

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        elements = self.model.elements.values()
        if not any(isinstance(element, MonodPlant) for element in elements):
            yield "relaxation", "its model has no Monod plant"
        if not any(isinstance(element, Splitter) for element in elements):
            yield "prices.moves", "its model has no splitter"
        yield "forecast", "its model is not from a file. To do without a forecast, link a reading in its place"

    def compile(self) -> None:
        self.carried = sorted({name for components in self.model.sources.values() for name in components})
        traces = self.model.simulate(self.estimator.states, self.estimator.predict(), self.fixed_plan())
        self._program().linearise(traces)

    def update(self, inputs: Rows, row: int, sent: Plan, now: int) -> list[str]:
        missing = self.estimator.update(inputs, row, sent, at_start=now == 0)
        self.fitter.watch(self.estimator.last, now)
        self.fitter.check_temperature(inputs, row)
        return missing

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
        self.fitter.refit(states, inflows)
        return Planner(self.model, states, inflows), self._program()

    def nominal(self, planner: Planner, plan: Plan) -> Candidate:
        self.model.value_pipes(planner.states, planner.inflows, plan)
        return planner.assess(plan)

    def findings(self, planner: Planner, best: Candidate) -> Findings:
        return findings(self.model, planner.states, best, planner.assess(self.fixed_plan()))

    def outlook(self, best: Candidate) -> Array:
        frame, courses = self.model.frame, []
        for reading in self.estimator.readings:
            trace = best.traces[reading.target]
            if "kept" in trace:
                courses.append(frame.step * trace["kept"])
            else:
                courses.append(trace["S"][reading.column] if "S" in trace else np.full(frame.steps, np.nan))
        return self._totals(np.reshape(courses, (-1, frame.steps))).T.copy()

    def measured(self) -> Array:
        return self._totals(np.reshape(self.estimator.values, (-1, 1)))[:, 0]

    def _totals(self, courses: Array) -> Array:
        """From a row for each reading. Several readings of one number count as their mean."""
        totals = np.zeros((2, courses.shape[1])) + np.where(self.watched, 0.0, np.nan)[:, np.newaxis]
        read = [(reading.target, reading.column) for reading in self.estimator.readings]
        for (name, column), course in zip(read, courses, strict=True):
            element, share = self.model.elements.get(name), 1 / read.count((name, column))
            if isinstance(element, Tank):
                totals[1] += share * self.model.frame.flow_unit * course
            elif isinstance(element, StandIn):
                weight = element.prices[column - EFFLUENT] if element.fit else np.nan
                totals[0] += share * weight / len(self._plants) * course
            elif isinstance(element, MonodPlant):
                weight = element.weights[1 + column] if any(element.weights) else 1.0
                totals[0] += share * weight / len(self._plants) * course
        return totals

    def criteria(self) -> dict[str, Criterion]:
        return self.fitter.criteria()

    def get_state(self) -> State:
        return {"carried": list(self.carried), "estimator": self.estimator.get_state()} | (
            {"stand_ins": self.fitter.get_state()} if self.fitter.plants else {}
        )

    def set_state(self, state: State) -> None:
        self.estimator.set_state(state["estimator"])
        self.carried = list(state["carried"])
        if "stand_ins" in state:
            self.fitter.set_state(state["stand_ins"])

    def _notice(self, components: tuple[str, ...], stream: Array) -> None:
        present = {name for name, load in zip(components, stream[1:], strict=True) if load.any()}
        self.carried = sorted(present.union(self.carried))

    def _program(self) -> "Program":
        from cosim_units.optimizer.program import Program  # It imports cvxpy, which takes a second.

        if self._compiled is None or self._compiled[0] != (self.carried, self.fitter.count):
            self._compiled = (self.carried, self.fitter.count), Program(self.model, self.carried)
        return self._compiled[1]
