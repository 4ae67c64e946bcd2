"""Pipes whose travel time follows the flow, in the optimizer. The program takes each law's tangent at the nominal."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim import FLOW, Array
from cosim.kernels import kernel
from cosim_units.optimizer.elements import (
    FINAL_PRICE,
    TINY,
    Builder,
    Element,
    Frame,
    Maths,
    Plan,
    Terms,
    Trace,
    share_of,
)
from cosim_units.sewer.pipe_flow import EXPONENT, RESERVOIRS, drain, substeps_for, turnover

CELLS = 200
"""A full pipe's state is its content in so many equal volumes, the oldest first."""
MOST_STEPS = 500
"""Of a horizon with such a pipe. Its tangent grows with their square."""
_SLIGHT = 1e-3
"""A smaller response is left out of the program, which keeps that sparse."""


class Pipe(Element):
    """What both laws share. A state is indexed [column][cell]."""

    def __init__(self, name: str, frame: Frame, components: tuple[str, ...], model: Mapping[str, Any], cells: int):
        super().__init__(name, frame, components)
        self.volume = model["volume"] / frame.flow_unit
        content = np.array(model["initial"][: 1 + len(components)]) / frame.flow_unit
        self.initial = np.outer(content, np.full(cells, 1 / cells))
        self.worth = 1.0
        """The cost of a weighted gram that is left in it. See ``Model.value_pipes``."""

    def traced(self, inflow: Array, outflow: Array, state: Array) -> Trace:
        worth, gained = np.full(inflow.shape[1], self.worth), self.weighted(inflow - outflow)
        return {"out": outflow, "state": state, "worth": worth, "gained": gained, "left": worth * gained}

    def termed(self, program: Builder, inflow: list[Any], outflow: list[Any]) -> Terms:
        gained = program.as_variable(self.weighted(inflow) - self.weighted(outflow))
        return {"out": outflow, "left": program.times(program.parameter(self, lambda trace: trace["worth"]), gained)}

    def cost(self, terms: Terms, maths: Maths) -> Any:
        price = FINAL_PRICE * self.frame.parameters.prices.overflow * self.frame.has_tanks
        return self.frame.step * (terms["left"] + price * (terms["in"][FLOW] - terms["out"][FLOW])).sum()


class FullPipe(Pipe):
    """With W the volume that has entered and M(W) the mass, the mass that has left is M(W - volume)."""

    def __init__(self, name: str, frame: Frame, components: tuple[str, ...], model: Mapping[str, Any]) -> None:
        super().__init__(name, frame, components, model, CELLS)
        self.initial *= self.volume / self.initial[FLOW].sum()  # `model` may give another volume.

    def simulate(self, state: Array, inflow: Array, plan: Plan) -> Trace:
        parcels = np.hstack([np.zeros((len(inflow), 1)), state, self.frame.step * inflow])
        totals = np.cumsum(parcels, axis=1)
        places = totals[FLOW, CELLS:] - totals[FLOW, CELLS]
        left = np.array([np.interp(places, totals[FLOW], total) for total in totals])
        cells = places[-1] + np.linspace(0.0, self.volume, CELLS + 1)
        after = np.diff([np.interp(cells, totals[FLOW], total) for total in totals])
        outflow = np.maximum(np.diff(left), 0.0) / self.frame.step
        outflow[FLOW], after[FLOW] = inflow[FLOW], self.volume / CELLS
        return self.traced(inflow, outflow, np.maximum(after, 0.0)) | {"parcels": parcels, "places": places[1:]}

    def _tangent(self, trace: Trace) -> Trace:
        """Each step's load leaves when the nominal's does. More flow also pushes out what stands at the outlet."""
        if "passing" not in trace:
            parcels, places, inflow = trace["parcels"], trace["places"], trace["in"]
            ends = np.cumsum(parcels[FLOW])
            gone = (places[:, np.newaxis] - ends[CELLS:-1]) / np.maximum(parcels[FLOW, CELLS + 1 :], TINY * TINY)
            passing = np.diff(np.tril(np.clip(gone, 0.0, 1.0)), axis=0, prepend=0.0)
            at_outlet = parcels[:, np.minimum(np.searchsorted(ends, places, side="right"), len(ends) - 1)]
            outlet = np.array([share_of(load, at_outlet[FLOW]) for load in at_outlet])
            passed = (inflow[:, np.newaxis] * passing).sum(axis=2)
            pushed = np.diff(outlet * np.cumsum(inflow[FLOW] - passed[FLOW]), prepend=0.0)
            trace |= {"passing": passing, "outlet": outlet, "rest": trace["out"] - passed - pushed}
        return trace

    def constrain(self, program: Builder, inflow: list[Any]) -> Terms:
        if all(map(program.is_absent, inflow[1:])):
            return self.termed(program, inflow, inflow)
        passing = program.matrix(self, lambda trace: self._tangent(trace)["passing"])
        flow, inside = program.as_variable(inflow[FLOW]), program.variable()
        change = program.convolution(np.array([1.0, -1.0]))
        program.require(change @ inside == flow - passing @ flow)

        def part(name: str, column: int) -> Any:
            return program.parameter(self, lambda trace: self._tangent(trace)[name][column])

        entering, leaving = [flow], [flow]
        for column, load in enumerate(inflow[1:], start=1):
            if program.is_absent(load):
                entering.append(load)
                leaving.append(load)
                continue
            entering.append(program.as_variable(load))
            pushed = change @ program.times(part("outlet", column), inside)
            leaving.append(program.as_variable(passing @ entering[-1] + pushed + part("rest", column)))
        program.linearised = True
        return self.termed(program, entering, leaving)


@kernel
def responses(inflow: Array, start: Array, step: float, volume: float, flow: float) -> Array:
    """d outflow[k] / d inflow[j] of a free surface, by Euler steps: of each column by the flow, then load by load."""
    width, steps = inflow.shape
    content, moved = start.T.copy(), np.zeros((RESERVOIRS, width + 1, steps))
    found, carried = np.zeros((width + 1, steps, steps)), np.zeros((width + 1, steps))
    passing, first = np.empty(width), 0
    for k in range(steps):
        while first < k and moved[:, width, first].sum() < 0.1 * _SLIGHT:
            first += 1
        substeps = 2 * substeps_for(content, inflow[FLOW, k], step, volume, flow) + 2
        h = step / substeps
        for _ in range(substeps):
            passing[:] = h * inflow[:, k]
            carried[:, first : k + 1] = 0.0
            carried[FLOW, k] = carried[width, k] = 1 / substeps
            for i in range(RESERVOIRS):
                share = h * turnover(content[i, FLOW], volume, flow)
                # More water speeds up the reservoir, and so all that it holds.
                speeding = (EXPONENT - 1) * share / content[i, FLOW] if content[i, FLOW] > 0.0 else 0.0
                for column in range(width, -1, -1):
                    hastened = speeding * content[i, column] if column < width else 0.0
                    for j in range(first, k + 1):
                        leaving = share * moved[i, column, j] + hastened * moved[i, FLOW, j]
                        moved[i, column, j] += carried[column, j] - leaving
                        carried[column, j] = leaving
                for column in range(width):
                    leaving = share * content[i, column]
                    content[i, column] += passing[column] - leaving
                    passing[column] = leaving
            for column in range(width + 1):
                for j in range(first, k + 1):
                    found[column, k, j] += carried[column, j]
    return found


class FreePipe(Pipe):
    """The reservoirs of the unit ``pipe``, by its own kernel."""

    def __init__(self, name: str, frame: Frame, components: tuple[str, ...], model: Mapping[str, Any]) -> None:
        super().__init__(name, frame, components, model, RESERVOIRS)
        self.rating = frame.step, self.volume, model["flow"] / frame.flow_unit

    def simulate(self, state: Array, inflow: Array, plan: Plan) -> Trace:
        content, outflow = state.T.copy(), np.empty(inflow.shape[::-1])
        drain(inflow.T.copy(), *self.rating, content, outflow, np.empty(len(outflow)))
        return self.traced(inflow, outflow.T, content.T.copy()) | {"start": state}

    def _tangent(self, trace: Trace) -> Trace:
        if "responses" not in trace:
            inflow = np.ascontiguousarray(trace["in"])
            found = responses(inflow, trace["start"], *self.rating)
            content = trace["start"].sum(axis=1) + self.frame.step * inflow.sum(axis=1)
            sizes = np.append(content / max(content[FLOW], TINY), 1.0)
            found[np.abs(found) < _SLIGHT * sizes[:, np.newaxis, np.newaxis]] = 0.0
            rest = trace["out"] - (found[:-1] * inflow[FLOW]).sum(axis=2)
            rest[1:] -= (found[-1] * inflow[1:, np.newaxis]).sum(axis=2)
            trace |= {"responses": found, "rest": rest}
        return trace

    def _part(self, name: str, column: int, trace: Trace) -> Array:
        return np.asarray(self._tangent(trace)[name][column])

    def constrain(self, program: Builder, inflow: list[Any]) -> Terms:
        entering = [series if program.is_absent(series) else program.as_variable(series) for series in inflow]
        passing, leaving = program.matrix(self, functools.partial(self._part, "responses", -1)), list(entering)
        for column, series in enumerate(entering):
            if not program.is_absent(series):
                by_flow = program.matrix(self, functools.partial(self._part, "responses", column)) @ entering[FLOW]
                rest = program.parameter(self, functools.partial(self._part, "rest", column))
                leaving[column] = program.as_variable(by_flow + rest + (passing @ series if column else 0.0))
        program.linearised = True
        return self.termed(program, entering, leaving)
