"""The page of one run, built from its results folder alone."""

from pathlib import Path
from typing import Any

import msgspec

from cosim import InputError
from cosim.clock import format_duration
from cosim_master.plan.outline import Outline
from cosim_master.report import diagram
from cosim_master.report.chart import Chart
from cosim_master.report.formatting import format_cell, format_seconds
from cosim_master.report.html import is_page
from cosim_master.report.page import Page
from cosim_master.report.panels import time_charts
from cosim_master.results import folder as layout
from cosim_master.results.reader import Results

_MOST_CARDS, _MOST_ROWS, _MOST_BARS = 11, 2000, 14


def write_report(folder: Path) -> Path:
    """Write report.html for a run, or again for a study that stored its page."""
    is_run = "series" in layout.read_summary(folder) or not (folder / layout.PAGE).exists()
    page = run_page(Results(folder)) if is_run else Page.read(folder)
    if (report := folder / layout.REPORT).is_file() and report.stat().st_size and not is_page(report):
        raise InputError(f"{folder} has a {layout.REPORT} of its own, which is never replaced", "Move that file.")
    return page.write_html(folder / layout.REPORT)


def run_page(results: Results) -> Page:
    try:
        outline = msgspec.json.decode((results.folder / layout.NETWORK).read_bytes(), type=Outline)
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(f"cannot be read ({error})", "Run again.", file=str(results.folder / layout.NETWORK)) from None
    summary = results.summary
    start = summary["start"][:16].replace("T", " ")
    span = f"{format_seconds(summary['duration_s'])} from {start}, seed {summary['seed']}"
    warmup = f"The criteria leave out the first {format_seconds(summary['warmup_s'])}" if summary["warmup_s"] else ""
    page = Page(summary["name"], ". ".join(filter(None, (summary["description"].rstrip("."), span, warmup))) + ".")
    if results.status != "complete":
        ending = f"This run {'failed' if results.status == 'failed' else 'was interrupted'}"
        page.warnings(
            [f"{ending}; its series reach {format_seconds(summary['reached_s'])}. {summary.get('error', '')}"]
        )
    cards = [_criterion(summary, name, key) for name, key in results.headline(_MOST_CARDS)]
    page.cards(
        cards + ([("Water balance", results.balance["water"], "", "Relative error")] if results.has_water else [])
    )
    page.warnings(results.warnings)
    _network(page.heading("Network"), outline)
    if charts := list(time_charts(results, outline)):
        page.heading("Over time")
        for chart in charts:
            page.chart(chart)
    if events := results.event_rows():
        shown = [(time, unit, kind, text) for time, _, unit, kind, text in events[:_MOST_ROWS]]
        title = _count(events, "lines of the event log")
        page.table(("Time", "Unit", "Kind", "What"), shown, folded=title)
    if criteria := [_criterion(summary, name, key) for name, of in results.criteria.items() for key in of]:
        title = _count(criteria, "criteria") if len(criteria) > 20 else ""
        page.heading("Criteria").table(("Criterion", "Value", "Unit", "Meaning"), criteria[:_MOST_ROWS], folded=title)
    _balances(page, summary)
    if facts := [(name, *fact) for name, unit in outline.units.items() for fact in unit.facts.items()]:
        page.heading("Data and models").table(("Unit", "What", "As understood"), facts[:_MOST_ROWS])
    _timing(page, summary, outline)
    scenario = (results.folder / layout.SCENARIO).read_text(encoding="utf-8")
    page.text(f"uws-cosim {summary['version']}. Digest {summary['digest']}")
    return page.code(scenario[:200_000], folded="The scenario, with every default")


def network_page(name: str, description: str, outline: Outline) -> Page:
    page = Page(name, description)
    _network(page, outline)
    rows = [
        (key, unit.type, format_duration(unit.step), unit.worker or "master") for key, unit in outline.units.items()
    ]
    return page.table(("Unit", "Type", "Step", "Process"), rows)


def _network(page: Page, outline: Outline) -> None:
    if len(outline.units) <= diagram.MOST_UNITS:
        page.diagram(diagram.lay_out(outline))
    else:
        page.text(
            f"{len(outline.units):,} units and {len(outline.links):,} links; at most {diagram.MOST_UNITS} are drawn."
        )


def _criterion(summary: dict[str, Any], name: str, key: str) -> tuple[str, float, str, str]:
    unit = summary["criteria_units"][name][key]
    return (
        f"{name}.{key}",
        summary["criteria"][name][key],
        "" if unit == "1" else unit,
        summary["criteria_docs"][name][key],
    )


def _balances(page: Page, summary: dict[str, Any]) -> None:
    if accounts := {name: account for name, account in summary.get("accounts", {}).items() if account["entries"]}:
        page.heading("Balances").text("What came in is positive, and what left or was destroyed is negative.")
    for name, account in accounts.items():
        entries = sorted(account["entries"].items(), key=lambda entry: -entry[1])
        title = f"{name}: relative error {format_cell(summary['balance'][name])}"
        page.table(("Entry", account["unit"]), entries[:_MOST_ROWS], folded=title)


def _timing(page: Page, summary: dict[str, Any], outline: Outline) -> None:
    timing = summary["timing"]
    page.heading("Computing time").text(f"{timing['setup_s']:.2f} s to set up, and {timing['run_s']:.2f} s to run.")
    spent = sorted(timing.get("units_s", {}).items(), key=lambda entry: -entry[1])
    bars = spent[:_MOST_BARS] + ([("other units", sum(s for _, s in spent[_MOST_BARS:]))] if spent[_MOST_BARS:] else [])
    # With workers, units compute at once, so no share of the run's time is left over to name.
    if spent and not any(unit.worker for unit in outline.units.values()):
        bars.append(("links and recording", max(timing["run_s"] - sum(seconds for _, seconds in spent), 0.0)))
    if bars:
        page.chart(Chart("Where it went", y="s", height=230).bars("Time", *zip(*bars, strict=True)))


def _count(rows: list[Any], what: str) -> str:
    return f"{f'The first {_MOST_ROWS:,} of' if len(rows) > _MOST_ROWS else 'All'} {len(rows):,} {what}"
