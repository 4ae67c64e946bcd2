"""Flow, level and one concentration from a file, on one grid of at most five minutes."""

import dataclasses
import datetime
import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cosim import DAY, HOUR, MINUTE, Array, InputError
from cosim.clock import format_duration, parse_duration
from cosim.series import Series, SeriesOptions
from cosim.series.data_file import open_file
from cosim.series.findings import counted
from cosim.series.parsing.opening import MAX_ROWS
from cosim.series.parsing.timeline import Clock
from cosim.series.series import series_of
from cosim_units.influent.patterns import SLOT, slots_of

Mask = NDArray[np.bool_]


@dataclasses.dataclass(frozen=True)
class Measurements:
    """Flow in m3/h, level in m and concentration in g/m3. The sensor has a row at every ``stride`` steps."""

    label: str
    times: NDArray[np.int64]
    clock: Clock
    stride: int
    flow: Array
    held: Mask
    """Where the flow was missing, and the last one holds."""
    level: Array
    raw: Array
    """The sensor as it read, faults and all."""
    valid_range: tuple[float, float]
    valid: Mask
    facts: dict[str, str]
    warnings: list[str]

    @property
    def dt(self) -> float:
        """The step in minutes."""
        return float(self.times[1] - self.times[0]) / MINUTE

    @property
    def slots(self) -> NDArray[np.int64]:
        """The slot of the day of each step."""
        return slots_of(self.clock.local(self.times))

    @property
    def axis(self) -> NDArray[np.generic]:
        """The times for a chart: local dates, or days."""
        return self.times / DAY if self.clock.elapsed_unit else self.clock.local(self.times).astype("datetime64[ns]")

    def show(self, step: int) -> str:
        """The time of a step."""
        return self.clock.show(self.times[step])

    def during(self, periods: Sequence[str], option: str) -> Mask:
        """The steps in periods such as ``2013-01-05..2013-01-08``. A date stands for its whole day."""
        mask = np.zeros(len(self.times), bool)
        for period in (part.strip() for text in periods for part in text.split(",")):
            first, dots, last = period.partition("..")
            begin = self._bounds(first, option)[0] if first else -(2**62)
            end = self._bounds(last if dots else first, option)[1] if last or not dots else 2**62
            inside = (self.times >= begin) & (self.times < end)
            if not inside.any():
                raise InputError(
                    f"'{period}' is not in the record", f"It runs from {self.show(0)} to {self.show(-1)}.", place=option
                )
            mask |= inside
        return mask

    def _bounds(self, text: str, option: str) -> tuple[int, int]:
        try:
            if self.clock.elapsed_unit:
                return (parse_duration(text),) * 2
            moment = datetime.datetime.fromisoformat(text.strip())
        except (ValueError, InputError):
            example = "2 d..5 d" if self.clock.elapsed_unit else "2013-01-05..2013-01-08 or 2013-01-27T07:00.."
            raise InputError(f"'{text}' is not a time", f"Write a period like {example}", place=option) from None
        end = moment + datetime.timedelta(days=len(text.strip()) <= len("2013-01-05"))
        return self.clock.time_of(moment), self.clock.time_of(end)


def read_measurements(
    options: SeriesOptions,
    flow: str,
    flow_unit: str | None,
    level: str | None,
    valid: str | None,
    exclude: Sequence[str],
) -> Measurements:
    """Read the columns ``options.value``, ``flow`` and ``level``."""
    file = open_file(options)
    sensor, flow_column = file.column(options.value), file.column(flow, "flow")
    level_columns = [file.column(level, "level")] if level else []
    record = file.read([sensor, flow_column, *level_columns])
    assumed = options.unit is None and record.measures[sensor.index] is None
    readings = series_of(record, sensor, options, "g/m3" if assumed else options.unit)
    readings.curve_in("g/m3")
    flows = series_of(record, flow_column, options, flow_unit)
    spacing, first = flows.spacing, int(record.times[0])
    stride = -(-spacing.step // SLOT) if spacing.regular else 1
    step = spacing.step // stride if spacing.regular and spacing.step >= MINUTE else SLOT
    if spacing.step > HOUR:
        cause = f"has a row every {format_duration(spacing.step)}, too seldom to follow a storm"
        raise record.findings.error("file", cause, "Give flow and concentration for every hour at least.")
    if not 2 * DAY <= record.times[-1] - first <= MAX_ROWS * step:
        cause = f"spans {format_duration(int(record.times[-1]) - first)}, which has too few dry days or too many steps"
        raise record.findings.error("file", cause, "Give a record of some weeks to some years.")
    times = np.arange(first, int(record.times[-1]) + step // 2 + 1, step)
    measured_flow = _on_grid(flows, "m3/h", "flow_unit", times, stride > 1)
    levels = [series_of(record, c, options, None if record.measures[c.index] else "m") for c in level_columns]
    raw, bounds = _on_grid(readings, "g/m3", "unit", times, False), _parse_range(valid)
    held = ~(measured_flow >= 0)
    if held.all():
        raise record.findings.error("flow", f"column {flows.label} has no valid flow", "Choose another column.")
    data = Measurements(
        *(sensor.label, times, record.clock, stride, _hold(np.where(held, np.nan, measured_flow)), held),
        _hold(_on_grid(levels[0], "m", "level", times, stride > 1)) if levels else np.full(len(times), -np.inf),
        *(raw, bounds, (raw > bounds[0]) & (raw < bounds[1]), readings.facts(options), record.findings.warnings),
    )
    data.valid[data.during(exclude, "exclude")] = False
    rule = f"between {bounds[0]:g} and {bounds[1]:g} g/m3" if math.isfinite(bounds[1]) else f"above {bounds[0]:g} g/m3"
    if not data.valid.any():
        cause = f"column {sensor.label} has no valid value: none is {rule}" + " outside the excluded periods" * bool(
            exclude
        )
        raise record.findings.error("value", cause, 'Choose another column, or change valid = "LOW..HIGH".')
    if assumed:
        record.findings.warn(
            f'column {sensor.label} has no unit, and is taken to be in mg/l. Otherwise set unit = "...".'
        )
    data.facts["Valid"] = f"{counted(int(data.valid.sum()), 'sample')} {rule}"
    data.facts["Flow"] = (
        f"column {flows.label}; the last value holds through {counted(int(held.sum()), 'missing step')}"
    )
    return data


def _parse_range(text: str | None) -> tuple[float, float]:
    try:
        low, high = re.split(r"\.\.|,", text or "0..")
        if (bounds := (float(low or -math.inf), float(high or math.inf)))[0] < bounds[1]:
            return bounds
    except ValueError:
        pass
    raise InputError(f"'{text}' is not a range", "Write it like 1..99, in mg/l.", place="valid")


def _on_grid(series: Series, unit: str, option: str, times: NDArray[np.int64], between_rows: bool) -> Array:
    """The mean of the rows nearest to each time, or if they are too few the curve through them."""
    step, curve = int(times[1] - times[0]), series.curve_in(unit, option)
    if between_rows or (not series.spacing.regular and option != "unit"):
        edges = np.append(times, times[-1] + step) - step // 2
        edges[0] = times[0]
        return curve.means(edges)
    assert series.measure is not None
    known = ~np.isnan(series.values)
    nearest = np.minimum((series.times[known] - times[0] + step // 2) // step, len(times) - 1)
    counts = np.bincount(nearest, minlength=len(times))
    sums = np.bincount(nearest, series.values[known], len(times))
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan) * series.measure.to(unit)[0]


def _hold(values: Array) -> Array:
    known = ~np.isnan(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))]
