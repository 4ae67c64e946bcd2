"""Charts of a run's largest storms."""

from typing import Any

import numpy as np

from cosim import DAY
from cosim_master.report.page import Page
from cosim_master.report.panels import MOST_LINES, Lines, Panel, line_chart
from cosim_master.report.style import Style
from cosim_master.results.aggregation import Span, aggregate
from cosim_master.results.parts import TIME
from cosim_master.results.reader import Results

SHORTEST_RUN, MOST_STORMS, _MOST_PANELS = 20, 3, 6
_LAST_RANK = 40
"""Rain, flows, levels and spills."""
_BEFORE, _AFTER = np.timedelta64(18, "h"), np.timedelta64(54, "h")


def add_storms(page: Page, results: Results, panels: list[Panel], style: Style) -> None:
    """The days with the most spilled or, if nothing spills, the most rain."""
    span, shown = Span.of(results), [p for p in panels if p.plot.rank <= _LAST_RANK and p.plot.style != "map"]
    if span.days < SHORTEST_RUN:
        return
    edges, warm = span.edges(DAY), span.first + np.timedelta64(round(results.summary["warmup_s"]), "s")
    for ranking in (panel for panel in shown[::-1] if panel.plot.style == "area"):
        totals = [total for one in aggregate(results, ranking.signals, edges).values() if (total := one.total())]
        if totals and (amounts := np.nansum([values for values, _ in totals], axis=0) * (edges[1:] > warm)).any():
            break
    else:
        return
    days: list[int] = []
    for day in np.argsort(-amounts, kind="stable")[: 6 * MOST_STORMS].tolist():
        days += [day] if amounts[day] > 0 and all(abs(day - other) > 2 for other in days) else []
    shown = sorted(sorted(shown, key=lambda p: p.plot.style != "area")[:_MOST_PANELS], key=lambda p: p.plot.rank)
    names = list(dict.fromkeys(name for panel in shown for name in panel.signals[:MOST_LINES]))
    windows = [(edges[day] - _BEFORE, edges[day] + _AFTER) for day in days[:MOST_STORMS]]
    page.heading("The largest storms")
    for day, lines in zip(days, _excerpts(results, names, windows), strict=False):
        amount = f"{amounts[day]:,.0f} {totals[0][1]}"
        page.subheading(f"{str(edges[day])[:10]}: {amount} of {ranking.plot.title.lower()} on that day")
        drawn = (
            line_chart(p, {n: lines[n] for n in p.signals if n in lines}, style, 600, own_zoom=True) for p in shown
        )
        charts = [chart for chart in drawn if chart.traces]
        for first in range(0, len(charts), 2):
            page.chart(*charts[first : first + 2])


def _excerpts(results: Results, names: list[str], windows: list[tuple[Any, Any]]) -> list[Lines]:
    found: list[Lines] = [{} for _ in windows]
    offset = Span.of(results).offset
    for part, _ in results.parts(*names):
        times = part.pop(TIME) + offset
        for lines, window in zip(found, windows, strict=True):
            if len(times[at := slice(*np.searchsorted(times, window))]):
                for name, values in part.items():
                    earlier = lines.get(name, (times[:0], values[:0]))
                    lines[name] = np.append(earlier[0], times[at]), np.append(earlier[1], values[at])
    return found
