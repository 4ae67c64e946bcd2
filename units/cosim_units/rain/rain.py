"""The rain unit."""

import datetime
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from cosim import HOUR, Criterion, Description, Duration, Output, Param, Parameters, Plot, Problem, Rows, Unit
from cosim_units.rain.generator import add_depth, generate

Monthly = float | tuple[float, ...]
MONTHLY_KEYS = ("dry_to_wet", "wet_to_wet", "shape", "scale")


class RainParameters(Parameters, frozen=True, kw_only=True):
    period: Annotated[Duration, Param("Generator: how long one dry or wet state lasts.", above=0)] = HOUR
    dry_to_wet: Annotated[
        Monthly, Param("Generator: chance of a wet period after a dry one.", minimum=0, maximum=1)
    ] = 0.02
    wet_to_wet: Annotated[
        Monthly, Param("Generator: chance of a wet period after a wet one.", minimum=0, maximum=1)
    ] = 0.8
    shape: Annotated[Monthly, Param("Generator: shape of the gamma distribution of intensity.", above=0)] = 0.455
    scale: Annotated[Monthly, Param("Generator: scale of that distribution.", "mm/h", above=0)] = 2.037

    def problems(self) -> Iterator[Problem]:
        for key in MONTHLY_KEYS:
            if isinstance(values := getattr(self, key), tuple) and len(values) != 12:
                yield Problem(key, f"has {len(values)} values", "Give one value, or 12 from January to December.")


class Rain(Unit):
    """Rain from a generator."""

    parameters: RainParameters
    saved = ("wet", "depth")

    def describe(self) -> Description:
        return Description(
            outputs={"intensity": Output("mm/h", "Mean rain intensity over the step.")},
            plots=(Plot("Rain", ("intensity",), "area", rank=10),),
        )

    def initialize(self) -> None:
        self.wet, self.depth = False, 0.0
        self.monthly = np.column_stack([np.broadcast_to(getattr(self.parameters, key), 12) for key in MONTHLY_KEYS])
        self.key = self.context.stream()
        since = self.context.start.replace(tzinfo=None) - datetime.datetime(1970, 1, 1)
        self.start = since // datetime.timedelta(microseconds=1) * 1000

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        step, intensity = self.context.step, outputs["intensity"]
        self.wet = generate(self.monthly, self.key, self.parameters.period, self.start, time, step, self.wet, intensity)
        self.depth = add_depth(self.depth, intensity, step / HOUR)

    def reset_criteria(self) -> None:
        self.depth = 0.0

    def criteria(self) -> dict[str, Criterion]:
        return {"depth_mm": Criterion(self.depth, "mm", "Depth of rain.", headline=True)}
