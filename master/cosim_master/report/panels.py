"""A run's charts over time: those that its units ask for, and its sensors, commands and events."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cosim import Array, Plot
from cosim_master.plan.nodes import APPLIED
from cosim_master.plan.outline import Outline
from cosim_master.plan.signals import signal_name
from cosim_master.report.chart import MOST_POINTS, Chart, extremes
from cosim_master.report.style import Style
from cosim_master.results.aggregation import Span, aggregate
from cosim_master.results.parts import TIME
from cosim_master.results.reader import Results

_POINTS_IN_PAGE = 200_000
_MOST_PANELS, MOST_LINES, _MOST_EVENTS, _MAP_CELLS = 40, 16, 2000, 36_000

LONG_RUN = 750
"""Days."""
Lines = dict[str, tuple[Any, ...]]
"""Each signal's times and values."""


@dataclass
class Panel:
    plot: Plot
    unit: str
    signals: list[str] = field(default_factory=list)
    limits: dict[tuple[str, float], list[str]] = field(default_factory=dict)
    """The units that have each labelled line."""
    noisy: tuple[str, ...] = ()


def panels_of(results: Results, outline: Outline, style: Style) -> list[Panel]:
    units = results.units
    panels = [*_unit_panels(outline, units, style), *_link_panels(outline, units)]
    return sorted(panels, key=lambda panel: panel.plot.rank)[:_MOST_PANELS]


def time_charts(results: Results, panels: list[Panel], style: Style, idle: list[str]) -> Iterator[Chart]:
    """``idle`` receives the titles of the panels that have nothing to show."""
    lines = sum(min(len(panel.signals), MOST_LINES) for panel in panels if panel.plot.style != "map")
    points, span = min(_POINTS_IN_PAGE // max(lines, 1), 4 * MOST_POINTS), Span.of(results)
    start, warmup = span.first, np.timedelta64(round(results.summary["warmup_s"] * 1e9), "ns")
    for panel in panels:
        if panel.plot.style == "map":
            chart = _map(panel, results, span.offset)
        elif span.days > LONG_RUN:
            chart = _by_period(panel, results, style)
        else:
            chart = line_chart(panel, thinned(results, panel.signals[:MOST_LINES], points), style, points)
        if chart.traces:
            yield _spanning(chart.shade("warm-up", start, start + warmup) if warmup else chart, span)
        else:
            idle.append(panel.plot.title)
    if events := results.event_rows()[:_MOST_EVENTS]:
        times = start + (np.array([float(row[1]) for row in events]) * 1e9).astype("timedelta64[ns]")
        rows = [row[2][:12] for row in events]
        chart = Chart("Events", height=60 + 20 * min(len(set(rows)), 12)).marks(times, rows, [row[4] for row in events])
        yield _spanning(chart, span)


def _unit_panels(outline: Outline, units: dict[str, str], style: Style) -> list[Panel]:
    stored: dict[str, list[str]] = {}
    for signal in units:
        stored.setdefault(signal.partition(".")[0], []).append(signal)
    carried = {(link.source, link.source_port) for link in outline.links if link.carries_water}
    panels: dict[tuple[str, str], Panel] = {}
    for name, unit in outline.units.items():
        own = [signal for signal in stored.get(name, []) if not {"measured", APPLIED[1:]} & set(signal.split(".")[2:])]
        plots = unit.plots
        # A unit with no plots of its own, such as a user's, shows its signals. A mere pipe has nothing to show.
        if not plots and not any(signal.endswith(".flow") for signal in own) and not any(name == u for u, _ in carried):
            plots = (Plot(name, tuple(signal.partition(".")[2] for signal in own), rank=85),)
        for plot in plots:
            title = plot.title if plot.style != "map" else f"{plot.title} ({name})"
            for wanted in (f"{name}.{signal}" for signal in plot.signals):
                for signal in (signal for signal in own if signal == wanted or signal.startswith(f"{wanted}.")):
                    panel = panels.setdefault((title, units[signal]), Panel(plot, units[signal]))
                    panel.signals.append(signal)
                    for line in plot.limits.items():
                        panel.limits.setdefault(line, []).append(style.name(name))
    return list(panels.values())


def _link_panels(outline: Outline, units: dict[str, str]) -> Iterator[Panel]:
    """What an input was given against what its source sent, wherever a sensor or an event stands between them."""
    sources = {f"{k.target}.{k.target_port}": signal_name(k.source, k.source_port, k.part) for k in outline.links}
    received = {name.removesuffix(end): name for end in (".measured", APPLIED) for name in units if name.endswith(end)}
    for port, signal in (entry for entry in received.items() if "." in entry[0]):
        true = [source] if units.get(source := sources.get(port, "")) == units[signal] else []
        sensed = f"{port}.measured" in units
        title = f"{port}: {'measured against true' if sensed else 'received against sent'}" if true else port
        yield Panel(
            Plot(title, (), "line" if sensed else "step", rank=90),
            units[signal],
            [signal, *true],
            noisy=(signal,) * sensed,
        )


def thinned(results: Results, names: list[str], points: int) -> Lines:
    """About so many points of each signal, among them its peaks."""
    pieces: dict[str, list[tuple[Any, Array]]] = {name: [] for name in names}
    offset = Span.of(results).offset
    for part, share in results.parts(*names):
        times = part.pop(TIME)
        for name, values in part.items():
            kept = extremes(values, max(round(points * share), 2))
            pieces[name].append((times[kept] + offset, values[kept]))
    return {name: tuple(map(np.concatenate, zip(*found, strict=True))) for name, found in pieces.items() if found}


def line_chart(panel: Panel, lines: Lines, style: Style, points: int = MOST_POINTS, own_zoom: bool = False) -> Chart:
    """It has no traces if there is nothing to see."""
    (factor, unit), looks = style.scale(panel.unit), panel.plot.style
    chart = _empty_chart(panel, unit, own_zoom=own_zoom)
    if panel.plot.states or any(np.nan_to_num(values).any() for _, values in lines.values()):
        for name, (times, values) in lines.items():
            chart.line(
                style.signal(name),
                times,
                values * factor,
                steps=looks == "step",
                filled=looks == "area",
                faint=name in panel.noisy,
                points=points * 5 // 4,
            )
    return _with_limits(chart, panel, factor)


def _by_period(panel: Panel, results: Results, style: Style) -> Chart:
    """Years of steps would draw a barcode, so this shows each month's total, or its mean and range."""
    edges = Span.of(results).edges("M")
    found, middles = aggregate(results, panel.signals[:MOST_LINES], edges), edges[:-1] + np.diff(edges) / 2
    if not panel.plot.states and not any(np.nan_to_num([one.lowest, one.highest]).any() for one in found.values()):
        return Chart("")
    totals = {name: total for name, one in found.items() if panel.plot.style == "area" and (total := one.total())}
    if totals:
        chart = _empty_chart(panel, next(iter(totals.values()))[1], ", each month")
        for name, (amounts, _) in totals.items():
            chart.bars(style.signal(name), middles, amounts)
        chart.layout["barmode"] = "stack"
        return chart
    factor, unit = style.scale(panel.unit)
    chart = _empty_chart(panel, unit, ", each month's mean and range")
    for colour, (name, one) in enumerate(found.items()):
        chart.band(style.signal(name), middles, one.lowest * factor, one.highest * factor, colour=colour, listed=False)
        chart.line(style.signal(name), middles, one.mean * factor, colour=colour)
    return _with_limits(chart, panel, factor)


def _empty_chart(panel: Panel, unit: str, detail: str = "", own_zoom: bool = False) -> Chart:
    count = min(len(panel.signals), MOST_LINES)
    title = panel.plot.title + detail + f" (the first {count} of {len(panel.signals)})" * (count < len(panel.signals))
    return Chart(title, y=unit or "no unit", height=max(220 if own_zoom else 180, 56 + 19 * count), own_zoom=own_zoom)


def _with_limits(chart: Chart, panel: Panel, factor: float) -> Chart:
    for (label, value), owners in list(panel.limits.items())[:6]:
        is_shared = sum(other == label for other, _ in panel.limits) > 1
        chart.limit(f"{label} of {', '.join(dict.fromkeys(owners))}" if is_shared else label, value * factor)
    return chart.states(panel.plot.states) if panel.plot.states else chart


def _map(panel: Panel, results: Results, offset: np.timedelta64) -> Chart:
    plot, times, columns = panel.plot, [], []
    for part, share in results.parts(*panel.signals):
        grid = np.array([part[name] for name in panel.signals])
        # Of each stretch of time, the value farthest from the usual one stays: that is the sag or the peak.
        size = min(math.ceil(grid.size / (_MAP_CELLS * share)), grid.shape[1])
        stretches = np.pad(grid, ((0, 0), (0, -grid.shape[1] % size)), mode="edge").reshape(len(grid), -1, size)
        farthest = np.abs(stretches - np.median(grid, axis=1)[:, None, None]).argmax(axis=2)
        columns.append(np.take_along_axis(stretches, farthest[..., None], axis=2)[..., 0])
        times.append(part[TIME][::size] + offset)
    count = len(panel.signals)
    positions = plot.positions if len(plot.positions) == count else np.arange(1, count + 1)
    chart = Chart(f"{plot.title} ({panel.signals[0].partition('.')[0]})", y=plot.position_label, height=220)
    return chart.map(panel.unit, np.concatenate(times), positions, np.hstack(columns)) if times else chart


def _spanning(chart: Chart, span: Span) -> Chart:
    chart.layout["xaxis"]["range"] = [str(moment.astype("datetime64[ms]")) for moment in (span.first, span.last)]
    return chart
