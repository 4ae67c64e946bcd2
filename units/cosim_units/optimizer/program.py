"""The second-order cone program. It is compiled once; each solve only takes new parameters from a simulation."""

import functools
import math
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

from cosim import FLOW, Array
from cosim_units.optimizer.elements import TINY, Element, Maths, Terms, Trace, share_of
from cosim_units.optimizer.model import Model, Traces
from cosim_units.optimizer.planning import Solution
from cosim_units.optimizer.solver import Solver


class Program:
    """Built by the model's parts. Loads of components that are not ``carried`` are left out upstream of the plants."""

    has_trust = True

    def __init__(self, model: Model, carried: Collection[str]) -> None:
        self.steps, self.linearised = model.frame.steps, False
        self._constraints: list[Any] = []
        self._parameters: dict[Any, Callable[[Traces], Array]] = {}
        self._decisions: list[tuple[str, str, Any, float]] = []
        self._squares: list[tuple[Any, float]] = []
        self._cones: list[tuple[Element, Any, Any, float]] = []
        self._shift = scipy.sparse.eye_array(self.steps, k=-1, format="csr")
        self._step = model.frame.step
        terms: dict[str, Terms] = {}
        for name, components in model.sources.items():
            source = Element(name, model.frame, components)
            present = [True, *(component in carried for component in components)]
            stream = [self.nominal(source, "out", i) if p else np.zeros(self.steps) for i, p in enumerate(present)]
            terms[name] = {"out": stream}
        for name, element in model.elements.items():
            streams = [terms[source][port] for source, port in element.inlets]
            inflow = [functools.reduce(operator.add, columns) for columns in zip(*streams, strict=True)]
            terms[name] = element.constrain(self, inflow) | {"in": inflow}
        self._solver = Solver(model.cost(terms, Maths(cp.pos, self._square)), self._constraints)
        self._moves = self._solver.spread(self._squares)
        # A problem that is convex as it stands needs no trust region.
        self._nearness = self._solver.spread([(flow, weight * self.linearised) for *_, flow, weight in self._decisions])

    def linearise(self, nominal: Traces) -> None:
        for parameter, value_of in self._parameters.items():
            parameter.save_value(np.asarray(value_of(nominal), dtype=float))

    def solve(self, nominal: Traces, trust: float, iterations: int, deadline: float = math.inf) -> Solution:
        """Raises ``SolverFailed``."""
        self.linearise(nominal)
        solver, nearness = self._solver, trust * self._nearness
        centre = solver.spread([(flow, nominal[part][name]) for part, name, flow, _ in self._decisions])
        point, cost = solver.solve(self._moves + nearness, -2 * nearness * centre, iterations, deadline)
        flows: dict[str, dict[str, Array]] = {}
        for part, name, flow, _ in self._decisions:
            flows.setdefault(part, {})[name] = np.maximum(point[solver.place(flow)], 0.0)
        gap = 0.0
        for plant, saturation, concentration, half in self._cones:
            present = point[solver.place(concentration)]
            slack = present / (half + present) - point[solver.place(saturation)]
            fed = nominal[plant.name]["in"][FLOW] > 0.01 * plant.size()
            gap = max(gap, float(slack.max(initial=0.0, where=fed)))
        return Solution(flows, cost + float((self._moves * point**2).sum()), gap)

    def _square(self, weight: float, series: Any) -> float:
        """Squares go to the solver apart from the linear cost."""
        self._squares.append((self.as_variable(series), weight))
        return 0.0

    # What follows is for the parts.

    def require(self, constraint: Any) -> None:
        self._constraints.append(constraint)

    def variable(self) -> Any:
        return cp.Variable(self.steps)

    def as_variable(self, series: Any) -> Any:
        """A parameter may only multiply an expression that holds none."""
        if isinstance(series, cp.Variable):
            return series
        variable = cp.Variable(series.shape)
        self.require(variable == series)
        return variable

    def decision(self, part: Element, name: str, size: float | None) -> Any:
        """A flow to plan, named as in the part's trace. With a ``size``, the trust term keeps it near the nominal."""
        flow = self.variable()
        self.require(flow >= 0)
        self._decisions.append((part.name, name, flow, self._step / size if size else 0.0))
        return flow

    def parameter(self, part: Element, value_of: Callable[[Trace], Array]) -> Any:
        """A series that follows from the part's nominal trace."""
        parameter = cp.Parameter(self.steps)
        self._parameters[parameter] = lambda traces: value_of(traces[part.name])
        return parameter

    def matrix(self, part: Element, value_of: Callable[[Trace], Array]) -> Any:
        """Such a parameter that maps one series to another."""
        parameter = cp.Parameter((self.steps, self.steps))
        self._parameters[parameter] = lambda traces: value_of(traces[part.name])
        return parameter

    def nominal(self, part: Element, name: str, column: int) -> Any:
        return self.parameter(part, lambda trace: trace[name][column])

    def before(self, part: Element, series: Any, column: int) -> Any:
        """``series`` one step earlier, from the trace's ``start`` on."""
        first = np.eye(1, self.steps)[0]
        return self._shift @ series + self.parameter(part, lambda trace: first * trace["start"][column])

    def convolution(self, response: Array) -> Any:
        lags = np.flatnonzero(response[: self.steps])
        if not len(lags):
            return scipy.sparse.csr_array((self.steps, self.steps))
        return scipy.sparse.diags_array(list(response[lags]), offsets=list(-lags), shape=(self.steps, self.steps))

    @staticmethod
    def times(first: Any, second: Any) -> Any:
        return cp.multiply(first, second)

    @staticmethod
    def is_absent(load: Any) -> bool:
        return isinstance(load, np.ndarray)

    def capped(self, part: Element, inflow: Any, fraction: float, capacity: float) -> Any:
        """min(fraction x inflow, capacity), on the side of the corner where the nominal is."""
        if capacity == math.inf:
            return fraction * inflow
        self.linearised = True
        slope = self.parameter(part, lambda trace: fraction * (fraction * trace["in"][FLOW] < capacity))
        offset = self.parameter(part, lambda trace: capacity * (fraction * trace["in"][FLOW] >= capacity))
        return self.times(slope, inflow) + offset

    def divide(self, part: Element, whole: list[Any], flows: Mapping[str, Any], name: str = "in") -> list[list[Any]]:
        """The streams into which ``whole`` divides. ``name`` and the keys of ``flows`` are in the part's trace.

        Each load is m = c q + f (M - c Q), with the nominal concentration c and share f. That is the first-order
        expansion of M q / Q, and it conserves mass exactly.
        """
        total = sum(flows.values())
        self.require(total == whole[FLOW])
        streams = [[flow] for flow in flows.values()]
        if all(map(self.is_absent, whole[1:])):
            return [stream + whole[1:] for stream in streams]
        shares = [self.parameter(part, functools.partial(_share, name, key, 1 / len(flows))) for key in flows]
        for column, load in enumerate(whole[1:], start=1):
            loads = [load] * len(flows)
            if not self.is_absent(load):
                self.linearised = True
                concentration = self.parameter(part, functools.partial(_concentration, name, column))
                loads = [self.times(concentration, flow) for flow in flows.values()]
                if load.variables():  # Otherwise no decision changes the concentration.
                    surplus = self.as_variable(load - self.times(concentration, total))
                    loads = [first + self.times(share, surplus) for first, share in zip(loads, shares, strict=True)]
            for stream, part_of_load in zip(streams, loads, strict=True):
                stream.append(part_of_load)
        return streams

    def saturate(self, share: Any, ratio: Any, balance: Any = None) -> None:
        """share <= ratio / (1 + ratio), which is the cone (1 - share)(1 + ratio) >= 1.

        A parameter ``balance`` near 1 + ratio brings both factors to one size.
        """
        first, second = 1 - share, 1 + ratio
        if balance is not None:
            inverse, value_of = cp.Parameter(self.steps), self._parameters[balance]
            self._parameters[inverse] = lambda traces: 1 / value_of(traces)
            first, second = self.times(balance, first), self.times(inverse, second)
        self.require(cp.SOC(first + second, cp.vstack([np.full(self.steps, 2.0), first - second]), axis=0))

    def watch_gap(self, plant: Element, saturation: Any, concentration: Any, half: float) -> None:
        self._cones.append((plant, saturation, concentration, half))


def _share(whole: str, part: str, otherwise: float, trace: Trace) -> Array:
    return share_of(trace[part], trace[whole][FLOW], otherwise)


def _concentration(name: str, column: int, trace: Trace) -> Array:
    """Where there is no water, that of the mean."""
    flow, load = trace[name][FLOW], trace[name][column]
    return share_of(load, flow, load.sum() / max(flow.sum(), TINY))
