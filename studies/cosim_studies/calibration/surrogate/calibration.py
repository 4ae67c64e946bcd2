"""Fits a surrogate, validates it on another period, and writes it as a scenario."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim import SECOND, InputError
from cosim.clock import format_duration
from cosim_master.report.chart import Chart
from cosim_master.results.folder import SCENARIO
from cosim_studies import toml_text
from cosim_studies.calibration.surrogate import agreement
from cosim_studies.calibration.surrogate.findings import OURS, THEIRS, Findings
from cosim_studies.calibration.surrogate.reference import TRACER_IN, TRACER_OUT, Reference
from cosim_studies.calibration.surrogate.river_fit import TRACER, Rating, RiverFit, Routed, fit_river, side_inflows
from cosim_studies.calibration.surrogate.sewer_fit import fit_sewer
from cosim_units.river.river import MARGIN

SERIES_FILE, RIVER_FILE, SEWER_FILE = "series.csv", "river.toml", "sewer.toml"


def calibrate_river(
    reference: Reference, source: str, periods: tuple[slice, slice], tanks: int | None, known: Rating | None
) -> Findings:
    """With a ``known`` rating curve, only the number of tanks is fitted."""
    if known and TRACER_IN not in reference.columns:
        raise InputError(
            "leaves only the number of tanks to fit, which needs a tracer", "Add --tracer.", place="rating"
        )
    if known and not (known.alpha > 0 and 0 <= known.beta < math.inf and 1 <= known.gamma <= 5):
        raise InputError("is no rating curve", "Give alpha > 0, beta >= 0 and gamma from 1 to 5.", place="rating")
    fit, inflows = fit_river(reference, periods[0], tanks, known), side_inflows(reference)
    surrogate, started = fit.surrogate, time.process_time()
    routed = surrogate.route(inflows, reference.step, reference.columns.get(TRACER_IN))
    findings = Findings("River calibration", source, reference.warnings + fit.warnings)
    _note_speed(findings, reference, time.process_time() - started)
    if any(inflow.min() < -0.01 * routed.outflow.mean() for inflow in inflows):
        findings.warnings.append("water branches off the river, which the surrogate ignores. End the reach there")
    table = {"type": "river"} | surrogate.table()
    if not known:
        table["calibrated_flow"] = _validate_river(findings, reference, routed, periods)
    if TRACER_IN in reference.columns:
        _compare_tracer(findings, reference, routed, fit)
    rows = [
        (s.name, inlet, count, s.length, s.side_slope, s.bottom_width, *rating)
        for s, inlet, count, rating in zip(
            surrogate.stretches, surrogate.inlets(), surrogate.counts, surrogate.ratings, strict=True
        )
    ]
    findings.tables["Stretches"] = (["Stretch", "Inlet", "Tanks", "Length (m)", "a", "b (m)", *Rating._fields], rows)
    findings.summary["parameters"] = table
    findings.fragment = "# Lengths are in m and flows in m3/d. alpha is for m3/s.\n" + _toml("units.river", table)
    feeds = {f"inflow_{number}": inlet for number, inlet in enumerate(surrogate.inlets(), start=1)}
    links = [{"from": f"{name}.out", "to": f"river.{to}"} for name, to in feeds.items() if name in reference.columns]
    units = _toml("units.river", {"initial_flow": surrogate.initial_flows(inflows)})
    findings.files = {RIVER_FILE: findings.fragment} | _scenario(reference, RIVER_FILE, units, links)
    return findings


def _validate_river(
    findings: Findings, reference: Reference, routed: Routed, periods: tuple[slice, slice]
) -> list[float]:
    """Returns the range of outflows that was fitted."""
    count, named = len(reference.stretches), dict(zip(("calibration", "validation"), periods, strict=True))
    outflow = reference.columns[f"outflow_{count}"]
    held = np.sum([reference.columns[f"volume_{number}"] for number in range(1, count + 1)], axis=0)
    findings.compare_flows(reference.hours, outflow, routed.outflow, named)
    for name, rows in named.items():
        findings.summary[name]["held_error_percent"] = agreement.percent(held[rows].mean(), routed.volume[rows].mean())
        least = agreement.percent(held[rows].min(), routed.volume[rows].min())
        findings.summary[name]["least_held_error_percent"] = least
    findings.tabulate("Agreement at the end of the river", {name: findings.summary[name] for name in named})
    shown = slice(periods[0].start, None)
    findings.chart("Water held", "m3", reference.hours[shown], held[shown], routed.volume[shown])
    low, high = max(float(outflow[periods[0]].min()), 0.0), float(outflow[periods[0]].max())
    if outflow[periods[1]].max() > MARGIN * high:
        findings.warnings.append("the validation has a flood far above those that were fitted")
    return [low, high]


def _compare_tracer(findings: Findings, reference: Reference, routed: Routed, fit: RiverFit) -> None:
    hours, measured = reference.hours, reference.columns[TRACER_OUT]
    theirs, ours = (agreement.tracer_figures(hours, curve) for curve in (measured, routed.tracer))
    findings.summary["tracer"] = {"reference": theirs, "surrogate": ours}
    findings.tabulate("Tracer at the end of the river", {THEIRS: theirs, OURS: ours})
    shown = np.maximum(measured, routed.tracer) >= 1e-4 * measured.max()
    findings.chart("Tracer at the end", "g/m3", hours[shown], measured[shown], routed.tracer[shown])
    if fit.tracer_misfits:
        chart = Chart("The tracer's misfit", x="Tanks", y="g/m3", log_x=True)
        findings.charts.append(chart.points("RMSE", list(fit.tracer_misfits), list(fit.tracer_misfits.values())))
        if not (score := agreement.efficiency(measured, routed.tracer)) >= agreement.POOR_NSE:
            findings.warnings.append(
                f"the tracer fits badly (NSE {score:.3g}). Check its travel time, background and recovery"
            )


def calibrate_sewer(reference: Reference, source: str, periods: tuple[slice, slice]) -> Findings:
    best, tried, warnings = fit_sewer(reference, periods[0])
    started = time.process_time()
    routed = best.route(np.maximum(reference.columns["inflow"], 0.0), reference.step)
    findings = Findings("Sewer calibration", source, reference.warnings + warnings)
    _note_speed(findings, reference, time.process_time() - started)
    named = dict(zip(("calibration", "validation"), periods, strict=True))
    findings.compare_flows(reference.hours, reference.columns["outflow"], routed, named)
    findings.tabulate("Agreement at the outlet", {name: findings.summary[name] for name in named})
    findings.tables["Cascades"] = (
        ["Reservoirs", "Time constant (min)", "Transport time (min)", "NSE", ""],
        [(c.reservoirs, c.time_constant / 60, c.delay / 60, nse, "kept" * (c == best)) for c, nse in tried.items()],
    )
    findings.summary["parameters"] = dict(zip(("reservoirs", "time_constant_s", "delay_s"), best, strict=True))
    constant, delay = (format_duration(round(seconds * 10) * SECOND // 10) for seconds in best[1:])
    findings.fragment = "\n".join(
        (
            _toml("units.sewer", {"type": "sewer", "reservoirs": best.reservoirs, "time_constant": constant}),
            _toml("units.outlet", {"type": "junction", "outlet": True}),
            _toml("[links]", {"from": "sewer.out", "to": "outlet.in", "delay": delay}),
        )
    )
    links = [{"from": "inflow.out", "to": "sewer.in"}]
    findings.files = {SEWER_FILE: findings.fragment} | _scenario(reference, SEWER_FILE, "", links)
    return findings


def _note_speed(findings: Findings, reference: Reference, seconds: float) -> None:
    if reference.seconds is not None:
        findings.summary["timing"] = {"complex_model_s": reference.seconds, "surrogate_s": seconds}
        ratio = reference.seconds / max(seconds, 1e-3)
        findings.source += f". SWMM took {reference.seconds:.3g} s, {ratio:.0f} times as long as the surrogate."


def _scenario(reference: Reference, fragment: str, units: str, links: list[dict[str, str]]) -> dict[str, str]:
    """The files of a scenario that plays the reference's inflows through the fragment."""
    run = {"duration": format_duration(reference.rows * reference.step), "step": format_duration(reference.step)}
    parts = [f'format = 1\nextends = "{fragment}"\n', _toml("run", run), units]
    for link in links:
        name = link["from"].removesuffix(".out")
        source: dict[str, Any] = {"type": "water-series", "file": SERIES_FILE, "stamp": "start", "flow": name}
        if name == "inflow_1" and TRACER_IN in reference.columns:
            source["concentrations"] = {TRACER: TRACER_IN}
        parts += [_toml(f"units.{name}", source), _toml("[links]", link)]
    return {SCENARIO: "\n".join(filter(None, parts)), SERIES_FILE: reference.as_csv()}


def _toml(header: str, table: Mapping[str, Any]) -> str:
    """With each list on one line, and as one number if it has only one."""

    def shortened(value: Any) -> Any:
        if not isinstance(value, list):
            return value
        numbers = [float(f"{number:.6g}") for number in value]
        return numbers[0] if len(set(numbers)) == 1 else numbers

    return f"[{header}]\n" + toml_text.table((), {key: shortened(value) for key, value in table.items()})
