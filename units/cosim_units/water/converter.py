"""The unit ``converter``."""

import functools
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from cosim import (
    FLOW,
    Array,
    ComponentSet,
    Description,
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
from cosim.kernels import kernel
from cosim.water import base_name
from cosim_units.water.conversions import CONVERSIONS, Fractions, lost_pollutants, transform, weight_matrix


@kernel
def convert(
    inflow: Array, weights: Array, soluble_cod: int, most_inert: float, taken: Array, given: Array, outflow: Array
) -> None:
    """Convert rows of water, and add them to the sums of what was ``taken`` and ``given``."""
    transform(inflow, weights, soluble_cod, most_inert, outflow)
    for k in range(len(inflow)):
        for column in range(len(taken)):
            taken[column] += inflow[k, column]
        for column in range(len(given)):
            given[column] += outflow[k, column]


class ConverterParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``converter``."""

    to: Annotated[str, Param("Component set of the outflow.")]
    components: Annotated[str, Param("Component set of the inflow.")] = "sewage"
    fractions: Annotated[Fractions, Param("From sewage: how it is split.")] = Fractions()

    @property
    def route(self) -> tuple[str, str]:
        return base_name(self.components).casefold(), self.to.casefold()

    def unused(self) -> Iterator[tuple[str, str]]:
        if self.route[0] != "sewage":
            yield "fractions", "the inflow is not sewage"
        elif self.route[1] == "monod":
            yield from ((f"fractions.{key}", "monod has no place for it") for key in ("organic_N", "S_ND", "S_ALK"))

    def problems(self) -> Iterator[Problem]:
        if self.route not in CONVERSIONS:
            known = ", ".join(f"{source} to {target}" for source, target in CONVERSIONS)
            yield Problem("to", f"there is no conversion from {self.components} to {self.to}", f"There are: {known}.")


class Converter(Unit):
    """Rewrites water in another component set: sewage to asm1, and sewage or asm1 to monod.

    Flow and temperature pass unchanged. Sewage is split into ASM1's fractions by `fractions`, which conserve COD and
    add the organic nitrogen that sewage does not carry. BOD5 is that of untreated water. Whatever a conversion adds
    or drops is booked in the balances as `conversion`. Pollutants that were added to the set end here.
    """

    parameters: ConverterParameters
    saved = ("taken", "given")

    @functools.cached_property
    def source(self) -> ComponentSet:
        return component_set(self.parameters.components)

    @functools.cached_property
    def target(self) -> ComponentSet:
        return component_set(self.parameters.to)

    def _weights(self) -> tuple[Array, int]:
        shares = CONVERSIONS[self.parameters.route].shares(self.parameters.fractions)
        return weight_matrix(self.source, shares, self.target.names)

    def describe(self) -> Description:
        return Description(
            inputs={"in": water_input(self.parameters.components, "Water to convert.")},
            outputs={"out": water_output(self.parameters.to, "The same water in the other set.")},
            model={"kind": "converter", "matrix": self._linear_form()},
            facts={"Ends here": lost} if (lost := lost_pollutants(self.source, self.parameters.to)) else {},
        )

    def _linear_form(self) -> list[list[float]]:
        """The conversion of flow and loads, for water that holds its full share of inert COD."""
        weights, _ = self._weights()
        weights[:, FLOW] += self.parameters.fractions.S_I * weights[:, -1]
        return [row[:-2] for row in weights.tolist()[:-1]]

    def initialize(self) -> None:
        self.conversion = CONVERSIONS[self.parameters.route]
        self.weights, self.soluble_cod = self._weights()
        self.taken, self.given = np.zeros(self.source.width), np.zeros(self.target.width)

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        convert(
            inputs["in"],
            self.weights,
            self.soluble_cod,
            self.parameters.fractions.S_I,
            self.taken,
            self.given,
            outputs["out"],
        )

    def ledger(self) -> Ledger:
        taken = self.source.amounts(self.taken * self.context.step_days)
        given = self.target.amounts(self.given * self.context.step_days)
        # Conserved substances are not booked, so the balance tests them.
        changed = [name for name in taken | given if name not in ("water", *self.conversion.conserved)]
        booked = {name: given.get(name, 0.0) - taken.get(name, 0.0) for name in changed}
        return Ledger(dict.fromkeys(taken | given, 0.0), {"conversion": booked})
