"""Cuts lines of text into cells, and finds out how."""

import csv
import dataclasses
import functools
import itertools
import re
from typing import Literal, TypeAlias

from cosim.series.parsing.numbers import split_number, tidy
from cosim.series.parsing.stamps import is_date
from cosim.series.parsing.zones import fixed_offset

Kind: TypeAlias = Literal["empty", "date", "clock", "number", "zone", "text"]
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_CLOCK = re.compile(r"\d{1,6}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp]\.?[Mm]\.?)?(?: ?(?:[A-Z]{1,5}|Uhr|[-+][\d:]+))?")
_PACKED_CLOCK = re.compile(r"[0-2]\d(?:[0-5]\d)? ?(?:UTC|GMT|Z)|[0-2]?\dh[0-5]\d")
_ROW_END = "\0"


@functools.lru_cache(maxsize=1 << 14)
def kind_of(cell: str) -> Kind:
    """What a cell looks like."""
    if not (cell := tidy(cell)):
        return "empty"
    if is_date(cell):
        return "date"
    if split_number(cell):
        return "number"
    if _CLOCK.fullmatch(cell) or _PACKED_CLOCK.fullmatch(cell):
        return "clock"
    return "zone" if cell.upper() in ("AM", "PM") or (len(cell) > 1 and fixed_offset(cell) is not None) else "text"


@dataclasses.dataclass(frozen=True)
class Splitter:
    """Splits at a separator, or at the fixed positions ``cuts``."""

    separator: str
    cuts: tuple[int, ...] = ()
    undated: bool = False
    """Whether only a day's first row has a cell for the date, as in SWMM's files."""

    def rows(self, lines: list[str]) -> list[list[str]]:
        """One row for each line."""
        rows = self._split(lines)
        return [["", *row] if row and kind_of(row[0]) == "clock" else row for row in rows] if self.undated else rows

    def _split(self, lines: list[str]) -> list[list[str]]:
        if self.cuts:
            spans = list(itertools.pairwise((0, *self.cuts, None)))
            return [[line[start:end] for start, end in spans] for line in lines]
        if not any('"' in line for line in lines):
            return [line.split(None if self.separator == " " else self.separator) for line in lines]
        if self.separator == " ":
            return [[cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] for line in lines]
        try:
            rows = list(csv.reader(lines, delimiter=self.separator, skipinitialspace=True))
            if len(rows) == len(lines):
                return rows
        except csv.Error:
            pass
        # Line by line, so that a stray quote cannot swallow the rows below it.
        joined = _join_quoted_breaks(lines)
        return [next(csv.reader([line[:50_000]], delimiter=self.separator, skipinitialspace=True)) for line in joined]

    def columns(self, block: str, wanted: list[int], count: int) -> list[list[str]]:
        """The ``wanted`` columns of a block of ``count`` lines, with one cell for each line."""
        if not self.cuts and not self.undated and (plain := self._without_quotes(block)) is not None:
            # Where all rows are equally wide, one split of the whole block does it, and their end marks prove it.
            marked = plain.replace("\n", f"{self.separator}{_ROW_END}{self.separator}")
            cells = marked.split() if self.separator == " " else marked.split(self.separator)[:-1]
            width = cells.index(_ROW_END) + 1
            if len(cells) == width * count and cells[width - 1 :: width].count(_ROW_END) == count:
                return [cells[column::width] if column < width - 1 else [""] * count for column in wanted]
        return pick(self.rows(block.split("\n")[:-1]), wanted)

    def _without_quotes(self, block: str) -> str | None:
        if '"' not in block:
            return block
        pieces = block.split('"')
        quoted = "".join(pieces[1::2])
        return None if self.separator in quoted or "\n" in quoted else "".join(pieces)


def pick(rows: list[list[str]], wanted: list[int]) -> list[list[str]]:
    """Columns of rows that may be short."""
    return [[row[column] if column < len(row) else "" for row in rows] for column in wanted]


def _join_quoted_breaks(lines: list[str]) -> list[str]:
    lines = list(lines)
    odd = [number for number, line in enumerate(lines) if line.count('"') % 2]
    for first, last in itertools.pairwise(odd):
        if last - first <= 3 and re.search(r'(?:^|[,;|\t] ?)"[^"]*$', lines[first]):
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)
    return lines


def find_splitter(lines: list[str]) -> Splitter:
    """The way of splitting under which most digits lie in clean dates and numbers."""
    body = [line for line in lines if re.search(r"\d", line) and not line.lstrip().startswith(("#", "//"))]
    # A semicolon opens a comment, or closes an empty first cell.
    body = [line for line in body if not line.lstrip().startswith(";") or re.search(r"[^;];", line)]
    body = body[:: len(body) // 60 + 1]
    scores = {separator: _clean_share(Splitter(separator).rows(body)) for separator in SEPARATORS}
    # Spaces also split text that merely holds a number, so they must be clearly better.
    scores[" "] -= 0.2
    separator = max(scores, key=lambda name: round(scores[name], 2))
    starts = {(kind_of(row[0]), kind_of(row[1]), len(row)) for row in Splitter(separator).rows(lines) if len(row) > 1}
    if any(("date", "clock", width + 1) in starts for first, _, width in starts if first == "clock"):
        return Splitter(separator, undated=True)
    if separator != " ":
        return Splitter(separator)
    if rule := next((line for line in lines[:200] if re.fullmatch(r"\s*[-=]{2,}(?: +[-=]+)+\s*", line)), None):
        return Splitter(" ", tuple(dashes.start() for dashes in re.finditer(r"[-=]+", rule))[1:])
    return Splitter(" ", _aligned_cuts(lines))


def find_bare_splitter(lines: list[str], decimal: str | None) -> Splitter:
    """Like ``find_splitter``, for values without times. ``0,2`` is one number, unless the header has two names."""
    body = [line.strip() for line in lines if re.fullmatch(r"[-+\d\s.,;|eE\"]*\d[\s;,|\"]*", line)]
    titles = [line for line in lines if re.search(r"[^\W\d]{2}", line) and not line.startswith("#")]
    lone = all(re.fullmatch(r'"?[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?"?', line) for line in body)
    if lone and (decimal == "comma" or not any("," in line for line in body)):
        return Splitter(";")
    if lone and decimal is None and not (titles and re.search(r",\S", titles[0]) and all("," in line for line in body)):
        return Splitter(";")
    return find_splitter(lines)


def _clean_share(rows: list[list[str]]) -> float:
    shares = []
    for row in rows:
        clean = [cell for cell in row if kind_of(cell) in ("date", "clock", "number")]
        digits = sum(map(str.isdigit, "".join(row)))
        # A lone stamp is a tip of a gauge, but "10:00:00,1" is more often a time and a value than a fraction.
        weight = 1.0 if len(row) > 1 else 0.9 * any(kind_of(cell) == "date" for cell in clean)
        shares.append(weight * sum(map(str.isdigit, "".join(clean))) / digits if digits else 0.0)
    return sum(shares) / max(len(shares), 1)


def _aligned_cuts(lines: list[str]) -> tuple[int, ...]:
    """Where to cut a table whose blank cells would make its values slip into the wrong column."""
    rows = [line for line in lines if sum(kind_of(cell) in ("date", "clock", "number") for cell in line.split()) > 1]
    rows = [line for line in rows if sum(map(str.isalpha, line)) < sum(map(str.isdigit, line))]
    widths = {len(line.split()) for line in rows}
    if len(widths) < 2 or any("\t" in line for line in rows):
        return ()
    filled = {position for line in rows for position, character in enumerate(line) if character != " "}
    runs = sorted(position for position in filled if position + 1 not in filled)
    return tuple(end + 1 for end in runs[:-1]) if len(runs) == max(widths) else ()
