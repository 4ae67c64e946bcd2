"""The series options as flags, for every command that reads a data file."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping
from inspect import Parameter, Signature
from typing import Annotated, Any

import typer

from cosim_master.cli.options import Command, with_groups

DataFile = Annotated[str, typer.Argument(metavar="FILE", help="A text file or a spreadsheet.")]
Flags = Mapping[str, tuple[str, str]]
"""Each option's name, with its metavar and its help. One with ``...`` behind the metavar may be repeated."""

SERIES_FLAGS: Flags = {
    "time": ("COLUMN...", "The column or columns of the time, by name or number (from 1)."),
    "time_unit": ("UNIT", "For a time that is a number: s, min, h, d, unix or excel."),
    "value": ("COLUMN", "The column to read, by name or number."),
    "unit": ("UNIT", 'The unit of its values, such as L/s, in/h or "0.1 mm".'),
    "zone": ("ZONE", "The zone of the stamps: UTC, +01:00 or Europe/Berlin."),
    "stamp": ("start|end|instant", "What a stamp marks."),
    "interval": ("TIME", 'How long one row lasts, such as "1 h".'),
    "missing": ("CODE...", "A code for a missing value."),
    "date_order": ("dmy|mdy|ymd|ydm", "The order of day, month and year."),
    "decimal": ("point|comma", "The decimal mark."),
    "encoding": ("NAME", "The text encoding."),
    "sheet": ("NAME", "The sheet of a workbook."),
    "where": ("COLUMN=VALUE...", "Keep the rows of one station or tag."),
    "layout": ("NAME", "The layout of the file, such as table, zrxp or km2."),
    "header": ("LINE", "The line that names the columns; 0 if none does."),
    "ignore": ("COLUMN...", "A column that says nothing about the values."),
    "bad": ("MARK...", "A quality mark that counts as missing: Bad, COLUMN=3 or none."),
    "span": ("COLUMN", "The column that gives each row's end, or its length."),
    "day_ends": ("HH:MM", "For daily values: the hour at which a day ends."),
    "first_time": ("DATE", "For values without times: the first row's date, or 0. Needs --interval."),
    "force_zone": ("ZONE", "The zone of the stamps, in place of the one that they give."),
    "duplicates": ("first|last|mean", "Which value counts where several share a stamp."),
    "negative": ("zero|missing", "What a value below zero stands for."),
}
RAIN_FLAGS: Flags = {
    **SERIES_FLAGS,
    "gaps": ("refuse|zero|hold|linear", "What to do with gaps."),
    "kind": ("intensity|depth|tips|total|volume", "What the values of rain or of a flow are."),
    "window": ("TIME", "Each depth is the sum over this time, though rows come oftener; 0 if not."),
}


def with_flags(**groups: Flags) -> Callable[[Command], Command]:
    """Give a command groups of flags. For each group, the argument of that name receives those that were given.

    Messages about them are then worded as flags too.
    """
    add = with_groups(**{name: _collector(flags) for name, flags in groups.items()})
    return lambda command: add(_worded_as_flags()(command))


def _collector(flags: Flags) -> Callable[..., dict[str, Any]]:
    def collect(**given: Any) -> dict[str, Any]:
        return {name: value for name, value in given.items() if value}

    listed = []
    for name, (metavar, text) in flags.items():
        kind = list[str] | None if metavar.endswith("...") else str | None
        option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar.removesuffix("..."), help=text)
        listed.append(Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]))
    collect.__signature__ = Signature(listed)  # type: ignore[attr-defined]
    return collect


def as_flags(message: str) -> str:
    """Rewrite ``time_unit = "d"`` in a message of the reader as ``--time-unit d``."""

    def flag(match: re.Match[str]) -> str:
        if match[2] == "...":
            return f"--{match[1].replace('_', '-')}"
        return f"--{match[1].replace('_', '-')} " + (
            match[2] if re.fullmatch(r"[\w./+:=,-]+", match[2]) else f'"{match[2]}"'
        )

    return re.sub(r'\b([a-z_]+) = "([^"]*)"', flag, message)


@contextlib.contextmanager
def _worded_as_flags() -> Iterator[None]:
    from cosim import InputError, Problem

    try:
        yield
    except InputError as error:
        places = (
            "" if p.place in ("", "file") else p.place if p.file else f"--{p.place.replace('_', '-')}"
            for p in error.problems
        )
        raise InputError.of(
            Problem(place, p.cause, as_flags(p.mend), p.file) for place, p in zip(places, error.problems, strict=True)
        ) from error


def print_reading(facts: Mapping[str, str], warnings: list[str]) -> None:
    """Say what was understood of a file."""
    from cosim_master.cli.printing import print_line, print_warning

    width = max(map(len, facts), default=0)
    for name, fact in facts.items():
        print_line(f"{name:<{width}}  {as_flags(fact)}")
    for warning in warnings:
        print_warning(as_flags(warning))
