"""The unit ``river``."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np

from cosim import (
    Array,
    Description,
    Ledger,
    Output,
    Param,
    Parameters,
    Plot,
    Problem,
    Rows,
    Unit,
    Water,
    component_set,
    water_input,
    water_output,
)
from cosim.errors import suggest
from cosim_units.river import channel

PerTank = float | list[float]


class Upstream(Parameters, frozen=True, kw_only=True):
    """The river's own constant flow."""

    flow: Annotated[float, Param("Base flow.", "m3/d", minimum=0)] = 0.0
    concentrations: Annotated[dict[str, float], Param("By component; others are 0.", "g/m3", minimum=0)] = {}
    temperature: Annotated[float, Param("Of the base flow.", "degC", minimum=0, maximum=45)] = 15.0


class RiverParameters(Parameters, frozen=True, kw_only=True):
    tanks: Annotated[int, Param("Number of tanks. Fewer tanks disperse more.", minimum=1, maximum=2000)] = 10
    tank_length: Annotated[PerTank, Param("Length of each tank.", "m", minimum=1)] = 1000.0
    side_slope: Annotated[PerTank, Param("a in A = a h^2 + b h.", minimum=0)] = 2.0
    bottom_width: Annotated[PerTank, Param("b in A = a h^2 + b h.", "m", minimum=0)] = 7.0
    alpha: Annotated[PerTank, Param("In Q = alpha (h - beta)^gamma, for m3/s and m.", above=0)] = 4.31
    beta: Annotated[PerTank, Param("Depth below which nothing flows out.", "m", minimum=0)] = 0.0
    gamma: Annotated[PerTank, Param("Exponent of the rating curve.", minimum=1, maximum=5)] = 1.74
    upstream: Annotated[Upstream, Param("The base flow, at which the river starts.")] = Upstream()
    components: Annotated[str, Param("Component set of the water.")] = "sewage"

    def problems(self) -> Iterator[Problem]:
        names = component_set(self.components).names
        for name in self.upstream.concentrations.keys() - set(names):
            yield Problem(f"upstream.concentrations.{name}", "unknown component", suggest(name, names))
        misfits = [key for key in _GEOMETRY if np.shape(getattr(self, key)) not in ((), (self.tanks,))]
        for key in misfits:
            yield Problem(key, f"has {len(getattr(self, key))} values", f"Give one, or {self.tanks}.")
        if not misfits and not np.all(np.add(self.side_slope, self.bottom_width) > 0):
            yield Problem("bottom_width", "a tank has no cross-section", "Give it a width or a side slope.")


_GEOMETRY = ("tank_length", "side_slope", "bottom_width", "alpha", "beta", "gamma")


class River(Unit):
    """A reach of variable-volume stirred tanks, after Meirlaen et al. (2001). There is no backwater between tanks."""

    parameters: RiverParameters
    saved = ("content", "steps")

    def describe(self) -> Description:
        p = self.parameters
        return Description(
            inputs={"in": water_input(p.components, "Water entering the first tank.", optional=True)},
            outputs={
                "out": water_output(p.components, "Water leaving the last tank.", outlet=True),
                "level": Output("m", "Depth in each tank.", (p.tanks,), timing="after", recorded=False),
            },
            plots=(Plot("River flow", ("out.flow",), rank=70),),
        )

    def initialize(self) -> None:
        p = self.parameters
        self.components = component_set(p.components)
        self.tanks = np.column_stack([np.broadcast_to(getattr(p, key), p.tanks) for key in _GEOMETRY])
        per_m3 = self.components.row(Water(1.0, p.upstream.concentrations, p.upstream.temperature))
        self.base = p.upstream.flow * per_m3
        self.content: Array = np.outer(channel.steady_volumes(self.tanks, p.upstream.flow), per_m3)
        self.steps = 0

    def start_values(self) -> Rows:
        return {
            "level": np.array(
                [channel.depth(tank, held[0]) for tank, held in zip(self.tanks, self.content, strict=True)]
            )
        }

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        channel.route(
            inputs["in"], self.base, self.tanks, self.context.step_days, self.content, outputs["out"], outputs["level"]
        )
        self.steps += n

    def ledger(self) -> Ledger:
        amounts = self.components.amounts
        return Ledger(
            amounts(self.content.sum(axis=0)), {"base flow": amounts(self.base * self.steps * self.context.step_days)}
        )
