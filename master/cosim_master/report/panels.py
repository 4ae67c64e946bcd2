"""A run's charts over time: those that its units ask for, and its sensors, commands and events."""

import datetime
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
from cosim_master.results.parts import TIME
from cosim_master.results.reader import Results

_POINTS_IN_PAGE = 200_000
_MOST_PANELS, _MOST_LINES, _MOST_EVENTS, _MAP_CELLS = 40, 16, 2000, 36_000


@dataclass
class _Panel:
    plot: Plot
    unit: str
    signals: list[str] = field(default_factory=list)
    limits: dict[str, float] = field(default_factory=dict)
    noisy: tuple[str, ...] = ()


def time_charts(results: Results, outline: Outline) -> Iterator[Chart]:
    units = results.units
    panels = sorted([*_unit_panels(outline, units), *_link_panels(outline, units)], key=lambda panel: panel.plot.rank)
    del panels[_MOST_PANELS:]
    lines = sum(min(len(panel.signals), _MOST_LINES) for panel in panels if panel.plot.style != "map")
    points = min(_POINTS_IN_PAGE // max(lines, 1), 4 * MOST_POINTS)
    # Stored times are in UTC if the run has a zone; people expect the clock they gave.
    start = np.datetime64(results.summary["start"][:19], "ns")
    span = np.array([start, start + np.timedelta64(int(results.summary["reached_s"] * 1e9), "ns")])
    offset = np.timedelta64(datetime.datetime.fromisoformat(results.summary["start"]).utcoffset() or 0, "ns")
    for panel in panels:
        chart = _map(panel, results, offset) if panel.plot.style == "map" else _lines(panel, results, offset, points)
        if chart.traces:
            yield _spanning(chart, span)
    if events := results.event_rows()[:_MOST_EVENTS]:
        times = start + (np.array([float(row[1]) for row in events]) * 1e9).astype("timedelta64[ns]")
        rows = [row[2][:12] for row in events]
        chart = Chart("Events", height=60 + 20 * min(len(set(rows)), 12)).marks(times, rows, [row[4] for row in events])
        yield _spanning(chart, span)


def _unit_panels(outline: Outline, units: dict[str, str]) -> list[_Panel]:
    stored: dict[str, list[str]] = {}
    for signal in units:
        stored.setdefault(signal.partition(".")[0], []).append(signal)
    carried = {(link.source, link.source_port) for link in outline.links if link.carries_water}
    panels: dict[tuple[str, str], _Panel] = {}
    for name, unit in outline.units.items():
        own = [signal for signal in stored.get(name, []) if not {"measured", APPLIED[1:]} & set(signal.split("."))]
        plots = unit.plots
        # A unit with no plots of its own, such as a user's, shows its signals. A mere pipe has nothing to show.
        if not plots and not any(signal.endswith(".flow") for signal in own) and not any(name == u for u, _ in carried):
            plots = (Plot(name, tuple(signal.partition(".")[2] for signal in own), rank=85),)
        for plot in plots:
            title = plot.title if plot.style != "map" else f"{plot.title} ({name})"
            for wanted in (f"{name}.{signal}" for signal in plot.signals):
                for signal in (signal for signal in own if signal == wanted or signal.startswith(f"{wanted}.")):
                    panel = panels.setdefault((title, units[signal]), _Panel(plot, units[signal]))
                    panel.signals.append(signal)
                    panel.limits |= plot.limits
    return list(panels.values())


def _link_panels(outline: Outline, units: dict[str, str]) -> Iterator[_Panel]:
    """What an input was given against what its source sent, wherever a sensor or an event stands between them."""
    sources = {f"{k.target}.{k.target_port}": signal_name(k.source, k.source_port, k.part) for k in outline.links}
    received = {name.removesuffix(end): name for end in (".measured", APPLIED) for name in units if name.endswith(end)}
    for port, signal in received.items():
        true = [source] if units.get(source := sources.get(port, "")) == units[signal] else []
        sensed = f"{port}.measured" in units
        title = f"{port}: {'measured against true' if sensed else 'received against sent'}" if true else port
        yield _Panel(
            Plot(title, (), "line" if sensed else "step", rank=90),
            units[signal],
            [signal, *true],
            noisy=(signal,) * sensed,
        )


def _lines(panel: _Panel, results: Results, offset: np.timedelta64, points: int) -> Chart:
    pieces: dict[str, list[tuple[Any, Array]]] = {name: [] for name in panel.signals[:_MOST_LINES]}
    for part, share in results.parts(*pieces):
        times = part.pop(TIME)
        for name, values in part.items():
            kept = extremes(values, max(round(points * share), 2))
            pieces[name].append((times[kept] + offset, values[kept]))
    left_out, style = len(panel.signals) > len(pieces), panel.plot.style
    title = panel.plot.title + f" (the first {len(pieces)} of {len(panel.signals)})" * left_out
    chart = Chart(title, y="no unit" if panel.unit == "1" else panel.unit, height=max(180, 56 + 19 * len(pieces)))
    looks = {"steps": style == "step", "filled": style == "area"}
    for name in filter(pieces.get, pieces):
        times, values = map(np.concatenate, zip(*pieces[name], strict=True))
        chart.line(name, times, values, faint=name in panel.noisy, points=points * 5 // 4, colour=None, **looks)
    for label, value in list(panel.limits.items())[:6]:
        chart.limit(label, value)
    return chart


def _map(panel: _Panel, results: Results, offset: np.timedelta64) -> Chart:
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


def _spanning(chart: Chart, span: Any) -> Chart:
    chart.layout["xaxis"]["range"] = [str(moment) for moment in span.astype("datetime64[ms]")]
    return chart
