"""The keys of the unit ``rollouts``."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from cosim import DAY, HOUR, Duration, InputError, Param, Parameters, Problem, Quantity
from cosim.errors import placed_at, suggest
from cosim_units.control import expression

Setting = Quantity | str
MOST_CHOICES = 100


class ForecastError(Parameters, frozen=True, kw_only=True):
    """Random errors in every forecast, to study what they cost."""

    timing: Annotated[Duration, Param("Standard deviation of the shift in time.", minimum=0)] = 0
    depth: Annotated[
        float, Param("Standard deviation of the logarithm of a factor, whose mean is 1.", minimum=0, maximum=2)
    ] = 0.0
    lasts: Annotated[Duration, Param("How long one draw of the two holds.", above=0)] = DAY


class Correction(Parameters, frozen=True, kw_only=True):
    """How one reading corrects the model."""

    error: Annotated[Quantity, Param("The usual size of its difference from the model. It weighs the reading.")]
    shifts: Annotated[str | None, Param("A signal of the cost, to which that difference is added.")] = None
    fades: Annotated[Duration, Param("The time constant with which that shift dies away.", above=0)] = 6 * HOUR


class RolloutsParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``rollouts``."""

    model: Annotated[list[str], Param("The units that it runs ahead, by name or by a pattern such as `ST*`.")]
    handles: Annotated[
        dict[str, list[Setting | dict[str, Setting]]],
        Param("By name: the choices, in order. A choice is the value of `command.NAME`, or a table of several."),
    ]
    cost: Annotated[dict[str, str], Param("By name: a cost per day, as a formula of the signals linked to it.")]
    end_cost: Annotated[dict[str, str], Param("By name: a cost of the state at the horizon's end.")] = {}
    constants: Annotated[dict[str, Quantity], Param("Named numbers for the formulas, which sweeps can change.")] = {}
    horizon: Annotated[Duration, Param("How far it looks ahead.", above=0, maximum=30 * DAY)] = 18 * HOUR
    hold: Annotated[Duration, Param("How long a candidate holds, before the rule takes over.", above=0)] = 6 * HOUR
    period: Annotated[Duration, Param("The time between two plans.", above=0)] = 3 * HOUR
    rounds: Annotated[
        int, Param("How often a plan tries the neighbours of its best candidate.", minimum=1, maximum=20)
    ] = 1
    search_when: Annotated[
        str | None, Param("A condition. Unless it holds at some time in the rule's rollout, the rule stands.")
    ] = None
    forecast: Annotated[bool, Param("False does without the forecasts, and so follows the rule.")] = True
    forecast_error: Annotated[ForecastError, Param("None by default.")] = ForecastError()
    differences: Annotated[
        dict[str, Any],
        Param("How the model differs from the system, with the keys of `--set`. A unit may be a pattern."),
    ] = {}
    state: Annotated[
        Literal["copied", "estimated"], Param("Take the system's true state, or run the model beside the system.")
    ] = "copied"
    corrections: Annotated[dict[str, Correction], Param("By input: the readings that correct an estimated state.")] = {}
    measured_factors: Annotated[
        list[float],
        Param(
            "Factors on the `measured` inputs, beside 1. Each period takes the one that best meets the readings.",
            above=0,
        ),
    ] = []

    def formulas(self) -> dict[str, str]:
        """By their place."""
        found = {f"{key}.{name}": text for key in ("cost", "end_cost") for name, text in getattr(self, key).items()}
        return found | ({"search_when": self.search_when} if self.search_when else {})

    def signals(self) -> list[str]:
        """The inputs that the model predicts."""
        names = (name for text in self.formulas().values() for name in expression.names_in(expression.parse(text)))
        return list(dict.fromkeys([*(name for name in names if name not in self.constants), *self.corrections]))

    def dotted_differences(self) -> dict[str, Any]:
        return dict(_flattened(self.differences))

    def problems(self) -> Iterator[Problem]:
        for key in ("model", "handles", "cost"):
            if not getattr(self, key):
                yield Problem(key, "is empty", "Give at least one.")
        if not self.period <= self.hold <= self.horizon:
            yield Problem("hold", "must lie between period and horizon", "A plan is only judged for the time it holds.")
        try:
            for place, text in self.formulas().items():
                with placed_at(place):
                    expression.parse(text)
        except InputError as error:
            yield from error.problems
            return
        for name, correction in self.corrections.items():
            if correction.shifts is not None and correction.shifts not in self.signals():
                yield Problem(f"corrections.{name}.shifts", "is no signal", suggest(correction.shifts, self.signals()))
            if not 0 < correction.error.value < float("inf"):
                yield Problem(f"corrections.{name}.error", "is out of range", "Give a finite size above zero.")

    def unused(self) -> Iterator[tuple[str, str]]:
        used = {name for text in self.formulas().values() for name in expression.names_in(expression.parse(text))}
        yield from ((f"constants.{name}", "no formula has it") for name in self.constants if name not in used)
        if self.state == "copied":
            yield from ((key, "the state is copied") for key in ("corrections", "measured_factors"))
        elif not self.corrections:
            yield "measured_factors", "there are no corrections to choose by"
        elif not self.measured_factors:
            idle = (name for name, correction in self.corrections.items() if correction.shifts is None)
            yield from (
                (f"corrections.{name}", "it shifts nothing, and there are no measured_factors") for name in idle
            )
        if not (self.forecast_error.timing or self.forecast_error.depth):
            yield "forecast_error.lasts", "there is no error"


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{rest}", item) for rest, item in _flattened(value))
        else:
            yield key, value
