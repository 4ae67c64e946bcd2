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
        str | None, typer.Option("--unit", metavar="UNIT", help="For swmm: the unit to write, such as cfs.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite FILE.")] = False,
) -> None:
    """Write results as CSV or xlsx, as a SWMM time series, or as a BSM or WEST influent file."""
    from cosim_master.cli.printing import print_line, print_note, print_warning
    from cosim_master.results.claims import claim_file, files_behind
    from cosim_master.results.reader import Results
    from cosim_studies.export import formats

    results = Results(folder)
    claim_file(file, force, files_behind(folder))
    if results.status != "complete":
        print_warning(f"The run is {results.status}, so the series end early.")
    for note in formats.export(results, file, form, signal or (), unit):
        print_note(note)
    print_line(f"Wrote {file}")
