"""One column of a file, understood: what it measures, when, and where it has gaps."""

import dataclasses
import functools

import numpy as np

from cosim.arrays import Array
from cosim.clock import DAY, format_duration
from cosim.errors import InputError
from cosim.quantities import check_unit, compatible
from cosim.series.curve import Curve
from cosim.series.data_file import open_file
from cosim.series.findings import Findings, counted
from cosim.series.memory import remembered
from cosim.series.options import SeriesOptions
from cosim.series.parsing.measures import Measure, doubtful_factor, parse_measure, recognise
from cosim.series.parsing.record import Record
from cosim.series.parsing.stamps import Times
from cosim.series.parsing.table import Column
from cosim.series.parsing.timeline import Clock
from cosim.series.periods import stated_periods
from cosim.series.spacing import Spacing, curve_of, find_spacing, is_logged_on_change, row_spans, without_repeats
from cosim.series.volumes import flow_from_total

SPIKE = 10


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
    is_spot: bool = False
    """Its rows are values at an instant, not means or amounts over a time."""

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
        return layout | facts | self.findings.facts | self.findings.account.facts()

    def curve_in(self, unit: str, option: str = "unit") -> Curve:
        """The curve in ``unit``. Raises ``InputError``, placed at ``option``, if the file's unit does not allow it."""
        if self.unit is None:
            cause = f"does not state the unit of column {self.label}"
            raise self.findings.error(option, cause, f'Set it, such as {option} = "{unit}".')
        try:
            return self.curve.scaled(*Measure(self.unit).to(unit))
        except InputError as error:
            cause = f"column {self.label} is in {self.unit}, which cannot be converted to {unit}"
            mend = f'Check the column, or set {option} = "{unit}".'
            if compatible(f"{self.unit}/d", unit):  # Calling an amount a rate would give a wrong one.
                per_row = f"{self.unit}/{format_duration(self.spacing.step)}"
                mend = (
                    f'If that is the amount of each row, set {option} = "{per_row}". Otherwise choose another column.'
                )
            raise self.findings.error(option, cause, mend) from error


def stated_measure(unit: str | None, record: Record, column: Column) -> Measure | None:
    """The unit that the user states, or else the file."""
    in_file = record.measures[column.index]
    if unit is None:
        if in_file and (
            factor := doubtful_factor(f"{column.name} {column.unit_cell}", in_file) or record.declared.factor
        ):
            units = (f"{scale:.12g} {in_file.unit}" for scale in (factor, 1 / factor))
            mend = (
                'To multiply the values by it set unit = "{}", to divide them unit = "{}", and for neither unit = "{}".'
            )
            cause = f"does not say how its factor of {factor:.12g} applies to column {column.label}"
            raise record.findings.error("unit", cause, mend.format(*units, in_file.unit))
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


def valid_values(record: Record, column: Column, negative: str | None) -> Array:
    """The values of a column that has some. Those below zero become what ``negative`` says."""
    values = record.values[column.index]
    if negative and (below := values < 0).any():
        record.findings.facts[f"Below zero in {column.label}"] = (
            f"{counted(int(below.sum()), 'row')}, read as {negative}"
        )
        values = np.where(below, 0.0 if negative == "zero" else np.nan, values)
    if np.isnan(values).all():
        marked = any(key.startswith("Marks in") for key in record.findings.facts)
        cause = f"column {column.label} has no valid value in its {counted(len(values), 'row')}"
        raise record.findings.error("value", cause, "Choose another column." + ' Or set bad = "none".' * marked)
    return values


def series_of(
    record: Record, column: Column, options: SeriesOptions, unit: str | None, kind: str | None = None
) -> Series:
    """One column of a record, as anything but rain. A ``kind`` makes a rate per day of amounts."""
    findings, label = record.findings, column.label
    values, measure = valid_values(record, column, options.negative), stated_measure(unit, record, column)
    if kind and (kind not in ("total", "volume") or (measure and "/" in measure.unit)):
        mend = 'Leave kind out. For a flow from volumes, set kind = "total" or kind = "volume", and unit = "m3".'
        raise findings.error(
            "kind", f"column {label} is not read as rain or as an amount, so it has no kind '{kind}'", mend
        )
    stamp = options.stamp or record.stamp
    if kind != "total" and (periods := stated_periods(record, values, stamp)):
        starts, ends, rates = periods
        rates = rates / ((ends - starts) / DAY) if kind else rates
        spacing, stamp, curve = periods.spacing, stamp or "start", Curve.of_pieces(starts, ends, rates, rates)
    else:
        times, distinct = without_repeats(record, values, label, options.duplicates)
        spacing = find_spacing(times, options.interval, record)
        daily = not record.clock.elapsed_unit and not (record.clock.local(times) % DAY).any()
        stamp = stamp or ("start" if daily and spacing.regular else None)
        if kind == "total":
            stamp, curve = "instant", flow_from_total(record, times, distinct, spacing, label)
        elif kind:
            stamp = known_stamp(None if stamp == "instant" else stamp, findings)
            starts, ends = row_spans(times, spacing, stamp)
            rates = distinct / (np.maximum(ends - starts, 1) / DAY)
            curve = Curve.of_pieces(starts, ends, rates, rates)
        else:
            spacing, stamp = _timing_of_readings(times, distinct, spacing, stamp, options, findings)
            curve = curve_of(times, distinct, spacing, stamp, options.repeat)
            _doubt_spike(record, values, label)
    if np.isnan(curve.left).all():
        raise findings.error("interval", f"no value of {label} lasts any time", 'Set interval = "...".')
    if kind == "volume":
        findings.facts["Kind"] = "volume of each row"
    curve, base = (curve.scaled(measure.factor), measure.unit + "/d" * bool(kind)) if measure else (curve, None)
    is_spot = stamp == "instant" and not kind
    return Series(
        label, record.times, values, measure, record.clock, spacing, stamp, curve, base, findings, is_spot=is_spot
    )


def known_stamp(stamp: str | None, findings: Findings) -> str:
    """The stamp of a value that is a sum over its row."""
    if stamp is None:
        findings.warn(
            "does not say whether a stamp marks the start or the end of its interval, and the start is taken. "
            'Set stamp = "start" or stamp = "end".'
        )
    return stamp or "start"


def _timing_of_readings(
    times: Times, values: Array, spacing: Spacing, stamp: str | None, options: SeriesOptions, findings: Findings
) -> tuple[Spacing, str]:
    """Readings are joined by straight lines, unless they were written only when they changed."""
    if stamp in (None, "start") and not options.interval and is_logged_on_change(times, values):
        if stamp is None:
            findings.warn(
                "has a row only where the value changes, so each holds until the next. "
                'To confirm it, set stamp = "start"; for straight lines, stamp = "instant".'
            )
        return Spacing(spacing.step, False), "start"
    if not spacing.regular and stamp in (None, "instant"):
        steps = np.diff(times)
        held, joined = np.nansum(values[:-1] * steps), np.nansum((values[:-1] + values[1:]) / 2 * steps)
        if stamp is None and abs(held - joined) > 0.05 * abs(joined):
            findings.warn(
                "the stamps are irregular, and straight lines join the rows. If each value holds until the next, as "
                'when a row is written on change, set stamp = "start". To keep the lines, set stamp = "instant".'
            )
        if steps.max() > 10 * spacing.step:
            findings.warn(
                f"the stamps are irregular, and straight lines join rows up to {format_duration(int(steps.max()))} "
                'apart. To count such steps as gaps, set interval = "...".'
            )
    return spacing, stamp or "instant"


def _doubt_spike(record: Record, values: Array, label: str) -> None:
    """Warn of one value that dwarfs all the others, as an unknown code does."""
    sizes = np.abs(values)
    row = int(np.nanargmax(sizes))
    others = sizes[(sizes < sizes[row]) & (sizes > 0)]
    if len(others) >= max(5, len(values) / 2) and sizes[row] > SPIKE * others.max():
        record.findings.warn(
            f"{values[row]:.10g} in {label} (line {record.lines[row]}) is over {SPIKE} times any other value. "
            f'If it is a code, set missing = "{values[row]:.10g}".'
        )


@remembered
def read_series(options: SeriesOptions) -> Series:
    """The column ``options.value`` of ``options.file``, or its only column of values."""
    file = open_file(options)
    fits = functools.partial(_has_unit, options.unit)
    column = file.column(options.value, prefer=fits)
    return series_of(file.read([column]), column, options, options.unit, options.kind)


def _has_unit(unit: str | None, column: Column) -> bool:
    return unit is not None and column.measure == parse_measure(unit)
