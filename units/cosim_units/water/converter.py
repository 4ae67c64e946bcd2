"""The unit ``converter``."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np

from cosim import (
    FLOW,
    Array,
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
from cosim_units.water.conversions import CONVERSIONS, INERT_COD, transform, weight_matrix


@kernel
def convert(inflow: Array, weights: Array, soluble_cod: int, taken: Array, given: Array, outflow: Array) -> None:
    """Convert rows of water, and add them to the sums of what was ``taken`` and ``given``."""
    transform(inflow, weights, soluble_cod, outflow)
    for k in range(len(inflow)):
        for column in range(len(taken)):
            taken[column] += inflow[k, column]
        for column in range(len(given)):
            given[column] += outflow[k, column]


class ConverterParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``converter``."""

    to: Annotated[str, Param("Component set of the outflow.")]
    components: Annotated[str, Param("Component set of the inflow.")] = "sewage"

    @property
    def route(self) -> tuple[str, str]:
        return self.components.casefold(), self.to.casefold()

    def problems(self) -> Iterator[Problem]:
        if self.route not in CONVERSIONS:
            known = ", ".join(f"{source} to {target}" for source, target in CONVERSIONS)
            yield Problem("to", f"there is no conversion from {self.components} to {self.to}", f"There are: {known}.")


class Converter(Unit):
    """Rewrites water in another component set: sewage to asm1, and sewage or asm1 to monod.

    Flow and temperature pass unchanged. Sewage is split into ASM1's fractions by fixed shares, which conserve COD and
    add the organic nitrogen that sewage does not carry. BOD5 is that of untreated water. Whatever a conversion adds
    or drops is booked in the balances as `conversion`.
    """

    parameters: ConverterParameters
    saved = ("taken", "given")

    def describe(self) -> Description:
        return Description(
            inputs={"in": water_input(self.parameters.components, "Water to convert.")},
            outputs={"out": water_output(self.parameters.to, "The same water in the other set.")},
            model={"kind": "converter", "matrix": self._linear_form()},
        )

    def _linear_form(self) -> list[list[float]]:
        """The conversion of flow and loads, for water that holds its full share of inert COD."""
        source, target = map(component_set, self.parameters.route)
        weights, _ = weight_matrix(source, CONVERSIONS[self.parameters.route].shares, target.names)
        weights[:, FLOW] += INERT_COD * weights[:, -1]
        return [row[:-2] for row in weights.tolist()[:-1]]

    def initialize(self) -> None:
        self.source, self.target = map(component_set, self.parameters.route)
        self.conversion = CONVERSIONS[self.parameters.route]
        self.weights, self.soluble_cod = weight_matrix(self.source, self.conversion.shares, self.target.names)
        self.taken, self.given = np.zeros(self.source.width), np.zeros(self.target.width)

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        convert(inputs["in"], self.weights, self.soluble_cod, self.taken, self.given, outputs["out"])

    def ledger(self) -> Ledger:
        taken = self.source.amounts(self.taken * self.context.step_days)
        given = self.target.amounts(self.given * self.context.step_days)
        # Conserved substances are not booked, so the balance tests them.
        changed = [name for name in taken | given if name not in ("water", *self.conversion.conserved)]
        booked = {name: given.get(name, 0.0) - taken.get(name, 0.0) for name in changed}
        return Ledger(dict.fromkeys(taken | given, 0.0), {"conversion": booked})
