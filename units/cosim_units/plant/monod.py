"""The treatment plant of Tasiaux et al."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import msgspec
import numpy as np

from cosim import (
    Array,
    Criterion,
    Description,
    Ledger,
    Output,
    Param,
    Parameters,
    Plot,
    Problem,
    Rows,
    Unit,
    water_input,
    water_output,
)
from cosim.errors import suggest
from cosim_units.plant import monod_kernel as model
from cosim_units.water.components import MONOD

_Four: TypeAlias = tuple[float, float, float, float]
_START = 10.0


class Kinetics(NamedTuple):
    """A plant's constants, with the preset filled in: m3, g/m3, 1/d, g/m3."""

    volume: float
    biomass: float
    rates: _Four
    half_saturations: _Four
    yields: tuple[float, float]


# Rates, half saturations and yields are the paper's. Volume (6 h at nominal capacity) and biomass are assumed.
PRESETS = {
    "SEC": Kinetics(60_000.0, 450.0, (3.99, 0.84, 1.68, 1.21), (13.67, 6.59, 2.46, 1.40), (0.28, 0.68)),
    "SAV": Kinetics(425_000.0, 450.0, (2.56, 0.83, 1.27, 1.38), (11.65, 14.98, 1.15, 2.69), (0.25, 0.64)),
    "SEG": Kinetics(75_000.0, 450.0, (1.93, 0.89, 0.92, 0.85), (14.26, 8.53, 2.55, 4.20), (0.27, 0.70)),
}


class MonodParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``monod-plant``."""

    preset: Annotated[
        Literal["SEC", "SAV", "SEG"],
        Param("Gives every value left out: Seine Centre, Seine Aval or Seine Grésillons, in Paris."),
    ] = "SEC"
    volume: Annotated[
        float | None, Param("The presets hold 6 h of their nominal flow.", "m3", above=0, plausible=(50, 5e6))
    ] = None
    biomass: Annotated[
        float | None, Param("The presets assume 450.", "g/m3", minimum=0, tunable=True, plausible=(20, 2e4))
    ] = None
    rates: Annotated[
        _Four | None, Param("Largest specific rates for BOD5, NH4, NO2 and NO3.", "1/d", minimum=0, plausible=(0.1, 50))
    ] = None
    half_saturations: Annotated[
        _Four | None, Param("For BOD5, NH4, NO2 and NO3.", "g/m3", above=0, plausible=(0.05, 500))
    ] = None
    yields: Annotated[
        Literal["printed", "conserving"] | tuple[float, float],
        Param(
            "NH4 used per NO2 made, and NO2 per NO3: the preset's as printed, both 1, or two numbers.",
            above=0,
            plausible=(0.05, 5),
        ),
    ] = "printed"
    initial: Annotated[
        dict[str, float],
        Param("Concentrations at the start, by name. Those left out are 10.", "g/m3", minimum=0, plausible=(0, 2000)),
    ] = {}
    initial_temperature: Annotated[float, Param("Of the tank's water at the start.", "degC", plausible=(0, 40))] = 15.0

    def problems(self) -> Iterator[Problem]:
        for name in self.initial:
            if name not in MONOD.names:
                yield Problem(f"initial.{name}", "there is no such component", suggest(name, MONOD.names))

    def unused(self) -> Iterator[tuple[str, str]]:
        if None not in (self.volume, self.biomass, self.rates, self.half_saturations) and self.yields != "printed":
            yield "preset", "all its values are given"
        if self.rates is not None and not any(self.rates):
            yield from ((key, "all rates are zero") for key in ("biomass", "half_saturations", "yields"))

    def kinetics(self) -> Kinetics:
        """The preset, overridden by what was given."""
        preset = PRESETS[self.preset]
        named = {"printed": preset.yields, "conserving": (1.0, 1.0)}
        return Kinetics(
            self.volume or preset.volume,
            preset.biomass if self.biomass is None else self.biomass,
            self.rates or preset.rates,
            self.half_saturations or preset.half_saturations,
            named[self.yields] if isinstance(self.yields, str) else self.yields,
        )


class MonodPlant(Unit):
    """A plant as one stirred tank that removes BOD5, nitrifies in two steps and denitrifies (Tasiaux et al.).

    Volume and biomass are constant, each rate is of Monod form, and temperature has no effect on it. All water leaves
    as effluent. The model is empirical: with the printed yields, 1 g of ammonium nitrogen becomes 5 to 6 g of nitrate
    nitrogen. It has no flow limit, so put a bypass in front of it.
    """

    parameters: MonodParameters
    saved = ("state",)

    def describe(self) -> Description:
        initial = [self.parameters.initial.get(name, _START) for name in MONOD.names]
        return Description(
            inputs={"in": water_input(MONOD, "Influent.")},
            outputs={
                "out": water_output(MONOD, "Effluent.", outlet=True),
                "concentrations": Output(
                    "g/m3", "In the tank.", (model.SPECIES,), MONOD.names, timing="after", recorded=False
                ),
            },
            plots=(Plot("Plant effluent", tuple(f"out.{name}" for name in MONOD.names)),),
            model={"kind": "monod-plant", "initial": initial, **self.parameters.kinetics()._asdict()},
        )

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        if self.parameters.biomass == 0:
            reason = "the biomass is zero, unless an event sets it"
            yield from ((key, reason) for key in ("rates", "half_saturations", "yields"))

    def parameters_in_force(self) -> MonodParameters:
        constants = self.parameters.kinetics()._asdict()
        del constants["yields"]  # Their name says what they are.
        initial = dict.fromkeys(MONOD.names, _START) | self.parameters.initial
        return msgspec.structs.replace(self.parameters, **constants, initial=initial)

    def initialize(self) -> None:
        self.state: Array = np.zeros(model.STATE_SHAPE)
        self.state[model.TANK, : model.SPECIES] = [self.parameters.initial.get(name, _START) for name in MONOD.names]
        self.state[model.TANK, model.TEMPERATURE] = self.parameters.initial_temperature
        self._pack()

    def _pack(self) -> None:
        volume, biomass, rates, half_saturations, (first, second) = self.parameters.kinetics()
        capacities = [rate * biomass for rate in rates]
        self.constants = np.array(
            [self.context.step_days, volume, 1 / first, 1 / second, *capacities, *half_saturations]
        )

    def set_parameter(self, name: str, value: Any) -> None:
        super().set_parameter(name, value)
        self._pack()

    def start_values(self) -> dict[str, Array]:
        return {"concentrations": self.state[model.TANK, : model.SPECIES].copy()}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        model.advance(self.constants, self.state, inputs["in"], outputs["out"], outputs["concentrations"])

    def reset_criteria(self) -> None:
        self.state[model.DISCHARGED] = 0.0

    def criteria(self) -> dict[str, Criterion]:
        *grams, volume = self.state[model.DISCHARGED].tolist()
        criteria = {"V_treated": Criterion(volume, "m3", "Volume treated.")}
        for name, mass in zip(MONOD.names, grams, strict=True):
            mean = mass / volume if volume else 0.0
            criteria[name] = Criterion(mean, "g/m3", f"Flow-weighted effluent {name}.", name in ("BOD5", "NH4"))
            criteria[f"{name}_load"] = Criterion(mass / 1000, "kg", f"{name} discharged.")
        return criteria

    def ledger(self) -> Ledger:
        stored = MONOD.amounts(self.constants[model.VOLUME] * np.array([1.0, *self.state[model.TANK]]))
        reacted = {name: float(self.state[model.REACTED, i]) / 1000 for i, name in enumerate(MONOD.names)}
        return Ledger(stored, {"reactions": reacted})
