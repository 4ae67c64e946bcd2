"""What the reader understands of a data file."""

import dataclasses
from typing import Any

import msgspec
import numpy as np

from cosim import DAY, HOUR, SECOND, InputError
from cosim.clock import format_duration
from cosim.quantities import compatible
from cosim.series import RainOptions, Series, read_rain, read_series
from cosim.series.data_file import DataFile, open_file
from cosim.series.parsing.measures import parse_measure
from cosim.series.parsing.record import Record
from cosim.series.parsing.table import Column
from cosim.series.parsing.timeline import Clock
from cosim.series.rain import RAIN_NAME, looks_like_rain
from cosim.series.running_total import HIGH_MM, likeness
from cosim.series.spacing import looks_like_clock_change
from cosim.series.volumes import kind_of_volumes
from cosim_studies.inspection.scenario_lines import scenario_lines

MOST_GAPS_LISTED = 50
MOST_BYTES_AVERAGED = 30_000_000
"""With no column chosen, a larger file only has its columns listed."""


@dataclasses.dataclass(frozen=True)
class Inspection:
    """``summary`` is for scripts. ``facts`` and ``columns`` say the same to a reader."""

    summary: dict[str, Any]
    facts: dict[str, str]
    columns: list[dict[str, Any]]


def inspect_series(options: RainOptions) -> Inspection:
    """One column in full or, if the file has several and none is chosen, all of them in short."""
    file = open_file(options)
    rainy = [column for column in file.candidates if looks_like_rain(column)]
    of_rain = options.kind in ("intensity", "depth", "tips") or options.window is not None
    wants_rain = of_rain or options.kind or (options.unit and any(looks_like_rain(c, options.unit) for c in rainy))
    if options.value is None and len(file.candidates) > 1 and not wants_rain and not options.unit:
        return _overview(file)
    if options.value is None and not file.candidates:
        return _detail(read_rain(options), file, options, "rain")
    if wants_rain or options.value or len(file.candidates) == 1:
        column = file.column(options.value, prefer=looks_like_rain)
        record = file.read([column])
        # The unit may stand beside each value, and not in the header.
        in_file = record.measures[column.index]
        column = dataclasses.replace(column, unit_cell=in_file.text) if in_file else column
        is_total = options.kind == "total" and not _is_volume(options.unit or (in_file.text if in_file else None))
        if of_rain or is_total or (looks_like_rain(column, options.unit) and not _is_level(file, column)):
            return _detail(read_rain(options), file, options, "rain")
    series = read_series(options)
    if series.unit and compatible(series.unit, "m3") and (as_flow := _as_flow(series, options)):
        return as_flow
    is_flow = series.unit and compatible(series.unit, "m3/d")
    return _detail(series, file, options, "water-series" if is_flow else "series")


def _is_volume(unit: str | None) -> bool:
    return bool(unit and compatible(parse_measure(unit).unit, "m3"))


def _as_flow(series: Series, options: RainOptions) -> Inspection | None:
    """A totaliser as the flow that ``water-series`` makes of it. Other volumes may be a tank's, so they get a hint."""
    findings = series.findings.copy()
    try:
        kind = kind_of_volumes(series.values, series.label, findings)
    except InputError:
        kind = None
    if kind != "total":
        series.findings.facts["As a flow"] = (
            'set kind = "volume" for the volume of each row, or kind = "total" for a totaliser'
        )
        return None
    options = msgspec.structs.replace(options, kind="total")
    flow = read_series(options)
    flow.findings.warnings[:0] = [warning for warning in findings.warnings if warning not in flow.findings.warnings]
    return _detail(flow, open_file(options), options, "water-series")


def _is_level(file: DataFile, column: Column) -> bool:
    """Whether a column in mm, whose name does not say rain, stays high and moves both ways."""
    values = file.read([column]).values[column.index]
    high = not (values < HIGH_MM).any() and not np.isnan(values).all()
    return high and not RAIN_NAME.search(column.name) and likeness(values) == "none"


def _stamp(clock: Clock, time: int) -> str | float:
    return int(time) / clock.elapsed_unit if clock.elapsed_unit else clock.show(time)


def _detail(series: Series, file: DataFile, options: RainOptions, unit_type: str) -> Inspection:
    findings, gaps, clock = series.findings, series.curve.gaps(), series.clock
    facts = series.facts(options)
    if series.unit is None:
        findings.warn(
            f'does not state the unit of column {series.label}. Set it, such as unit = "L/s", or for rain unit = "mm".'
        )
    if len(gaps) and options.gaps == "refuse":
        hint = ' If the clock went forward, set zone = "...".' * (
            not clock.zone and any(looks_like_clock_change(*g) for g in gaps[:1000])
        )
        findings.warn(
            f'has gaps, which a run refuses unless they are filled with gaps = "zero", "hold" or "linear".{hint}'
        )
    summary = {
        "value": series.label,
        "rows": len(series.times),
        "first": _stamp(clock, series.times[0]),
        "last": _stamp(clock, series.times[-1]),
        "time_unit": format_duration(clock.elapsed_unit).removeprefix("1 ") if clock.elapsed_unit else None,
        "step_s": series.spacing.step / SECOND if series.spacing.regular else None,
        "stamp": series.stamp,
        "unit": series.measure.text if series.measure else None,
        "mean": float(np.nanmean(series.values)),
        "min": float(np.nanmin(series.values)),
        "max": float(np.nanmax(series.values)),
        "gaps": series.missing_steps,
        "gap_periods": [[_stamp(clock, time) for time in gap] for gap in gaps[:MOST_GAPS_LISTED]],
    }
    if unit_type == "water-series":
        flow, known = series.curve_in("m3/d"), np.diff(series.curve.edges)[~np.isnan(series.curve.left)].sum()
        volume = flow.integral(DAY)
        summary["volume_m3"], facts["Volume"] = volume, f"{volume:,.6g} m3, or {volume / (known / DAY):,.6g} m3/d"
    if unit_type == "rain":
        depth = series.curve.filled("zero" if options.gaps == "refuse" else options.gaps).integral(HOUR)
        summary["depth_mm"], facts["Depth"] = round(depth, 9), f"{depth:.2f} mm"
    columns = [{"name": c.label, "unit": c.measure.text if c.measure else None} for c in file.candidates]
    summary |= {"account": findings.account.as_data(), "scenario": scenario_lines(series, file, options, unit_type)}
    facts |= {key: facts.pop(key) for key in ("Used", "Left out")}
    return Inspection(summary | {"columns": columns, "warnings": findings.warnings}, facts, [])


def _readable(file: DataFile, columns: list[Column]) -> list[Record]:
    """One odd column should not hide the others."""
    try:
        return [file.read(columns)]
    except InputError:
        half = len(columns) // 2
        return _readable(file, columns[:half]) + _readable(file, columns[half:]) if half else []


def _overview(file: DataFile) -> Inspection:
    small = file.findings.path.stat().st_size <= MOST_BYTES_AVERAGED
    records = [record for group in file.by_clock(file.candidates) for record in _readable(file, group)] if small else []
    record, means = records[0] if records else file.read([]), {k: v for r in records for k, v in r.values.items()}
    columns = []
    for column in file.candidates:
        row: dict[str, Any] = {"name": column.label, "unit": column.measure.text if column.measure else None}
        if (values := means.get(column.index)) is not None:
            valid = values[~np.isnan(values)]
            row |= {"valid": len(valid), "mean": float(valid.mean()) if len(valid) else None}
        columns.append(row)
    warnings = list(dict.fromkeys(warning for one in records or [record] for warning in one.findings.warnings))
    warnings.append(
        f"{file.findings.path.name}: has {len(columns)} columns of values. "
        f'To see one in full, name it, such as value = "{file.table.choice(file.candidates[0])}".'
    )
    first, last = record.times[[0, -1]]
    facts = record.findings.facts | {
        "Span": f"{len(record.times):,} rows, {record.clock.show(first)} to {record.clock.show(last)}"
    }
    summary: dict[str, Any] = {
        "rows": len(record.times),
        "first": _stamp(record.clock, first),
        "last": _stamp(record.clock, last),
    }
    summary |= {"unit": None, "mean": None, "gaps": None, "columns": columns, "warnings": warnings}
    return Inspection(summary, facts, columns)
