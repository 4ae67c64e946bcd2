"""A unit of your own: a valve that opens with the level, and moves no faster than its motor can."""

from typing import Annotated

from cosim import Input, Output, Param, Parameters, StepUnit


class Settings(Parameters, frozen=True, kw_only=True):
    full: Annotated[float, Param("Level at which the valve is wide open.", "m", above=0)] = 5.0


class SlowValve(StepUnit):
    parameters: Settings
    inputs = {"level": Input("m", measurement=True)}
    outputs = {"out": Output("1")}
    opening = 0.5

    def step(self, time, level):
        wanted = min(max(level / self.parameters.full, 0.4), 1.0)
        self.opening += min(max(wanted - self.opening, -0.05), 0.05)
        return {"out": self.opening}
