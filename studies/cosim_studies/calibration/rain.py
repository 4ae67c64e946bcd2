"""Fits the rain generator to a record, month by month, and sets the two side by side."""

import calendar
import dataclasses
import datetime
from pathlib import Path

import numpy as np
import tomli_w
from numpy.typing import NDArray

from cosim import DAY, HOUR, Array, InputError
from cosim.clock import YEAR, format_duration
from cosim.series import RainOptions, read_rain
from cosim.series.parsing.opening import MAX_ROWS
from cosim.series.parsing.zones import nanoseconds
from cosim_master.report.chart import Chart
from cosim_master.report.page import Page
from cosim_master.results import folder as layout
from cosim_units.sources.rain import MONTHLY_KEYS
from cosim_units.sources.rain_generator import DRY_TO_WET, SCALE, SHAPE, WET_TO_WET, generate

RAIN_FILE = "rain.toml"
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
FEWEST_WET = 10
"""Wet periods that a month needs for a shape and a persistence of its own."""
FEWEST_DAYS = 7
GENERATED_PERIODS = 100 * 8760


@dataclasses.dataclass(frozen=True)
class Sample:
    """Mean intensities (mm/h; NaN in a gap) of equal periods, and the month of each (January is 0)."""

    rates: Array
    months: NDArray[np.int64]
    period: int

    @classmethod
    def starting(cls, local_start: int, rates: Array, period: int) -> "Sample":
        starts = (local_start + np.arange(len(rates)) * period).astype("datetime64[ns]")
        return cls(rates, starts.astype("datetime64[M]").astype(np.int64) % 12, period)

    def monthly_depths(self) -> list[float]:
        """The mean depth (mm) of each month; NaN for one that the sample lacks."""
        known = [self.rates[(self.months == month) & ~np.isnan(self.rates)] for month in range(12)]
        return [
            float(x.mean()) * 24 * calendar.monthrange(2001, m)[1] if len(x) else np.nan for m, x in enumerate(known, 1)
        ]

    def spells(self) -> Array:
        """The length (h) of each wet spell."""
        edges = np.flatnonzero(np.diff(self.rates > 0, prepend=False, append=False))
        return np.asarray((edges[1::2] - edges[::2]) * (self.period / HOUR), np.float64)

    def figures(self) -> dict[str, float]:
        """What the generator should reproduce, and one thing that it need not: the extremes."""
        known = self.rates[~np.isnan(self.rates)]
        years, wet = len(known) * self.period / YEAR, known[known > 0]
        return {
            "Depth (mm/y)": float(known.mean()) * 8760,
            "Wet time (%)": 100 * len(wet) / len(known),
            "Wet spells (1/y)": len(self.spells()) / years,
            "Mean wet intensity (mm/h)": float(wet.mean()),
            "99th percentile of it (mm/h)": float(np.percentile(wet, 99)),
        }


@dataclasses.dataclass(frozen=True)
class RainFit:
    """``monthly`` has a row of the generator's parameters for each month."""

    monthly: Array
    record: Sample
    generated: Sample
    facts: dict[str, str]
    warnings: list[str]

    def parameter_table(self) -> tuple[list[str], list[list[object]]]:
        depths = zip(self.record.monthly_depths(), self.generated.monthly_depths(), strict=True)
        rows: list[list[object]] = [
            [name, *row, None if np.isnan(seen) else seen, made]
            for name, row, (seen, made) in zip(MONTHS, self.monthly.tolist(), depths, strict=True)
        ]
        return ["Month", "dry_to_wet", "wet_to_wet", "shape", "scale (mm/h)", "Record (mm)", "Generator (mm)"], rows

    def comparison(self) -> tuple[list[str], list[list[object]]]:
        made = self.generated.figures()
        return ["", "Record", "Generator"], [[name, value, made[name]] for name, value in self.record.figures().items()]


def fit_months(sample: Sample) -> tuple[Array, list[str]]:
    """Transition counts and the gamma's moments for each month, and the months that borrow from the whole record."""
    overall = _estimate(sample.rates, np.ones(len(sample.rates), bool))
    monthly, borrowing = np.tile(overall, (12, 1)), []
    for month, row in enumerate(monthly):
        own = (sample.months == month) & ~np.isnan(sample.rates)
        wet = sample.rates[own & (sample.rates > 0)]
        if own.sum() * sample.period >= FEWEST_DAYS * DAY and len(wet) >= FEWEST_WET:
            estimate = _estimate(sample.rates, own)
            row[:] = np.where(np.isfinite(estimate), estimate, row)
            continue
        borrowing.append(MONTHS[month])
        if own.sum() * sample.period >= FEWEST_DAYS * DAY:
            # A dry month keeps its own depth: its share of wet periods, and their mean.
            row[DRY_TO_WET] = min((1 - row[WET_TO_WET]) * len(wet) / max(own.sum() - len(wet), 1), 1.0)
            row[SCALE] = wet.mean() / row[SHAPE] if len(wet) else row[SCALE]
    return monthly, borrowing


def _estimate(rates: Array, chosen: NDArray[np.bool_]) -> Array:
    before, now = rates[:-1][chosen[1:]], rates[1:][chosen[1:]]
    wet = rates[chosen & (rates > 0)]
    with np.errstate(invalid="ignore", divide="ignore"):
        chances = [((now > 0) & state).sum() / ((now >= 0) & state).sum() for state in (before == 0, before > 0)]
    # Moments, because a gauge's smallest step distorts the small values on which a likelihood would rest.
    shape = wet.mean() ** 2 / max(wet.var(ddof=1), 1e-4 * wet.mean() ** 2)
    return np.array([*chances, shape, wet.mean() / shape])


def fit_rain(options: RainOptions, period: int, start: datetime.datetime | None, seed: int) -> RainFit:
    """Fit the generator to the rain in a file. ``start`` dates a record of elapsed time."""
    rain = read_rain(options)
    findings, (first, last) = rain.findings, rain.curve.edges[[0, -1]].tolist()
    if not 0 < (last - first) // max(period, 1) <= MAX_ROWS or period < rain.spacing.step * rain.spacing.regular:
        cause = f"a period of {format_duration(period)} does not suit its span and its step of {rain.spacing}"
        raise findings.error("period", cause, f'Set period = "{format_duration(max(rain.spacing.step, HOUR))}".')
    curve = rain.curve if options.gaps == "refuse" else rain.curve.filled(options.gaps)
    begin = first if rain.spacing.step == period else -(-first // period) * period
    rates = curve.means(np.arange(begin, last + 1, period))
    if rain.clock.elapsed_unit and start is None:
        findings.warn('has no dates, and is taken to begin on 1 January. Otherwise set start = "2012-07-01".')
    origin = (
        nanoseconds((start or datetime.datetime(2001, 1, 1)).replace(tzinfo=None)) if rain.clock.elapsed_unit else 0
    )
    record = Sample.starting(origin + int(rain.clock.local(np.array([begin]))[0]), rates, period)
    if (rates > 0).sum() < FEWEST_WET or (rates == 0).sum() < FEWEST_WET:
        cause = (
            f"has {(rates > 0).sum()} wet and {(rates == 0).sum()} dry periods, and a fit needs {FEWEST_WET} of each"
        )
        raise findings.error("file", cause, "Give a longer record.")
    monthly, borrowing = fit_months(record)
    if not np.isfinite(monthly).all():
        raise InputError(
            "the record has too few neighbouring periods to count transitions", "Give one with fewer gaps."
        )
    if borrowing:
        findings.warn(f"has too little rain in {', '.join(borrowing)}, for which the whole record stands in.")
    if np.isnan(rates).any():
        findings.warn(f"{np.isnan(rates).sum():,} periods touch a gap, and are left out of the fit.")
    generated = np.empty(min(GENERATED_PERIODS * HOUR // period, 4 * GENERATED_PERIODS))
    generate(monthly, seed, period, 0, 0, period, False, generated)
    facts = rain.facts(options) | {"Generated": f"{len(generated) * period / YEAR:.3g} years"}
    return RainFit(monthly, record, Sample.starting(0, generated, period), facts, findings.warnings)


def write_fit(fit: RainFit, folder: Path) -> None:
    """The table for a scenario, the summary and the page."""
    parameters = {
        key: [float(f"{x:.5g}") for x in values] for key, values in zip(MONTHLY_KEYS, fit.monthly.T, strict=True)
    }
    unit = {"type": "rain", "period": format_duration(fit.record.period)}
    text = tomli_w.dumps({"units": {"rain": unit}}) + "".join(
        f"{key} = {values}\n" for key, values in parameters.items()
    )
    layout.write_bytes(folder / RAIN_FILE, text.encode())
    depths = Chart("Mean depth", y="mm")
    intensities = Chart("Intensity of wet periods", x="mm/h", y="Share above", log_y=True)
    spells = Chart("Length of wet spells", x="h", y="Share above", log_y=True)
    series = Chart("The record, and as long a stretch of generated rain (downwards)", x="d", y="mm/h")
    for name, sample, sign in (("Record", fit.record, 1), ("Generator", fit.generated, -1)):
        depths.bars(name, MONTHS, sample.monthly_depths())
        for chart, values in ((intensities, sample.rates[sample.rates > 0]), (spells, sample.spells())):
            chart.line(name, np.sort(values), 1 - np.arange(len(values)) / len(values))
        stretch = sample.rates[np.argmax(sample.months == fit.record.months[0]) :][: len(fit.record.rates)]
        series.line(name, np.arange(len(stretch)) * (sample.period / DAY), sign * stretch)
    page = Page("Rain calibration", fit.facts["File"]).warnings(fit.warnings).table(*fit.comparison())
    page.chart(series).chart(depths).chart(intensities, spells).table(*fit.parameter_table())
    page.heading("For a scenario").code(text).heading("How the file was read").table(["", ""], fit.facts.items())
    summary = {"parameters": parameters, "record": fit.record.figures(), "generator": fit.generated.figures()}
    page.write(folder, summary | {"warnings": fit.warnings})
