"""The unit ``sewer``."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from cosim import (
    DAY,
    MINUTE,
    SECOND,
    Description,
    Duration,
    Ledger,
    Param,
    Parameters,
    Problem,
    Rows,
    Unit,
    component_set,
    water_input,
    water_output,
)
from cosim.errors import suggest
from cosim.ports import PLAUSIBLE_FLOW
from cosim_units.sewer import cascade

LONGEST_FLUSH_STEP = 5 * MINUTE


class FirstFlush(Parameters, frozen=True, kw_only=True):
    """Solids that settle at low flow and are flushed out at high flow. The deposit starts full."""

    capacity: Annotated[float, Param("Largest deposit (Mmax).", "kg", above=0, plausible=(0.1, 1e7))]
    flow: Annotated[
        float, Param("Flow at which flushing runs at half its rate (Qlim).", "m3/d", above=0, plausible=PLAUSIBLE_FLOW)
    ]
    settleable: Annotated[float, Param("Share of the load that can settle (f).", minimum=0, maximum=1)] = 0.25
    exponent: Annotated[float, Param("Sharpness of the onset of flushing (n).", above=0)] = 15.0
    rate: Annotated[float, Param("Highest flushing rate (FF).", "1/d", minimum=0)] = 2500.0
    component: Annotated[str, Param("The component that settles.")] = "CODpart"
    phosphorus: Annotated[
        float,
        Param(
            "g of PO4 that settles with each g of it, where PO4 is total phosphorus.",
            minimum=0,
            maximum=1,
            plausible=(0.001, 0.05),
        ),
    ] = 0.0


class SewerParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``sewer``."""

    reservoirs: Annotated[int, Param("Number of reservoirs in series.", minimum=1, maximum=1000)] = 3
    time_constant: Annotated[
        Duration, Param("Mean residence time in each reservoir.", above=0, plausible=(10 * SECOND, 2 * DAY))
    ] = 6 * MINUTE
    first_flush: Annotated[FirstFlush | None, Param("Deposits and their first flush. None by default.")] = None
    components: Annotated[str, Param("Component set of the water.")] = "sewage"

    def problems(self) -> Iterator[Problem]:
        names = component_set(self.components).names
        if self.first_flush and self.first_flush.component not in names:
            cause = f"'{self.first_flush.component}' is not a component of {self.components}"
            yield Problem("first_flush.component", cause, suggest(self.first_flush.component, names))
        elif (flush := self.first_flush) and flush.phosphorus and "PO4" not in set(names) - {flush.component}:
            yield Problem("first_flush.phosphorus", "needs sewage, and solids other than PO4", "Remove it.")


class Sewer(Unit):
    """A sewer as equal linear reservoirs in series (a Nash cascade), after Saagi et al. (2016).

    Flow, loads and heat are delayed and spread alike, by reservoirs x time_constant on average. The cascade is solved
    exactly at any step and starts empty. There are no reactions, no backwater and no limit to the flow.
    """

    parameters: SewerParameters
    saved = ("content", "deposit")

    def describe(self) -> Description:
        parameters, components = self.parameters, self.parameters.components
        return Description(
            inputs={"in": water_input(components, "Water entering the sewer.")},
            outputs={"out": water_output(components, "Water leaving it.")},
            model={
                "kind": "reservoirs",
                "reservoirs": parameters.reservoirs,
                "time_constant": parameters.time_constant,
            },
        )

    def initialize(self) -> None:
        parameters, flush = self.parameters, self.parameters.first_flush
        self.components = component_set(parameters.components)
        substeps = math.ceil(self.context.step / LONGEST_FLUSH_STEP) if flush else 1
        step = self.context.step / substeps
        self.weights, reach, passed = cascade.cascade_weights(parameters.reservoirs, step / parameters.time_constant)
        values = {cascade.STEP: step / DAY, cascade.SUBSTEPS: substeps, cascade.REACH: reach, cascade.PASSED: passed}
        if flush:
            values |= {
                cascade.COLUMN: self.components.column(flush.component),
                cascade.SETTLEABLE: flush.settleable,
                cascade.CAPACITY: 1000 * flush.capacity,
                cascade.FLUSH_FLOW: flush.flow,
                cascade.EXPONENT: flush.exponent,
                cascade.FLUSH_RATE: flush.rate,
                cascade.BOUND_COLUMN: self.components.column("PO4") if flush.phosphorus else 0,
                cascade.BOUND_SHARE: flush.phosphorus,
            }
        self.constants = np.array([values.get(place, 0.0) for place in range(cascade.CONSTANTS)])
        self.content = np.zeros((2, parameters.reservoirs * self.components.width))
        self.deposit = np.array([self.constants[cascade.CAPACITY]])

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        cascade.route(inputs["in"], self.constants, self.weights, self.content, self.deposit, outputs["out"])

    def ledger(self) -> Ledger:
        content = self.content[cascade.NOW].reshape(-1, self.components.width).sum(axis=0)
        if flush := self.parameters.first_flush:
            content[self.components.column(flush.component)] += self.deposit[0]
            content[int(self.constants[cascade.BOUND_COLUMN])] += flush.phosphorus * self.deposit[0]
        return Ledger(self.components.amounts(content))
