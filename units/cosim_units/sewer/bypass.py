"""The unit ``bypass``."""

from typing import Annotated

from cosim import (
    FLOW,
    Array,
    Description,
    Input,
    Ledger,
    Param,
    Parameters,
    Plot,
    Rows,
    Unit,
    water_input,
    water_output,
)
from cosim.kernels import kernel
from cosim.ports import PLAUSIBLE_FLOW
from cosim_units.sewer.junction import empty_ledger


@kernel
def spill_excess(inflow: Array, limit: Array, outflow: Array, overflow: Array) -> None:
    """Pass on up to ``limit`` (m3/d) and spill the rest, both at the inflow's concentration."""
    for k in range(len(inflow)):
        flow, allowed = inflow[k, FLOW], max(limit[k], 0.0)
        passed = allowed / flow if flow > allowed else 1.0
        for column in range(inflow.shape[1]):
            outflow[k, column] = passed * inflow[k, column]
        # Rounding must not lift the flow over the limit, or a second bypass behind this one would spill.
        outflow[k, FLOW] = min(flow, allowed)
        for column in range(inflow.shape[1]):
            overflow[k, column] = inflow[k, column] - outflow[k, column]


class BypassParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``bypass``."""

    limit: Annotated[
        float,
        Param("Highest flow passed on, until the input `limit` is set.", "m3/d", minimum=0, plausible=PLAUSIBLE_FLOW),
    ]
    components: Annotated[str, Param("Component set of the water.")] = "sewage"


class Bypass(Unit):
    """An ideal overflow with no storage, as at a plant's inlet: all flow above a limit spills."""

    parameters: BypassParameters
    saved = ()

    def describe(self) -> Description:
        components, limit = self.parameters.components, self.parameters.limit
        return Description(
            inputs={
                "in": water_input(components, "Water arriving."),
                "limit": Input(
                    "m3/d", "Highest flow passed on. Less than 0 counts as 0.", default=limit, plausible=PLAUSIBLE_FLOW
                ),
            },
            outputs={
                "out": water_output(components, "Water passed on."),
                "overflow": water_output(components, "The excess.", outlet=True, spill=True),
            },
            plots=(Plot("Flows", ("out.flow",), rank=20), Plot("Spills", ("overflow.flow",), "area", rank=40)),
            model={"kind": "bypass", "limit": limit},
        )

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        spill_excess(inputs["in"], inputs["limit"], outputs["out"], outputs["overflow"])

    def ledger(self) -> Ledger:
        return empty_ledger(self.parameters.components)
