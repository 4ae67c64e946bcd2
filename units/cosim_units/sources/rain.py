"""The rain unit."""

import functools
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np

from cosim import DAY, HOUR, MINUTE, Criterion, Description, Duration, Output, Param, Plot, Problem, Rows, Unit
from cosim.clock import format_duration
from cosim.series import RainOptions, Series, read_rain
from cosim.series.parsing.zones import nanoseconds
from cosim.series.playback import Player, find_origin, playable, run_problems
from cosim_units.sources.design_storm import MOST_BLOCKS, DesignStorm
from cosim_units.sources.rain_generator import add_depth, generate

Monthly = float | tuple[float, ...]
MONTHLY_KEYS = ("dry_to_wet", "wet_to_wet", "shape", "scale")
MOST_PERIODS = 10**9
"""The generator takes some seconds for this many."""


class RainParameters(RainOptions, frozen=True, kw_only=True):
    """The keys of the unit ``rain``."""

    storm: Annotated[DesignStorm | None, Param("A design storm, with dry weather around it.")] = None
    factor: Annotated[float, Param("Multiplies all rain, as for a future climate.", minimum=0, plausible=(0.2, 5))] = (
        1.0
    )
    outside: Annotated[
        Literal["refuse", "dry"], Param("What to do where the run begins before the file or ends after it.")
    ] = "refuse"
    period: Annotated[
        Duration, Param("Generator: how long one dry or wet state lasts.", above=0, plausible=(MINUTE, DAY))
    ] = HOUR
    dry_to_wet: Annotated[
        Monthly, Param("Generator: chance of a wet period after a dry one.", minimum=0, maximum=1)
    ] = 0.02
    wet_to_wet: Annotated[
        Monthly, Param("Generator: chance of a wet period after a wet one.", minimum=0, maximum=1)
    ] = 0.8
    shape: Annotated[
        Monthly, Param("Generator: shape of the gamma distribution of intensity.", above=0, plausible=(0.05, 50))
    ] = 0.455
    scale: Annotated[
        Monthly, Param("Generator: scale of that distribution.", "mm/h", above=0, plausible=(0.01, 50))
    ] = 2.037

    def problems(self) -> Iterator[Problem]:
        if self.storm and self.file:
            yield Problem("storm", "the rain has a file as well", "Keep either file or storm.")
        for key in MONTHLY_KEYS:
            if isinstance(values := getattr(self, key), tuple) and len(values) != 12:
                yield Problem(key, f"has {len(values)} values", "Give one value, or 12 from January to December.")
        if self.file is None and (self.value or self.unit or self.time or self.stamp):
            yield Problem("file", "is missing, though options for reading one are set", "Name the file of rain.")

    def unused(self) -> Iterator[tuple[str, str]]:
        yield from self._unused_without_file()
        if self.file is None or self.repeat:
            yield "outside", "the file repeats" if self.file else "there is no file to read"
        if self.file or self.storm:
            source = "file" if self.file else "storm"
            reason = f"the rain comes from the {source}, not from the generator. To scale it, set factor"
            yield from ((key, reason) for key in ("period", *MONTHLY_KEYS))


class Rain(Unit):
    """Rain that is uniform over the area, from a ``file``, a design ``storm``, or else a generator.

    A file may hold intensities, depths, tips or a running total. Each step gets the mean over it, so the depth is kept.

    The generator (Saagi et al. 2016) is a Markov chain of dry and wet periods, with an independent gamma intensity in
    each wet one. Each of its parameters is one value, or twelve from January on; ``cosim calibrate rain`` fits them.
    The defaults are assumed, and give about 740 mm a year. It makes fewer cloudbursts than real weather does.
    """

    parameters: RainParameters
    saved = ("wet", "depth")

    @functools.cached_property
    def record(self) -> Series | None:
        """The file, if there is one."""
        return read_rain(self.parameters) if self.parameters.file else None

    def describe(self) -> Description:
        return Description(
            outputs={"intensity": Output("mm/h", "Mean rain intensity over the step.")},
            plots=(Plot("Rain", ("intensity",), "area", rank=10),),
            facts=self.record.facts(self.parameters) if self.record else {},
        )

    def check(self) -> Iterator[Problem]:
        if self.record:
            yield from run_problems(
                self.record, self.parameters, self.context, dry_outside=self.parameters.outside == "dry"
            )
        elif storm := self.parameters.storm:
            if storm.start + storm.duration > self.context.duration:
                yield Problem("storm", "ends after the run does", "Lengthen the run, with time for the runoff as well.")
            elif storm.duration > MOST_BLOCKS * self.context.step:
                yield Problem("storm.duration", f"spans over {MOST_BLOCKS:,} steps", "Give a longer step.")
            elif storm.start < self.context.warmup:
                self.context.warn("the storm begins in the warm-up, which the criteria leave out. Set storm.start")
        elif self.context.until // self.parameters.period > MOST_PERIODS:
            cause = f"{format_duration(self.parameters.period)} gives the run more than {MOST_PERIODS:,} periods"
            yield Problem("period", cause, 'Give a longer one, such as "10 min".')

    def initialize(self) -> None:
        parameters, context = self.parameters, self.context
        self.wet, self.depth, self.player = False, 0.0, None
        if self.record:
            origin = find_origin(self.record, parameters, context)
            self.player = Player([playable(self.record.curve, parameters)], origin, context.step, parameters.repeat)
        elif parameters.storm:
            self.player = Player([parameters.storm.intensity(context.step)], 0, context.step, False)
        self.monthly = np.column_stack([np.broadcast_to(getattr(parameters, key), 12) for key in MONTHLY_KEYS])
        self.key, self.start = context.stream(), nanoseconds(context.start.replace(tzinfo=None))

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        step, intensity = self.context.step, outputs["intensity"]
        if self.player:
            self.player.fill(time, intensity.reshape(n, 1))
        else:
            period = self.parameters.period
            self.wet = generate(self.monthly, self.key, period, self.start, time, step, self.wet, intensity)
        if self.parameters.factor != 1.0:
            intensity *= self.parameters.factor
        self.depth = add_depth(self.depth, intensity, step / HOUR)

    def reset_criteria(self) -> None:
        self.depth = 0.0

    def criteria(self) -> dict[str, Criterion]:
        return {"depth_mm": Criterion(self.depth, "mm", "Depth of rain.", headline=True)}
