"""The unit ``pumping-station``."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np

from cosim import (
    FLOW,
    Criterion,
    Description,
    Input,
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
from cosim.ports import PLAUSIBLE_FLOW, PLAUSIBLE_SHARE
from cosim_units.storage import wet_well
from cosim_units.storage.shape import LevelVolumeCurve, level_at, shape_of, shape_problems, volume_at

SECONDS_A_DAY = 86400
KN_PER_M3 = 9.81
SHORTEST_CYCLE = 2.0
"""Seconds. Each switch is computed, so a pump that chatters would stall the run."""


class Pump(Parameters, frozen=True, kw_only=True):
    """A pump with a fixed flow. A duty pump has the lowest levels, and each assist pump higher ones."""

    flow: Annotated[float, Param("What it adds to the outflow.", "m3/d", above=0, plausible=PLAUSIBLE_FLOW)]
    on: Annotated[float, Param("Level at which it starts.", "m", above=0)]
    off: Annotated[float, Param("Level at which it stops.", "m", minimum=0)]
    power: Annotated[
        float | None, Param("What it draws. By default, from `head`.", "kW", above=0, plausible=(0.1, 2e4))
    ] = None

    def problems(self) -> Iterator[Problem]:
        if self.off >= self.on:
            yield Problem("off", f"is not below the level of {self.on:g} m at which it starts", "Give a lower one.")


class PumpingStationParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``pumping-station``."""

    pumps: Annotated[dict[str, Pump], Param("The pumps by name.")]
    volume: Annotated[
        float | None,
        Param("Of the wet well, below its overflow. Give this or `curve`.", "m3", above=0, plausible=(0.5, 1e6)),
    ] = None
    depth: Annotated[float, Param("Height of the overflow above the floor.", "m", above=0, plausible=(0.2, 100))] = 5.0
    curve: Annotated[LevelVolumeCurve, Param("Pairs of level (m) and volume (m3). The last is at the overflow.")] = ()
    head: Annotated[
        float | None, Param("Total head, for pumps without a `power`.", "m", above=0, plausible=(0.3, 300))
    ] = None
    efficiency: Annotated[float, Param("From wire to water, with `head`.", above=0, maximum=1)] = 0.65
    initial_level: Annotated[float, Param("Level at the start, of clean water at 15 degC.", "m", minimum=0)] = 0.0
    components: Annotated[str, Param("Component set of the water.")] = "sewage"

    @property
    def points(self) -> LevelVolumeCurve:
        return self.curve or ((self.depth, self.volume or 0.0),)

    @property
    def powers(self) -> list[float]:
        """Each pump's kW, or 0 if nothing gives it."""
        per_flow = KN_PER_M3 * (self.head or 0.0) / self.efficiency / SECONDS_A_DAY
        return [pump.power or per_flow * pump.flow for pump in self.pumps.values()]

    def problems(self) -> Iterator[Problem]:
        if not self.pumps:
            yield Problem(
                "pumps", "is empty", 'Name one: pumps.duty = { flow = "40 L/s", on = "1.5 m", off = "0.5 m" }.'
            )
        if misshapen := list(shape_problems(self.volume, self.curve)):
            yield from misshapen
            return
        shape, top = shape_of(self.points), self.points[-1][0]
        if self.initial_level > top:
            yield Problem("initial_level", "is above the overflow", f"Give at most {top:g} m.")
        for (name, pump), power in zip(self.pumps.items(), self.powers, strict=True):
            cycle = 4 * (volume_at(pump.on, shape) - volume_at(pump.off, shape)) / pump.flow * SECONDS_A_DAY
            if not name.replace("-", "_").isidentifier():
                yield Problem(f"pumps.{name}", "is not a name", "Use letters, digits and _, starting with a letter.")
            elif pump.on > top:
                yield Problem(
                    f"pumps.{name}.on", "is above the overflow, so it never starts", f"Give at most {top:g} m."
                )
            elif cycle < SHORTEST_CYCLE:
                mend = "Move on and off apart, or check the units of its flow and of the volume."
                yield Problem(f"pumps.{name}", f"would start every {cycle:.2g} s", mend)
            elif not power and any(self.powers):
                yield Problem(f"pumps.{name}.power", "is missing, so the energy would be too low", "Give it, or head.")

    def unused(self) -> Iterator[tuple[str, str]]:
        if self.curve:
            yield "depth", "the curve's last point gives the overflow"
        if all(pump.power for pump in self.pumps.values()):
            yield from ((key, "every pump has its power") for key in ("head", "efficiency"))
        elif self.head is None:
            yield "efficiency", "there is no head"


class PumpingStation(Unit):
    """A pumping station: a wet well with duty and assist pumps that start and stop at levels, and an overflow.

    Each switch is found within the step, so starts and hours do not depend on the step's length. A pump's flow does not
    depend on the level or on the other pumps, so give an assist pump the flow that it adds. The well is completely
    mixed, and what arrives when it is full spills at once. Energy is reported if `head` or each `power` is given.
    """

    parameters: PumpingStationParameters
    example = {"volume": "60 m3", "head": "8 m", "pumps": {"duty": {"flow": "40 L/s", "on": "1.5 m", "off": "0.5 m"}}}
    saved = ("content", "pumps", "highest")

    def describe(self) -> Description:
        parameters, components = self.parameters, self.parameters.components
        inputs = {"in": water_input(components, "Water arriving.")}
        start = volume_at(parameters.initial_level, shape_of(parameters.points))
        outputs = {
            "out": water_output(components, "Water pumped."),
            "overflow": water_output(components, "Water over the emergency overflow.", outlet=True, spill=True),
            "level": Output("m", "Water level above the floor.", timing="after", start=parameters.initial_level),
            "volume": Output("m3", "Volume held.", timing="after", start=start, recorded=False),
            "inflow": Output("m3/d", "Flow into the wet well.", recorded=False),
        }
        if any(parameters.powers):
            outputs["power"] = Output("kW", "Power drawn by all pumps.", recorded=False)
        for name in parameters.pumps:
            doc = f"0 takes the pump {name} out of service."
            inputs[f"{name}_available"] = Input("1", doc, default=1.0, plausible=PLAUSIBLE_SHARE, discrete=True)
            outputs[f"{name}_running"] = Output("1", f"Share of the step in which {name} ran.", recorded=False)
        plots = (
            Plot("Flows", ("out.flow",), rank=20),
            Plot("Wet well level", ("level",), limits={"overflow": parameters.points[-1][0]}, rank=31),
            Plot("Spills", ("overflow.flow",), "area", rank=40),
        )
        return Description(inputs=inputs, outputs=outputs, plots=plots)

    def initialize(self) -> None:
        parameters = self.parameters
        self.components, self.shape = component_set(parameters.components), shape_of(parameters.points)
        self.constants = np.array(
            [
                [pump.flow, volume_at(pump.on, self.shape), volume_at(pump.off, self.shape), power]
                for pump, power in zip(parameters.pumps.values(), parameters.powers, strict=True)
            ]
        )
        self.full = volume_at(parameters.points[-1][0], self.shape)
        self.content = self.components.row(Water(volume_at(parameters.initial_level, self.shape)))
        self.pumps = np.zeros((len(parameters.pumps), wet_well.PUMP_STATE))
        self.reset_criteria()

    def start_values(self) -> dict[str, float]:
        volume = float(self.content[FLOW])
        return {"level": float(level_at(volume, self.shape)[0]), "volume": volume}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        names = self.parameters.pumps
        available, signals = (
            np.column_stack([inputs[f"{name}_available"] for name in names]),
            np.empty((n, 3 + len(names))),
        )
        wet_well.pump(
            inputs["in"],
            available,
            self.context.step_days,
            self.full,
            self.shape,
            self.constants,
            self.pumps,
            self.content,
            self.highest,
            outputs["out"],
            outputs["overflow"],
            signals,
        )
        outputs["inflow"][:] = inputs["in"][:, FLOW]
        for column, name in enumerate(("level", "volume", "power", *(f"{name}_running" for name in names))):
            if name in outputs:
                outputs[name][:] = signals[:, column]

    def reset_criteria(self) -> None:
        self.pumps[:, wet_well.STARTS :] = 0.0
        self.highest = self.content[: FLOW + 1].copy()

    def criteria(self) -> dict[str, Criterion]:
        found = self._figures(slice(None), "all pumps", headline=True)
        found["level_max"] = Criterion(level_at(self.highest[0], self.shape)[0], "m", "Highest level")
        for at, pump in enumerate(self.parameters.pumps):
            figures = self._figures(slice(at, at + 1), f"the pump {pump}", headline=False)
            found |= {f"{pump}.{name}": figure for name, figure in figures.items()}
        return found

    def _figures(self, which: slice, whose: str, headline: bool) -> dict[str, Criterion]:
        days, constants = self.pumps[which, wet_well.DAYS], self.constants[which]
        found = {
            "starts": Criterion(self.pumps[which, wet_well.STARTS].sum(), "1", f"Starts of {whose}", headline),
            "hours": Criterion(24 * days.sum(), "h", f"Running time of {whose}"),
            "pumped": Criterion(float(days @ constants[:, wet_well.CAPACITY]), "m3", f"Volume lifted by {whose}"),
        }
        if any(self.parameters.powers):
            energy = 24 * float(days @ constants[:, wet_well.POWER])
            found["energy"] = Criterion(energy, "kWh", f"Energy used by {whose}", headline)
        return found

    def ledger(self) -> Ledger:
        return Ledger(self.components.amounts(self.content))
