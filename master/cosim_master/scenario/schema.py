"""The tables of a scenario file."""

import datetime
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from cosim import MINUTE, SECOND, Duration, InputError, Param, Parameters, Problem, Quantity
from cosim.quantities import conversion
from cosim.sensors import Sensor
from cosim_master.plan.criterion_limit import parse_limit

FORMAT = 1
SECTIONS = ("run", "record", "units", "links", "events")
STUDY_SECTIONS = ("report", "calibration")
"""They change no result. A unit may have one of these names, and `--set` then means the unit."""
TOP_LEVEL = ("format", "description", "extends", *SECTIONS, *STUDY_SECTIONS)


class Run(Parameters, frozen=True, kw_only=True):
    """The table `[run]`."""

    start: Annotated[datetime.datetime, Param("Calendar time of the start.")] = datetime.datetime(2024, 7, 1)
    duration: Annotated[Duration, Param("Simulated time, warm-up included. Give this or `end`.", above=0)]
    end: Annotated[
        str | datetime.datetime | None, Param("Calendar time of the end. A date without a time is the run's last day.")
    ] = None
    step: Annotated[Duration, Param("The step of every unit that has none of its own.", above=0)] = MINUTE
    warmup: Annotated[Duration, Param("The first part of the run, which the criteria leave out.")] = 0
    seed: Annotated[int, Param("Seed of all random streams.", minimum=0, maximum=2**63 - 1)] = 0
    deadline: Annotated[Duration, Param("Wall-clock time that one call to a unit may take.", above=0)] = 10 * MINUTE
    timeout: Annotated[
        Duration, Param("Wall-clock time that a worker may stay silent, or take to come.", minimum=SECOND)
    ] = MINUTE
    checkpoint: Annotated[Duration, Param("Wall-clock time between checkpoints; 0 for none.")] = MINUTE
    restarts: Annotated[int, Param("How often to go on from a checkpoint after losing a worker.", minimum=0)] = 0


class Record(Parameters, frozen=True, kw_only=True):
    """The table `[record]`."""

    signals: Annotated[
        list[str] | None,
        Param("What to store: units, ports or signals, with * as a wildcard. Default: the usual outputs."),
    ] = None
    every: Annotated[Duration | None, Param("The interval of the stored rows. Default: each unit's step.", above=0)] = (
        None
    )


class Report(Parameters, frozen=True, kw_only=True):
    """The table `[report]`."""

    title: Annotated[str | None, Param("The page's heading. Default: the scenario's name.")] = None
    flow_unit: Annotated[str | None, Param('The unit of flows on the page, such as "L/s" or "MGD".')] = None
    names: Annotated[dict[str, str], Param("Plain names for units and overflow points.")] = {}
    limits: Annotated[list[str], Param('Limits to give a verdict on, such as "overflow.tank.count_12_24 <= 10".')] = []
    baseline_without: Annotated[
        list[str], Param("Also run the scenario without these units, such as a controller, and show both results.")
    ] = []

    def problems(self) -> Iterator[Problem]:
        checks = {f"limits[{at}]": functools.partial(parse_limit, text) for at, text in enumerate(self.limits, start=1)}
        for key, check in (checks | {"flow_unit": lambda: conversion("m3/d", self.flow_unit)}).items():
            try:
                check()
            except InputError as error:
                yield error.problems[0].under(key)


class Calibration(Parameters, frozen=True, kw_only=True):
    """The table `[calibration]`, for `cosim calibrate scenario`."""

    ranges: Annotated[dict[str, Any], Param('The keys to fit, each with its range: "town.area" = "50..300 ha".')] = {}
    meters: Annotated[list[str] | None, Param("The meters to fit to. Default: all.")] = None


class Placing(Parameters, frozen=True, kw_only=True):
    """The keys of `[units.NAME]` that every type has."""

    type: Annotated[str, Param("A registered type, `file.py:Class` or `package.module:Class`.")]
    step: Annotated[Duration | None, Param("This unit's step.", above=0)] = None
    worker: Annotated[str | None, Param("Units that name one worker share a process.")] = None
    start_from: Annotated[Path | None, Param("A results folder: start from this unit's final state there.")] = None


class Link(Parameters, frozen=True, kw_only=True):
    """An entry of `[[links]]`."""

    source: Annotated[str, Param("`unit.port`, or one element such as `unit.port.flow`.", key="from")]
    target: Annotated[str, Param("`unit.input`.", key="to")]
    name: Annotated[str | None, Param("For `--set links.NAME.KEY=VALUE`.")] = None
    delay: Annotated[Duration | None, Param("Transport time, of any length.")] = None
    length: Annotated[
        float | None, Param("With section and mean_flow, this gives the delay.", "m", above=0, plausible=(20, 2e5))
    ] = None
    section: Annotated[float | None, Param("Wetted cross-section.", "m2", above=0, plausible=(0.005, 2000))] = None
    mean_flow: Annotated[
        float | None, Param("The flow that sets the velocity.", "m3/d", above=0, plausible=(20, 1e9))
    ] = None
    initial: Annotated[
        Quantity | list[Quantity] | dict[str, Quantity] | None,
        Param("What fills the delay at the start: a value, or for water a table of flow, components and temperature."),
    ] = None
    ahead: Annotated[Duration | None, Param("Makes the link a forecast over this time.", above=0)] = None
    resolution: Annotated[Duration | None, Param("A forecast's row length. Default: the source's step.", above=0)] = (
        None
    )
    sensor: Annotated[Sensor | None, Param("A sensor at the source.")] = None
    iterate: Annotated[bool, Param("Repeat each step of the loop that this link closes, until its units agree.")] = (
        False
    )
    tolerance: Annotated[
        float | None,
        Param("How well they must agree, relative to each value. Default: 1e-6.", "1", above=0, maximum=0.1),
    ] = None

    def problems(self) -> Iterator[Problem]:
        if self.iterate and (self.delay or self.length or self.sensor or self.ahead):
            cause = "a link with a delay, a sensor or a forecast has nothing to agree on within a step"
            yield Problem("iterate", cause, "Remove this key, or put it on a plain link of the loop.")
        if self.tolerance and not self.iterate:
            yield Problem("tolerance", "only an iterated link has one", "Add iterate = true, or remove this key.")
        pipe = {"length": self.length, "section": self.section, "mean_flow": self.mean_flow}
        absent = [key for key, value in pipe.items() if value is None]
        if len(absent) < len(pipe) and self.delay is not None:
            yield Problem("delay", "the delay is given twice", "Keep either delay, or length, section and mean_flow.")
        elif 0 < len(absent) < len(pipe):
            yield Problem(absent[0], "is missing", "A delay from the pipe needs length, section and mean_flow.")
        if self.resolution and not self.ahead:
            yield Problem("resolution", "only a forecast has one", "Add ahead, or remove this key.")
        if self.ahead and self.sensor:
            yield Problem("sensor", "a forecast has no sensor", "Remove ahead or sensor.")

    def unused(self) -> Iterator[tuple[str, str]]:
        if not (self.delay or self.length):
            yield "initial", "it fills a delay, and this link has none"


class Threshold(Parameters, frozen=True, kw_only=True):
    """An event's `when`."""

    signal: Annotated[str, Param("What is watched, named as a link's source.")]
    above: Annotated[Quantity | None, Param("Fire when the signal passes this upwards.")] = None
    below: Annotated[Quantity | None, Param("Fire when the signal passes this downwards.")] = None
    hysteresis: Annotated[Quantity, Param("How far the signal must go back before it can fire again.")] = Quantity(0.0)
    period: Annotated[Duration | None, Param("Time between checks. Default: the run's step.", above=0)] = None
    sensor: Annotated[Sensor | None, Param("A sensor on the signal.")] = None

    def problems(self) -> Iterator[Problem]:
        if (self.above is None) == (self.below is None):
            yield Problem("", "needs one threshold", "Give either above or below.")
        if self.hysteresis.value < 0:
            yield Problem("hysteresis", f"{self.hysteresis} is negative", "Give zero or more.")


class Fault(Parameters, frozen=True, kw_only=True):
    """A fault of the sensor or actuator on one input."""

    kind: Annotated[Literal["stuck", "dropout", "bias", "drift", "gain"], Param("What goes wrong.")]
    value: Annotated[
        Quantity | None,
        Param("Where it sticks (default: its last value), the bias, the drift in one day, or the factor."),
    ] = None

    def problems(self) -> Iterator[Problem]:
        if self.value is None and self.kind in ("bias", "drift", "gain"):
            yield Problem("value", "is missing", f"Give the size of the {self.kind}.")
        if self.value is not None and self.kind == "dropout":
            yield Problem("value", "a dropout has none", 'Remove it, or use kind = "stuck".')


class Event(Parameters, frozen=True, kw_only=True):
    """An entry of `[[events]]`."""

    name: Annotated[str | None, Param("For the log, and for `--set events.NAME.KEY=VALUE`.")] = None
    at: Annotated[Duration | datetime.datetime | None, Param("Time since the start, or a calendar time.")] = None
    every: Annotated[Duration | None, Param("Repeat at this interval, from `at` or the start.", above=0)] = None
    until: Annotated[Duration | datetime.datetime | None, Param("No repetition after this time.")] = None
    when: Annotated[Threshold | None, Param("Fire when a signal crosses a threshold.")] = None
    set: Annotated[dict[str, Any], Param("Inputs and tunable parameters, with their new values.")] = {}
    release: Annotated[list[str] | str, Param("Inputs to hand back to their links, and parameters to restore.")] = []
    fault: Annotated[dict[str, Any], Param("Inputs, each with the fault that starts.")] = {}
    repair: Annotated[list[str] | str, Param("Inputs whose fault ends.")] = []
    lasts: Annotated[Duration | None, Param("End `set` and `fault` after this time.", above=0)] = None

    def problems(self) -> Iterator[Problem]:
        timed = self.at is not None or self.every is not None
        if timed == (self.when is not None):
            yield Problem("", "needs one kind of time", "Give at, every, or both; or else when.")
        if self.until is not None and self.every is None:
            yield Problem("until", "only a repeated event has an end", "Add every, or use lasts.")
        if not (self.set or self.release or self.fault or self.repair):
            yield Problem("", "does nothing", "Add set, release, fault or repair.")
        if self.lasts and self.every and self.lasts >= self.every:
            yield Problem("lasts", "is not shorter than every", "Shorten it.")

    def unused(self) -> Iterator[tuple[str, str]]:
        if not (self.set or self.fault):
            yield "lasts", "it ends only a set or a fault"
