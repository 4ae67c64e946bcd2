"""What enters the model from outside: the forecasts for a plan, and the measurements for an estimate."""

import math
from collections.abc import Iterator

import numpy as np

from cosim import Array, Context, Input, InputError, Problem, Rows
from cosim.clock import format_duration
from cosim.errors import suggest
from cosim.quantities import conversion
from cosim.random import normal
from cosim_units.rollouts.parameters import RolloutsParameters

FORECAST, MEASURED = "forecast.", "measured."


class Boundary:
    """The inputs ``forecast.UNIT.PORT`` and ``measured.UNIT.PORT`` stand for that output of the system."""

    def __init__(self, parameters: RolloutsParameters, context: Context) -> None:
        assert context.submodel is not None
        self.parameters, self.context, self.ports = parameters, context, context.submodel.boundary
        self.unforecast = [name for name in self.ports if FORECAST + name not in context.inputs]

    def problems(self) -> Iterator[Problem]:
        for key, given in self.context.inputs.items():
            if key.startswith((FORECAST, MEASURED)):
                try:
                    self._check(key, given)
                except InputError as error:
                    yield from (Problem("", f"its input {key} {one.cause}", one.mend) for one in error.problems)
        for name in self.ports if self.parameters.state == "estimated" else ():
            if MEASURED + name not in self.context.inputs:
                mend = f'Add a link with to = "{self.context.name}.{MEASURED}{name}".'
                yield Problem("state", f"the model needs a measurement of {name} to run beside the system", mend)

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        if not self.ports:
            yield from ((key, "nothing enters the model") for key in ("forecast_error", "measured_factors"))
        steps = [form.step for form in self.context.forecasts.values()]
        if steps and 0 < 4 * self.parameters.forecast_error.timing < min(steps):
            yield "forecast_error.timing", "a shift is a whole number of the forecast's rows"

    def _check(self, key: str, given: Input) -> None:
        name, horizon = key.partition(".")[2], self.parameters.horizon
        if name not in self.ports:
            mend = suggest(name, self.ports) if self.ports else "Nothing does, so remove the link."
            raise InputError("stands for nothing that enters the model", mend)
        port = self.ports[name]
        if (given.width, given.components) != (port.width, port.components):
            raise InputError(f"is not of the kind of {name}", "Link a whole port with the same shape or components.")
        conversion(given.unit, port.unit)
        if key.startswith(MEASURED) and self.parameters.state == "copied":
            self.context.warn(f"its input {key} has no effect, since the state is copied")
        if form := self.context.forecasts.get(key):
            if form.rows * form.step < horizon:
                cause = f"looks {format_duration(form.rows * form.step)} ahead, less than the horizon"
                raise InputError(
                    cause, f'Set ahead = "{format_duration(horizon)}" on its link, or shorten the horizon.'
                )
            if horizon % form.step:
                raise InputError(
                    f"has rows of {format_duration(form.step)}", "Give a resolution that divides the horizon."
                )

    def forecasts(self, time: int, inputs: Rows, row: int) -> dict[str, Array]:
        """Over the horizon, with the errors that the parameters ask for."""
        error, key = self.parameters.forecast_error, self.context.stream("forecast error")
        draw = time // error.lasts
        late, factor = (
            error.timing * normal(key, 2 * draw),
            math.exp(error.depth * normal(key, 2 * draw + 1) - error.depth**2 / 2),
        )
        found = {}
        for name in self.ports:
            rows, step = inputs[FORECAST + name][row], self.context.forecasts[FORECAST + name].step
            # A forecast that runs late begins with the present weather, and one that runs early ends with its last.
            picked = np.clip(np.arange(self.parameters.horizon // step) - round(late / step), 0, len(rows) - 1)
            found[name] = self.converted(FORECAST, name, rows[picked]) * factor
        return found

    def converted(self, kind: str, name: str, rows: Array) -> Array:
        scale, offset = conversion(self.context.inputs[kind + name].unit, self.ports[name].unit)
        return rows * scale + offset
