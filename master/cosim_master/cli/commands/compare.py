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


def compare_command(
    folders: Folders,
    only: Only = None,
    signal: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Series to overlay. Default: those that differ.")
    ] = None,
    out: Out = None,
    force: Force = False,
) -> None:
    """Set the criteria of several runs side by side, with what differs and their series."""
    from cosim_master.cli.printing import output, print_line, print_table, print_warning
    from cosim_master.report.comparison import compare
    from cosim_master.results.claims import Task, choose_folder, claim_folder, files_behind, subject_of
    from cosim_master.results.folder import SUMMARY

    comparison = compare(folders)
    lines = comparison.chosen(only or ())
    page = comparison.page(lines, signal or ())
    inputs = tuple(path for folder in folders for path in files_behind(folder))
    task = Task("compare", "compare", subject_of(*(folder / SUMMARY for folder in folders)), only, inputs=inputs)
    folder = claim_folder(choose_folder(out, task, force), task, force)
    for warning in comparison.warnings:
        print_warning(warning)
    if (differences := comparison.differences())[1]:
        print_table(differences[0], differences[1][:20])
    for header, rows in comparison.tables(lines, output.width):
        print_table(header, rows)
    print_line(f"Report: {page.write(folder)}")
