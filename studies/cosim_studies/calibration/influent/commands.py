"""``cosim calibrate influent``, ``cosim influent fill`` and ``cosim influent watch``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosim_master.cli.options import Force, Out
from cosim_studies.series_flags import SERIES_FLAGS, DataFile, Flags, print_reading, with_flags

if TYPE_CHECKING:
    from cosim_studies.calibration.influent.measurements import Mask, Measurements
    from cosim_studies.calibration.influent.model import Model

_COLUMNS: Flags = {
    "flow": ("COLUMN", "The column of the flow. Required; --value names that of the concentration."),
    "flow_unit": ("UNIT", "Its unit, if the file does not state it."),
    "level": ("COLUMN", "The column of the level in the wet well (m), for --large-level."),
    "valid": ("LOW..HIGH", "The sensor's valid range in mg/l, without its ends. Default: above 0."),
    "exclude": ("PERIOD...", "A period in which the sensor is not valid, such as 2013-01-13.. (to the end)."),
}
_MODEL: Flags = {
    "substance": ("NAME", "NH4, COD, CODsol, TSS, PO4 or TP. Default: by the column's name."),
    "preset": ("NAME", "The published parameters: eindhoven-stad (a gravity system, the default) or riool-zuid."),
    "form": ("causal|offline", "Offline looks ahead in the record. Default: causal, as in a simulation."),
    "dry_days": ("PERIOD...", "Such as 2013-01-05..2013-01-08,2013-01-13. Default: found from the flow."),
    "dry_flow_days": ("PERIOD...", "The days for the pattern of flow, if they differ."),
    "period": ("PERIOD...", "The period to fit on, or for fill and watch one in which the sensor was healthy."),
    "event_volume": ("M3", "The excess volume that makes an event. Default: 2 h of dry flow."),
    "medium_excess": ("M3/H", "The excess flow of a medium event: 0.2 mm/h of runoff. Default: 1.38 times Q95."),
    "large_flow": ("M3/H", "The flow of a large event: 70 % of the pumps' capacity."),
    "large_level": ("M", "The level of a large event: 0.3 m over the pumps' set point."),
}
_flags = with_flags(columns=_COLUMNS, setup=_MODEL, series=SERIES_FLAGS)
Given = dict[str, Any]
Calibrated = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A folder of cosim calibrate influent. Default: the preset's parameters."),
]


@_flags
def calibrate_influent(
    file: DataFile,
    columns: Given,
    setup: Given,
    series: Given,
    holdout: Annotated[
        list[str] | None,
        typer.Option(metavar="PERIOD", help="The period to validate on. Default: from the last storm on."),
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="Model runs for DREAM.")] = 10_000,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The seed of the sampler.")] = 1,
    out: Out = None,
    force: Force = False,
) -> None:
    """Fit the influent model of Langeveld et al. (2017) to a flow and a concentration, with DREAM."""
    from cosim.loading import load_parameters
    from cosim_master.cli.printing import print_table
    from cosim_master.results.claims import choose_folder, claim_folder, study_task
    from cosim_studies.calibration.influent import calibration, reports
    from cosim_studies.calibration.influent.model import MODEL_FILE, ModelOptions

    options, data = load_parameters(ModelOptions, setup), _read(file, columns, series)
    settings, files = (columns, setup, series, holdout, runs, seed), [MODEL_FILE, reports.PREDICTION_FILE]
    task = study_task("influent-calibration", [file], settings, files, "Influent calibration")
    folder = choose_folder(out, task, force)
    fit = calibration.calibrate(data, options, holdout or (), runs, seed)
    reports.write_calibration(fit, claim_folder(folder, task, force))
    print_reading(data.facts, data.warnings)
    header, rows = reports.parameter_table(fit)
    print_table(header[:-1], [row[:-1] for row in rows])  # The remarks are among the warnings.
    print_table(*reports.rmse_table(fit))
    _point_to(folder, "For a scenario", MODEL_FILE)


@_flags
def fill(
    file: DataFile,
    columns: Given,
    setup: Given,
    series: Given,
    model: Calibrated = None,
    faults: Annotated[
        bool, typer.Option("--faults", help="Also replace what cosim influent watch finds faulty.")
    ] = False,
    out: Out = None,
    force: Force = False,
) -> None:
    """Fill the gaps and invalid values of a concentration from the flow, and flag each."""
    from cosim_master.cli.printing import print_table
    from cosim_studies.calibration.influent import repair, reports

    prepared, healthy = _model(_read(file, columns, series), setup, model)
    usable = repair.without_faults(prepared, healthy) if faults else prepared.data.valid
    folder = _claim(out, force, "influent-fill", file, model, (columns, setup, series, faults))
    counts = reports.write_filled(prepared, usable, folder)
    print_reading(prepared.data.facts, prepared.data.warnings)
    print_table(["Flag", "Values"], counts.items())
    _point_to(folder, "Filled record", reports.FILLED_FILE)


@_flags
def watch(
    file: DataFile,
    columns: Given,
    setup: Given,
    series: Given,
    model: Calibrated = None,
    out: Out = None,
    force: Force = False,
) -> None:
    """List the faults of a concentration sensor, by comparing it with the model."""
    from cosim_master.cli.printing import print_table
    from cosim_studies.calibration.influent import repair, reports

    prepared, healthy = _model(_read(file, columns, series), setup, model)
    found, deviation = repair.watch(prepared, healthy)
    prepared.data.facts["Alarms"] = f"{len(found)}, with a standard deviation of {deviation:.3g} g/m3"
    folder = _claim(out, force, "influent-watch", file, model, (columns, setup, series))
    reports.write_faults(prepared, found, deviation, folder)
    print_reading(prepared.data.facts, prepared.data.warnings)
    header, rows = reports.fault_table(prepared.data, found)
    print_table([header[0], *header[2:]], [[row[0], *row[2:]] for row in rows])
    _point_to(folder, "Faults", reports.FAULTS_FILE)


def _read(file: str, columns: Given, series: Given) -> "Measurements":
    from cosim import InputError
    from cosim.loading import load_parameters
    from cosim.series import SeriesOptions
    from cosim_studies.calibration.influent.measurements import read_measurements

    options = load_parameters(SeriesOptions, series | {"file": file})
    if "flow" not in columns:
        raise InputError("is missing", f"Name the column of the flow; cosim inspect {file} lists them.", place="flow")
    flow_unit, level, valid = map(columns.get, ("flow_unit", "level", "valid"))
    return read_measurements(options, columns["flow"], flow_unit, level, valid, columns.get("exclude", ()))


def _model(data: "Measurements", setup: Given, folder: Path | None) -> tuple["Model", "Mask"]:
    from cosim import InputError
    from cosim.loading import load_parameters
    from cosim_studies.calibration.influent.model import ModelOptions, load_model, set_up

    options = load_parameters(ModelOptions, setup)
    if folder and setup:
        raise InputError("is settled by the calibration in --model", "Leave one of them out.", place=next(iter(setup)))
    healthy = data.during(options.period or [".."], "period")
    return load_model(data, folder) if folder else set_up(data, options, healthy), healthy


def _claim(out: Path | None, force: bool, name: str, file: str, model: Path | None, settings: object) -> Path:
    from cosim_master.results.claims import choose_folder, claim_folder, study_task
    from cosim_studies.calibration.influent.model import MODEL_FILE
    from cosim_studies.calibration.influent.reports import FAULTS_FILE, FILLED_FILE

    written, title = (FILLED_FILE, "Filled record") if name == "influent-fill" else (FAULTS_FILE, "Sensor faults")
    task = study_task(name, [file, model / MODEL_FILE] if model else [file], settings, [written], title)
    return claim_folder(choose_folder(out, task, force), task, force)


def _point_to(folder: Path, label: str, name: str) -> None:
    from cosim_master.cli.printing import print_line
    from cosim_master.results.folder import REPORT

    print_line(f"{label}: {folder / name}\nReport: {folder / REPORT}")
