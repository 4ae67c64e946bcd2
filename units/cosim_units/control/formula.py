"""The unit ``formula``."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from cosim import (
    DAY,
    HOUR,
    SECOND,
    Description,
    Input,
    InputError,
    Output,
    Param,
    Parameters,
    Plot,
    Port,
    Problem,
    Quantity,
    Rows,
    Unit,
)
from cosim.clock import format_duration
from cosim.errors import placed_at
from cosim.quantities import base_form
from cosim.series.parsing.zones import nanoseconds
from cosim_units.control import expression

CLOCK = {"hour": "1", "weekday": "1", "day_of_year": "1", "month": "1", "time": "s"}


class FormulaParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``formula``."""

    expression: Annotated[str, Param('Such as "north + 0.8 * south", or "\'40 L/s\' if 1 <= hour < 5 else 0".')]
    unit: Annotated[str, Param("The unit of the result.")] = "1"
    constants: Annotated[dict[str, Quantity], Param("Named numbers, which `--set`, sweeps and fits can change.")] = {}
    measured: Annotated[
        bool, Param("Take each input as a controller does, from the step before. A loop may need it.")
    ] = False

    @property
    def names(self) -> list[str]:
        return expression.names_in(expression.parse(self.expression))

    def problems(self) -> Iterator[Problem]:
        try:
            with placed_at("unit"):
                base_form(self.unit)
            with placed_at("expression"):
                expression.parse(self.expression)
        except InputError as error:
            yield from error.problems
        for name in self.constants.keys() & CLOCK.keys():
            yield Problem(f"constants.{name}", "is a name of the clock", "Choose another.")

    def unused(self) -> Iterator[tuple[str, str]]:
        yield from (
            (f"constants.{name}", "the expression lacks it") for name in self.constants if name not in self.names
        )


class Formula(Unit):
    """Sums, products and other arithmetic on signals and the time of day. The text is parsed, and never run as code.

    A link to `NAME.x` gives the name x its value and its unit. Units are converted and checked, so a number that has
    one goes in quotes, and a difference of temperatures is in K. The clock at the start of each step gives `hour` (from
    0 to below 24), `weekday` (1 is Monday), `day_of_year`, `month` and the elapsed `time`, with no summer time.

    There are + - * / % ^, comparisons (which give 1 or 0), and, or, not, `A if CONDITION else B`, min, max, abs, sqrt,
    exp, log, sin, cos, tanh and floor. A result that is not a finite number fails the run.
    """

    parameters: FormulaParameters
    example = {"expression": "1 <= hour < 5"}
    saved = ()

    def describe(self) -> Description:
        output = Output(self.parameters.unit, "The expression's value.")
        return Description(outputs={"out": output}, plots=(Plot("Formulas", ("out",), rank=78),))

    def accept_input(self, name: str, source: Port) -> Input | None:
        if source.components is not None or source.shape:
            raise InputError("a formula takes single numbers", "Link one element, such as sewer.out.flow.")
        if name not in self._inputs():
            return None
        return Input(source.unit, f"{name} in the expression.", measurement=self.parameters.measured)

    def check(self) -> Iterator[Problem]:
        missing = [name for name in self._inputs() if name not in self.context.inputs]
        for name in missing:
            mend = (
                f'Add a link with to = "{self.context.name}.{name}", or a constant. The clock has {", ".join(CLOCK)}.'
            )
            yield Problem("expression", f"nothing gives '{name}' a value", mend)
        if not missing:
            self._compile()

    def initialize(self) -> None:
        self.term, (self.scale, self.offset, _) = self._compile(), base_form(self.parameters.unit)
        self.clock_names = [name for name in self.parameters.names if name in CLOCK]
        self.start = nanoseconds(self.context.start.replace(tzinfo=None))

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        step, out = self.context.step, outputs["out"]
        clock = {name: self._clock(name, time + step * np.arange(n)) for name in self.clock_names}
        with np.errstate(all="ignore"):
            out[:] = (self.term.value({**inputs, **clock}) - self.offset) / self.scale
        if not np.isfinite(out).all():
            row = int(np.argmin(np.isfinite(out)))
            given = "".join(f", with {name} = {values[row]:g}" for name, values in inputs.items())
            cause = f"gives {out[row]} at {format_duration(time + row * step)}{given}"
            raise InputError(cause, "Guard it, as in: a / b if b > 0 else 0.", place="expression")

    def _clock(self, name: str, elapsed: Any) -> Any:
        days, of_day = np.divmod(self.start + elapsed, DAY)
        if name in ("time", "hour", "weekday"):
            return elapsed / SECOND if name == "time" else of_day / HOUR if name == "hour" else (days + 3) % 7 + 1.0
        dates = days.astype("datetime64[D]")
        counted = dates.astype("datetime64[M]") if name == "month" else dates
        return (counted - dates.astype("datetime64[Y]")).astype(int) + 1.0

    def _inputs(self) -> list[str]:
        return [name for name in self.parameters.names if name not in CLOCK and name not in self.parameters.constants]

    def _compile(self) -> expression.Term:
        parameters = self.parameters
        units = CLOCK | {name: port.unit for name, port in self.context.inputs.items()}
        with placed_at("expression"), np.errstate(all="ignore"):
            named = {name: expression.signal(name, unit) for name, unit in units.items()}
            for name, quantity in parameters.constants.items():
                named[name] = expression.constant(quantity)
            term = expression.term_of(expression.parse(parameters.expression), named)
        if term.dimension is not None and term.dimension != base_form(parameters.unit)[2]:
            cause = f"the expression gives {expression.in_words(term.dimension)}, which is not '{parameters.unit}'"
            raise InputError(cause, 'Set the unit of the result, such as unit = "L/s".', place="unit")
        return term
