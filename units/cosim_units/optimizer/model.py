"""The optimizer's model of the network: its parts in the order of the flow."""

import dataclasses
import functools
import operator
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from cosim import FLOW, Array
from cosim_units.optimizer.dividers import Splitter
from cosim_units.optimizer.elements import NUMBERS, TINY, Element, Exit, Frame, Handle, Maths, Plan, Terms, Trace
from cosim_units.optimizer.parameters import OptimizerParameters
from cosim_units.optimizer.pipes import Pipe
from cosim_units.optimizer.planning import Solution

Traces: TypeAlias = dict[str, Trace]
"""A simulation: the trace of every part and source."""


@dataclasses.dataclass
class Model:
    """The parts of the network, in the order of the flow."""

    frame: Frame
    elements: dict[str, Element]
    sources: dict[str, tuple[str, ...]]
    """The streams that no command can change, by ``unit.port``, with the components that are followed."""
    longest_delay: int
    """Of one link or sewer (ns)."""

    @property
    def parameters(self) -> OptimizerParameters:
        return self.frame.parameters

    @functools.cached_property
    def handles(self) -> dict[str, Handle]:
        return {handle.name: handle for element in self.elements.values() for handle in element.handles.values()}

    @functools.cached_property
    def overflows(self) -> list[str]:
        return [name for name, element in self.elements.items() if isinstance(element, Exit) and element.factor]

    def initial_states(self) -> dict[str, Array]:
        return {name: element.initial.copy() for name, element in self.elements.items()}

    def fixed_plan(self) -> Plan:
        return {name: np.full(self.frame.steps, handle.fixed) for name, handle in self.handles.items()}

    def simulate(self, states: Mapping[str, Array], inflows: Mapping[str, Array], plan: Plan) -> Traces:
        """The nonlinear model, for as many steps as ``inflows`` and ``plan`` have."""
        traces = {name: {"out": stream} for name, stream in inflows.items()}
        for name, element in self.elements.items():
            inflow = functools.reduce(operator.add, [traces[source][port] for source, port in element.inlets])
            traces[name] = element.simulate(states[name], inflow, plan)
            traces[name]["in"] = inflow
        return traces

    def cost(self, terms: Mapping[str, Terms], maths: Maths) -> Any:
        """The cost of a simulation, or the objective of the program."""
        frame = self.frame
        costs = [element.cost(terms[name], maths) for name, element in self.elements.items()]
        for name, lowest in frame.parameters.min_flows.items():
            shortfall = maths.positive(lowest / frame.flow_unit - terms[name]["in"][FLOW])
            costs.append(frame.step * frame.parameters.prices.shortfall * shortfall.sum())
        return sum(costs)

    def price(self, traces: Traces) -> float:
        return float(self.cost(traces, NUMBERS))

    def value_pipes(self, states: Mapping[str, Array], inflows: Mapping[str, Array], plan: Plan) -> None:
        """Price the load that a plan leaves in pipes at the mean cost of the load that it passes on.

        Such a pipe never empties. If its load counted as discharged raw, a plan would shun it, or fill it with rain.
        The marginal cost is too high as well, since a later plan can let the load out when the plants have room.
        """
        pipes = {name: element for name, element in self.elements.items() if isinstance(element, Pipe)}
        if not (pipes and any(self.parameters.weights.values())):
            return
        for pipe in pipes.values():
            pipe.worth = 0.0
        traces = self.simulate(states, inflows, plan)
        entered = sum(
            Element(name, self.frame, components).weighted(inflows[name]).sum()
            for name, components in self.sources.items()
        )
        passed = self.frame.step * (entered - sum(traces[name]["gained"].sum() for name in pipes))
        worth = min(self.price(traces) / passed, 1.0) if passed > TINY else 1.0
        for pipe in pipes.values():
            pipe.worth = worth

    def fixed_is_best(self, states: Mapping[str, Array], inflows: Mapping[str, Array]) -> bool:
        """Whether it is certain without a solve that no plan costs less than the fixed settings.

        It is, if only water counts, nothing spills, and opening everything would not empty any tank sooner.
        """
        if self.parameters.min_flows or any(self.sources.values()):
            return False
        fixed = self.simulate(states, inflows, self.fixed_plan())
        if any(fixed[name]["in"][FLOW].max() > 1e-7 for name in self.overflows):
            return False
        tanks = [name for name, trace in fixed.items() if "kept" in trace]
        if any(element.handles and isinstance(element, Splitter) for element in self.elements.values()):
            return all(fixed[name]["kept"].max() <= TINY for name in tanks)  # Another route might relieve a tank.
        widest = {name: np.full(self.frame.steps, handle.maximum) for name, handle in self.handles.items()}
        opened = self.simulate(states, inflows, widest)
        return all((fixed[name]["kept"] <= opened[name]["kept"] + TINY).all() for name in tanks)

    def towards(self, nominal: Traces, solution: Solution, stride: float) -> Plan:
        """The commands, each within its range, for the flows that lie ``stride`` of the way to the solution's."""
        plan: Plan = {}
        for part, planned in solution.flows.items():
            flows = {name: (1 - stride) * nominal[part][name] + stride * flow for name, flow in planned.items()}
            plan |= self.elements[part].commands(flows)
        return {name: np.clip(plan[name], 0.0, handle.maximum) for name, handle in self.handles.items()}
