"""The folders that the influent commands write."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import tomli_w

from cosim import Array
from cosim.clock import MINUTE, format_duration
from cosim.loading import dump_value
from cosim_master.report.chart import Chart
from cosim_master.report.page import Page
from cosim_master.results import folder as layout
from cosim_master.results.sheets import write_csv
from cosim_studies.calibration import dream
from cosim_studies.calibration.influent import repair
from cosim_studies.calibration.influent.calibration import Calibration
from cosim_studies.calibration.influent.measurements import Mask, Measurements
from cosim_studies.calibration.influent.model import MODEL_FILE, Model
from cosim_units.influent.empirical import EmpiricalParameters
from cosim_units.influent.faults import DEVIATIONS
from cosim_units.influent.patterns import SLOTS, spread
from cosim_units.influent.presets import UNITS
from cosim_units.influent.processes import NAMES
from cosim_units.influent.storms import CLASS_NAMES

FILLED_FILE, FAULTS_FILE, PREDICTION_FILE = "filled.csv", "faults.csv", "prediction.csv"
Grid = tuple[list[str], list[list[object]]]


def parameter_table(calibration: Calibration) -> Grid:
    """The estimates beside the published values."""
    published = calibration.model.coefficients
    rows: list[list[object]] = []
    for (name, row), (index, *_) in zip(calibration.estimates().items(), calibration.fitted.values(), strict=True):
        rows.append([name, UNITS[index], float(published[index]), *row.values()])
    return ["Name", "Unit", "Published", "Best", "2.5 %", "97.5 %", "R", "Remark"], rows


def rmse_table(calibration: Calibration) -> Grid:
    """The error of each model in each period."""
    rmse = calibration.rmse()
    rows: list[list[object]] = [[name, *(errors[name] for errors in rmse.values())] for name in calibration.predictions]
    return ["RMSE (g/m3)", *map(str.capitalize, rmse)], rows


def fault_table(data: Measurements, faults: Sequence[repair.Fault]) -> Grid:
    """One row for each alarm."""
    lasts = [format_duration(round((fault.last - fault.first + data.stride) * data.dt * MINUTE)) for fault in faults]
    rows: list[list[object]] = [
        [data.show(f.first), data.show(f.last), length, f.cause] for f, length in zip(faults, lasts, strict=True)
    ]
    return ["Alarm from", "Until", "Lasts", "Cause"], rows


def write_calibration(calibration: Calibration, folder: Path) -> None:
    """The fitted unit, its predictions, the summary and the page."""
    model, data, fitted = calibration.model, calibration.model.data, calibration.predictions["fitted"]
    substance = msgspec.structs.replace(
        model.parameters.substances[model.substance], **dict(zip(NAMES, calibration.best.tolist(), strict=True))
    )
    table = dump_value(
        EmpiricalParameters, msgspec.structs.replace(model.parameters, substances={model.substance: substance})
    )
    text = tomli_w.dumps({"units": {"influent": {"type": "empirical-influent"} | table}})
    layout.write_bytes(folder / MODEL_FILE, text.encode())
    columns = {data.label: data.raw, "fitted": fitted}
    columns |= {
        f"{name} band {end}": band[k]
        for name, band in calibration.bands.items()
        for k, end in enumerate(("low", "high"))
    }
    _write_series(folder / PREDICTION_FILE, data, {f"{name} [g/m3]": values for name, values in columns.items()})
    coverage = calibration.coverage()
    page = Page(f"Influent calibration: {data.label}").warnings(data.warnings)
    page.table(*rmse_table(calibration)).table(*parameter_table(calibration))
    chart = _chart("Measured and fitted", data)
    for colour, name in ((7, "prediction"), (1, "parameter")):
        chart.band(f"95 % {name} band", data.axis, *calibration.bands[name], colour=colour)
    chart.line("Measured", data.axis, np.where(data.valid, data.raw, np.nan), colour=0).line(
        "Fitted", data.axis, fitted, colour=1
    )
    page.heading("Fit").chart(chart).chart(_flow_chart(model))
    page.text(
        "The parameter band shows doubt about the parameters alone. A measurement should fall in the prediction band."
    )
    page.table(
        ["Samples inside (%)", "Parameter band", "Prediction band"],
        [[p.capitalize(), *(100 * x for x in c.values())] for p, c in coverage.items()],
    )
    _add_sampling(page, calibration)
    summary = {
        "form": model.form,
        "substance": model.substance,
        "parameters": calibration.estimates(),
        "R": calibration.chains.convergence().max(),
        "acceptance": calibration.chains.acceptance,
        "effective_samples": calibration.effective_samples,
        "deviation": model.deviation_in(calibration.periods["calibration"], fitted),
        "rmse": calibration.rmse(),
        "coverage": coverage,
    }
    _finish(page, model, summary, folder)


def _add_sampling(page: Page, calibration: Calibration) -> None:
    chains, charts = calibration.chains, []
    for name, (index, *_), values in zip(
        calibration.fitted, calibration.fitted.values(), chains.posterior.T, strict=True
    ):
        counts, edges = np.histogram(values, 30)
        charts.append(
            Chart(name, x=UNITS[index], y="Samples", height=220).bars(name, (edges[1:] + edges[:-1]) / 2, counts)
        )
    page.heading("Posterior")
    for first in range(0, len(charts), 2):
        page.chart(*charts[first : first + 2])
    generations = np.unique(np.linspace(10, len(chains.points), 60).astype(int))
    history = np.array([chains.convergence(count) for count in generations])
    chart = Chart("Convergence", x="Model runs", y="Gelman-Rubin R", log_y=True)
    for name, values in zip(calibration.fitted, history.T, strict=True):
        chart.line(name, generations * chains.points.shape[1], values)
    page.chart(chart.line("Limit", generations[[0, -1]] * chains.points.shape[1], [dream.CONVERGED] * 2, faint=True))
    page.text(
        f"{chains.points.shape[1]} chains accepted {chains.acceptance:.0%} of their jumps. "
        f"The residuals have an autocorrelation of {calibration.autocorrelation:.3f}, "
        f"so the samples count as {calibration.effective_samples:.0f} independent ones."
    )


def write_filled(model: Model, usable: Mask, folder: Path) -> dict[str, int]:
    """Fill all but the ``usable`` samples. Returns how many values have each flag."""
    data, rows = model.data, slice(None, None, model.data.stride)
    values, flags = repair.fill_gaps(
        np.where(usable, data.raw, np.nan)[rows], model.predict()[rows], data.dt * data.stride
    )
    flags[(flags == repair.MODEL) & data.held[rows]] = repair.FLOW_HELD
    _write_series(
        folder / FILLED_FILE, data, {f"{data.label} [g/m3]": values, "flag": np.array(repair.FLAGS)[flags]}, rows
    )
    counts = {name: int((flags == code).sum()) for code, name in enumerate(repair.FLAGS)}
    chart = _chart(data.label, data).line(
        "Measured", data.axis[rows], np.where(flags == repair.MEASURED, values, np.nan)
    )
    chart.line("Filled", data.axis[rows], np.where(flags == repair.MEASURED, np.nan, values))
    page = Page(f"Filled record: {data.label}").warnings(data.warnings).table(["Flag", "Values"], counts.items())
    _finish(page.chart(chart).chart(_flow_chart(model)), model, {"flags": counts}, folder)
    return counts


def write_faults(model: Model, faults: Sequence[repair.Fault], deviation: float, folder: Path) -> None:
    """The list of alarms, and a chart that shows them."""
    data, predicted = model.data, model.predict()
    header, rows = fault_table(data, faults)
    write_csv(folder / FAULTS_FILE, header, rows)
    alarmed = np.full(len(data.times), np.nan)
    for fault in faults:
        alarmed[fault.first : fault.last + 1] = data.raw[fault.first : fault.last + 1]
    limit, own = DEVIATIONS * deviation, slice(None, None, data.stride)
    chart = _chart(data.label, data).band(
        "Model ± 3 sd", data.axis, np.maximum(predicted - limit, 0), predicted + limit, colour=7
    )
    chart.line("Sensor", data.axis[own], data.raw[own], colour=0).line(
        "In alarm", data.axis[own], alarmed[own], colour=3
    )
    page = (
        Page(f"Sensor faults: {data.label}")
        .warnings(data.warnings)
        .chart(chart)
        .chart(_flow_chart(model))
        .table(header, rows)
    )
    listed = [
        {"first": data.show(fault.first), "last": data.show(fault.last), "cause": fault.cause} for fault in faults
    ]
    _finish(page, model, {"deviation": deviation, "faults": listed}, folder)


def _write_series(path: Path, data: Measurements, columns: dict[str, Any], rows: slice = slice(None)) -> None:
    elapsed = data.clock.elapsed_unit
    times = (data.times[rows] / 1e9).tolist() if elapsed else map(data.clock.show, data.times[rows])
    cells = zip(times, *(values.tolist() for values in columns.values()), strict=True)
    write_csv(path, ["time [s]" if elapsed else "time", *columns], cells)


def _chart(title: str, data: Measurements, unit: str = "g/m3") -> Chart:
    return Chart(title, x="d" if data.clock.elapsed_unit else "", y=unit, height=320)


def _flow_chart(model: Model) -> Chart:
    data = model.data
    return (
        _chart("Flow", data, "m3/h")
        .line("Flow", data.axis, data.flow)
        .line("Q95", data.axis, model.parameters.limit()[data.slots])
    )


def _finish(page: Page, model: Model, summary: dict[str, Any], folder: Path) -> None:
    data, hours = model.data, np.arange(SLOTS) * 24 / SLOTS
    events = [[data.show(event.first), CLASS_NAMES[event.size], event.volume] for event in model.storms.events]
    pattern: Array = spread(model.parameters.substances[model.substance].dry)
    page.heading("Dry weather and events").chart(
        Chart("Dry-weather concentration", x="Hour", y="g/m3").line("Cd", hours, pattern),
        Chart("Storm limit", x="Hour", y="m3/h").line("Q95", hours, model.parameters.limit()),
    )
    page.table(["Event", "Class", "Excess (m3)"], events).heading("How the file was read").table(
        ["", ""], data.facts.items()
    )
    listed = [dict(zip(("first", "class", "volume"), event, strict=True)) for event in events]
    page.write(folder, summary | {"events": listed, "facts": data.facts, "warnings": data.warnings})
