"""The unit ``storage``."""

import functools
import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np

from cosim import (
    DAY,
    FLOW,
    MINUTE,
    SECOND,
    Criterion,
    Description,
    Input,
    InputError,
    Ledger,
    Output,
    Param,
    Parameters,
    Plot,
    Problem,
    Quantity,
    Rows,
    Unit,
    Water,
    component_set,
    water_input,
    water_output,
)
from cosim.ports import PLAUSIBLE_FLOW, PLAUSIBLE_SHARE
from cosim_units.storage import tank
from cosim_units.storage.shape import LevelVolumeCurve, level_at, shape_of, shape_problems, volume_at

LONGEST_SUBSTEP = MINUTE


class StorageParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``storage``."""

    volume: Annotated[
        float | None, Param("Volume below the weir. Give this or `curve`.", "m3", above=0, plausible=(0.5, 2e7))
    ] = None
    depth: Annotated[float, Param("Height of the weir above the floor.", "m", above=0, plausible=(0.2, 100))] = 5.0
    curve: Annotated[LevelVolumeCurve, Param("Pairs of level (m) and volume (m3). The last is at the weir.")] = ()
    placement: Annotated[
        Literal["on-line", "off-line"], Param("On-line, all water passes through. Off-line, only that over `throttle`.")
    ] = "on-line"
    spill: Annotated[
        Literal["pass-through", "bypass"], Param("Whether the weir spills the tank's water or the arriving water.")
    ] = "pass-through"
    outlet: Annotated[
        Literal["valve", "pump"] | None, Param("What empties it. By default a valve on-line and a pump off-line.")
    ] = None
    max_outflow: Annotated[
        float | None,
        Param(
            "Capacity of the valve (Qmax) or pump. By default the volume in 6 h, or `throttle` into spare capacity.",
            "m3/d",
            minimum=0,
            plausible=PLAUSIBLE_FLOW,
        ),
    ] = None
    half_level: Annotated[
        float,
        Param(
            "Height above `min_level` at which the valve passes half its capacity (h0).",
            "m",
            above=0,
            plausible=(0.005, 30),
        ),
    ] = 1.0
    exponent: Annotated[float, Param("Steepness of the valve's curve (n).", minimum=0.1, maximum=20)] = 1.0
    min_level: Annotated[float, Param("Level below which nothing leaves.", "m", minimum=0)] = 0.0
    throttle: Annotated[
        float | None,
        Param(
            "Off-line: the flow that passes by, until the input `throttle` is set.",
            "m3/d",
            minimum=0,
            plausible=PLAUSIBLE_FLOW,
        ),
    ] = None
    interlock: Annotated[bool, Param("Off-line: the outlet stops while water flows into the tank.")] = True
    returns: Annotated[
        Literal["on-top", "spare"],
        Param("Off-line: it empties on top of the flow that passes by, or only into what that leaves of `throttle`."),
    ] = "on-top"
    weir_length: Annotated[float, Param("Length of the weir (L).", "m", above=0, plausible=(0.1, 1000))] = 10.0
    weir_coefficient: Annotated[float, Param("C in Q = C L head^1.5.", "m^0.5/s", above=0, plausible=(1, 3.2))] = 1.8
    initial_level: Annotated[float, Param("Level at the start. That water is at 15 degC.", "m", minimum=0)] = 0.0
    initial_concentrations: Annotated[dict[str, Quantity], Param("Of that water, by component. Others are 0.")] = {}
    components: Annotated[str, Param("Component set of the water.")] = "sewage"

    @property
    def points(self) -> LevelVolumeCurve:
        return self.curve or ((self.depth, self.volume or 0.0),)

    @property
    def weir_level(self) -> float:
        return self.points[-1][0]

    @property
    def full_volume(self) -> float:
        return self.points[-1][1]

    @property
    def into_spare(self) -> bool:
        return self.off_line and self.returns == "spare"

    @property
    def off_line(self) -> bool:
        return self.placement == "off-line"

    @property
    def pumped(self) -> bool:
        return self.outlet == "pump" if self.outlet else self.off_line

    @property
    def outlet_capacity(self) -> float:
        if self.max_outflow is not None:
            return self.max_outflow
        return (self.throttle or 0.0) if self.into_spare else 4 * self.full_volume

    def unused(self) -> Iterator[tuple[str, str]]:
        if self.pumped:
            yield from (
                (key, "it shapes a valve's curve, and this tank has a pump") for key in ("half_level", "exponent")
            )
        if not self.off_line:
            yield from ((key, "the tank is on-line") for key in ("interlock", "returns"))
        elif self.into_spare:
            yield "interlock", "while the tank fills there is no spare capacity"
        if self.curve:
            yield "depth", "the curve's last point gives the weir"
        if not self.initial_level:
            yield "initial_concentrations", "the tank starts empty. Give an initial_level"

    def problems(self) -> Iterator[Problem]:
        yield from shape_problems(self.volume, self.curve)
        if self.off_line and self.throttle is None:
            yield Problem("throttle", "is missing", "An off-line tank needs the flow (m3/d) that passes it by.")
        if not self.off_line and self.throttle is not None:
            yield Problem("throttle", "an on-line tank has none", 'Remove it, or set placement = "off-line".')
        if self.min_level >= self.weir_level:
            yield Problem("min_level", "is not below the weir", f"Give less than the depth of {self.weir_level:g} m.")
        if self.initial_level > self.weir_level:
            yield Problem("initial_level", "is above the weir", f"Give at most the depth of {self.weir_level:g} m.")
        components = component_set(self.components)
        for name, concentration in self.initial_concentrations.items():
            try:
                components.column(name)
                if not 0 <= concentration.to(components.units[name]) < math.inf:
                    raise InputError(f"{concentration} is out of range", "Give a finite value of at least 0.")
            except InputError as error:
                yield error.problems[0].under(f"initial_concentrations.{name}")


class Storage(Unit):
    """A storage or storm tank with a valve or a pump, and an overflow weir (CSO), after Saagi et al. (2016).

    It is completely mixed. Nothing settles or reacts in it, and it does not back up the sewer.
    The level rises above the weir while it spills. Commands beyond an actuator's range are cut to that range.
    Inside, it takes steps of a minute or less.
    """

    parameters: StorageParameters
    example = {"volume": 1000.0}
    saved = ("content", "statistics")

    def describe(self) -> Description:
        parameters, components = self.parameters, self.parameters.components
        inputs = {"in": water_input(components, "Water arriving.")}
        capacity = parameters.outlet_capacity
        # A controller that looks less often than this finds the tank empty or full.
        longest = (
            max(int(DAY * min(parameters.full_volume / 2 / capacity, 365)) // SECOND, 1) * SECOND if capacity else None
        )
        flow = functools.partial(Input, "m3/d", plausible=PLAUSIBLE_FLOW)
        if parameters.pumped:
            inputs["pump"] = flow("Flow asked of the pump.", default=capacity, longest_step=longest)
        else:
            doc = "Opening of the valve, from 0 (shut) to 1."
            inputs["valve"] = Input("1", doc, default=1.0, plausible=PLAUSIBLE_SHARE, longest_step=longest)
            doc = "A local loop closes the valve as far as it takes to keep the outflow below this."
            inputs["limit"] = flow(doc, default=capacity, longest_step=longest)
        if parameters.off_line:
            inputs["throttle"] = flow("Highest flow that passes the tank by.", default=parameters.throttle)
        return Description(
            inputs=inputs,
            outputs={
                "out": water_output(components, "Water from the outlet and, off-line, the water that passed by."),
                "overflow": water_output(components, "Water over the weir.", outlet=True, spill=True),
                "level": Output("m", "Water level above the floor.", timing="after", start=parameters.initial_level),
                "volume": Output("m3", "Volume held.", timing="after", start=self._initial_volume(), recorded=False),
                "inflow": Output("m3/d", "Flow into the tank, without what passes by.", recorded=False),
            },
            plots=(
                Plot("Tank level", ("level",), limits={"weir": parameters.weir_level}, rank=30),
                Plot("Spills", ("overflow.flow",), "area", rank=40),
            ),
            model=self._model(),
        )

    def _model(self) -> dict[str, Any]:
        parameters, units = self.parameters, component_set(self.parameters.components).units
        plain = "half_level", "exponent", "min_level", "pumped", "throttle", "interlock"
        return {key: getattr(parameters, key) for key in plain} | {
            "kind": "tank",
            "volume": parameters.full_volume,
            "depth": parameters.weir_level,
            "left_out": ["curve"] * (len(shape_of(parameters.points)) > 1) + ["returns"] * parameters.into_spare,
            "max_outflow": parameters.outlet_capacity,
            "initial_level": parameters.initial_level,
            "initial_concentrations": {
                name: value.to(units[name]) for name, value in parameters.initial_concentrations.items()
            },
        }

    def _initial_volume(self) -> float:
        return volume_at(self.parameters.initial_level, shape_of(self.parameters.points))

    def initialize(self) -> None:
        parameters = self.parameters
        self.components = component_set(parameters.components)
        self.command = "pump" if parameters.pumped else "valve"
        self.limit = "pump" if parameters.pumped else "limit"
        self.throttle = "throttle" if parameters.off_line else self.command  # On-line, the kernel does not read it.
        substeps = math.ceil(self.context.step / LONGEST_SUBSTEP)
        self.shape = shape_of(parameters.points)
        values = {
            tank.STEP: self.context.step_days / substeps,
            tank.SUBSTEPS: substeps,
            tank.DEAD_VOLUME: volume_at(parameters.min_level, self.shape),
            tank.DEPTH: parameters.weir_level,
            tank.WEIR: parameters.weir_coefficient * parameters.weir_length * DAY / SECOND,
            tank.MAX_OUTFLOW: parameters.outlet_capacity,
            tank.HALF_LEVEL: parameters.half_level,
            tank.EXPONENT: parameters.exponent,
            tank.MIN_LEVEL: parameters.min_level,
            tank.PUMPED: parameters.pumped,
            tank.OFF_LINE: parameters.off_line,
            tank.BYPASS: parameters.spill == "bypass",
            tank.INTERLOCK: parameters.off_line and parameters.interlock,
            tank.INTO_SPARE: parameters.into_spare,
        }
        self.constants = np.array([float(values[place]) for place in range(tank.CONSTANTS)])
        concentrations = self._model()["initial_concentrations"]
        self.content = self.components.row(Water(self._initial_volume(), concentrations))
        self.reset_criteria()

    def start_values(self) -> dict[str, float]:
        volume = float(self.content[FLOW])
        return {"level": float(level_at(volume, self.shape)[0]), "volume": volume}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        tank.store(
            inputs["in"],
            inputs[self.command],
            inputs[self.limit],
            inputs[self.throttle],
            self.constants,
            self.shape,
            self.content,
            self.statistics,
            outputs["out"],
            outputs["overflow"],
            outputs["level"],
            outputs["volume"],
            outputs["inflow"],
        )

    def reset_criteria(self) -> None:
        self.statistics = np.zeros(tank.ROWS + 1)

    def criteria(self) -> dict[str, Criterion]:
        highest, level_sum, rows = self.statistics.tolist()
        return {
            "level_max": Criterion(highest, "m", "Highest level", headline=True),
            "level_mean": Criterion(level_sum / max(rows, 1), "m", "Mean level"),
        }

    def ledger(self) -> Ledger:
        return Ledger(self.components.amounts(self.content))
