"""``cosim calibrate river`` and ``cosim calibrate sewer``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosim_master.cli.options import Force, Out
from cosim_studies.series_flags import RAIN_FLAGS, with_flags

if TYPE_CHECKING:
    from cosim_studies.calibration.surrogate.findings import Findings
    from cosim_studies.calibration.surrogate.reference import Stretch

_READING = [key for key in RAIN_FLAGS if key not in ("value", "unit", "kind", "window")]
TABLE_FLAGS = {"unit": ("UNIT", "Of a table's flows, such as m3/s.")} | {key: RAIN_FLAGS[key] for key in _READING}

Model = Annotated[Path, typer.Argument(metavar="MODEL", help="A SWMM .inp file, or a table from any other model.")]
Step = Annotated[str, typer.Option(metavar="TIME", help="Of the series that are compared, and of the scenario.")]
Warmup = Annotated[str | None, typer.Option(metavar="TIME", help="The start to leave out. Default: a tenth.")]
Split = Annotated[str | None, typer.Option(metavar="TIME", help="Where the fit ends. Default: half of the rest.")]
Last = Annotated[str | None, typer.Option("--to", metavar="LINK", help="SWMM's last link, if it has several outfalls.")]
Recheck = Annotated[Path | None, typer.Option(metavar="DIR", help="Fit nothing, but replay this run on SWMM.")]
Name = Annotated[str | None, typer.Option(metavar="UNIT", help="The unit to recheck, if the run has several.")]


@with_flags(series=TABLE_FLAGS)
def river(
    model: Model,
    series: dict[str, Any],
    warmup: Warmup = None,
    validate_from: Split = None,
    step: Step = "5 min",
    first: Annotated[
        str | None, typer.Option("--from", metavar="NODE", help="SWMM's first node. Default: the farthest.")
    ] = None,
    last: Last = None,
    cut: Annotated[
        list[str] | None, typer.Option(metavar="NODE", help="Starts a stretch. Default: inflows and structures do.")
    ] = None,
    tracer: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Gives the number of tanks: a pollutant, or columns NAME_in and NAME_out."),
    ] = None,
    tanks: Annotated[int | None, typer.Option(metavar="N", help="Default: by the tracer, or one a stretch.")] = None,
    length: Annotated[list[str] | None, typer.Option(metavar="L", help="For a table: of each stretch in turn.")] = None,
    side_slope: Annotated[list[str] | None, typer.Option(metavar="A", help="For a table: of all, or of each.")] = None,
    bottom_width: Annotated[list[str] | None, typer.Option(metavar="B", help="For a table: likewise.")] = None,
    rating: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="ALPHA BETA GAMMA", help="A known rating curve: fit only the number of tanks."),
    ] = None,
    recheck: Recheck = None,
    surrogate: Name = None,
    out: Out = None,
    force: Force = False,
) -> None:
    """Fit a river's tanks to a hydraulic model, and validate them on another period.

    A table has a time, and for each stretch N the columns inflow_N (what joins at its head), outflow_N and volume_N.
    """
    from cosim_studies.calibration.surrogate import calibration, reference, river_fit, virtual_data

    interval, skipped, split = _durations(step=step, warmup=warmup, validate_from=validate_from)
    for_tables = series | {"length": length, "side_slope": side_slope, "bottom_width": bottom_width}
    is_swmm = _is_swmm(model, for_tables, {"from": first, "to": last, "cut": cut, "recheck": recheck})
    if recheck:
        from cosim_studies.calibration.surrogate.recheck import recheck_river

        _finish(recheck_river(model, recheck, surrogate, first, last), "river-recheck", model, out, force, recheck)
        return
    if is_swmm:
        data = virtual_data.river_data(model, interval, first, last, cut or [], tracer)
    else:
        options, stretches = _options(model, series), _stretches(length, side_slope, bottom_width)
        columns = reference.river_columns(options, len(stretches), rating is None, tracer)
        data = reference.read_table(options, columns, interval)
        data.stretches = stretches
    known = river_fit.Rating(*rating) if rating else None
    findings = calibration.calibrate_river(data, model.name, data.periods(skipped, split), tanks, known)
    _finish(findings, "river-calibration", model, out, force)


@with_flags(series=TABLE_FLAGS)
def sewer(
    model: Model,
    series: dict[str, Any],
    warmup: Warmup = None,
    validate_from: Split = None,
    step: Step = "1 min",
    last: Last = None,
    recheck: Recheck = None,
    surrogate: Name = None,
    out: Out = None,
    force: Force = False,
) -> None:
    """Fit a Nash cascade and a transport time to a sewer model, and validate them on another period.

    A table has a time and the columns inflow and outflow.
    """
    from cosim_studies.calibration.surrogate import calibration, reference, virtual_data

    interval, skipped, split = _durations(step=step, warmup=warmup, validate_from=validate_from)
    is_swmm = _is_swmm(model, series, {"to": last, "recheck": recheck})
    if recheck:
        from cosim_studies.calibration.surrogate.recheck import recheck_sewer

        _finish(recheck_sewer(model, recheck, surrogate, last, interval), "sewer-recheck", model, out, force, recheck)
        return
    if is_swmm:
        data = virtual_data.sewer_data(model, interval, last)[0]
    else:
        data = reference.read_table(_options(model, series), {"inflow": "inflow", "outflow": "outflow"}, interval)
    _finish(
        calibration.calibrate_sewer(data, model.name, data.periods(skipped, split)),
        "sewer-calibration",
        model,
        out,
        force,
    )


def _is_swmm(model: Path, for_tables: dict[str, Any], for_swmm: dict[str, Any]) -> bool:
    from cosim import InputError, Problem

    is_swmm = model.suffix.casefold() == ".inp"
    cause = f"is only for {'a table' if is_swmm else 'a SWMM .inp file'}, which {model.name} is not"
    if stray := [Problem(k, cause, "Leave it out.") for k, v in (for_tables if is_swmm else for_swmm).items() if v]:
        raise InputError.of(stray)
    return is_swmm


def _load(flag: str, annotation: Any, written: Any) -> Any:
    from cosim.errors import placed_at
    from cosim.loading import load_value

    with placed_at(flag):
        return load_value(annotation, written)


def _durations(**written: str | None) -> list[Any]:
    from cosim import SECOND, Duration, Param

    kinds = {key: Annotated[Duration, Param(minimum=SECOND if key == "step" else 0)] for key in written}
    return [None if text is None else _load(key, kinds[key], text) for key, text in written.items()]


def _options(model: Path, series: dict[str, Any]) -> Any:
    from cosim.loading import load_parameters
    from cosim.series import SeriesOptions

    return load_parameters(SeriesOptions, series | {"file": model})


def _stretches(lengths: list[str] | None, sides: list[str] | None, bottoms: list[str] | None) -> "list[Stretch]":
    from cosim import InputError, Param
    from cosim_studies.calibration.surrogate.reference import Stretch

    if not lengths or not (sides or bottoms):
        mend = 'Give --length for each stretch, and --bottom-width and --side-slope, such as --length "800 m".'
        raise InputError("a table does not say what the river looks like", mend)
    columns = []
    for flag, given, param in (
        ("length", lengths, Param(unit="m", minimum=1, maximum=1e6)),
        ("side_slope", sides or ["0"], Param(minimum=0, maximum=1e4)),
        ("bottom_width", bottoms or ["0"], Param(unit="m", minimum=0, maximum=1e5)),
    ):
        if len(given) not in (1, len(lengths)):
            raise InputError(f"has {len(given)} values", f"Give one, or {len(lengths)} as for --length.", place=flag)
        columns.append([_load(flag, Annotated[float, param], text) for text in given] * (len(lengths) // len(given)))
    stretches = [Stretch(str(number), *row) for number, row in enumerate(zip(*columns, strict=True), start=1)]
    for stretch in stretches:
        if not stretch.side_slope + stretch.bottom_width:
            raise InputError(f"stretch {stretch.name} has no cross-section", "Give it a width.", place="bottom_width")
    return stretches


def _finish(
    findings: "Findings", name: str, model: Path, out: Path | None, force: bool, rechecked: Path | None = None
) -> None:
    from cosim_master.cli.printing import print_line, print_table, print_warning
    from cosim_master.results.claims import choose_folder, claim_folder, study_task
    from cosim_master.results.folder import REPORT, SCENARIO, SUMMARY

    data = [model, rechecked / SUMMARY] if rechecked else [model]
    task = study_task(name, data, findings.fragment, findings.files, findings.title)
    folder = claim_folder(choose_folder(out, task, force), task, force)
    findings.write(folder)
    print_line(findings.source)
    for title, (header, rows) in findings.tables.items():
        print_table(header, rows, title)
    for warning in findings.warnings:
        print_warning(warning)
    if findings.files:
        print_line(f"For a scenario: {folder / next(iter(findings.files))}\nReady to run: {folder / SCENARIO}")
    print_line(f"Report: {folder / REPORT}")
