"""Plays curves during a run: where the run lies in the record, and the mean over each step."""

import datetime
from collections.abc import Iterator, Sequence

import numpy as np

from cosim.arrays import Array
from cosim.clock import format_duration, parse_duration
from cosim.context import Context
from cosim.errors import InputError, Problem
from cosim.kernels import kernel
from cosim.series.curve import Curve
from cosim.series.findings import counted
from cosim.series.options import RainOptions, SeriesOptions
from cosim.series.parsing.stamps import Times
from cosim.series.series import Series
from cosim.series.spacing import looks_like_clock_change

LEFT, RIGHT = 0, 1


@kernel
def step_means(edges: Times, ends: Array, period: int, time: int, step: int, means: Array) -> None:
    """Fill row k of ``means`` with the means over step k from ``time``; zero outside the edges.

    ``ends[piece, LEFT or RIGHT, column]`` are the ends of straight pieces. Every column after the first is weighted
    by the first, which makes loads of a flow and its concentrations. A ``period`` above zero repeats the curve.
    """
    for row in range(len(means)):
        means[row] = 0.0
        now = time + row * step
        now = edges[0] + (now - edges[0]) % period if period else now
        end = now + step
        piece, above = 0, len(edges)
        while above - piece > 1:
            middle = (piece + above) // 2
            piece, above = (middle, above) if edges[middle] <= now else (piece, middle)
        while piece < len(ends) and edges[piece] < end:
            start, length = edges[piece], edges[piece + 1] - edges[piece]
            low, high = max(now, start), min(end, start + length)
            share, centre, width = (
                (high - low) / step,
                ((low - start) + (high - start)) / 2 / length,
                (high - low) / length,
            )
            weight, weight_rise = 1.0, 0.0
            for column in range(means.shape[1]):
                rise = ends[piece, RIGHT, column] - ends[piece, LEFT, column]
                value = ends[piece, LEFT, column] + rise * centre
                # The exact mean of the product of two straight lines.
                means[row, column] += share * (weight * value + weight_rise * rise * width * width / 12)
                if column == 0:
                    weight, weight_rise = value, rise
            piece += 1
            if period and piece == len(ends):
                piece, now, end = 0, now - period, end - period


class Player:
    """Gives the step means of curves that share a clock. ``origin`` is the time on it of the run's start."""

    def __init__(self, curves: Sequence[Curve], origin: int, step: int, repeat: bool) -> None:
        first, last = max(int(c.edges[0]) for c in curves), min(int(c.edges[-1]) for c in curves)
        edges = curves[0].edges
        if any(not np.array_equal(curve.edges, edges) for curve in curves):
            edges = np.unique(np.concatenate([curve.edges for curve in curves]))
            edges = edges[(edges >= first) & (edges <= last)]
            curves = [curve.cut_at(edges) for curve in curves]
        self.edges, self.ends = np.array(edges), np.empty((len(edges) - 1, 2, len(curves)))
        for column, curve in enumerate(curves):
            self.ends[:, LEFT, column], self.ends[:, RIGHT, column] = curve.left, curve.right
        self.period, self.origin, self.step = last - first if repeat else 0, origin, step

    def fill(self, time: int, means: Array) -> None:
        """Fill ``means`` (steps by curves) from ``time``, in nanoseconds since the run's start."""
        step_means(self.edges, self.ends, self.period, self.origin + time, self.step, means)

    def value_at_start(self) -> Array:
        """The values at the run's start."""
        means = np.empty((1, self.ends.shape[2]))
        step_means(self.edges, self.ends, self.period, self.origin, 1, means)
        row: Array = means[0]
        return row


def playable(curve: Curve, options: SeriesOptions) -> Curve:
    """The curve with its gaps filled as the options say. Refused gaps lie outside the run: see ``run_problems``."""
    return curve.filled("zero" if options.gaps == "refuse" else options.gaps)


def find_origin(series: Series, options: SeriesOptions, context: Context) -> int:
    """The time of the record that plays at the run's start.

    Dates play on their own day. If the run and the record have no moment in common, the record plays from its
    beginning, and ``run_problems`` warns of it.
    """
    first, last = int(series.curve.edges[0]), int(series.curve.edges[-1])
    if options.begin is not None:
        return first if str(options.begin).casefold() == "first" else _stated_origin(series, str(options.begin))
    if series.clock.elapsed_unit:
        return 0
    origin = series.clock.time_of(context.start)
    return origin if origin < last and origin + context.until > first else first


def _stated_origin(series: Series, begin: str) -> int:
    try:
        if series.clock.elapsed_unit:
            return 0 if begin == "0" else parse_duration(begin)
        return series.clock.time_of(datetime.datetime.fromisoformat(begin))
    except (InputError, ValueError):
        mend = f'Write "first", or a time like "{series.clock.show(series.times[0])}".'
        raise series.findings.error("begin", f"'{begin}' is no time of this record", mend) from None


def run_problems(
    series: Series, options: SeriesOptions, context: Context, *, dry_outside: bool | None = None
) -> Iterator[Problem]:
    """What keeps a series from feeding this run. Its warnings go to ``context``.

    ``dry_outside`` is whether the user takes the time around the record as dry. None if the unit offers no such choice.
    """
    origin, findings, show = find_origin(series, options, context), series.findings.copy(), series.clock.show
    first, last, end = int(series.curve.edges[0]), int(series.curve.edges[-1]), origin + context.until
    errors = []
    if not series.clock.elapsed_unit and options.begin is None:
        if origin != series.clock.time_of(context.start):
            findings.warn(
                f"the record ({show(first)} to {show(last)}) lies outside the run, so it plays from its beginning at "
                f"{context.start.isoformat()}. To give the run the record's dates, set run.start = {show(first)}. "
                'To keep it as it is, set begin = "first".'
            )
        elif context.start.tzinfo and not series.clock.zone:
            findings.warn(
                'its stamps have no zone, and are taken to be on the run\'s clock. Otherwise set zone = "...".'
            )
    if not options.repeat and not dry_outside:
        or_dry = "" if dry_outside is None else ' If no rain fell then, as around one storm, set outside = "dry".'
        if origin < first - series.dry_beyond:
            mend = "" if series.clock.elapsed_unit else f"Set run.start = {show(first)}, or move the record: "
            cause = f"the data begin at {show(first)}, after the run does ({show(origin)})"
            errors.append(findings.error("file", cause, f'{mend}{"s" if mend else "S"}et begin = "first".{or_dry}'))
        ahead = context.until - context.duration
        if isinstance(options, RainOptions) and end - ahead <= last < end:
            findings.warn(f"ends at {show(last)}, so a forecast that looks beyond the run's end sees no rain there.")
            end = last
        if end > last + series.dry_beyond:
            fits = (last - max(origin, first) - ahead) // context.step * context.step
            mend = f'Shorten the run to "{format_duration(fits)}"' if fits > 0 else "Begin earlier"
            what = "the run and its forecast do" if ahead else "the run does"
            cause = f"the data end at {show(last)}, before {what} ({show(end)})"
            errors.append(findings.error("file", cause, f"{mend}, or set repeat = true.{or_dry}"))
        if not errors and (origin < first or end > last):
            findings.warn(
                f"has no row for dry periods, so the run is taken as dry before {show(first)} and after {show(last)}."
            )
    if len(gaps := _gaps_in_run(series, origin, end, options.repeat)):
        start, stop = gaps[0]
        total = format_duration(int((gaps[:, 1] - gaps[:, 0]).sum()))
        cause = f"column {series.label} has {counted(len(gaps), 'gap')} in the run ({total} in all), "
        cause += f"the first from {show(start)} to {show(stop)}"
        mend = 'Fill them with gaps = "zero", "hold" or "linear".'
        if not series.clock.zone and any(looks_like_clock_change(*gap) for gap in gaps[:1000]):
            mend += ' If the clock went forward, set the zone, such as zone = "Europe/Berlin".'
        if options.gaps == "refuse":
            errors.append(findings.error("gaps", cause, mend))
        else:
            findings.warn(f"{cause}. They are filled by the rule '{options.gaps}'.")
    for warning in findings.warnings:
        context.warn(warning)
    for error in errors:
        yield from error.problems


def _gaps_in_run(series: Series, origin: int, end: int, repeat: bool) -> Times:
    gaps, first = series.curve.gaps(), int(series.curve.edges[0])
    period = int(series.curve.edges[-1]) - first
    turns = (origin - first) // period * period if repeat else 0
    origin, end = origin - turns, end - turns
    met = (gaps[:, 1] > origin) & (gaps[:, 0] < end)
    return gaps[met | (gaps[:, 0] + period < end)] if repeat else gaps[met]
