"""The unit ``junction``."""

from typing import Annotated

import numpy as np

from cosim import Description, Ledger, Param, Parameters, Plot, Rows, Unit, component_set, water_input, water_output


def empty_ledger(components: str) -> Ledger:
    """The ledger of a unit that stores, creates and destroys nothing."""
    found = component_set(components)
    return Ledger(found.amounts(np.zeros(found.width)))


class JunctionParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``junction``."""

    outlet: Annotated[bool, Param("The network ends here, so `out` needs no link.")] = False
    components: Annotated[str, Param("Component set of the water.")] = "sewage"


class Junction(Unit):
    """Joins streams, with no storage and no delay.

    Any water input adds up its links, so a junction is only needed to give the sum a name or to end a network.
    """

    parameters: JunctionParameters
    saved = ()

    def describe(self) -> Description:
        components, outlet = self.parameters.components, self.parameters.outlet
        return Description(
            inputs={"in": water_input(components, "The streams to join.")},
            outputs={"out": water_output(components, "Their sum.", outlet=outlet)},
            plots=(Plot("Flows", ("out.flow",), rank=20),),
            model={"kind": "junction"},
        )

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        outputs["out"][:] = inputs["in"]

    def ledger(self) -> Ledger:
        return empty_ledger(self.parameters.components)
