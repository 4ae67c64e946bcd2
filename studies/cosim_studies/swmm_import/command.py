"""``cosim import swmm``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cosim_master.cli.options import Force, Out
from cosim_studies.series_flags import RAIN_FLAGS, with_flags


@with_flags(series=RAIN_FLAGS)
def swmm(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A SWMM 5 input file.")],
    series: dict[str, Any],
    steer: Annotated[
        list[str] | None, typer.Option(metavar="LINK,LINK", help="Pumps, orifices, weirs or outlets for the optimizer.")
    ] = None,
    plant: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OUTFALL,OUTFALL", help="Those that lead to a plant, or none. Default: as in dry weather."
        ),
    ] = None,
    rain: Annotated[
        list[str] | None,
        typer.Option(metavar="[GAUGE=]FILE", help="Rain in place of the file's, for all gauges or one. Or: made-up."),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Probes at once. Default: one for each core.")
    ] = None,
    out: Out = None,
    force: Force = False,
) -> None:
    """Make scenarios from a SWMM file: SWMM itself, a fast model of it, and a predictive controller."""
    from cosim_master.cli.printing import print_line, print_table, print_warning
    from cosim_master.cli.progress import ProgressBar
    from cosim_master.results.claims import Task, choose_folder, claim_folder, study_task
    from cosim_studies.swmm_import import importing, page
    from cosim_studies.swmm_import.scenarios import files_of

    request = importing.prepare(file, steer or (), plant or (), rain or (), series)

    def task(*fed_stores: str) -> Task:
        inputs = [file, *(Path(source) for source in request.rain.sources if Path(source).is_file())]
        files = files_of(request.rain.gauges, fed_stores)
        return study_task("swmm-import", inputs, (steer, plant, rain, series), files, "Import")

    folder = choose_folder(out, task(), force)
    with ProgressBar() as bar:
        imported = importing.import_network(request, jobs, bar.share)
    files = importing.write_scenarios(imported, claim_folder(folder, task(*imported.scenarios.series), force))
    summary = page.summary_of(imported)
    report = page.write(imported, summary, files, folder)
    for warning in (*summary["warnings"], *summary["left_out"]):
        print_warning(warning)
    shown, on = page.shown_of(summary)
    print_line(f"{summary['nodes']:,} nodes became {len(summary['stores'])} stores. Both models, {on}:")
    print_table(*page.outlet_table(shown))
    print_line(page.plants_sentence(imported))
    print_line(f"Scenarios: {', '.join(str(folder / name) for name in files)}\nReport: {report}")
