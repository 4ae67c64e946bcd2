"""The unit ``influent-watch``."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from cosim import MINUTE, Criterion, Description, Input, Output, Param, Parameters, Plot, Problem, Rows, Unit
from cosim_units.influent.faults import CAUSES, find_faults, new_state, settings_for


class WatchParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``influent-watch``."""

    deviation: Annotated[float, Param("Standard deviation of a healthy sensor around the model.", "g/m3", above=0)]
    valid: Annotated[
        tuple[float, float], Param("A reading must lie between these two.", "g/m3", minimum=-math.inf, maximum=math.inf)
    ] = (0.0, math.inf)

    def problems(self) -> Iterator[Problem]:
        if self.valid[0] >= self.valid[1]:
            yield Problem("valid", "is empty", "Give the lower end first.")


class InfluentWatch(Unit):
    """Watches a concentration sensor against a model, as ``cosim influent watch`` does for a file.

    It raises the alarm when three quarters of the last hour's readings are missing, out of range or more than three
    standard deviations from the model, or when the sensor stands still for three hours while the model moves.
    Each alarm and its end go to the event log.
    """

    parameters: WatchParameters
    example = {"deviation": 4}
    saved = ("state", "fault", "alarms", "steps_in_alarm")

    def describe(self) -> Description:
        return Description(
            inputs={
                "measured": Input("g/m3", "The sensor.", measurement=True, may_be_missing=True),
                "expected": Input("g/m3", "The model's value.", measurement=True),
            },
            outputs={
                "fault": Output(
                    "1", "0 none, 1 missing, 2 out of range, 3 flat line, 4 far from the model.", discrete=True
                )
            },
            step=5 * MINUTE,
            plots=(Plot("Sensor fault", ("fault",), "step", rank=80),),
        )

    def initialize(self) -> None:
        dt = self.context.step / MINUTE
        self.settings = settings_for(self.parameters.deviation, *self.parameters.valid, dt)
        self.state, self.fault, self.alarms, self.steps_in_alarm = new_state(dt), 0, 0, 0

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        faults = outputs["fault"]
        find_faults(self.settings, self.state, inputs["measured"], inputs["expected"], faults)
        if not self.fault and not faults.any():
            return
        for row in np.flatnonzero(np.diff(faults > 0, prepend=self.fault > 0)).tolist():
            code = int(faults[row])
            self.context.log(f"alarm: {CAUSES[code - 1]}" if code else "alarm ends", time + row * self.context.step)
            self.alarms += code > 0
        self.steps_in_alarm += int(np.count_nonzero(faults))
        self.fault = int(faults[-1])

    def reset_criteria(self) -> None:
        self.alarms = self.steps_in_alarm = 0

    def criteria(self) -> dict[str, Criterion]:
        return {
            "alarms": Criterion(self.alarms, "1", "Number of alarms.", headline=True),
            "time_in_alarm": Criterion(self.steps_in_alarm * self.context.step_days, "d", "Time with an alarm."),
        }
