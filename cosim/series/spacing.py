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
    if (steps == steps[0]).all():
        return Spacing(int(steps[0]), True)
    usual = int(np.quantile(steps, 0.5, method="lower"))
    near = np.abs(steps - usual) <= 0.11 * usual
    multiples = np.abs(steps / usual - np.rint(steps / usual)) < 0.11
    mostly = near.mean() >= 0.5 and steps[near].sum() > 0.6 * steps.sum() and multiples.all()
    return Spacing(usual, bool(near.mean() >= 0.9 or mostly))


def without_repeats(record: Record, values: Array, label: str, rule: str | None) -> tuple[Times, Array]:
    """The rows with each stamp once. Rows that share a stamp must agree or lack a value, unless a ``rule`` chooses."""
    times = record.times
    if (steps := np.diff(times)).all():
        return times, values
    starts = np.flatnonzero(np.append(True, steps != 0))
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    if len(clashes := starts[low < high]) and rule is None:
        row, lines = clashes[0], record.lines
        cause = (
            f"{record.clock.show(times[row])} comes again with another value of {label} (first on line {lines[row]})"
        )
        if not record.clock.zone and not record.clock.elapsed_unit and _is_night_of_change(int(times[row])):
            mend = 'If the clock went back there, set the zone, such as zone = "Europe/Berlin". Otherwise say'
        elif len(clashes) > 0.3 * len(starts):
            mend = (
                'If another column holds the rest of the time, name them all: time = "COLUMN,COLUMN". If one tells '
                'several records apart, set where = "COLUMN=VALUE". Otherwise say'
            )
        else:
            mend = "Remove one of the rows, or say"
        mend += ' which value counts: duplicates = "last", "first" or "mean".'
        raise record.findings.error("zone" if "zone" in mend else "duplicates", cause, mend, lines[row + 1])
    reason, known = "only repeat another", ~np.isnan(values)
    if len(clashes):
        reason, rows = f"share a stamp, where the {rule} counts", np.where(known, np.arange(len(values)), np.nan)
        if rule == "mean":
            chosen = np.add.reduceat(np.nan_to_num(values), starts) / np.maximum(np.add.reduceat(known, starts), 1)
        else:
            row_of = (np.fmin if rule == "first" else np.fmax).reduceat(rows, starts)
            chosen = values[np.nan_to_num(row_of).astype(np.int64)]
        low = np.where(low < high, chosen, low)
    record.findings.account.leave_rows(len(times) - len(starts), reason)
    record.findings.warn(f"left out {counted(len(times) - len(starts), 'row')} that {reason}.")
    return times[starts], low


def heartbeat(times: Times, rain: Array) -> int | None:
    """The step at which a gauge writes while it is dry, if it does so and yet falls silent somewhere."""
    steps = np.diff(times)
    dry = steps[(rain[1:] == 0) & (rain[:-1] == 0)]
    if len(dry) < 5:
        return None
    beat = int(np.quantile(dry, 0.5, method="lower"))
    beats, silences = int((np.abs(dry - beat) <= 0.11 * beat).sum()), int((steps > LATE * beat).sum())
    return beat if silences and beats >= max(0.8 * len(dry), 3 * silences) else None


def is_logged_on_change(times: Times, values: Array) -> bool:
    """Whether this is a machine that writes a row when it starts or stops, and at no other time."""
    if len(values) < 4 or (values[1:] == values[:-1]).any() or (values == 0).mean() < 0.3:
        return False
    steps = np.diff(times)
    return bool((np.abs(steps - np.median(steps)) > 0.11 * np.median(steps)).mean() > 0.3)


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
    return bool(end - start == HOUR and _is_night_of_change(start))


def _is_night_of_change(time: int) -> bool:
    moment = np.datetime64(int(time), "ns").astype("datetime64[s]").item()
    return bool(moment.weekday() == 6 and moment.hour <= 3 and moment.month in (3, 4, 9, 10, 11))
