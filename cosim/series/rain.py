"""Rain as an intensity, as depths, as tips or as a running total, brought to mm/h with its depth kept."""

import dataclasses
import re

import msgspec
import numpy as np

from cosim.arrays import Array
from cosim.clock import DAY, HOUR, MINUTE, format_duration
from cosim.quantities import compatible
from cosim.series import running_total, windows
from cosim.series.curve import Curve
from cosim.series.data_file import open_file
from cosim.series.findings import counted
from cosim.series.memory import remembered
from cosim.series.options import RainOptions
from cosim.series.parsing.measures import Measure, factor_in_words
from cosim.series.parsing.record import Record
from cosim.series.parsing.stamps import Times
from cosim.series.parsing.table import Column, fold
from cosim.series.periods import Periods, stated_periods
from cosim.series.series import Series, known_stamp, stated_measure, user_measure, valid_values
from cosim.series.spacing import LATE, Spacing, curve_of, find_spacing, heartbeat, row_spans, without_repeats

RAIN_NAME = re.compile(
    r"(?i)(?<!d)rain|precip|prcp|neerslag|niederschlag|regen|pluie|pluvi|lluvia|piogg|nederb|chuva|[hq]pcp"
)
_LEVEL_NAME = re.compile(r"(?i)level|stage|height|head|stand|peil|niveau|snow|evap|velo")
_TOTAL_WORDS = re.compile(r"(?i)\(?\b(?:running total|cumulative|accumulated|cum|total)\b\)?,?")
_TOTAL_NAME = re.compile(r"(?i)cum|kum|running|counter")
_DWD_RAIN = ("r1", "rws10", "rs01", "rs05", "rsk", "rs")
_EXTREME = 1000.0
"""mm/h. Over an hour or longer, this is more than twice the world record."""
_WETTEST_YEAR = 5000.0
"""mm. Assumed: few towns get more. Shorter spans may have more than their share, by the power 0.45 of their length."""


def looks_like_rain(column: Column, unit: str | None = None) -> bool:
    """Whether a column's name or unit says that it is rain, and not a level in the same unit."""
    measure = user_measure(_TOTAL_WORDS.sub("", unit)) if unit else column.measure
    if measure is None:
        return bool(RAIN_NAME.search(column.name)) or column.bare_name in _DWD_RAIN
    if RAIN_NAME.search(column.name + column.note) and re.match(r"(?:mm|cm|in|[uµμ]m)\b", measure.unit):
        return True
    return bool(re.match(r"(?:mm|in)\b|L/s/ha", measure.unit)) and not _LEVEL_NAME.search(column.name + column.note)


@remembered
def read_rain(options: RainOptions) -> Series:
    """The rain in ``options.file``. Its curve is in mm/h."""
    file = open_file(options)
    unit, kind = options.unit, options.kind
    if unit and _TOTAL_WORDS.search(unit):
        unit, kind = _TOTAL_WORDS.sub("", unit).strip(), kind or "total"
    per_tip = kind == "tips" or bool(unit and re.search(r"(?i)\btip\b", unit))
    if options.value is None and per_tip and not file.candidates:
        column = Column(-1, "tips", "number", [], "", "")
        record = file.read([])
        record = dataclasses.replace(record, values={-1: np.ones(len(record.times))}, measures={-1: None})
    else:
        column = file.column(options.value, prefer=looks_like_rain)
        record = file.read([column])
    values, measure = valid_values(record, column, options.negative), stated_measure(unit, record, column)
    stamp = options.stamp or record.stamp
    time_name = file.time.own[0].name if file.time.own else ""
    if fold(time_name) == "messdatum" and column.bare_name in _DWD_RAIN:
        record.findings.facts["Convention"] = "Deutscher Wetterdienst: mm, stamped at the end of the interval"
        measure, stamp = (
            measure or Measure("mm", 1.0, "mm"),
            stamp or (None if column.bare_name in ("rs", "rsk") else "end"),
        )
    elif time_name == "YYYYMMDD" and column.name == "RH" and not column.note:
        record.findings.facts["Convention"] = "KNMI: 0.1 mm, and -1 for a trace"
        values, measure = np.where(values == -1, 0.0, values), measure or Measure("mm", 0.1, "0.1 mm")
    elif column.bare_name in ("hpcp", "qpcp", "hourlyprecipitation"):
        record.findings.facts["Convention"] = "NOAA: stamped at the end of the interval"
        stamp = stamp or "end"
    if measure is None:
        mend = 'Set unit = "mm" for the depth of each row, or unit = "mm/h" for an intensity (or in, in/h, "0.1 mm").'
        if factor := factor_in_words(f"{column.name} {column.note}") or record.declared.factor:
            mend = f'It speaks of a factor, so set a unit such as unit = "{factor:.12g} mm" (or in, mm/h, in/h).'
        raise record.findings.error("unit", f"does not state the unit of the rain in column {column.label}", mend)
    if options.interval is None and (step := record.declared.interval):
        steps = np.diff(record.times)
        if (steps == step).any() and not (steps % step).any():
            options = msgspec.structs.replace(options, interval=step)
    reading = _Reading(record, column, options, stamp)
    curve = reading.curve(values, measure, kind, per_tip)
    return Series(
        *(column.label, record.times, values, measure, record.clock, reading.spacing, reading.stamp or "start"),
        *(curve, "mm/h", record.findings, reading.dry_beyond),
    )


class _Reading:
    """The decisions about one column of rain."""

    spacing: Spacing

    def __init__(self, record: Record, column: Column, options: RainOptions, stamp: str | None) -> None:
        self.record, self.column, self.options, self.stamp = record, column, options, stamp
        self.findings, self.dry_beyond = record.findings, 0

    def curve(self, values: Array, measure: Measure, kind: str | None, per_tip: bool) -> Curve:
        is_depth = measure.unit == "mm" or (measure.unit != "mm/h" and compatible(measure.unit, "mm"))
        if not is_depth and not compatible(measure.unit, "mm/h"):
            cause = f"{measure.text} is neither a depth nor an intensity of rain"
            raise self.findings.error("unit", cause, 'Check the column, or set unit = "mm" or unit = "mm/h".')
        if kind == "volume":
            raise self.findings.error("kind", "rain has no kind 'volume'", 'Set kind = "depth".')
        if kind and is_depth == (kind == "intensity"):
            mend = f'Set unit = "{"mm/h" if is_depth else "mm"}", or leave kind out.'
            raise self.findings.error("kind", f"{measure.text} does not fit the kind '{kind}'", mend)
        if is_depth and measure.factor != 1 and (values % 1 > 0).any():
            self.findings.warn(
                f'the values have decimals, and are multiplied by {measure.text}. Is unit = "{measure.unit}" meant?'
            )
        scaled = values * measure.to("mm" if is_depth else "mm/h")[0]
        window = self._window(scaled, kind) if is_depth else None
        if not window and is_depth and (kind == "total" or (kind is None and self._is_total(scaled))):
            curve = self._from_total(scaled)
        elif (negative := values < 0).any():
            row = int(np.argmax(negative))
            mend = f'If that is a code, set missing = "{values[row]:g}", and for a trace or noise negative = "zero".'
            raise self.findings.error("missing", f"rain of {values[row]:g} is negative", mend, self.record.lines[row])
        elif window:
            times, sums = self._without_repeats(scaled)
            periods = windows.take_apart(self.record, times, sums, window, self.column.label, bool(self.options.window))
            self.stamp, curve = "end", self._from_periods(periods, True, False)
        elif stated := stated_periods(self.record, scaled, self.stamp):
            # Whoever lists only wet periods leaves the dry ones out.
            dry_between = self.record.declared.dry_between or bool((stated.values == 0).mean() < 0.1)
            self.findings.facts["Kind"] = f"{'depth' if is_depth else 'intensity'} over the period that each row states"
            self.stamp = self.stamp if self.record.bounds else known_stamp(self.stamp, self.findings)
            curve = self._from_periods(stated, is_depth, dry_between)
        else:
            curve = self._from_depths(scaled, per_tip) if is_depth else self._from_intensities(scaled)
        self._doubt(curve)
        return curve

    def _doubt(self, curve: Curve) -> None:
        span, depth = int(curve.edges[-1] - curve.edges[0]), curve.integral(HOUR)
        self.findings.facts["Depth"] = f"{depth:.2f} mm"
        if span >= 7 * DAY and depth > _WETTEST_YEAR * max(years := span / (365 * DAY), years**0.45):
            self.findings.warn(
                f"{depth:,.0f} mm of rain in {span / DAY:,.0f} days is beyond belief. "
                'Check unit = "...", kind = "..." and window = "...".'
            )
        if (extreme := (curve.left > _EXTREME) & (curve.left * np.diff(curve.edges) > 50.0 * HOUR)).any():
            piece = int(np.argmax(extreme))
            self.findings.warn(
                f"{curve.left[piece]:.0f} mm/h at {self.record.clock.show(curve.edges[piece])} is beyond belief. "
                'Check unit = "..." and missing = "...".'
            )

    def _without_repeats(self, values: Array) -> tuple[Times, Array]:
        return without_repeats(self.record, values, self.column.label, self.options.duplicates)

    def _window(self, depths: Array, kind: str | None) -> int | None:
        """The time that each depth sums, if that is longer than from row to row."""
        name, window = self.column.name, self.options.window
        if window is None and kind is None and self.record.span_column is None:
            window = windows.window_in_name(name)
            if window is None and windows.ROLLING.search(name):
                mend = 'Set it, such as window = "1 h". If each row holds only its own rain, set window = "0".'
                raise self.findings.error("window", f"column {name} does not say over what time it sums", mend)
            if window and window >= DAY and running_total.likeness(depths) == "clear" and not re.search(r"\d", name):
                return None
        return window if window and windows.overlap(self.record.times, depths, window) else None

    def _from_periods(self, periods: Periods, is_depth: bool, dry_between: bool) -> Curve:
        starts, ends, values = periods
        self.spacing, rates = periods.spacing, values / ((ends - starts) / HOUR) if is_depth else values
        if dry_between and (self.record.declared.dry_between or (starts[1:] > ends[:-1]).any()):
            self.findings.facts["Kind"] += "; periods without a row are dry"
            return self._with_dry_periods(starts, ends, rates)
        return Curve.of_pieces(starts, ends, rates, rates)

    def _is_total(self, depths: Array) -> bool:
        likeness = running_total.likeness(depths)
        named = _TOTAL_NAME.search(self.column.name) and (np.diff(depths) < 0).mean() < 0.1
        if likeness == "clear" or (likeness == "possible" and (named or re.search("(?i)total|sum", self.column.name))):
            self.findings.warn(
                f"column {self.column.label} keeps rising, so it is read as a running total. "
                'To confirm it, set kind = "total"; otherwise kind = "depth".'
            )
            return True
        if likeness == "possible" or named:
            cause = f"column {self.column.label} may be a running total, or the depth of each row"
            raise self.findings.error("kind", cause, 'Set kind = "total" or kind = "depth".')
        return False

    def _from_total(self, totals: Array) -> Curve:
        # A counter loses nothing between two readings, however far apart, so only their timing is uncertain.
        last = np.append(np.diff(self.record.times) != 0, True) & ~np.isnan(totals)
        times, totals = self.record.times[last], totals[last]
        if len(times) < 2:
            raise self.findings.error("kind", "a running total needs two readings", "Give a longer record.")
        self.spacing = find_spacing(times, self.options.interval, self.record)
        depths, resets, steps_back, ignored = running_total.increments(totals)
        for rows, what in (
            (steps_back, "steps back in {}, first at {}. The rain counts on from there"),
            (np.flatnonzero(ignored).tolist(), "leaps and is soon back in {}, first at {}. Such readings add no rain"),
        ):
            if rows:
                said = what.format(counted(len(rows), "place"), self.record.clock.show(times[rows[0]]))
                self.findings.warn(f"the total in {self.column.label} {said}.")
        self.stamp = "instant"
        self.findings.facts["Kind"] = f"running total, with {counted(len(resets) + len(steps_back), 'reset')}"
        steps = np.diff(times)
        if self.spacing.regular and (long := int((steps > LATE * self.spacing.step).sum())):
            self.findings.warn(f"readings are missing in {counted(long, 'place')}; the rise is spread evenly there.")
        rates = depths / (steps / HOUR)
        if self.spacing.regular:  # The last row lasts one step, as in any regular record.
            times, rates = np.append(times, times[-1] + self.spacing.step), np.append(rates, 0.0)
        return Curve(times, rates, rates)

    def _from_depths(self, depths: Array, per_tip: bool) -> Curve:
        record, interval = self.record, self.options.interval
        starts = np.flatnonzero(np.append(True, np.diff(record.times) != 0))
        times, repeats = record.times[starts], len(depths) - len(starts)
        self.spacing = find_spacing(times, interval, record)
        wet = depths[depths > 0]
        one_size = len(wet) > 0.8 * len(depths) and (wet == wet.min()).mean() > 0.8
        # Rows that all hold one bucket are tips, unless they come like clockwork.
        tips = (per_tip and not (depths == 0).mean() > 0.5) or (one_size and (repeats > 0 or not self.spacing.regular))
        if tips or self._omits_dry(times, depths[starts]):
            if repeats and not tips:
                self.findings.warn(f"{counted(repeats, 'row')} repeat the stamp before them, and are added up.")
            grid = int(np.gcd.reduce(np.diff(times))) if len(times) > 1 else MINUTE
            instant = self.stamp == "instant" or (tips and not self.stamp and grid <= MINUTE)
            self.spacing = Spacing(interval or (min(grid, MINUTE) if instant else grid), True)
            self.stamp = "instant" if instant else self._stamp()
            self.findings.facts["Kind"] = ("tips" if tips else "depths") + "; periods without a row are dry"
            begin, end = row_spans(times, self.spacing, self.stamp, strict=True)
            rates = np.add.reduceat(depths, starts) / ((end - begin) / HOUR)
            return self._with_outages(self._with_dry_periods(begin, end, rates), times, rates)
        times, depths = self._without_repeats(depths)
        self._keep_to_step_if_dry_rows(times, depths)
        self.findings.facts["Kind"] = "depth of each row"
        begin, end = row_spans(times, self.spacing, self._stamp())
        if (closing := (begin == end) & (depths > 0)).any():  # Rain in an irregular record's outer row still counts.
            begin, end = (
                (begin - closing * self.spacing.step, end) if closing[0] else (begin, end + closing * self.spacing.step)
            )
        rates = depths / (np.maximum(end - begin, 1) / HOUR)
        return Curve.of_pieces(begin, end, rates, rates)

    def _from_intensities(self, rates: Array) -> Curve:
        times, rates = self._without_repeats(rates)
        interval = self.options.interval
        self.spacing, stamp = find_spacing(times, interval, self.record), self._stamp()
        self.findings.facts["Kind"] = "intensity"
        if interval and len(times) > 1 and np.median(np.diff(times)) < 0.9 * interval:
            cause = f"its rows are closer together than {format_duration(interval)}"
            raise self.findings.error("interval", cause, "Leave interval out, or give the step of the record.")
        if self._omits_dry(times, rates):
            # Whoever fills gaps with zeros does not mean a value to hold until the next row.
            if not interval and self.options.gaps in ("zero", "dry") and (rates == 0).mean() < 0.1:
                self.spacing = Spacing(interval := int(np.gcd.reduce(np.diff(times))), True)
            if interval:
                self.findings.facts["Kind"] = "intensity; periods without a row are dry"
                curve = self._with_dry_periods(*row_spans(times, self.spacing, stamp, strict=True), rates)
                return self._with_outages(curve, times, rates)
            steps = np.diff(times)
            wet_steps = steps[(rates[1:] if stamp == "end" else rates[:-1]) > 0]
            if (rates == 0).mean() < 0.1 and wet_steps.max(initial=0) > max(DAY, 10 * self.spacing.step):
                cause = f"has hardly a dry row, so one intensity would last {format_duration(int(wet_steps.max()))}"
                shortest = format_duration(int(steps.min()))
                mend = f'If dry periods have no row, say how long a row lasts: interval = "{shortest}".'
                raise self.findings.error("interval", cause, mend)
        self._keep_to_step_if_dry_rows(times, rates)
        if not self.spacing.regular and stamp != "instant":
            self.findings.facts["Kind"] = (
                f"intensity, held {'since the last' if stamp == 'end' else 'until the next'} row"
            )
        return curve_of(times, rates, self.spacing, stamp, self.options.repeat)

    def _dry_pairs(self, times: Times, values: Array, step: int) -> int:
        return int(((values[1:] == 0) & (values[:-1] == 0) & (np.diff(times) <= LATE * step)).sum())

    def _keep_to_step_if_dry_rows(self, times: Times, values: Array) -> None:
        """A gauge that writes dry row after dry row writes every step, so what it lacks are gaps."""
        if self.spacing.regular:
            return
        usual = (np.diff(times) == self.spacing.step).mean() if len(times) > 1 else 1.0
        if usual >= 0.5 and self._dry_pairs(times, values, self.spacing.step) >= 0.2 * len(times):
            self.spacing = Spacing(self.spacing.step, True)
        elif beat := heartbeat(times, values):
            self.spacing = Spacing(beat, True)

    def _with_outages(self, curve: Curve, times: Times, values: Array) -> Curve:
        """A gauge that writes a row now and then while it is dry was out of order wherever it did not."""
        beat = heartbeat(times, values)
        if not beat or beat <= LATE * self.spacing.step:
            return curve
        self.findings.facts["Kind"] += f", but not beyond the {format_duration(beat)} between dry rows"
        silent = np.flatnonzero(np.diff(times) > LATE * beat)
        ended = self.stamp == "end"
        return curve.with_gaps(times[silent] + beat * (not ended), times[silent + 1] - beat * ended)

    def _omits_dry(self, times: Times, values: Array) -> bool:
        if len(times) < 2:
            return False
        steps = np.diff(times)
        if steps.max() <= LATE * (self.options.interval or steps.min()):
            return False
        step = self.options.interval or int(np.quantile(steps, 0.1, method="lower"))
        holes = steps > LATE * step
        if self._dry_pairs(times, values, step) >= holes.sum():
            return False
        mostly_absent = (steps[holes] - step).sum() > 0.5 * steps.sum()
        return bool(mostly_absent or (self.options.interval and not (values == 0).any()))

    def _with_dry_periods(self, begin: Times, end: Times, rates: Array) -> Curve:
        """Such a record does not say when the gauge began and ceased to work. It covers whole days at least."""
        self.dry_beyond = max(int((begin[1:] - end[:-1]).max(initial=0)), DAY)
        first, last = self.record.clock.local(np.array([begin[0], end[-1]]))
        before, after = begin[0] - first % DAY, end[-1] + -last % DAY
        # Two missing values in a row open and close a period that is missing as a whole.
        end = np.append(np.where(np.isnan(rates[:-1]) & np.isnan(rates[1:]), begin[1:], end[:-1]), end[-1])
        rates = np.concatenate([[0.0], rates, [0.0]])
        starts, ends = np.concatenate([[before], begin, end[-1:]]), np.concatenate([begin[:1], end, [after]])
        return Curve.of_pieces(starts, ends, rates, rates, between=0.0)

    def _stamp(self) -> str:
        self.stamp = known_stamp(self.stamp, self.findings)
        return self.stamp
