"""``cosim compare``."""

from pathlib import Path
from typing import Annotated

import typer

from cosim_master.cli.options import Force, Out

Folders = Annotated[list[Path], typer.Argument(metavar="DIR...", help="Results folders. The first is the base.")]
Only = Annotated[
    list[str] | None,
    typer.Option(metavar="PATTERN", help='Criteria to show, such as "overflow.*V_ovf" or "*". Default: the main ones.'),
]


def compare_command(folders: Folders, only: Only = None, out: Out = None, force: Force = False) -> None:
    """Set the criteria of several runs side by side, with changes in per cent."""
    from cosim import InputError
    from cosim_master.cli.printing import output, print_line, print_table, print_warning
    from cosim_master.report.comparison import compare
    from cosim_master.results.folder import claim_folder, default_folder

    if out is not None and out.resolve() in [folder.resolve() for folder in folders]:
        raise InputError(f"{out} is one of the runs to compare", "Choose another folder.", place="--out")
    comparison = compare(folders)
    lines = comparison.chosen(only or ())
    folder = claim_folder(out or default_folder("compare"), force)
    for warning in comparison.warnings:
        print_warning(warning)
    for header, rows in comparison.tables(lines, output.width):
        print_table(header, rows)
    print_line(f"Report: {comparison.page(lines).write(folder)}")
