"""One column of a file, understood: what it measures, when, and where it has gaps."""

import dataclasses
import functools

import numpy as np

from cosim.arrays import Array
from cosim.clock import DAY, format_duration
from cosim.errors import InputError
from cosim.quantities import check_unit
from cosim.series.curve import Curve
from cosim.series.findings import Findings, counted
from cosim.series.options import SeriesOptions
from cosim.series.parsing.measures import Measure, parse_measure, recognise
from cosim.series.parsing.record import Record, open_file
from cosim.series.parsing.stamps import Times
from cosim.series.parsing.table import Column
from cosim.series.parsing.timeline import Clock
from cosim.series.spacing import Spacing, curve_of, find_spacing, without_repeats


@dataclasses.dataclass(frozen=True)
class Series:
    """``times`` and ``values`` are the rows as written. ``curve`` is what they mean, in ``unit``, with its gaps."""

    label: str
    times: Times
    values: Array
    measure: Measure | None
    clock: Clock
    spacing: Spacing
    stamp: str
    curve: Curve
    unit: str | None
    findings: Findings
    dry_beyond: int = 0
    """For rain whose dry periods have no row: how far it may be taken as dry before and after the rows."""

    @property
    def missing_steps(self) -> int:
        """How many steps the gaps take."""
        gaps = self.curve.gaps()
        if not self.spacing.regular:
            return int(np.isnan(self.curve.left).sum())
        return int(np.maximum(np.rint((gaps[:, 1] - gaps[:, 0]) / self.spacing.step), 1).sum())

    def facts(self, options: SeriesOptions) -> dict[str, str]:
        """What was understood, for the user to read."""
        show, gaps = self.clock.show, self.curve.gaps()
        meaning = {"start": "start of the interval", "end": "end of the interval", "instant": "instants"}[self.stamp]
        facts = {
            "Value": f"column {self.label}, " + (f"in {self.measure.text}" if self.measure else "unit not stated"),
            "Span": f"{counted(len(self.times), 'row')}, {show(self.times[0])} to {show(self.times[-1])}",
            "Step": str(self.spacing),
            "Stamps": meaning,
            "Mean": f"{np.nanmean(self.values):.6g}, from {np.nanmin(self.values):.6g} to {np.nanmax(self.values):.6g}",
            "Gaps": "none",
        }
        if len(gaps):
            lengths = gaps[:, 1] - gaps[:, 0]
            fate = "not filled" if options.gaps == "refuse" else f"filled by the rule '{options.gaps}'"
            facts["Gaps"] = (
                f"{counted(self.missing_steps, 'step')} in {counted(len(gaps), 'gap')}, {fate}; the longest lasts "
                f"{format_duration(int(lengths.max()))} from {show(gaps[np.argmax(lengths), 0])}"
            )
        layout = {key: self.findings.facts[key] for key in ("File", "Format", "Time") if key in self.findings.facts}
        return layout | facts | self.findings.facts

    def curve_in(self, unit: str, option: str = "unit") -> Curve:
        """The curve in ``unit``. Raises ``InputError``, placed at ``option``, if the file's unit does not allow it."""
        if self.unit is None:
            cause = f"does not state the unit of column {self.label}"
            raise self.findings.error(option, cause, f'Set it, such as {option} = "{unit}".')
        try:
            return self.curve.scaled(*Measure(self.unit).to(unit))
        except InputError as error:
            cause = f"column {self.label} is in {self.unit}, which cannot be converted to {unit}"
            raise self.findings.error(option, cause, f'Check the column, or set {option} = "{unit}".') from error


def stated_measure(unit: str | None, record: Record, column: Column) -> Measure | None:
    """The unit that the user states, or else the file."""
    in_file = record.measures[column.index]
    if unit is None:
        return in_file
    measure = user_measure(unit)
    if in_file and in_file != measure:
        record.findings.warn(f"column {column.label} says {in_file.text}, but is read as {measure.text}, as asked.")
    return measure


def user_measure(unit: str) -> Measure:
    """The option ``unit``, checked."""
    measure = parse_measure(unit)
    try:
        if not recognise(unit):
            check_unit(measure.unit if measure.factor > 0 else unit)
    except InputError as error:
        raise InputError(f"'{unit}' is not a known unit", error.problems[0].mend, place="unit") from error
    return measure


def valid_values(record: Record, column: Column) -> Array:
    """The values of a column that has some."""
    values = record.values[column.index]
    if np.isnan(values).all():
        cause = f"column {column.label} has no valid value in its {counted(len(values), 'row')}"
        raise record.findings.error("value", cause, "Choose another column.")
    return values


def series_of(record: Record, column: Column, options: SeriesOptions, unit: str | None) -> Series:
    """One column of a record, as anything but rain."""
    values, measure = valid_values(record, column), stated_measure(unit, record, column)
    times, distinct = without_repeats(record, values, column.label)
    spacing = find_spacing(times, options.interval, record)
    daily = not record.clock.elapsed_unit and not (record.clock.local(times) % DAY).any()
    stamp = options.stamp or record.stamp or ("start" if daily and spacing.regular else "instant")
    if not spacing.regular and stamp == "instant" and (longest := int(np.diff(times).max())) > 10 * spacing.step:
        record.findings.warn(
            f"the stamps are irregular, and straight lines join rows up to {format_duration(longest)} apart. "
            'To count such steps as gaps, set interval = "...".'
        )
    curve = curve_of(times, distinct, spacing, stamp, options.repeat)
    if np.isnan(curve.left).all():
        raise record.findings.error("interval", f"no value of {column.label} lasts any time", 'Set interval = "...".')
    curve, base = (curve.scaled(measure.factor), measure.unit) if measure else (curve, None)
    return Series(
        column.label, record.times, values, measure, record.clock, spacing, stamp, curve, base, record.findings
    )


def read_series(options: SeriesOptions) -> Series:
    """The column ``options.value`` of ``options.file``, or its only column of values."""
    file = open_file(options)
    fits = functools.partial(_has_unit, options.unit)
    column = file.column(options.value, prefer=fits)
    return series_of(file.read([column]), column, options, options.unit)


def _has_unit(unit: str | None, column: Column) -> bool:
    return unit is not None and column.measure == parse_measure(unit)
