"""The series options: what a user says about a file that the file does not say itself."""

import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

from cosim.parameters import Duration, Param, Parameters, fields_of

Stamp: TypeAlias = Literal["start", "end", "instant"]
Kind: TypeAlias = Literal["intensity", "depth", "tips", "total", "volume"]
Texts: TypeAlias = str | tuple[str, ...] | None


class SeriesOptions(Parameters, frozen=True, kw_only=True):
    """How to read a file. A unit that reads one derives its parameters from this table."""

    file: Annotated[Path | None, Param("A text file or a spreadsheet.")] = None
    time: Annotated[Texts, Param("The column or columns of the time, by name or number (from 1).")] = None
    time_unit: Annotated[str | None, Param("For a time that is a number: s, min, h, d, unix or excel.")] = None
    value: Annotated[str | None, Param("The column to read, by name or number (from 1).")] = None
    unit: Annotated[str | None, Param('The unit of the values, such as "L/s", "in/h" or "0.1 mm".')] = None
    zone: Annotated[str | None, Param('The zone of the stamps: "UTC", "+01:00" or "Europe/Berlin".')] = None
    stamp: Annotated[
        Stamp | None, Param("Whether a stamp marks the start or end of its value's interval, or an instant.")
    ] = None
    interval: Annotated[Duration | None, Param("How long one row lasts.", above=0)] = None
    missing: Annotated[
        str | float | tuple[str | float, ...], Param("Codes for a missing value, beside the usual ones.")
    ] = ()
    gaps: Annotated[
        Literal["refuse", "zero", "dry", "hold", "linear", "interpolate"],
        Param("What to do with gaps. `dry` is `zero`, and `interpolate` is `linear`."),
    ] = "refuse"
    repeat: Annotated[bool, Param("Start the record again when it ends.")] = False
    begin: Annotated[
        str | datetime.datetime | None,
        Param('The moment of the record that plays at the run\'s start: "first", a date or an elapsed time.'),
    ] = None
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd", "ydm"] | None,
        Param("The order of day, month and year. `ydm` undoes a spreadsheet's swap."),
    ] = None
    decimal: Annotated[Literal["point", "comma"] | None, Param("The decimal mark.")] = None
    encoding: Annotated[str | None, Param('The text encoding, such as "cp1250".')] = None
    sheet: Annotated[str | None, Param("The sheet of a workbook, by name or number (from 1).")] = None
    where: Annotated[Texts, Param('Keeps the rows of one station or tag, such as "STN=260".')] = None
    kind: Annotated[
        Kind | None,
        Param("What the values are: of rain `intensity`, `depth`, `tips` or `total`; of a flow `volume` or `total`."),
    ] = None
    layout: Annotated[str | None, Param('The layout of the file, such as "table", "zrxp" or "km2".')] = None
    header: Annotated[str | None, Param("The number of the line that names the columns; 0 if none does.")] = None
    ignore: Annotated[Texts, Param("Columns that say nothing about the values, whatever they look like.")] = None
    bad: Annotated[Texts, Param('The quality marks that count as missing: "Bad", "COLUMN=3" or "none".')] = None
    span: Annotated[str | None, Param("The column that gives each row's end, or its length.")] = None
    day_ends: Annotated[str | None, Param('For daily values: the hour at which a day ends, such as "08:00".')] = None
    first_time: Annotated[
        str | datetime.datetime | None, Param("For values without times: the first row's date, or 0. Needs `interval`.")
    ] = None
    force_zone: Annotated[str | None, Param("The zone of the stamps, in place of the one that they give.")] = None
    duplicates: Annotated[
        Literal["first", "last", "mean"] | None, Param("Which value counts where several share a stamp.")
    ] = None
    negative: Annotated[Literal["zero", "missing"] | None, Param("What a value below zero stands for.")] = None

    def _unused_without_file(self, *still_used: str) -> Iterator[tuple[str, str]]:
        if self.file is None:
            keys = (key for key in fields_of(RainOptions) if key not in ("file", *still_used) and hasattr(self, key))
            yield from ((key, "there is no file to read") for key in keys)


class RainOptions(SeriesOptions, frozen=True, kw_only=True):
    """How to read a file of rain."""

    window: Annotated[
        Duration | None, Param("Each depth is the sum over this time, though rows come oftener; 0 if not.", minimum=0)
    ] = None


def listed(option: Texts) -> list[str]:
    """An option that may be given several times."""
    return [] if option is None else [option] if isinstance(option, str) else list(option)
