"""The unit ``splitter``."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from cosim import (
    FLOW,
    Array,
    Description,
    Input,
    Ledger,
    Param,
    Parameters,
    Plot,
    Problem,
    Rows,
    Unit,
    water_input,
    water_output,
)
from cosim.kernels import kernel
from cosim.ports import PLAUSIBLE_FLOW, PLAUSIBLE_SHARE
from cosim_units.sewer.junction import empty_ledger


@kernel
def split(inflow: Array, fractions: Array, capacities: Array, streams: Array) -> None:
    """Fill ``streams`` (branch, row, column), the remainder last, from ``fractions`` (branch, row)."""
    branches = len(capacities)
    for k in range(len(inflow)):
        asked = 0.0
        for branch in range(branches):
            asked += max(fractions[branch, k], 0.0)
        flow, left = inflow[k, FLOW], 1.0
        for branch in range(branches + 1):
            share = max(left, 0.0)
            if branch < branches:
                share = max(fractions[branch, k], 0.0) / max(asked, 1.0)
                if share * flow > capacities[branch]:
                    share = capacities[branch] / flow
                left -= share
            for column in range(inflow.shape[1]):
                streams[branch, k, column] = share * inflow[k, column]


class Branch(Parameters, frozen=True, kw_only=True):
    """One branch of a splitter."""

    fraction: Annotated[
        float, Param("Its share of the inflow, until the input NAME_fraction is set.", minimum=0, maximum=1)
    ] = 0.0
    capacity: Annotated[
        float, Param("The most it can take.", "m3/d", minimum=0, maximum=math.inf, plausible=PLAUSIBLE_FLOW)
    ] = math.inf


class SplitterParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``splitter``."""

    branches: Annotated[dict[str, Branch], Param("The branches by name. Each is an output.")]
    components: Annotated[str, Param("Component set of the water.")] = "sewage"

    def problems(self) -> Iterator[Problem]:
        if not self.branches:
            yield Problem("branches", "is empty", "Name one, such as branches = { east = { fraction = 0.3 } }.")
        taken = {"in", "out", *(f"{name}_fraction" for name in self.branches)}
        for name in self.branches:
            if name in taken:
                yield Problem(f"branches.{name}", "another port has this name", "Rename the branch.")
            elif not name.replace("-", "_").isidentifier():
                yield Problem(f"branches.{name}", "is not a name", "Use letters, digits and _, starting with a letter.")
        if (total := sum(branch.fraction for branch in self.branches.values())) > 1 + 1e-9:
            yield Problem("branches", f"the fractions add up to {total:.10g}", "Keep their sum at or below 1.")


class Splitter(Unit):
    """Divides a stream: each branch takes its fraction of the inflow, up to its capacity, and `out` the rest.

    All streams have the inflow's concentration. A commanded fraction below 0 counts as 0, and fractions that add up
    to more than 1 are scaled down alike.
    """

    parameters: SplitterParameters
    saved = ()

    def describe(self) -> Description:
        components, branches = self.parameters.components, self.parameters.branches
        inputs = {"in": water_input(components, "Water arriving.")}
        outputs = {"out": water_output(components, "What no branch takes.")}
        for name, branch in branches.items():
            doc, key = f"Share of the inflow sent to {name}.", f"branches.{name}.fraction"
            inputs[f"{name}_fraction"] = Input("1", doc, default=branch.fraction, plausible=PLAUSIBLE_SHARE, key=key)
            outputs[name] = water_output(components, f"The branch {name}.")
        plots = (
            Plot("Flows", ("out.flow",), rank=20),
            Plot("Flow in splitters' branches", tuple(f"{name}.flow" for name in branches), rank=22),
        )
        model = {
            "kind": "splitter",
            "fractions": {name: branch.fraction for name, branch in branches.items()},
            "capacities": {name: branch.capacity for name, branch in branches.items() if branch.capacity < math.inf},
        }
        return Description(inputs=inputs, outputs=outputs, plots=plots, model=model)

    def initialize(self) -> None:
        branches = self.parameters.branches
        self.commands = [f"{name}_fraction" for name in branches]
        self.streams = [*branches, "out"]
        self.capacities = np.array([branch.capacity for branch in branches.values()])

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        streams = np.empty((len(self.streams), *inputs["in"].shape))
        split(inputs["in"], np.array([inputs[name] for name in self.commands]), self.capacities, streams)
        for place, name in enumerate(self.streams):
            outputs[name][:] = streams[place]

    def ledger(self) -> Ledger:
        return empty_ledger(self.parameters.components)
