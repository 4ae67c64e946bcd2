"""What differs between runs: their scenarios' keys, and their series on one chart."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cosim.quantities import compatible, conversion
from cosim.toml_file import flattened
from cosim_master.report.chart import MOST_POINTS, Chart
from cosim_master.report.panels import LONG_RUN, panels_of, thinned
from cosim_master.report.run_page import read_outline
from cosim_master.report.style import Style, scenario_of
from cosim_master.results import folder as layout
from cosim_master.results.aggregation import Span, aggregate
from cosim_master.results.reader import Results

MOST_CHARTS, _MOST_TRIED = 12, 60
_ABSENT = "none"


def changed_keys(results: Sequence[Results]) -> list[list[str]]:
    """Each key that differs, and its value in every run. A unit that some runs lack is one row."""
    scenarios = [scenario_of(run) for run in results]
    shared = set.intersection(*(set(scenario.get("units", ())) for scenario in scenarios))
    keyed = [dict(_keys(scenario, shared)) for scenario in scenarios]
    rows = (
        [key, *(one.get(key, _ABSENT) for one in keyed)] for key in dict.fromkeys(key for one in keyed for key in one)
    )
    # A key that some runs lack may only be another version's default, so those come last.
    return sorted((row for row in rows if len(set(row[1:])) > 1), key=lambda row: _ABSENT in row[1:])


def _keys(scenario: Mapping[str, Any], shared: set[str]) -> Iterator[tuple[str, str]]:
    yield from _as_texts(scenario.get("run", {}), "run")
    for name, table in scenario.get("units", {}).items():
        yield from _as_texts(table, name) if name in shared else [(name, f"a unit of type {table['type']}")]
    for link in scenario.get("links", []):
        if all(link[end].partition(".")[0] in shared for end in ("from", "to")):
            rest = ", ".join(f"{key} = {value}" for key, value in link.items() if key not in ("from", "to", "name"))
            yield f"link from {link['from']} to {link['to']}", rest or "direct"
    for number, event in enumerate(scenario.get("events", []), start=1):
        yield from _as_texts(event, f"events.{event.get('name', number)}")


def _as_texts(table: Mapping[str, Any], name: str) -> Iterator[tuple[str, str]]:
    for key, value in flattened(table, f"{name}."):
        yield key, f"{value:.12g}" if isinstance(value, float) else str(value)


def overlays(runs: Sequence[str], results: Sequence[Results], patterns: Sequence[str]) -> Iterator[Chart]:
    """The signals that ``patterns`` match, or else those of the first run's charts that differ between the runs."""
    base, style, drawn = results[0], Style.of(scenario_of(results[0])), 0
    if patterns:
        titles = dict.fromkeys(base.matching(*patterns), "")
    else:
        panels = panels_of(base, read_outline(base), style) if (base.folder / layout.NETWORK).is_file() else []
        panels.sort(key=lambda panel: panel.plot.style != "area")
        titles = {
            name: f"{panel.plot.title}: " for panel in panels if panel.plot.style != "map" for name in panel.signals
        }
    for name, title in list(titles.items())[:_MOST_TRIED]:
        having = {
            run: one
            for run, one in zip(runs, results, strict=True)
            if name in one.units and compatible(one.units[name] or None, base.units[name] or None)
        }
        is_long = Span.of(base).days > LONG_RUN
        lines = {run: line for run, one in having.items() if (line := _line(one, name, base.units[name], is_long))}
        first, *others = [values for _, values in lines.values()] or [np.empty(0)]
        if patterns or not all(np.array_equal(first, other, equal_nan=True) for other in others):
            factor, unit = style.scale(base.units[name])
            chart = Chart(title + style.signal(name) + ", each month's mean" * is_long, y=unit, height=200)
            for run, (times, values) in lines.items():
                chart.line(run, times, values * factor, colour=runs.index(run))
            yield chart
            if (drawn := drawn + 1) >= MOST_CHARTS and not patterns:
                return


def _line(results: Results, name: str, unit: str, by_month: bool) -> tuple[Any, Any] | None:
    scale, offset = conversion(results.units[name] or None, unit or None)
    if by_month:
        edges = Span.of(results).edges("M")
        return edges[:-1], aggregate(results, [name], edges)[name].mean * scale + offset
    line = thinned(results, [name], MOST_POINTS).get(name)
    return (line[0], line[1] * scale + offset) if line else None
