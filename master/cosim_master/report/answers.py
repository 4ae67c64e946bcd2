"""The top of a run's page: verdicts, headline figures, the overflows and a controller's plans."""

import csv
from typing import Any

from cosim_master.plan.criterion_limit import WORDS
from cosim_master.report.formatting import format_cell
from cosim_master.report.page import Page
from cosim_master.report.style import Style
from cosim_master.results.reader import Results
from cosim_master.results.tables import file_name

_MOST_CARDS, _MOST_ROWS, _MOST_POINTS = 12, 300, 60
_OPEN_PLANS, _MOST_PLANS = 6, 60
_BY_YEAR, _PLANS = "spills-by-year", "plans"
_COLUMNS = {
    "days_simulated": "Days simulated",
    "count_12_24": "Spills, 12/24 count",
    "spills": "Separate spills",
    "spill_days": "Days with a spill",
    "duration_h": "Duration (h)",
    "volume_m3": "Volume (m3)",
}


def criterion_row(summary: dict[str, Any], style: Style, name: str, key: str) -> tuple[str, float | None, str, str]:
    """Its plain name, value, unit and code name."""
    (factor, unit), value = style.scale(summary["criteria_units"][name][key]), summary["criteria"][name][key]
    return style.criterion(summary, name, key), value and value * factor, unit, f"{name}.{key}"


def add_verdicts(page: Page, summary: dict[str, Any], style: Style) -> None:
    rows = []
    for limit in sorted(summary.get("limits", []), key=lambda limit: limit["met"]):
        name, _, key = limit["criterion"].partition(".")
        label, value, unit, code = criterion_row(summary, style, name, key)
        bound = limit["limit"] * style.scale(summary["criteria_units"][name][key])[0]
        verdict, allowed = "met" if limit["met"] else "not met", f"{WORDS[limit['sign']]} {format_cell(bound)}"
        allowed = allowed.replace(" ", "\N{NO-BREAK SPACE}")
        if key.endswith(".met"):
            value, allowed, label = None, "", label.replace(": 1 if ", ": ")
        rows.append((verdict, label, value, allowed, unit, code))
    if rows:
        page.heading(f"{sum(row[0] == 'met' for row in rows)} of {len(rows)} limits are met")
        page.table(("Verdict", "What", "Result", "Limit", "Unit", "Criterion"), rows[:_MOST_ROWS])


def add_headlines(page: Page, results: Results, style: Style) -> None:
    summary, chosen = results.summary, results.headline(_MOST_CARDS)
    page.cards(criterion_row(summary, style, name, key) for name, key in chosen)
    if baseline := summary.get("baseline"):
        rows = []
        for name, key in (entry for entry in chosen if entry[1] in baseline["criteria"].get(entry[0], {})):
            label, value, unit, _ = criterion_row(summary, style, name, key)
            before = criterion_row(summary | {"criteria": baseline["criteria"]}, style, name, key)[1]
            rows.append(
                (label, before, value, unit, 100 * (value / before - 1) if before and value is not None else None)
            )
        without = " and ".join(map(style.name, baseline["without"]))
        page.heading("Against the baseline").table(
            ("What", f"Without {without}", "This run", "Unit", "Change (%)"), rows
        )


def _table(results: Results, name: str) -> list[dict[str, str]]:
    path = results.folder / file_name(name)
    if name not in results.summary.get("tables", {}) or not path.is_file():
        return []
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def add_plans(page: Page, results: Results) -> None:
    """What a predictive controller decided, and why. Of many plans, those that promised most."""
    if not (rows := _table(results, _PLANS)):
        return
    stride = -(-len(rows) // _MOST_PLANS)
    order, which = sorted(range(len(rows)), key=lambda at: (at % stride, at // stride % 10)), "spread over the run"
    if "saving" in rows[0]:
        order.sort(key=lambda at: -float(rows[at]["saving"] or 0))
        which = "those with the largest predicted saving"
    shown = [rows[at] for at in sorted(order[:_OPEN_PLANS]) + sorted(order[_OPEN_PLANS:_MOST_PLANS])]
    title = results.summary["tables"][_PLANS].rstrip(".")
    page.heading("Plans").text(
        f"{title}. {file_name(_PLANS)} has all {len(rows):,}." + f" These are {which}." * (len(rows) > _OPEN_PLANS)
    )
    header = [key.replace("_", " ").capitalize() for key in rows[0]]
    cells = [[_cell(text) for text in row.values()] for row in shown]
    page.table(header, cells[:_OPEN_PLANS])
    if more := cells[_OPEN_PLANS:]:
        page.table(header, more, folded=f"{len(more)} more")


def _cell(text: str) -> object:
    try:
        return float(text)
    except ValueError:
        return text


def add_overflows(page: Page, results: Results, style: Style) -> None:
    """A table for each point, by calendar year."""
    points: dict[tuple[str, str], list[dict[str, str]]] = {}
    for row in _table(results, _BY_YEAR):
        points.setdefault((row["point"], row.get("unit", "")), []).append(row)
    if not points:
        return
    page.heading("Overflows").text(
        "By the 12/24 count, any discharge in the first 12 h is one spill, and each further 24 h with a discharge one "
        "more. spills.csv lists every spill."
    )
    for (point, unit), rows in list(points.items())[:_MOST_POINTS]:
        page.subheading(style.name(point) + f" ({style.name(unit)})" * bool(unit))
        years = [[row["year"], *(float(row[key]) for key in _COLUMNS)] for row in rows]
        total = [["All", *(sum(column) for column in list(zip(*years, strict=True))[1:])]] * (len(years) > 1)
        page.table(("Year", *_COLUMNS.values()), years + total)
        _add_loads(page, results.summary, point, unit, rows)
    if len(points) > _MOST_POINTS:
        page.text(f"{len(points) - _MOST_POINTS} further points are in {file_name(_BY_YEAR)}.")


def _add_loads(page: Page, summary: dict[str, Any], point: str, unit: str, rows: list[dict[str, str]]) -> None:
    owner = unit or next(
        (name for name, found in summary["criteria"].items() if f"{point}.X_ovf" in " ".join(found)), ""
    )
    loads = []
    for column in (column for column in rows[0] if column.endswith(("_kg", "_count")) and rows[0][column]):
        pollutant, _, amount = column.rpartition("_")
        key = f"{point}.share_{pollutant}"
        basis = summary["criteria_docs"].get(owner, {}).get(key, "").partition("(")[2].rstrip(")")
        share = summary["criteria"].get(owner, {}).get(key)
        loads.append((pollutant, sum(float(row[column]) for row in rows), amount, share, basis or "not known"))
    if any(load[1] for load in loads):
        header = "Pollutant", "Spilled", "Unit", "Share of the dry-weather load (%)", "Dry-weather load"
        page.table(header, loads, folded="Its loads")
