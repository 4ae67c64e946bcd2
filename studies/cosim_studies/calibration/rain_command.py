"""``cosim calibrate rain``."""

import datetime
from typing import Annotated, Any

import typer

from cosim_master.cli.options import Force, Out
from cosim_studies.series_flags import RAIN_FLAGS, DataFile, print_reading, with_flags


@with_flags(series=RAIN_FLAGS)
def rain(
    file: DataFile,
    series: dict[str, Any],
    period: Annotated[str, typer.Option(metavar="TIME", help="How long one dry or wet state lasts.")] = "1 h",
    start: Annotated[
        datetime.datetime | None, typer.Option(metavar="DATE", help="When a record of elapsed time begins.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**62, help="Of the generated rain that is shown.")] = 1,
    out: Out = None,
    force: Force = False,
) -> None:
    """Fit the rain generator to a record, month by month, and plot both."""
    from cosim.clock import parse_duration
    from cosim.loading import load_parameters
    from cosim.series import RainOptions
    from cosim_master.cli.printing import print_line, print_table
    from cosim_master.results.claims import choose_folder, claim_folder, study_task
    from cosim_master.results.folder import REPORT
    from cosim_studies.calibration.rain import RAIN_FILE, fit_rain, write_fit

    task = study_task("rain-calibration", [file], (series, period, start, seed), [RAIN_FILE], "Rain calibration")
    folder = choose_folder(out, task, force)
    fit = fit_rain(load_parameters(RainOptions, series | {"file": file}), parse_duration(period), start, seed)
    write_fit(fit, claim_folder(folder, task, force))
    print_reading(fit.facts, fit.warnings)
    print_table(*fit.parameter_table())
    print_table(*fit.comparison())
    print_line(f"For a scenario: {folder / RAIN_FILE}\nReport: {folder / REPORT}")
