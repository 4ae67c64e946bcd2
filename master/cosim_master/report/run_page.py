"""The page of one run, built from its results folder alone."""

import dataclasses
from pathlib import Path
from typing import Any

import msgspec

from cosim import InputError
from cosim.clock import format_duration
from cosim.errors import placed_at
from cosim.quantities import conversion
from cosim_master.plan.outline import Outline
from cosim_master.report import diagram
from cosim_master.report.answers import add_headlines, add_overflows, add_plans, add_verdicts, criterion_row
from cosim_master.report.formatting import format_cell, format_seconds
from cosim_master.report.html import is_page
from cosim_master.report.page import Page
from cosim_master.report.panels import panels_of, time_charts
from cosim_master.report.storms import add_storms
from cosim_master.report.style import Style, scenario_of
from cosim_master.results import folder as layout
from cosim_master.results.reader import Results

_MOST_ROWS = 2000


def write_report(folder: Path, flow_unit: str | None = None) -> Path:
    """Write report.html for a run, or again for a study that stored its page."""
    is_run = "series" in layout.read_summary(folder) or not (folder / layout.PAGE).exists()
    if flow_unit and not is_run:
        raise InputError("applies to the page of a run", "Set report.flow_unit in the scenario.", place="--flow-unit")
    page = run_page(Results(folder), flow_unit) if is_run else Page.read(folder)
    if (report := folder / layout.REPORT).is_file() and report.stat().st_size and not is_page(report):
        raise InputError(f"{folder} has a {layout.REPORT} of its own, which is never replaced", "Move that file.")
    return page.write_html(folder / layout.REPORT)


def read_outline(results: Results) -> Outline:
    try:
        return msgspec.json.decode((results.folder / layout.NETWORK).read_bytes(), type=Outline)
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(f"cannot be read ({error})", "Run again.", file=str(results.folder / layout.NETWORK)) from None


def run_page(results: Results, flow_unit: str | None = None) -> Page:
    outline, style = read_outline(results), Style.of(scenario_of(results))
    if flow_unit:
        with placed_at("--flow-unit"):
            conversion("m3/d", flow_unit)
        style = dataclasses.replace(style, flow_unit=flow_unit)
    summary = results.summary
    start = summary["start"][:16].replace("T", " ")
    span = f"{format_seconds(summary['duration_s'])} from {start}, seed {summary['seed']}"
    warmup = f"The criteria leave out the first {format_seconds(summary['warmup_s'])}" if summary["warmup_s"] else ""
    page = Page(
        style.title or summary["name"],
        ". ".join(filter(None, (summary["description"].rstrip("."), span, warmup))) + ".",
    )
    if results.status != "complete":
        ending = f"This run {'failed' if results.status == 'failed' else 'was interrupted'}"
        page.warnings(
            [f"{ending}; its series reach {format_seconds(summary['reached_s'])}. {summary.get('error', '')}"]
        )
    add_verdicts(page, summary, style)
    add_headlines(page, results, style)
    add_overflows(page.warnings(results.warnings), results, style)
    add_plans(page, results)
    _network(page.heading("Network"), outline, style)
    panels, idle = panels_of(results, outline, style), list[str]()
    add_storms(page, results, panels, style)
    if charts := list(time_charts(results, panels, style, idle)):
        page.heading("Over time")
        for chart in charts:
            page.chart(chart)
    if idle:
        page.text(f"Zero or without a value throughout: {', '.join(dict.fromkeys(idle))}.")
    if facts := [(name, *fact) for name, unit in outline.units.items() for fact in unit.facts.items()]:
        page.heading("Data and models").table(("Unit", "What", "As understood"), facts[:_MOST_ROWS])
    page.heading("For the modeller")
    if events := results.event_rows():
        shown = [(time, unit, kind, text) for time, _, unit, kind, text in events[:_MOST_ROWS]]
        title = _count(events, "lines of the event log")
        page.table(("Time", "Unit", "Kind", "What"), shown, folded=title)
    if criteria := [criterion_row(summary, style, name, key) for name, of in results.criteria.items() for key in of]:
        page.table(("What", "Value", "Unit", "Criterion"), criteria[:_MOST_ROWS], folded=_count(criteria, "criteria"))
    _balances(page, summary)
    _timing(page, summary, outline)
    scenario = (results.folder / layout.SCENARIO).read_text(encoding="utf-8")
    page.text(f"uws-cosim {summary['version']}. Digest {summary['digest']}")
    return page.code(scenario[:200_000], folded="The scenario, with every default")


def network_page(name: str, description: str, outline: Outline) -> Page:
    page = Page(name, description)
    _network(page, outline, Style())
    rows = [
        (key, unit.type, format_duration(unit.step), unit.worker or "master") for key, unit in outline.units.items()
    ]
    return page.table(("Unit", "Type", "Step", "Process"), rows)


def _network(page: Page, outline: Outline, style: Style) -> None:
    if len(outline.units) <= diagram.MOST_UNITS:
        page.diagram(diagram.lay_out(outline, style.names))
    else:
        page.text(
            f"{len(outline.units):,} units and {len(outline.links):,} links; at most {diagram.MOST_UNITS} are drawn."
        )


def _balances(page: Page, summary: dict[str, Any]) -> None:
    """One that is off has its own warning at the top."""
    accounts = summary.get("accounts", {})
    rows = [
        (name, entry, amount, account["unit"])
        for name, account in accounts.items()
        for entry, amount in sorted(account["entries"].items(), key=lambda entry: -entry[1])
    ]
    if rows:
        worst = format_cell(max(summary["balance"][name] or 0.0 for name in accounts))
        title = f"Balances, with a relative error of at most {worst}"
        page.table(("Balance of", "Entry", "In (+) or out (-)", "Unit"), rows[:_MOST_ROWS], folded=title)


def _timing(page: Page, summary: dict[str, Any], outline: Outline) -> None:
    timing = summary["timing"]
    spent = sorted(timing.get("units_s", {}).items(), key=lambda entry: -entry[1])
    # With workers, units compute at once, so no share of the run's time is left over to name.
    if spent and not any(unit.worker for unit in outline.units.values()):
        spent.insert(0, ("links and recording", max(timing["run_s"] - sum(seconds for _, seconds in spent), 0.0)))
    title = f"Computing time: {timing['setup_s']:.2f} s to set up, and {timing['run_s']:.2f} s to run"
    page.table(("Spent on", "Seconds"), spent[:_MOST_ROWS], folded=title)


def _count(rows: list[Any], what: str) -> str:
    return f"{f'The first {_MOST_ROWS:,} of' if len(rows) > _MOST_ROWS else 'All'} {len(rows):,} {what}"
