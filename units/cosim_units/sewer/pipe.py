"""The unit ``pipe``."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np

from cosim import (
    DAY,
    FLOW,
    SECOND,
    Array,
    Description,
    Duration,
    Ledger,
    Output,
    Param,
    Parameters,
    Plot,
    Problem,
    Rows,
    State,
    Unit,
    Water,
    component_set,
    water_input,
    water_output,
)
from cosim.errors import suggest
from cosim.ports import PLAUSIBLE_FLOW
from cosim_units.sewer import pipe_flow
from cosim_units.sewer.pipe_flow import COUNT, OLDEST, PARCELS, RESERVOIRS

MOST_PASSAGES = 1000
"""A step may last this many travel times of a free surface. The work grows with their number."""


class PipeParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``pipe``."""

    law: Annotated[
        Literal["full", "free-surface"],
        Param("Flow passes at once and only its quality is late; or the pipe fills and empties with the flow."),
    ] = "full"
    volume: Annotated[
        float | None, Param("The water it holds: with a free surface, at `flow`.", "m3", above=0, plausible=(0.1, 1e7))
    ] = None
    length: Annotated[
        float | None, Param("Gives the volume, with `section` or `diameter`.", "m", above=0, plausible=(10, 2e5))
    ] = None
    section: Annotated[float | None, Param("The wetted area.", "m2", above=0, plausible=(0.005, 200))] = None
    diameter: Annotated[float | None, Param("Of a round pipe that is full.", "m", above=0, plausible=(0.05, 15))] = None
    flow: Annotated[
        float | None, Param("The flow at which it holds that volume.", "m3/d", above=0, plausible=PLAUSIBLE_FLOW)
    ] = None
    travel_time: Annotated[
        Duration | None,
        Param("Volume over flow. Any two of the three will do.", above=0, plausible=(5 * SECOND, 5 * DAY)),
    ] = None
    initial_flow: Annotated[
        float, Param("A free surface starts steady at this flow.", "m3/d", minimum=0, plausible=PLAUSIBLE_FLOW)
    ] = 0.0
    initial_concentrations: Annotated[
        dict[str, float], Param("Of the water in it at the start, by name. Others are 0.", "g/m3", minimum=0)
    ] = {}
    initial_temperature: Annotated[float, Param("Of that water.", "degC", plausible=(0, 40))] = 15.0
    components: Annotated[str, Param("Component set of the water.")] = "sewage"

    def problems(self) -> Iterator[Problem]:
        names = component_set(self.components).names
        for name in self.initial_concentrations:
            if name not in names:
                cause = f"'{name}' is not a component of {self.components}"
                yield Problem(f"initial_concentrations.{name}", cause, suggest(name, names))
        across = "section" if self.section else "diameter" if self.diameter else None
        sized = bool(self.volume or self.length)
        if self.section and self.diameter:
            yield Problem("diameter", "the section is given too", "Keep one of them.")
        elif self.volume and (self.length or across):
            yield Problem("volume", f"the {across or 'length'} is given too", "Keep the volume, or the dimensions.")
        elif self.length and not across:
            yield Problem("length", "gives no volume alone", "Add section or diameter.")
        elif across and not self.length:
            yield Problem(across, "gives no volume alone", "Add length.")
        elif sized and self.flow and self.travel_time:
            yield Problem("travel_time", "already follows from the volume and the flow", "Give two of the three.")
        elif not sized and not (self.flow and self.travel_time):
            mend = "Give volume, or length with section or diameter, or flow with travel_time."
            yield Problem("volume", "the pipe has no size", mend)
        elif self.law == "free-surface" and not (self.flow or self.travel_time):
            yield Problem("flow", "a free surface needs the flow at which it holds its volume", "Or give travel_time.")
        elif not all(1e-9 < value < 1e15 for value in self.rating() if value is not None):
            yield Problem("volume", "no pipe has this volume or flow", "Check the units of its size.")

    def unused(self) -> Iterator[tuple[str, str]]:
        if self.law == "full":
            yield "initial_flow", "a full pipe starts full"
            if self.volume or self.length:
                yield from ((key, "a full pipe needs only its volume") for key in ("flow", "travel_time"))
        elif not self.initial_flow:
            reason = "the pipe starts empty, unless it has an initial_flow"
            yield from ((key, reason) for key in ("initial_concentrations", "initial_temperature"))

    def rating(self) -> tuple[float, float | None]:
        """The volume (m3), and the flow (m3/d) at which it holds it."""
        days, diameter = (self.travel_time or 0) / DAY, self.diameter or 0.0
        section = self.section or math.pi / 4 * diameter * diameter
        volume = self.volume or (self.length or 0.0) * section or (self.flow or 0.0) * days
        return volume, self.flow or (volume / days if days else None)


class Pipe(Unit):
    """A pipe whose travel time follows the flow. It conserves water, loads and heat, and has no reactions.

    A full pipe is plug flow: as much leaves as enters, and what leaves is the water that entered one volume ago. At
    zero flow its water waits. With a free surface it is ten mixed reservoirs in series, each with
    Q = flow (10 V / volume)^(5/3), so it stores more at a higher flow. Neither has backwater or a highest flow.
    """

    parameters: PipeParameters
    example = {"volume": "100 m3"}

    def describe(self) -> Description:
        parameters, (volume, flow) = self.parameters, self.parameters.rating()
        outputs = {"out": water_output(parameters.components, "Water leaving it.")}
        outputs["volume"] = Output("m3", "The water in it.", timing="after", recorded=parameters.law != "full")
        model = {"kind": f"{parameters.law}-pipe", "volume": volume, "initial": self._start()[:-1].tolist()}
        return Description(
            inputs={"in": water_input(parameters.components, "Water entering the pipe.")},
            outputs=outputs,
            plots=() if parameters.law == "full" else (Plot("Water in pipes", ("volume",), rank=30),),
            model=model | ({} if parameters.law == "full" else {"flow": flow}),
        )

    def check(self) -> Iterator[Problem]:
        volume, flow = self.parameters.rating()
        if self.parameters.law != "full" and flow and self.context.step_days > MOST_PASSAGES * volume / flow:
            cause = f"is over {MOST_PASSAGES:,} times the travel time of {volume / flow * DAY / SECOND:.3g} s"
            yield Problem("step", cause, "Check the pipe's size, shorten the step, or use a plain link.")

    def _start(self) -> Array:
        """All that it holds at the start."""
        parameters, (volume, flow) = self.parameters, self.parameters.rating()
        if parameters.law != "full" and flow:
            volume *= (parameters.initial_flow / flow) ** (1 / pipe_flow.EXPONENT)
        water = Water(volume, parameters.initial_concentrations, parameters.initial_temperature)
        return component_set(parameters.components).row(water)

    def initialize(self) -> None:
        self.components, self.full = component_set(self.parameters.components), self.parameters.law == "full"
        self.volume, self.flow = self.parameters.rating()
        self._fill(self._start()[np.newaxis] if self.full else np.tile(self._start() / RESERVOIRS, (RESERVOIRS, 1)))
        self._warned = False

    def _fill(self, rows: Array) -> None:
        self.content = np.zeros((PARCELS + 3 if self.full else RESERVOIRS, self.components.width))
        self.content[: len(rows)] = rows
        self.queue = np.array([0.0, len(rows)])

    def _rows(self) -> Array:
        """The parcels from the oldest on, or the reservoirs from the inlet on."""
        return self.content[(int(self.queue[OLDEST]) + np.arange(int(self.queue[COUNT]))) % len(self.content)]

    def start_values(self) -> dict[str, float]:
        return {"volume": self.volume if self.full else float(self.content[:, FLOW].sum())}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        inflow, outflow, step = inputs["in"], outputs["out"], self.context.step_days
        if self.full:
            pipe_flow.displace(inflow, step, self.volume, self.content, self.queue, outflow)
            outputs["volume"][:] = self.volume
        else:
            pipe_flow.drain(inflow, step, self.volume, self.flow or 0.0, self.content, outflow, outputs["volume"])
        if not self._warned and inflow[:, FLOW].min() < -1e-6:
            self.context.warn("its inflow is negative at times. That water passes straight through")
            self._warned = True

    def get_state(self) -> State:
        return {"law": self.parameters.law, "volume": self.volume, "content": self._rows()}

    def set_state(self, state: State) -> None:
        rows = state["content"]
        if state["law"] != self.parameters.law or rows.shape[1] != self.components.width:
            raise ValueError("the saved pipe has another law, or other components")
        # A full pipe of another size holds the same water in the same order.
        self._fill(rows * (self.volume / state["volume"]) if self.full else rows)

    def ledger(self) -> Ledger:
        return Ledger(self.components.amounts(self._rows().sum(axis=0)))
