"""The page of an import."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim_master.report.chart import Chart
from cosim_master.report.page import Page
from cosim_studies.swmm_import.agreement import agreement, verdicts
from cosim_studies.swmm_import.checking import Check
from cosim_studies.swmm_import.control import FORECAST_NOTE
from cosim_studies.swmm_import.importing import Imported
from cosim_studies.swmm_import.layout import number
from cosim_studies.swmm_import.observed import Observed
from cosim_studies.swmm_import.storms import ROWS_AN_HOUR

_MOST_STORMS_DRAWN = 4
_NO_CHECK = (
    "The file has no rain and no inflow series, so the fast model is compared only with the run that it was fitted to."
)


def summary_of(imported: Imported) -> dict[str, Any]:
    scenarios, checks = imported.scenarios, imported.checks
    checked, fitted = (
        agreement([check for check in checks if check.storm.checks == unseen], scenarios.plants)
        for unseen in (True, False)
    )
    warnings = [
        *verdicts(checked if checked["totals"] else fitted),
        *imported.request.doubts,
        *imported.request.rain.notes,
    ]
    return {
        "file": scenarios.network.file.name,
        "nodes": len(scenarios.network.nodes),
        "stores": scenarios.reduction.observed.members,
        "plants": scenarios.plants,
        "steered": imported.request.steered,
        "check": checked,
        "fit": fitted,
        "left_out": imported.left_out,
        "warnings": warnings if checked["totals"] else [_NO_CHECK, *warnings],
    }


def shown_of(summary: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """The agreement that counts, and what it was found on."""
    if summary["check"]["totals"]:
        return summary["check"], "on storms that were not fitted"
    return summary["fit"], "on the fitted run"


def plants_sentence(imported: Imported) -> str:
    plants = ", ".join(imported.scenarios.plants) or "no outfall"
    return (
        f"Taken for plants: {plants}, since {imported.plants_because}. "
        "All other outfalls, and flooding that is lost, count as overflow. "
        "To correct that, import again with --plant OUTFALL,OUTFALL or --plant none."
    )


def outlet_table(found: dict[str, dict[str, Any]]) -> tuple[list[str], list[list[object]]]:
    """The totals, and the outlets that had any water, largest first."""
    wet = [item for item in found["outlets"].items() if max(item[1]["swmm"], item[1]["fast"]) >= 1]
    rows = [*found["totals"].items(), *sorted(wet, key=lambda item: -item[1]["swmm"])]
    return ["Outlet", "SWMM (m3)", "Fast (m3)", "Error (%)", "NSE"], [
        [name, round(row["swmm"]), round(row["fast"]), _rounded(row["error"], 1), _rounded(row["NSE"], 2)]
        for name, row in rows
    ]


def write(imported: Imported, summary: dict[str, Any], files: Sequence[str], folder: Path) -> Path:
    observed, plants = imported.scenarios.reduction.observed, imported.scenarios.plants
    unseen = [check for check in imported.checks if check.storm.checks]
    shown, on = shown_of(summary)
    page = Page(f"Import of {summary['file']}", f"Written: {', '.join(files)}").warnings(summary["warnings"])
    timed = unseen or imported.checks
    speed = sum(check.swmm_seconds for check in timed) / sum(check.fast_seconds for check in timed)
    cards: list[tuple[str, object, str, str]] = [
        ("Stores", len(observed.members), "", f"Made of {summary['nodes']:,} nodes")
    ]
    cards += [
        (f"Error, {label}", _rounded(row["error"], 1), "%", f"In volume, {on}")
        for label, row in shown["totals"].items()
        if row["error"] is not None
    ]
    page.cards([*cards, ("Speed", round(speed, 1), "times SWMM's", "In these short runs. Long ones gain more")])
    page.text(plants_sentence(imported))
    if steered := imported.request.steered:
        page.text(
            f"The optimizer steers {', '.join(steered)}." + f" {FORECAST_NOTE}" * bool(imported.request.rain.gauges)
        )

    page.heading("What did not reduce, or was left out").warnings(summary["left_out"])
    if not summary["left_out"]:
        page.text("The import found no tide, reversing flow, groundwater or LID, and could express every rule.")

    page.heading("Both models at each outlet")
    page.text(
        f"From rain to outlet, {on}, with the file's own settings and rules. The NSE is that of half-hourly flows."
    )
    header, rows = outlet_table(shown)
    page.table(header, rows)
    names = [str(row[0]) for row in rows[len(shown["totals"]) :]]
    if dry := [name for name in shown["outlets"] if name not in names]:
        page.text(f"Dry in both: {', '.join(dry)}.")
    drawn = sorted(timed, key=lambda check: -check.storm.depth)[:_MOST_STORMS_DRAWN]
    charts = [_flows(name, drawn) for name in names]
    for at in range(0, len(charts), 2):
        page.chart(*charts[at : at + 2])
    if unseen:
        page.table(*outlet_table(summary["fit"]), folded="The same on the storms that were fitted")
    page.table(*_storm_table(imported.checks, plants), folded="Each storm")

    page.heading("Which nodes became which store")
    if chart := _map(observed):
        page.text(
            "A store has one colour. A large dot is the node that it is named after. Point at a node to see its store."
        ).chart(chart)
    else:
        page.text("The file has no coordinates, so there is no map.")
    stores = imported.scenarios.reduction.stores
    members = [[name, round(store["volume"], 1), ", ".join(observed.members[name])] for name, store in stores.items()]
    page.table(["Store", "Volume (m3)", "Nodes"], members, folded="The nodes of each store")
    return page.write(folder, summary)


def _rounded(value: float | None, digits: int) -> object:
    return "" if value is None else round(value, digits) + 0.0


def _flows(name: str, checks: Sequence[Check]) -> Chart:
    chart = Chart(name, x="Hours, one storm after another", y="L/s", height=220)
    for label, model in (("SWMM", "swmm_flow"), ("Fast", "fast_flow")):
        flows = np.concatenate([getattr(check.outlets[name], model) for check in checks]) / 86.4
        chart.line(label, np.arange(len(flows)) / ROWS_AN_HOUR, flows)
    return chart


def _storm_table(checks: Sequence[Check], plants: Sequence[str]) -> tuple[list[str], list[list[object]]]:
    rows: list[list[object]] = []
    for check in checks:
        spills = [outlet for name, outlet in check.outlets.items() if name not in plants]
        volumes = round(sum(outlet.swmm for outlet in spills)), round(sum(outlet.fast for outlet in spills))
        rows.append([check.storm.name, "check" if check.storm.checks else "fit", round(check.storm.depth, 1), *volumes])
    return ["Storm", "Used to", "Rain (mm)", "Overflow in SWMM (m3)", "Overflow, fast (m3)"], rows


def _map(observed: Observed) -> Chart | None:
    layout = observed.layout
    places = {
        layout.node_named[entry.word(0)]: (number(entry, 1), number(entry, 2))
        for entry in layout.network.section("COORD")
        if entry.word(0) in layout.node_named
    }
    if not places:
        return None
    lines: dict[str, list[list[tuple[float, float]]]] = {}
    for link in layout.links.values():
        if link.source in places and link.target in places:
            lines.setdefault(observed.parts.store_of.get(link.source, ""), []).append(
                [places[link.source], places[link.target]]
            )
    chart = Chart("The network", height=640)
    for store, nodes in observed.members.items():
        chart.district(store, {node: places[node] for node in nodes if node in places}, lines.get(store, []))
    return chart.district(
        "the outfalls", {name: places[name] for name in layout.outfalls if name in places}, [], "diamond-open"
    )
