"""What commands print. Results go to standard output, all else to standard error. Users' text is never markup."""

import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cosim import Problem
from cosim_master.report.formatting import format_cell

# In a pipe or a file there is no screen to fit.
output = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200)
errors = Console(markup=False, highlight=False, emoji=False, stderr=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """A table with its numbers rounded and aligned."""
    body = list(rows)
    table = Table(title=Text(title) if title else None, box=box.SIMPLE_HEAD, title_justify="left", pad_edge=False)
    for index, name in enumerate(header):
        numeric = any(isinstance(row[index], int | float) for row in body)
        table.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in body:
        table.add_row(*(Text(format_cell(cell)) for cell in row))
    output.print(table)


def print_line(text: str) -> None:
    """A line of results, never wrapped, so that a path in it can be copied."""
    output.print(text, soft_wrap=True)


def print_note(text: str) -> None:
    """A line about the command's progress."""
    errors.print(text, soft_wrap=True)


def print_warning(text: str) -> None:
    errors.print(Text.assemble(("warning: ", "yellow"), text), soft_wrap=True)


def print_error(text: str) -> None:
    errors.print(Text.assemble(("error: ", "bold red"), text), soft_wrap=True)


def print_problems(problems: Sequence[Problem]) -> None:
    """Every problem on a line of its own."""
    for problem in problems:
        print_error(str(problem))
    if len(problems) > 1:
        print_note(f"{len(problems)} errors.")
