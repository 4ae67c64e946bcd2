"""Rain as an intensity, as depths, as tips or as a running total, brought to mm/h with its depth kept."""

import dataclasses
import re

import numpy as np

from cosim.arrays import Array
from cosim.clock import DAY, HOUR, MINUTE, format_duration
from cosim.quantities import compatible
from cosim.series import running_total
from cosim.series.curve import Curve
from cosim.series.findings import counted
from cosim.series.options import RainOptions
from cosim.series.parsing.measures import Measure
from cosim.series.parsing.record import Record, open_file
from cosim.series.parsing.stamps import Times
from cosim.series.parsing.table import Column
from cosim.series.series import Series, stated_measure, user_measure, valid_values
from cosim.series.spacing import LATE, Spacing, curve_of, find_spacing, row_spans, without_repeats

RAIN_NAME = re.compile(
    r"(?i)(?<!d)rain|precip|prcp|neerslag|niederschlag|regen|pluie|pluvi|lluvia|piogg|nederb|[hq]pcp"
)
_LEVEL_NAME = re.compile(r"(?i)level|stage|height|head|stand|peil|niveau|snow|evap|velo")
_TOTAL_WORDS = re.compile(r"(?i)\(?\b(?:running total|cumulative|accumulated|cum|total)\b\)?,?")
_TOTAL_NAME = re.compile(r"(?i)cum|kum|running|counter")
_DWD_RAIN = ("r1", "rws10", "rs01", "rs05", "rsk", "rs")
_EXTREME = 1000.0
"""mm/h. Over an hour or longer, this is more than twice the world record."""


def looks_like_rain(column: Column, unit: str | None = None) -> bool:
    """Whether a column's name or unit says that it is rain, and not a level in the same unit."""
    measure = user_measure(_TOTAL_WORDS.sub("", unit)) if unit else column.measure
    if measure is None:
        return bool(RAIN_NAME.search(column.name)) or column.bare_name in _DWD_RAIN
    if RAIN_NAME.search(column.name + column.note) and re.match(r"(?:mm|cm|in)\b", measure.unit):
        return True
    return bool(re.match(r"(?:mm|in)\b|L/s/ha", measure.unit)) and not _LEVEL_NAME.search(column.name + column.note)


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
    values, measure = valid_values(record, column), stated_measure(unit, record, column)
    stamp = options.stamp or record.stamp
    if file.time.all[0].bare_name == "messdatum" and column.bare_name in _DWD_RAIN:
        record.findings.facts["Convention"] = "Deutscher Wetterdienst: mm, stamped at the end of the interval"
        measure, stamp = (
            measure or Measure("mm", 1.0, "mm"),
            stamp or (None if column.bare_name in ("rs", "rsk") else "end"),
        )
    elif file.time.all[0].name == "YYYYMMDD" and column.name == "RH" and not column.note:
        record.findings.facts["Convention"] = "KNMI: 0.1 mm, and -1 for a trace"
        values, measure = np.where(values == -1, 0.0, values), measure or Measure("mm", 0.1, "0.1 mm")
    elif column.bare_name in ("hpcp", "qpcp"):
        record.findings.facts["Convention"] = "NOAA: stamped at the end of the interval"
        stamp = stamp or "end"
    if measure is None:
        mend = 'Set unit = "mm" for the depth of each row, or unit = "mm/h" for an intensity (or in, in/h, "0.1 mm").'
        raise record.findings.error("unit", f"does not state the unit of the rain in column {column.label}", mend)
    reading = _Reading(record, column, options, stamp)
    curve = reading.curve(values, measure, kind, per_tip)
    record.findings.facts["Depth"] = f"{curve.integral(HOUR):.2f} mm"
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
        if kind and is_depth == (kind == "intensity"):
            mend = f'Set unit = "{"mm/h" if is_depth else "mm"}", or leave kind out.'
            raise self.findings.error("kind", f"{measure.text} does not fit the kind '{kind}'", mend)
        if is_depth and measure.factor != 1 and (values % 1 > 0).any():
            self.findings.warn(
                f'the values have decimals, and are multiplied by {measure.text}. Is unit = "{measure.unit}" meant?'
            )
        scaled = values * measure.to("mm" if is_depth else "mm/h")[0]
        if is_depth and (kind == "total" or (kind is None and self._is_total(scaled))):
            curve = self._from_total(scaled)
        elif (negative := values < 0).any():
            row = int(np.argmax(negative))
            mend = f'If that is a code, set missing = "{values[row]:g}", and for a trace also gaps = "zero".'
            raise self.findings.error("missing", f"rain of {values[row]:g} is negative", mend, self.record.lines[row])
        else:
            curve = self._from_depths(scaled, per_tip) if is_depth else self._from_intensities(scaled)
        if (extreme := (curve.left > _EXTREME) & (curve.left * np.diff(curve.edges) > 50.0 * HOUR)).any():
            piece = int(np.argmax(extreme))
            self.findings.warn(
                f"{curve.left[piece]:.0f} mm/h at {self.record.clock.show(curve.edges[piece])} is beyond belief. "
                'Check unit = "..." and missing = "...".'
            )
        return curve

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
        depths, resets = running_total.increments(totals)
        self.stamp = "instant"
        self.findings.facts["Kind"] = f"running total, with {counted(resets, 'reset')}"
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
            return self._with_dry_periods(begin, end, rates)
        times, depths = without_repeats(record, depths, self.column.label)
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
        times, rates = without_repeats(self.record, rates, self.column.label)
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
                return self._with_dry_periods(*row_spans(times, self.spacing, stamp, strict=True), rates)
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
        usual = (np.diff(times) == self.spacing.step).mean() if len(times) > 1 else 1.0
        if usual >= 0.5 and self._dry_pairs(times, values, self.spacing.step) >= 0.2 * len(times):
            self.spacing = Spacing(self.spacing.step, True)

    def _omits_dry(self, times: Times, values: Array) -> bool:
        if len(times) < 2:
            return False
        steps = np.diff(times)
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
        if self.stamp is None:
            self.stamp = "start"
            self.findings.warn(
                "does not say whether a stamp marks the start or the end of its interval, and the start is taken. "
                'Set stamp = "start" or stamp = "end".'
            )
        return self.stamp
