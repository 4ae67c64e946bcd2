"""The parts of the optimizer's model: what all share, and the linear ones.

Each part can simulate itself and state the same equations as convex constraints. Time is in days. Flows, volumes and
loads are divided by one flow typical of the network. A stream is indexed [column][step]: the flow, then the loads.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from cosim import FLOW, Array
from cosim_units.optimizer.parameters import OptimizerParameters
from cosim_units.optimizer.weights import stream_weights
from cosim_units.water.measures import RAW_BOD

Trace: TypeAlias = dict[str, Array]
"""A part's simulated series by name: ``in``, its outputs, its decisions, and its last ``state``."""
Terms: TypeAlias = dict[str, Any]
"""The same series as expressions of the program, or else a trace."""
Plan: TypeAlias = dict[str, Array]
"""A series for each handle, in the actuator's own unit."""

TINY = 1e-9
FINAL_PRICE, HOLDING_PRICE = 0.1, 0.01
"""Of water still stored at the horizon, and of a day's storage, as shares of the price of overflow."""
HASTE = 0.2
"""A spill now costs this much more than one at the horizon. Otherwise the model could spill before a tank is full."""


class Maths(NamedTuple):
    """The functions that differ between arrays and expressions, so that a cost is written once."""

    positive: Callable[[Any], Any]
    sum_squares: Callable[[float, Any], Any]
    """Of a series, times a weight."""


NUMBERS = Maths(lambda series: np.maximum(series, 0.0), lambda weight, series: weight * (series @ series))


@dataclasses.dataclass(frozen=True)
class Frame:
    """What all parts of one model share."""

    parameters: OptimizerParameters
    step: float
    steps: int
    flow_unit: float
    has_tanks: bool
    components: frozenset[str] = frozenset()
    """Of all its water."""

    def weights(self, components: tuple[str, ...], bod_share: float = RAW_BOD) -> Array:
        """On a stream's flow and loads."""
        return stream_weights(self.parameters.weights, components, self.components, bod_share)


class Handle(NamedTuple):
    """An actuator's input that the optimizer sets."""

    name: str
    fixed: float
    maximum: float


class Builder(Protocol):
    """What a part states its constraints with. ``program.Program`` does it, and explains each method."""

    linearised: bool

    def require(self, constraint: Any) -> None: ...
    def variable(self) -> Any: ...
    def as_variable(self, series: Any) -> Any: ...
    def decision(self, part: "Element", name: str, size: float | None) -> Any: ...
    def parameter(self, part: "Element", value_of: Callable[[Trace], Array]) -> Any: ...
    def matrix(self, part: "Element", value_of: Callable[[Trace], Array]) -> Any: ...
    def nominal(self, part: "Element", name: str, column: int) -> Any: ...
    def before(self, part: "Element", series: Any, column: int) -> Any: ...
    def convolution(self, response: Array) -> Any: ...
    def times(self, first: Any, second: Any) -> Any: ...
    def is_absent(self, load: Any) -> bool: ...
    def capped(self, part: "Element", inflow: Any, fraction: float, capacity: float) -> Any: ...
    def divide(
        self, part: "Element", whole: list[Any], flows: Mapping[str, Any], name: str = "in"
    ) -> list[list[Any]]: ...
    def saturate(self, share: Any, ratio: Any, balance: Any = None) -> None: ...
    def watch_gap(self, plant: "Element", saturation: Any, concentration: Any, half: float) -> None: ...


class Element:
    """A junction, and the base of all other parts."""

    ports: tuple[str, ...] = ("out",)

    def __init__(self, name: str, frame: Frame, components: tuple[str, ...]) -> None:
        self.name, self.frame, self.components = name, frame, components
        self.inlets: list[tuple[str, str]] = []
        self.handles: dict[str, Handle] = {}
        self.initial: Array = np.zeros(0)
        self.downstream: dict[str, Element] = {}

    def size(self) -> float:
        """A flow typical of it: its own limit, or the next one downstream."""
        return self.downstream["out"].size() if "out" in self.downstream else 1.0

    def simulate(self, state: Array, inflow: Array, plan: Plan) -> Trace:
        return dict.fromkeys(self.ports, inflow)

    def constrain(self, program: Builder, inflow: list[Any]) -> Terms:
        return dict.fromkeys(self.ports, inflow)

    def cost(self, terms: Terms, maths: Maths) -> Any:
        return 0.0

    def commands(self, flows: Mapping[str, Array]) -> Plan:
        """The commands that bring about the planned values of its decisions."""
        return {}

    def setting(self, port: str, plan: Plan, default: float, steps: int) -> Array:
        """An actuator's input over time."""
        return plan[self.handles[port].name] if port in self.handles else np.full(steps, default)

    @functools.cached_property
    def weights(self) -> list[float]:
        return [float(weight) for weight in self.frame.weights(self.components)]

    def weighted(self, loads: Any) -> Any:
        """The weighted sum of a stream's loads."""
        terms = (weight * loads[column] for column, weight in enumerate(self.weights) if weight)
        return sum(terms, np.zeros(loads[FLOW].shape))


class Converter(Element):
    """A linear change of component set."""

    def __init__(self, name: str, frame: Frame, components: tuple[str, ...], matrix: list[list[float]]) -> None:
        super().__init__(name, frame, components)
        self.matrix = np.array(matrix)

    def simulate(self, state: Array, inflow: Array, plan: Plan) -> Trace:
        return {"out": np.maximum(self.matrix @ inflow, 0.0)}

    def constrain(self, program: Builder, inflow: list[Any]) -> Terms:
        nothing = np.zeros(self.frame.steps)
        rows = self.matrix.tolist()
        return {"out": [sum((w * x for w, x in zip(row, inflow, strict=True) if w), nothing) for row in rows]}


class Transport(Element):
    """A pipe or a cascade of reservoirs: ``response[j]`` of what enters in a step leaves j steps later.

    Its state is what has entered and will leave in each coming step.
    """

    def __init__(self, name: str, frame: Frame, components: tuple[str, ...], response: Array) -> None:
        super().__init__(name, frame, components)
        self.response = response
        self.initial = np.zeros((1 + len(components), len(response)))

    def fill(self, row: Array) -> None:
        """Start as if ``row`` had always entered."""
        self.initial = np.outer(row, np.maximum(1.0 - np.cumsum(self.response), 0.0))

    def simulate(self, state: Array, inflow: Array, plan: Plan) -> Trace:
        steps, length = inflow.shape[1], len(self.response)
        known = np.zeros((len(inflow), steps + length))
        known[:, :length] = state
        leaving = known.copy()
        for column, series in enumerate(inflow):
            leaving[column, :-1] += np.convolve(series, self.response)
        return {"out": leaving[:, :steps], "known": known[:, :steps], "state": leaving[:, steps:]}

    def constrain(self, program: Builder, inflow: list[Any]) -> Terms:
        passing = program.convolution(self.response)
        return {
            "out": [
                series if program.is_absent(series) else passing @ series + program.nominal(self, "known", column)
                for column, series in enumerate(inflow)
            ]
        }

    def cost(self, terms: Terms, maths: Maths) -> Any:
        """What is still under way at the horizon counts as discharged, or the plan would hide water there."""
        frame = self.frame
        under_way = 1.0 - np.cumsum(np.pad(self.response, (0, frame.steps))[: frame.steps])[::-1]
        price = FINAL_PRICE * frame.parameters.prices.overflow * frame.has_tanks
        return frame.step * (under_way @ (self.weighted(terms["in"]) + price * terms["in"][FLOW]))


class Exit(Element):
    """Water that leaves the model. Its load counts, and its volume at ``factor`` times the price of overflow."""

    ports = ()

    def __init__(self, name: str, frame: Frame, components: tuple[str, ...], factor: float) -> None:
        super().__init__(name, frame, components)
        haste = 1.0 + HASTE * frame.has_tanks * (1.0 - np.arange(frame.steps) / frame.steps)
        self.factor, self.prices = factor, factor * frame.parameters.prices.overflow * haste

    def cost(self, terms: Terms, maths: Maths) -> Any:
        return self.frame.step * (self.weighted(terms["in"]).sum() + self.prices @ terms["in"][FLOW])


def delay_response(steps: float) -> Array:
    """Of a constant delay."""
    whole, part = int(steps), steps % 1
    return np.array([0.0] * whole + [1.0 - part, part])


def cascade_response(reservoirs: int, constant: float) -> Array:
    """Of equal linear reservoirs, each with a time constant of ``constant`` steps, from step mean to step mean."""
    from scipy.special import gammainc

    # What has left by time t of a steady unit inflow is the integral of the gamma distribution.
    times = np.arange(math.ceil(constant * (reservoirs + 6 * math.sqrt(reservoirs) + 6)) + 3.0)
    left = times * gammainc(reservoirs, times / constant)
    left -= reservoirs * constant * gammainc(reservoirs + 1, times / constant)
    response = np.diff(np.diff(left), prepend=0.0)
    response[response < 1e-5 * response.max()] = 0.0
    return np.asarray(np.trim_zeros(response, "b") / response.sum())


def share_of(part: Array, whole: Array, otherwise: float = 0.0) -> Array:
    """``part / whole``, and ``otherwise`` where there is no water."""
    share = np.full(part.shape, otherwise)
    np.divide(part, whole, out=share, where=whole > TINY)
    return share
