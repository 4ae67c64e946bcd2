"""Reads a profile from a small table, as text or a spreadsheet, with one row for each slot."""

import dataclasses
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cosim import Array, InputError, Problem
from cosim.errors import suggest
from cosim.series.findings import Findings
from cosim.series.parsing import opening
from cosim.series.parsing.numbers import tidy
from cosim.series.parsing.splitting import Splitter

LARGEST = 1_000_000
"""Bytes. The longest profile has 366 rows."""
UNUSED = ("tkn",)
"""Columns of the BSM2 profiles that sewage has no use for."""
LABELS = re.compile("hour|time|day|weekday|date|month|slot")
LATE_START = re.compile(
    r"(sun|tue|wed|thu|fri|sat|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*|(0?[2-9]|1[013-9]|2[0-3]):\d\d.*",
    re.I,
)

Row = tuple[int, list[str]]
"""A line's number and its cells."""


@dataclasses.dataclass(eq=False)
class Column:
    """One column of a profile's table."""

    number: int
    title: str
    cells: dict[int, str]
    """By line number."""


def read_profile_file(path: Path, names: Sequence[str]) -> dict[str, Array]:
    """The factors in the columns that ``names`` lists. A lone column of factors is the flow's, whatever its name."""
    known = {name.casefold(): name for name in names}
    try:
        return {name: _factors(column) for name, column in _factor_columns(_columns(_rows(path), known), known).items()}
    except InputError as error:
        problem = error.problems[0]
        # The series reader places its errors at "file", and names the file itself.
        cause = problem.cause if problem.place == "file" else f"{path.name}: {Problem(problem.place, problem.cause)}"
        raise InputError(cause, problem.mend) from None
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path.name}: cannot be read ({error})", "Give a CSV file or a spreadsheet.") from None


def _rows(path: Path) -> list[Row]:
    findings = Findings(path)
    head = opening.read_head(findings)
    if path.stat().st_size > LARGEST:
        raise InputError("is larger than the limit of 1 MB", "A profile has at most 366 rows.")
    if opening.is_workbook(head):
        sheets = {name: cells for name, cells in opening.read_sheets(None, findings) if cells}
        if len(sheets) > 1:
            raise InputError(f"has several sheets: {', '.join(sheets)}", "Save the profile in a file of its own.")
        lines = next(iter(sheets.values()), [])
    else:
        lines = _cells("".join(opening.text_blocks(opening.find_encoding(head, None, findings), findings)).split("\n"))
    rows = [(number, [tidy(cell) for cell in cells]) for number, cells in enumerate(lines, start=1)]
    return [(number, cells) for number, cells in rows if any(cells) and not cells[0].startswith("#")]


def _cells(lines: list[str]) -> list[list[str]]:
    filled = [line.strip() for line in lines if line.strip()]
    for delimiter in ";\t|" if _has_decimal_commas(filled) else ";\t|,":
        if 2 * sum(delimiter in line for line in filled) > len(filled):
            return Splitter(delimiter).rows(lines)
    rows = Splitter(" ").rows(lines)
    lone = 2 * sum(len(cells) == 1 for cells in rows) > len(filled)
    return [[" ".join(cells)] for cells in rows] if lone else rows


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether lines such as 0,48 are one column of decimals, and not a counter and a whole number."""
    split = [line for line in lines if "," in line]
    if not all(re.fullmatch(r"\d{1,9},\d+", line) for line in split):
        return False
    return any(left >= right for left, right in itertools.pairwise(int(line.split(",")[0]) for line in split))


def _columns(rows: list[Row], known: dict[str, str]) -> list[Column]:
    """The columns that hold anything. Their titles are in the last line above the numbers that has a known name."""
    start = next((at for at, (_, cells) in enumerate(rows) if any(_number(cell) is not None for cell in cells)), None)
    if start is None:
        raise InputError("holds no factors", "Give one row of numbers for each slot of the profile.")
    above, body = [cells for _, cells in rows[:start]], rows[start:]
    named = [cells for cells in above if any(_key(cell) in known for cell in cells)]
    header = (named or above or [[]])[-1]
    lines = [number for number, _ in body]
    table = itertools.zip_longest(header, *(cells for _, cells in body), fillvalue="")
    columns = [Column(at, title, dict(zip(lines, cells, strict=True))) for at, (title, *cells) in enumerate(table, 1)]
    return [column for column in columns if any(column.cells.values()) and _key(column.title) not in UNUSED]


def _key(title: str) -> str:
    return re.sub(r"[(\[].*|[\W_]", "", title).casefold()


def _factor_columns(columns: list[Column], known: dict[str, str]) -> dict[str, Column]:
    numeric = [column for column in columns if any(_number(cell) is not None for cell in column.cells.values())]
    unknown = [column for column in columns if _key(column.title) not in known]
    labels = [column for column in unknown if column not in numeric or LABELS.match(_key(column.title))]
    if len(numeric) > 1 and numeric[0] in unknown and not any(column in numeric for column in labels):
        labels.append(numeric[0])
    for column in labels:
        _check_order(column, alone=len(labels) == 1)
    factors = [column for column in columns if column not in labels]
    if len(factors) == 1 and factors[0] in unknown:
        return {"flow": factors[0]}
    found: dict[str, Column] = {}
    for column in factors:
        if column in unknown:
            cause = f"{column.title!r:.40} is not a known name" if column.title else "has no name"
            raise InputError(cause, suggest(_key(column.title), known.values()), place=f"column {column.number}")
        if found.setdefault(known[_key(column.title)], column) is not column:
            raise InputError(f"two columns are named '{column.title}'", "Remove one.")
    return found


def _check_order(labels: Column, alone: bool) -> None:
    mend = "Put the rows in order, from midnight, Monday or January."
    line, first = next(iter(labels.cells.items()))
    if LATE_START.fullmatch(first):
        raise InputError(f"the rows start at {first!r:.40}", mend, place=f"line {line}")
    numbers = [(line, number) for line, cell in labels.cells.items() if (number := _number(cell)) is not None]
    for (_, before), (line, number) in itertools.pairwise(numbers if alone else []):
        if number <= before:
            cause = f"column {labels.number} labels the rows, but {number:g} follows {before:g}"
            raise InputError(cause, f"{mend} If it holds factors, name it.", place=f"line {line}")


def _factors(column: Column) -> Array:
    factors = []
    for line, cell in column.cells.items():
        factor = _number(cell)
        if factor is None or not 0 <= factor < math.inf:
            place = f"line {line}, column {column.number}"
            raise InputError(f"{cell!r:.40} is not a factor", "Give a number of at least 0.", place=place)
        factors.append(factor)
    return np.array(factors)


def _number(cell: str) -> float | None:
    try:
        return float(cell.removesuffix("%").replace(",", ".")) / (100 if cell.endswith("%") else 1)
    except ValueError:
        return None
