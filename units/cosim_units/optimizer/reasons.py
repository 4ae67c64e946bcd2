"""Says in words why a plan is as it is, from its simulation and that of the fixed settings."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosim import FLOW, Array
from cosim.clock import format_duration
from cosim_units.optimizer.dividers import NEARLY, Bypass, Splitter
from cosim_units.optimizer.elements import NUMBERS, TINY, Element, Trace
from cosim_units.optimizer.model import Model, Traces
from cosim_units.optimizer.planning import Candidate
from cosim_units.optimizer.plant import SUMS, MonodPlant
from cosim_units.optimizer.stand_in import StandIn
from cosim_units.optimizer.tank import Tank

Binds: TypeAlias = NDArray[np.bool_]
_MOST_NAMED = 3


@dataclasses.dataclass
class Findings:
    """How a plan differs from the fixed settings, and what it runs up against."""

    costs: tuple[float, float]
    """Of the plan, and of the fixed settings."""
    changes: dict[str, float]
    """By outflow: how much more (m3/d) the plan lets through in the first step."""
    spills: dict[str, tuple[float, float]]
    """By overflow: the m3 of the plan, and of the fixed settings."""
    limits: dict[str, Binds]
    """For each limit, in words: whether it binds, by step."""
    margins: dict[str, float] = dataclasses.field(default_factory=dict)
    """By plant: the weighted grams that one more m3 would cost now."""
    unlimited: str = "No limit binds."
    """What it says if none of the ``limits`` does."""

    def words(self, step: int) -> str:
        parts = (self._action(), self._margins(), self._spills(), self._limits(step), self._saving())
        return " ".join(part for part in parts if part)

    def _action(self) -> str:
        largest = sorted(self.changes.items(), key=lambda item: -abs(item[1]))[:_MOST_NAMED]
        said = [
            f"{_rounded(abs(change))} m3/d {'more' if change > 0 else 'less'} through {name}"
            for name, change in largest
            if abs(change) >= max(1.0, 0.05 * abs(largest[0][1]))
        ]
        return f"Unlike the fixed settings, it sends {_joined(said)}." if said else "For now it keeps the fixed flows."

    def _margins(self) -> str:
        if len(self.margins) < 2:
            return ""
        (cheap, low), *_, (dear, high) = sorted(self.margins.items(), key=lambda item: item[1])
        least, most = f"{cheap} ({_rounded(low)} g)", f"{dear} ({_rounded(high)} g)"
        return f"One more m3 treated now costs least at {least} and most at {most}."

    def _spills(self) -> str:
        largest = sorted(self.spills.items(), key=lambda item: (-abs(item[1][1] - item[1][0]), -item[1][0]))
        said = [
            f"{name} spills {_rounded(round(planned))} m3 in place of {_rounded(round(fixed))}"
            for name, (planned, fixed) in largest[:_MOST_NAMED]
            if max(planned, fixed) >= 1.0
        ]
        return f"{_joined(said)}." if said else ""

    def _limits(self, step: int) -> str:
        firsts = sorted((int(binds.argmax()), text) for text, binds in self.limits.items() if binds.any())
        said = [f"{text} {f'in {format_duration(at * step)}' if at else 'now'}" for at, text in firsts[:_MOST_NAMED]]
        return f"{_joined(said)}." if said else self.unlimited

    def _saving(self) -> str:
        planned, fixed = self.costs
        saving = 100 * (fixed - planned) / max(abs(fixed), TINY)
        side = "lower" if saving >= 0 else "higher"
        return f"Its cost over the horizon, with all prices, is {abs(saving):.1f} % {side}."


def _joined(phrases: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(phrases[:-1]), phrases[-1])))


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 10 or abs(value) < 1e-3 else f"{value:.2g}"


def findings(model: Model, states: Mapping[str, Array], best: Candidate, fixed: Candidate) -> Findings:
    """For a model made of units."""
    frame, changes, limits = model.frame, {}, dict[str, Binds]()
    for name, element in model.elements.items():
        for port in (port for port in element.ports if element.handles and port != "overflow"):
            change = best.traces[name][port][FLOW, 0] - fixed.traces[name][port][FLOW, 0]
            if abs(change) > NEARLY * element.size() and not _only_passes_on(element, best):
                changes[f"{name}.{port}" if isinstance(element, Splitter) else name] = change * frame.flow_unit
        limits |= dict(_limits(element, best.traces[name])) | dict(_maxima(element, best))
    spills = {}
    for name in model.overflows:
        volumes = [frame.step * frame.flow_unit * one.traces[name]["in"][FLOW].sum() for one in (best, fixed)]
        spills[name.removesuffix(".overflow exit")] = volumes[0], volumes[1]
    return Findings((best.cost, fixed.cost), changes, spills, limits, _margins(model, states, best.traces))


def _only_passes_on(element: Element, best: Candidate) -> bool:
    """A bypass at its fixed limit takes no action, though it passes what a handle upstream sends."""
    return isinstance(element, Bypass) and all(best.plan[one.name][0] == one.fixed for one in element.handles.values())


def _maxima(element: Element, best: Candidate) -> Iterator[tuple[str, Binds]]:
    """A command at its maximum is a limit only while it holds water back. ``_limits`` has a bypass's."""
    trace, near = best.traces[element.name], 1 - 10 * NEARLY
    for port, handle in () if isinstance(element, Bypass) else element.handles.items():
        binds = best.plan[handle.name] >= near * handle.maximum
        if isinstance(element, Splitter):
            binds &= (trace["in"][FLOW] > TINY) & (handle.maximum < 1)
        elif port == "throttle":
            binds &= trace["diverted"] > TINY
        elif isinstance(element, Tank):
            binds &= element.frame.step * trace["kept"] > element.dead + 10 * NEARLY * element.full
            if port != "valve":
                binds &= trace["released"] >= near * handle.maximum / element.frame.flow_unit
        yield f"{element.name}.{port} is at its maximum", binds


def _limits(element: Element, trace: Trace) -> Iterator[tuple[str, Binds]]:
    name, frame, near = element.name, element.frame, 1 - 10 * NEARLY
    if isinstance(element, Splitter):
        for branch, capacity in element.capacities.items():
            yield f"{name}.{branch} is at its capacity", (trace[branch][FLOW] >= near * capacity) & (capacity > 0)
    elif isinstance(element, Bypass):
        yield f"{name} is at its limit", trace["passed"] >= near * element.highest() / frame.flow_unit
    elif isinstance(element, Tank):
        yield f"{name} is full", frame.step * trace["kept"] >= near * element.full
    elif isinstance(element, MonodPlant):
        for key, limit in frame.parameters.limits.items():
            total = trace["S"][[element.components.index(part) for part in SUMS[key]]].sum(axis=0)
            yield f"{name} reaches its limit on {key}", total >= near * limit
    if lowest := frame.parameters.min_flows.get(name):
        yield f"{name} is at its lowest flow", near * trace["in"][FLOW] <= lowest / frame.flow_unit


def _margins(model: Model, states: Mapping[str, Array], traces: Traces) -> dict[str, float]:
    """By simulating each plant once more, with a little of the plants' mean inflow added in the first step."""
    plants = [one for one in model.elements.values() if isinstance(one, MonodPlant) or getattr(one, "fit", None)]
    margins = {}
    for plant in plants:
        mean = sum(traces[one.name]["in"].mean(axis=1) for one in plants if one.components == plant.components)
        more, extra = traces[plant.name]["in"].copy(), 1e-4 * np.asarray(mean)
        is_full = isinstance(plant, StandIn) and traces[plant.name]["spilled"][0] > TINY  # It would treat no more.
        if extra[FLOW] > TINY and not is_full:
            more[:, 0] += extra
            costs = [
                _cost(plant, trace) for trace in (plant.simulate(states[plant.name], more, {}), traces[plant.name])
            ]
            margins[plant.name] = float((costs[0] - costs[1]) / (model.frame.step * extra[FLOW]))
    return margins


def _cost(plant: Element, trace: Trace) -> float:
    leaving = trace["overflow" if isinstance(plant, StandIn) else "out"]
    return float(plant.cost(trace, NUMBERS) + plant.frame.step * plant.weighted(leaving).sum())
