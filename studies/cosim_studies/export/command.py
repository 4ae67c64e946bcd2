"""``cosim export``."""

from pathlib import Path
from typing import Annotated, Literal

import typer


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")],
    signal: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help='A signal, a port or a pattern such as "*.level". Default: all.'),
    ] = None,
    form: Annotated[
        Literal["csv", "xlsx", "swmm", "bsm", "bsm2", "west"] | None,
        typer.Option(
            "--format",
            metavar="csv|xlsx|swmm|bsm|bsm2|west",
            help="Default: by FILE's suffix. swmm takes one signal; bsm and west one water port.",
        ),
    ] = None,
    unit: Annotated[
        list[str] | None,
        typer.Option("--unit", metavar="UNIT", help="Write every signal that can be in this unit, such as L/s."),
    ] = None,
    every: Annotated[
        str | None, typer.Option(metavar="TIME", help='One row for each "1 h", "1 d", month or year.')
    ] = None,
    statistic: Annotated[
        Literal["mean", "min", "max", "total"] | None,
        typer.Option(metavar="mean|min|max|total", help="Of each such interval. Default: the mean."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite FILE.")] = False,
) -> None:
    """Write results as CSV or xlsx, as a SWMM time series, or as a BSM or WEST influent file."""
    from cosim_master.cli.printing import print_line, print_note, print_warning
    from cosim_master.results.claims import claim_file, files_behind
    from cosim_master.results.reader import Results
    from cosim_studies.export import formats
    from cosim_studies.export.reshaping import Reshaping

    results = Results(folder)
    claim_file(file, force, files_behind(folder))
    if results.status != "complete":
        print_warning(f"The run is {results.status}, so the series end early.")
    for note in formats.export(results, file, form, signal or (), Reshaping(every, statistic, unit or ())):
        print_note(note)
    print_line(f"Wrote {file}")
