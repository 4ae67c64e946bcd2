"""How long each row lasts: the step of a record, its repeated stamps and the rows that it lacks."""

import dataclasses

import numpy as np

from cosim.arrays import Array
from cosim.clock import HOUR, format_duration
from cosim.series.curve import Curve
from cosim.series.findings import counted
from cosim.series.parsing.record import Record
from cosim.series.parsing.stamps import Times

LATE = 1.5
"""A row that comes up to this many steps after the last one is late, and leaves no gap."""


@dataclasses.dataclass(frozen=True)
class Spacing:
    """The usual step, and whether the record keeps to it, so that a longer one is a gap."""

    step: int
    regular: bool

    def __str__(self) -> str:
        return format_duration(self.step) if self.regular else f"irregular, typically {format_duration(self.step)}"


def find_spacing(times: Times, interval: int | None, record: Record) -> Spacing:
    """The spacing of distinct ``times``, unless the user states an ``interval``."""
    steps = np.diff(times)
    if interval:
        return Spacing(interval, True)
    if not len(steps):
        raise record.findings.error("interval", "has one row only", 'Say how long it lasts, such as interval = "1 h".')
    usual = int(np.quantile(steps, 0.5, method="lower"))
    near = np.abs(steps - usual) <= 0.11 * usual
    multiples = np.abs(steps / usual - np.rint(steps / usual)) < 0.11
    mostly = near.mean() >= 0.5 and steps[near].sum() > 0.6 * steps.sum() and multiples.all()
    return Spacing(usual, bool(near.mean() >= 0.9 or mostly))


def without_repeats(record: Record, values: Array, label: str) -> tuple[Times, Array]:
    """The rows with each stamp once. Rows that share a stamp must agree, or lack a value."""
    times = record.times
    starts = np.flatnonzero(np.append(True, np.diff(times) != 0))
    if len(starts) == len(times):
        return times, values
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    if len(clashes := starts[low < high]):
        row, lines = clashes[0], record.lines
        cause = (
            f"{record.clock.show(times[row])} comes again with another value of {label} (first on line {lines[row]})"
        )
        mend = (
            'If the clock went back there, set the zone, such as zone = "Europe/Berlin". If the file holds several '
            'stations, set where = "COLUMN=VALUE". Otherwise remove one of the rows.'
        )
        raise record.findings.error("zone", cause, mend, lines[row + 1])
    record.findings.warn(f"left out {counted(len(times) - len(starts), 'row')} that only repeat another.")
    return times[starts], low


def row_spans(times: Times, spacing: Spacing, stamp: str, *, strict: bool = False) -> tuple[Times, Times]:
    """When each row starts and ends. With ``strict``, no row lasts over a step, as when dry steps have no row."""
    steps = np.diff(times)
    if strict:
        steps = np.minimum(steps, spacing.step)
    elif spacing.regular:
        steps = np.where(steps > LATE * spacing.step, spacing.step, steps)
    # An irregular record has no step to give its last row, which only closes it.
    outer = spacing.step if spacing.regular or strict else 0
    if stamp == "end":
        return times - np.append(outer, steps), times
    return times, times + np.append(steps, outer)


def curve_of(times: Times, values: Array, spacing: Spacing, stamp: str, repeat: bool) -> Curve:
    """Values that hold over their rows, or spot readings with straight lines between them."""
    starts, ends = row_spans(times, spacing, stamp)
    if stamp != "instant":
        return Curve.of_pieces(starts, ends, values, values)
    following = np.append(values[1:], values[0] if repeat else values[-1])
    joined = np.append(ends[:-1] == starts[1:], True) & ~np.isnan(following) & ~np.isnan(values)
    return Curve.of_pieces(starts, ends, values, np.where(joined, following, values))


def looks_like_clock_change(start: int, end: int) -> bool:
    """Whether a gap is one hour long, in the small hours of a Sunday in spring or autumn."""
    moment = np.datetime64(int(start), "ns").astype("datetime64[s]").item()
    return bool(end - start == HOUR and moment.weekday() == 6 and moment.hour <= 3 and moment.month in (3, 4, 9, 10))
