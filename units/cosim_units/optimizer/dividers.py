"""Parts that divide a stream without storing it: splitters, bypasses and plants known by a flow limit."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim import FLOW, Array
from cosim_units.optimizer.elements import TINY, Builder, Element, Frame, Maths, Plan, Terms, Trace, share_of

NEARLY = 1e-3
"""A planned flow within this share of a bound is at the bound. An interior-point solver never quite gets there."""


class Splitter(Element):
    """Each branch takes min(fraction x inflow, capacity), and ``out`` the rest."""

    def __init__(self, name: str, frame: Frame, components: tuple[str, ...], model: Mapping[str, Any]) -> None:
        super().__init__(name, frame, components)
        self.fractions: dict[str, float] = model["fractions"]
        self.capacities = {key: model["capacities"].get(key, math.inf) / frame.flow_unit for key in self.fractions}
        self.ports = (*self.fractions, "out")
        self._sizes: dict[str, float] = {}

    def size_of(self, port: str) -> float:
        if port not in self._sizes:
            self._sizes[port] = max(min(self.capacities.get(port, math.inf), self.downstream[port].size()), NEARLY)
        return self._sizes[port]

    def size(self) -> float:
        return sum(map(self.size_of, self.ports))

    def simulate(self, state: Array, inflow: Array, plan: Plan) -> Trace:
        steps = inflow.shape[1]
        asked = {key: self.setting(f"{key}_fraction", plan, fixed, steps) for key, fixed in self.fractions.items()}
        total = np.maximum(sum(asked.values(), np.zeros(steps)), 1.0)
        shares = {
            key: np.minimum(fraction / total, self.capacities[key] / np.maximum(inflow[FLOW], TINY))
            for key, fraction in asked.items()
        }
        shares["out"] = np.maximum(1.0 - sum(shares.values()), 0.0)
        trace = {port: share * inflow for port, share in shares.items()}
        return trace | {f"{port} flow": trace[port][FLOW] for port in self.ports}

    def constrain(self, program: Builder, inflow: list[Any]) -> Terms:
        flows = {port: program.decision(self, f"{port} flow", self.size_of(port)) for port in self.ports}
        total = sum(flows.values())
        for branch, fraction in self.fractions.items():
            handle, capacity = self.handles.get(f"{branch}_fraction"), self.capacities[branch]
            if handle is None:
                program.require(flows[branch] == program.capped(self, total, fraction, capacity))
                continue
            if capacity < math.inf:
                program.require(flows[branch] <= capacity)
            if handle.maximum < 1:
                program.require(flows[branch] <= handle.maximum * total)
        streams = program.divide(self, inflow, {f"{port} flow": flow for port, flow in flows.items()})
        return dict(zip(self.ports, streams, strict=True))

    def cost(self, terms: Terms, maths: Maths) -> Any:
        """Abrupt moves suit the model's coarse steps, but make the real network bypass."""
        price = self.frame.step * self.frame.parameters.prices.moves
        if not (self.handles and price and self.frame.steps > 1):
            return 0.0
        # What goes on to a plant's inlet should follow the inflow freely.
        moved = [port for port in self.ports if port != "out" or not isinstance(self.downstream[port], Bypass)]
        changes = {port: terms[port][FLOW][1:] - terms[port][FLOW][:-1] for port in moved}
        return sum(maths.sum_squares(price / self.size_of(port), change) for port, change in changes.items())

    def commands(self, flows: Mapping[str, Array]) -> Plan:
        total = sum((flows[f"{port} flow"] for port in self.ports), np.zeros(self.frame.steps))
        return {
            handle.name: share_of(flows[f"{port.removesuffix('_fraction')} flow"], total, handle.fixed)
            for port, handle in self.handles.items()
        }


class Bypass(Element):
    """``out`` takes the flow up to a limit, and ``overflow`` the rest."""

    ports: tuple[str, ...] = ("out", "overflow")

    def __init__(self, name: str, frame: Frame, components: tuple[str, ...], limit: float) -> None:
        super().__init__(name, frame, components)
        self.limit = limit

    def highest(self) -> float:
        return self.handles["limit"].maximum if self.handles else self.limit

    def size(self) -> float:
        return max(self.highest() / self.frame.flow_unit, NEARLY)

    def simulate(self, state: Array, inflow: Array, plan: Plan) -> Trace:
        limit = self.setting("limit", plan, self.limit, inflow.shape[1]) / self.frame.flow_unit
        passed = share_of(np.minimum(inflow[FLOW], limit), inflow[FLOW], 1.0) * inflow
        spilled = inflow - passed
        return {"out": passed, "overflow": spilled, "passed": passed[FLOW], "spilled": spilled[FLOW]}

    def constrain(self, program: Builder, inflow: list[Any]) -> Terms:
        flows = {name: program.decision(self, name, self.size()) for name in ("passed", "spilled")}
        program.require(flows["passed"] <= self.highest() / self.frame.flow_unit)
        return dict(zip(Bypass.ports, program.divide(self, inflow, flows), strict=True))

    def commands(self, flows: Mapping[str, Array]) -> Plan:
        if not self.handles:
            return {}
        size, passed = self.size(), flows["passed"]
        on_purpose = (flows["spilled"] > NEARLY * size) & (passed < (1 - NEARLY) * size)
        return {self.handles["limit"].name: np.where(on_purpose, passed * self.frame.flow_unit, self.highest())}


class LimitedPlant(Bypass):
    """A plant known by its flow limit alone. What it treats costs nothing, and the rest is overflow."""

    ports = ("overflow",)


class Sink(Element):
    """A plant with no limit."""

    ports = ()
