"""A sweep: many runs of one scenario, their spread, and the parameters behind it."""

import warnings
from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim_master.plan.plan import Plan
from cosim_master.report.chart import Chart
from cosim_master.report.page import Page
from cosim_master.scenario.document import ScenarioSource
from cosim_master.scenario.planner import make_plan
from cosim_master.sweeps import output
from cosim_master.sweeps.analysis import PERCENTILES, influence, percentiles, values_of
from cosim_master.sweeps.campaign import MOST_BANDED, Setting, campaign
from cosim_master.sweeps.design import SEED, Factor, design, parse_factor
from cosim_master.sweeps.job import Row
from cosim_master.sweeps.packing import make_job, side_effects, with_absolute_files

_DEFAULT_BANDS = 5
Bands = Mapping[str, list[NDArray[np.float32]]]


def sweep(
    source: ScenarioSource,
    settings: Mapping[str, Any],
    setting: Setting,
    *,
    vary: Sequence[str] = (),
    samples: int | None = None,
    seeds: int | None = None,
    bands: Sequence[str] = (),
) -> dict[str, Any]:
    """Run the sweep and write its folder. Returns its summary."""
    plan = make_plan(source, settings)
    factors = [with_absolute_files(parse_factor(text, plan.resolved)) for text in vary]
    if seeds is not None:
        factors.append(Factor(SEED, tuple(range(plan.seed, plan.seed + seeds))))
    points = design(factors, samples, plan.seed)
    job = make_job(source, settings, plan, factors, bands or _plotted(plan))
    with campaign(job, plan, setting, points, len(points)) as runs:
        began = perf_counter()
        rows = runs.evaluate(points)
        units = output.criteria_units(rows)
        summary = {
            "status": "complete" if units or not all(row.error for row in rows) else "failed",
            "name": plan.name,
            "runs": len(rows),
            "failed": sum(bool(row.error) for row in rows),
            "warnings": output.failures(rows)
            + output.idle_factors(rows, factors)
            + side_effects(source, settings, factors)
            + output.run_warnings(rows),
            "headline": next((row.headline for row in rows if row.headline), []),
            "units": units,
            "percentiles": {name: percentiles(values_of(rows, name)) for name in units},
            "influence": {name: influence(rows, factors, name) for name in units},
            "timing": {"run_s": perf_counter() - began},
        }
        output.write_table(setting.folder, rows, factors)
        _page(plan, rows, factors, summary, runs.bands).write(setting.folder, summary)
    return summary


def spread_table(summary: Mapping[str, Any]) -> tuple[list[str], list[list[object]]]:
    """The headline criteria with their percentiles and their chief cause."""
    rows = []
    for name in summary["headline"]:
        chief = next((f"{key} ({found['share']:.0%})" for key, found in summary["influence"][name].items()), "")
        rows.append([output.labelled(name, summary["units"][name]), *summary["percentiles"][name].values(), chief])
    return ["Criterion", *(f"{share} %" for share in PERCENTILES), "Most influence (share of variance)"], rows


def _plotted(plan: Plan) -> list[str]:
    """The first signal of each of the report's first panels."""
    recorded = {name for recording in plan.recordings for name in recording.names}
    plots = [(plot, node.name) for node in plan.nodes.values() for plot in node.description.plots]
    first: dict[str, str] = {}
    for plot, name in sorted(plots, key=lambda entry: entry[0].rank):
        for signal in (f"{name}.{signal}" for signal in plot.signals if f"{name}.{signal}" in recorded):
            first.setdefault(plot.title, signal)
    return list(first.values())[:_DEFAULT_BANDS]


def _page(plan: Plan, rows: list[Row], factors: list[Factor], summary: dict[str, Any], bands: Bands) -> Page:
    page = Page(f"Sweep of {plan.name}", f"{len(rows):,} runs, varying {', '.join(factor.key for factor in factors)}.")
    page.warnings(summary["warnings"]).heading("Spread").table(*spread_table(summary))
    if bands:
        page.heading("Percentile bands")
    if bands and len(rows) > MOST_BANDED:
        page.text(f"Of {MOST_BANDED:,} runs, drawn at random.")
    units = {name: unit for one in plan.recordings for name, unit in zip(one.names, one.units, strict=True)}
    for name, series in bands.items():
        page.chart(_band(name, units[name], series, plan))
    ranked = {name: summary["influence"][name] for name in summary["headline"] if summary["influence"][name]}
    page.heading("Influence").text(
        "The share of a criterion's variance that one parameter explains by itself. The charts follow that order."
    )
    shares = [(name, *(round(100 * of[factor.key]["share"]) for factor in factors)) for name, of in ranked.items()]
    page.table(("Criterion", *(f"{factor.key} (%)" for factor in factors)), shares)
    for name, of in ranked.items():
        output.scatter(
            page, rows, sorted(factors, key=lambda factor: -of[factor.key]["share"]), name, summary["units"][name]
        )
    output.list_runs(page, rows, factors, {name: summary["units"][name] for name in summary["headline"]})
    return page


def _band(name: str, unit: str, series: list[NDArray[np.float32]], plan: Plan) -> Chart:
    days = max((days for days, _ in series), key=lambda days: days[-1]).astype(np.float64)
    grid = [np.interp(days, own, values, right=np.nan) for own, values in series]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A sensor may be out in every run.
        lowest, low, median, high, highest = np.nanpercentile(grid, PERCENTILES, axis=0)
    times = np.datetime64(plan.start.replace(tzinfo=None), "s") + np.round(days * 86400).astype("timedelta64[s]")
    chart = Chart(name, y=unit, height=220).band("5 to 95 %", times, lowest, highest, colour=0)
    return chart.band("25 to 75 %", times, low, high, colour=0).line("Median", times, median, colour=0)
