"""A signal from a file, a list or a constant."""

import functools
import itertools
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from cosim import Description, Duration, InputError, Output, Param, Plot, Problem, Quantity, Rows, Unit
from cosim.clock import LONGEST, format_duration
from cosim.series import Series, SeriesOptions, read_series
from cosim.series.curve import Curve
from cosim.series.playback import Player, find_origin, playable, run_problems
from cosim.series.series import user_measure


class SeriesParameters(SeriesOptions, frozen=True, kw_only=True):
    """The keys of the unit ``series``."""

    constant: Annotated[Quantity | None, Param("One value for the whole run.")] = None
    values: Annotated[
        tuple[Quantity, ...], Param("A list of values: one for each `interval`, or one at each of `times`.")
    ] = ()
    times: Annotated[tuple[Duration, ...], Param("The time of each of `values` since the run's start.")] = ()

    def problems(self) -> Iterator[Problem]:
        if (self.file is not None) + (self.constant is not None) + bool(self.values) != 1:
            yield Problem("file", "a series has one source", "Give one of file, values and constant.")
        elif self.values and not self.times and self.interval is None:
            yield Problem("values", "do not say when they hold", 'Add interval = "1 h", or a list of times.')
        elif self.times and len(self.times) != len(self.values):
            yield Problem("times", f"has {len(self.times)} times for {len(self.values)} values", "Give one for each.")
        elif self.times and (self.times[0] or any(b <= a for a, b in itertools.pairwise(self.times))):
            yield Problem("times", "must start at 0 and rise", 'Write them like ["0 h", "6 h", "18 h"].')
        elif self.times and self.repeat and self.interval is None and len(self.times) < 2:
            yield Problem(
                "repeat", "needs a last time, at which the list starts again", "Add one, or leave repeat out."
            )
        if self.file is None and self.stamp == "end":
            yield Problem("stamp", "cannot be 'end' for a list", 'Use "start" to hold each value, or "instant".')
        if self.interval and self.interval * max(len(self.values), 1) > LONGEST:
            yield Problem("interval", "makes the list longer than 200 years", "Give a shorter one.")

    def unused(self) -> Iterator[tuple[str, str]]:
        yield from self._unused_without_file("unit", "stamp", "interval", "repeat")
        if self.constant is not None:
            yield from ((key, "the series is a constant") for key in ("stamp", "interval", "repeat", "values", "times"))
        elif self.times and not self.repeat:
            yield "interval", "times says when each value holds, and the list does not repeat"


class SeriesSource(Unit):
    """A signal from a ``file``, from a list of ``values`` or from a ``constant``. Each step gets the mean over it.

    In a list each value holds until the next, or with ``stamp = "instant"`` straight lines join them. After the last of
    ``times`` its value holds for ever; with ``repeat`` the list starts again there, or one ``interval`` later.
    """

    parameters: SeriesParameters
    example = {"constant": "1 m"}
    saved = ()

    @functools.cached_property
    def record(self) -> Series | None:
        """The file, if there is one."""
        return read_series(self.parameters) if self.parameters.file else None

    @functools.cached_property
    def listed(self) -> tuple[Curve, str | None]:
        """The values in the scenario, and their unit."""
        parameters = self.parameters
        quantities = parameters.values or (parameters.constant or Quantity(0.0),)
        written = parameters.unit or next((quantity.unit for quantity in quantities if quantity.unit), None)
        try:
            measure = user_measure(written) if written else None
            unit, factor = (measure.unit, measure.factor) if measure else (None, 1.0)
            left = np.array([q.value * factor if q.unit in (None, written) else q.to(unit) for q in quantities])
        except InputError as error:
            key = "unit" if parameters.unit else "values" if parameters.values else "constant"
            raise InputError(error.problems[0].cause, error.problems[0].mend, place=key) from error
        interval = parameters.interval or 0
        times = np.array(parameters.times or np.arange(len(left)) * interval, np.int64)
        lasts = (parameters.times and not parameters.repeat) or not parameters.values
        ends = np.append(times[1:], LONGEST + 1 if lasts else times[-1] + interval)
        right = np.append(left[1:], left[0 if parameters.repeat else -1]) if parameters.stamp == "instant" else left
        return Curve.of_pieces(times, ends, left, right), unit

    def describe(self) -> Description:
        unit = self.record.unit if self.record else self.listed[1]
        return Description(
            outputs={"out": Output(unit, "The mean over the step.")},
            plots=(Plot("Series", ("out",), rank=15),) if self.parameters.constant is None else (),
            facts=self.record.facts(self.parameters) if self.record else {},
        )

    def check(self) -> Iterator[Problem]:
        if self.record:
            if self.record.unit is None:
                self.context.warn(
                    f'The unit of {self.record.label} is unknown, so no link converts it. Set unit = "...".'
                )
            yield from run_problems(self.record, self.parameters, self.context)
        elif not self.parameters.repeat and (end := int(self.listed[0].edges[-1])) < self.context.until:
            yield Problem(
                "values", f"end at {format_duration(end)}, before the run does", "Add more, or set repeat = true."
            )

    def initialize(self) -> None:
        parameters, context = self.parameters, self.context
        curve = playable(self.record.curve, parameters) if self.record else self.listed[0]
        origin = find_origin(self.record, parameters, context) if self.record else 0
        self.player = Player([curve], origin, context.step, parameters.repeat)

    def start_values(self) -> dict[str, float]:
        return {"out": float(self.player.value_at_start()[0])}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        self.player.fill(time, outputs["out"].reshape(n, 1))
