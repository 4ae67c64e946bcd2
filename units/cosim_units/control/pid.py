"""The unit ``pid``."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from cosim import (
    DAY,
    SECOND,
    Array,
    Criterion,
    Description,
    Duration,
    Input,
    InputError,
    Output,
    Param,
    Parameters,
    Plot,
    Problem,
    Quantity,
    Rows,
    Unit,
)
from cosim.kernels import kernel
from cosim.quantities import check_unit

GAIN, INTEGRATION, TRACKING, SMOOTHING, DIFFERENCE, BIAS, MINIMUM, MAXIMUM = range(8)
"""Places in the constants, which are per step."""
INTEGRAL, DERIVATIVE, PREVIOUS, OUTPUT, ERROR_SUM, SATURATED, ROWS = range(7)
"""Places in the state. The first two are in the output's unit, so a new gain does not make them jump."""


@kernel
def control(measurement: Array, setpoint: Array, constants: Array, state: Array, output: Array) -> None:
    """The discrete PID law: forward Euler for the integral, backward for the derivative, and back-calculation."""
    for k in range(len(output)):
        error = setpoint[k] - measurement[k]
        if math.isnan(error):
            state[PREVIOUS], state[DERIVATIVE] = math.nan, 0.0
        else:
            change = 0.0 if math.isnan(state[PREVIOUS]) else measurement[k] - state[PREVIOUS]
            state[DERIVATIVE] = constants[SMOOTHING] * state[DERIVATIVE] - constants[DIFFERENCE] * change
            wanted = constants[BIAS] + constants[GAIN] * error + state[INTEGRAL] + state[DERIVATIVE]
            state[OUTPUT] = min(max(wanted, constants[MINIMUM]), constants[MAXIMUM])
            state[INTEGRAL] += constants[INTEGRATION] * error + constants[TRACKING] * (state[OUTPUT] - wanted)
            state[PREVIOUS] = measurement[k]
            state[ERROR_SUM] += abs(error)
            state[SATURATED] += 1.0 if state[OUTPUT] != wanted else 0.0
            state[ROWS] += 1.0
        output[k] = state[OUTPUT]


class PidParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``pid``."""

    setpoint: Annotated[Quantity, Param("Until the input `setpoint` is set. Its unit is the measurement's.")]
    gain: Annotated[
        Quantity,
        Param("Output per unit of (setpoint - measurement). Negative if more output lowers it.", tunable=True),
    ]
    integral_time: Annotated[
        Duration, Param("Ti. 0 means no integral action.", tunable=True, plausible=(SECOND, 1000 * DAY))
    ] = 0
    derivative_time: Annotated[Duration, Param("Td. 0 means no derivative action.", tunable=True)] = 0
    tracking_time: Annotated[Duration, Param("Tt of the anti-windup. 0 takes the integral time.", tunable=True)] = 0
    derivative_filter: Annotated[float, Param("N: the derivative is smoothed over Td / N.", above=0)] = 10.0
    minimum: Annotated[Quantity, Param("Lowest output.", tunable=True)] = Quantity(0.0)
    maximum: Annotated[Quantity, Param("Highest output. Its unit is the output's.", tunable=True)] = Quantity(1.0)
    bias: Annotated[Quantity, Param("Output at zero error, before any integral action.", tunable=True)] = Quantity(0.0)

    @property
    def output_unit(self) -> str | None:
        return self.maximum.unit or self.minimum.unit or self.bias.unit

    def number(self, key: str, output_unit: str | None) -> float:
        """The quantity under ``key`` in the ports' units."""
        quantity: Quantity = getattr(self, key)
        if quantity.unit:
            check_unit(quantity.unit)
        if not math.isfinite(quantity.value) and (key, quantity.value > 0) not in (
            ("minimum", False),
            ("maximum", True),
        ):
            raise InputError(f"{quantity} is not a finite number", "Give a finite one.")
        if key == "gain":
            return quantity.to(f"({output_unit or 1})/({self.setpoint.unit or 1})")
        return quantity.value if key == "setpoint" else quantity.to(output_unit)

    def unused(self) -> Iterator[tuple[str, str]]:
        if not self.derivative_time:
            yield "derivative_filter", "there is no derivative_time"
        if not self.integral_time:
            yield "tracking_time", "there is no integral_time"

    def problems(self) -> Iterator[Problem]:
        numbers = {}
        for key in ("setpoint", "gain", "minimum", "maximum", "bias"):
            try:
                numbers[key] = self.number(key, self.output_unit)
            except InputError as error:
                yield error.problems[0].under(key)
        if numbers.get("minimum", -math.inf) > numbers.get("maximum", math.inf):
            yield Problem("minimum", f"{self.minimum} is above the maximum of {self.maximum}", "Change one of them.")


class Pid(Unit):
    """A P, PI or PID controller with output limits and anti-windup.

    out = bias + gain (e + integral of e / Ti - Td d measurement / dt), with e = setpoint - measurement. The derivative
    is filtered, and does not act on the set point. At a limit the integral is wound back with the time constant Tt.
    While the measurement or the set point is missing, the output and the integral are held.
    """

    parameters: PidParameters
    saved = ("state",)

    def describe(self) -> Description:
        unit, setpoint = self.parameters.setpoint.unit, self.parameters.setpoint.value
        highest = self.parameters.number("maximum", self.parameters.output_unit)
        return Description(
            inputs={
                "measurement": Input(unit, "The controlled value.", measurement=True, may_be_missing=True),
                "setpoint": Input(unit, "Its target.", default=setpoint, may_be_missing=True),
            },
            outputs={
                "out": Output(
                    self.parameters.output_unit, "The command.", start=self._resting_output(), commands=(highest,)
                )
            },
            plots=(Plot("Commands", ("out",), "step", rank=80),),
        )

    def initialize(self) -> None:
        self.output_unit = self.parameters.output_unit
        self.state = np.zeros(ROWS + 1)
        self.state[PREVIOUS], self.state[OUTPUT] = math.nan, self._resting_output()
        self._pack()

    def start_values(self) -> dict[str, float]:
        return {"out": float(self.state[OUTPUT])}

    def set_parameter(self, name: str, value: Any) -> None:
        super().set_parameter(name, value)
        self._pack()

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        control(inputs["measurement"], inputs["setpoint"], self.constants, self.state, outputs["out"])

    def reset_criteria(self) -> None:
        self.state[[ERROR_SUM, SATURATED, ROWS]] = 0.0

    def criteria(self) -> dict[str, Criterion]:
        error, saturated = (self.state[[ERROR_SUM, SATURATED]] / max(self.state[ROWS], 1)).tolist()
        return {
            "error_mean": Criterion(error, self.parameters.setpoint.unit or "1", "Mean absolute error", headline=True),
            "saturated": Criterion(100 * saturated, "%", "Share of the time with the output at a limit"),
        }

    def _resting_output(self) -> float:
        unit = self.parameters.output_unit
        bias, minimum, maximum = (self.parameters.number(key, unit) for key in ("bias", "minimum", "maximum"))
        return min(max(bias, minimum), maximum)

    def _pack(self) -> None:
        parameters, step = self.parameters, self.context.step
        gain, integral_time = parameters.number("gain", self.output_unit), parameters.integral_time
        lag = parameters.derivative_time / parameters.derivative_filter
        values = {
            GAIN: gain,
            INTEGRATION: gain * step / integral_time if integral_time else 0.0,
            TRACKING: min(step / (parameters.tracking_time or integral_time), 1.0) if integral_time else 0.0,
            SMOOTHING: lag / (lag + step),
            DIFFERENCE: gain * parameters.derivative_time / (lag + step),
            BIAS: parameters.number("bias", self.output_unit),
            MINIMUM: parameters.number("minimum", self.output_unit),
            MAXIMUM: parameters.number("maximum", self.output_unit),
        }
        self.constants = np.array([values[place] for place in range(len(values))])
