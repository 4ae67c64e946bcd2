"""The page of a calibration."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim import Array
from cosim.state import decode_state
from cosim_master.report.chart import Chart
from cosim_master.report.page import Page
from cosim_master.report.style import Style
from cosim_master.sweeps.job import Row
from cosim_studies.calibration.scenario.problem import FitProblem
from cosim_studies.calibration.scenario.uncertainty import Bands

SCORES = {
    "NSE": "Nash-Sutcliffe efficiency",
    "KGE": "Kling-Gupta efficiency",
    "volume_error": "Volume error",
    "RMSE": "RMS error",
}
_MOST_STORMS, _MOST_DOTS = 3, 3000


def score_table(summary: Mapping[str, Any]) -> tuple[list[str], list[list[Any]]]:
    periods, units = summary["criteria"], summary["criteria_units"]["fit"]
    header = ["Score", "Unit", *(f"{period.capitalize()}{when}" for period in periods for when in (", before", ""))]
    return header, [
        [
            name,
            "" if unit == "1" else unit,
            *(summary[key][p].get(name) for p in periods for key in ("criteria_before", "criteria")),
        ]
        for name, unit in units.items()
        if name.partition(".")[2] in SCORES
    ]


def key_table(summary: Mapping[str, Any]) -> tuple[list[str], list[list[Any]]]:
    return ["Key", "Unit", "Start", "Fitted", "95 % from", "to", "Determined"], [
        [key, found["unit"], found["start"], found["value"], *found["interval"], "yes" if found["determined"] else "no"]
        for key, found in summary["keys"].items()
    ]


def calibration_page(
    problem: FitProblem, summary: Mapping[str, Any], rows: Mapping[str, Row], bands: Bands | None
) -> Page:
    style, last = Style.of(problem.plan.written), list(rows)[-1]
    spans = " and ".join(
        f"{'checked' if name == 'check' else 'Fitted'} on {text.replace('..', ' to ')}"
        for name, text in problem.periods.items()
    )
    page = Page(f"Calibration of {style.title or summary['name']}", f"{spans}, in {summary['runs']:,} runs.")
    page.cards(
        (f"{style.name(meter)}: {SCORES[key]}", summary["criteria"][last][f"{meter}.{key}"], unit, f"In the {last}")
        for meter in problem.meters
        for key, unit in (("NSE", ""), ("KGE", ""), ("volume_error", "%"))
    )
    page.text("An efficiency of 1 is a perfect match. A volume error above 0 is more simulated than measured.")
    page.warnings(summary["warnings"]).table(*score_table(summary))
    page.heading("Fitted numbers").table(*key_table(summary))
    method = "DREAM (Vrugt et al. 2009)" if bands else "the slopes at the best fit"
    page.text(
        f"The intervals come from {method}. They allow for errors that last, but not for a wrong model or wrong rain."
    )
    origin = np.datetime64(problem.plan.start.replace(tzinfo=None), "ns")
    decoded = {period: decode_state(row.tables) for period, row in rows.items()}
    for meter in problem.meters:
        page.heading(style.name(meter))
        factor, unit = style.scale(rows["fit"].units[f"{meter}.RMSE"])
        dots = []
        for period in rows:
            tables = decoded[period][meter]
            pairs, band = tables["measured"], bands.simulated[period][meter] * factor if bands else None
            times, measured, simulated = origin + pairs["time"], factor * pairs["measured"], factor * pairs["simulated"]
            whole = _overlay(Chart(f"The {period}", y=unit, own_zoom=True), times, measured, simulated, band)
            page.chart(whole)
            if len((storms := tables.get("storms", {"start": []}))["start"]):
                largest = sorted(np.argsort(-storms["rain_mm"])[:_MOST_STORMS])
                charts = []
                for at in largest:
                    part = slice(*np.searchsorted(pairs["time"], [storms["start"][at], storms["end"][at]]))
                    chart = Chart(f"{storms['rain_mm'][at]:.0f} mm of rain", y=unit, height=230, own_zoom=True)
                    charts.append(
                        _overlay(
                            chart, times[part], measured[part], simulated[part], None if band is None else band[:, part]
                        )
                    )
                page.chart(*charts)
                columns = "rain_mm", "volume_error_percent", "peak_error_percent", "peak_late_h"
                starts = np.char.replace(np.datetime_as_string(origin + storms["start"], "m"), "T", " ").tolist()
                header = "Storm", "Rain (mm)", "Volume error (%)", "Peak error (%)", "Peak late by (h)"
                page.table(
                    header,
                    zip(starts, *(storms[c].tolist() for c in columns), strict=True),
                    folded=f"Each storm of the {period}",
                )
            some, ends = slice(None, None, len(times) // _MOST_DOTS + 1), [measured.min(), measured.max()]
            chart = Chart(f"Simulated against measured, in the {period}", x=f"Measured, {unit}", y=unit)
            dots.append(chart.points("Values", measured[some], simulated[some]).line("Equal", ends, ends))
        page.chart(*dots)
    return page


def _overlay(chart: Chart, times: Any, measured: Array, simulated: Array, band: Array | None) -> Chart:
    """Lines break at the gaps."""
    steps = np.diff(times).astype(float)
    gaps = np.flatnonzero(steps > 2.5 * np.median(steps)) + 1
    x = np.insert(times, gaps, times[gaps - 1])
    if band is not None:
        chart.band("95 % band", times, band[0], band[1], colour=1)
    chart.line("Measured", x, np.insert(measured, gaps, np.nan), colour=0)
    return chart.line("Simulated", x, np.insert(simulated, gaps, np.nan), colour=1)
