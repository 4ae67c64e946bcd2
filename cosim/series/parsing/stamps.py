"""Dates and clock times in text.

Stamps that differ only in their digits have one shape. A regular expression reads each shape once, and NumPy then
reads the digits of all its stamps at once.
"""

import collections
import dataclasses
import functools
import re

import numpy as np
from numpy.typing import NDArray

from cosim.clock import HOUR, MINUTE, SECOND
from cosim.series.parsing.numbers import tidy
from cosim.series.parsing.zones import fixed_offset

Times = NDArray[np.int64]
NO_OFFSET = 32767

_MONTHS = (
    "jan ene gen|feb fév fev|mar mär mrz mrt maa|apr avr abr|may mai mei mag|jun juin giu|jul juil lug|aug aoû aou ago"
    "|sep set|oct okt ott out|nov|dec dez déc dic"
)
_MONTH_OF = {start: number for number, starts in enumerate(_MONTHS.split("|"), 1) for start in starts.split()}
_WORD = r"[^\W\d_]{3,10}"
_CLOCK = r"(?P<hour>0{1,2})(?:[:.h](?P<minute>0{1,2})(?:[:.](?P<second>0{1,2})(?:[.,:](?P<fraction>0{1,9})0*)?)?)?"
_TAIL = r"(?: ?(?P<half>[AaPp])\.?[Mm]\.?)?(?: ?(?:Uhr|h))?(?: ?(?P<zone>[A-Z]{1,5}|(?:UTC|GMT)?[-+]0{1,2}(?::?00)?))?"
_DATES = (
    r"(?P<a>0000|0{1,2})(?P<mark>[-/. ]) ?(?P<b>0{1,2})(?P=mark) ?(?P<c>0000|0{1,2})\.?",
    r"(?P<a>0000)[年년] ?(?P<b>0{1,2})[月월] ?(?P<c>0{1,2})[日일]",
    rf"(?P<a>0000|0{{1,2}})\.?[-/ ]?(?P<name>{_WORD})\.?,?[-/ ]?(?P<c>0000|0{{1,2}})",
    rf"(?P<name>{_WORD})\.?[-/ ](?P<a>0{{1,2}})(?:st|nd|rd|th)?,?[-/ ](?P<c>0000|00)",
    r"(?P<a>0000)(?P<b>00)(?P<c>00)",
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_PACKED = r"[T_ ]?(?P<hour>00)(?:[:]?(?P<minute>00)(?::?(?P<second>00))?)?"
_SHAPES = [
    *(re.compile(rf"{_WEEKDAY}{date}(?:(?:[T_:]|,? +(?:- )?){_CLOCK})?{_TAIL}") for date in _DATES),
    re.compile(_DATES[-1] + _PACKED + _TAIL),
    re.compile(rf"{_DATES[-1]}(?:{_PACKED})?[.,]0{{1,6}}{_TAIL}"),  # Saved as a number.
    re.compile(rf"{_DATES[0]}[T_ ](?P<hour>00)(?P<minute>00)(?P<second>00)?{_TAIL}"),
]
_ZEROED = str.maketrans("123456789", "0" * 9)
_ELAPSED = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


@dataclasses.dataclass
class Stamps:
    """Stamps taken apart. The date's numbers stay in their written order until the whole file has been seen."""

    date: NDArray[np.int16]
    """Shape (3, n). Negative where the text is no stamp."""
    clock: Times
    """Nanoseconds since midnight; negative if out of range."""
    offset: NDArray[np.int16]
    """Minutes east of UTC, or ``NO_OFFSET``."""
    dotted: bool = False
    named_month: bool = False


@functools.lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    for pattern in _SHAPES if len(shape) < 70 else ():
        match = pattern.fullmatch(shape, len(shape) - len(shape.lstrip()), len(shape.rstrip()))
        if match and ("name" not in pattern.groupindex or _month(match["name"])):
            return match
    return None


def _month(name: str) -> int | None:
    return _MONTH_OF.get(name[:4].lower()) or _MONTH_OF.get(name[:3].lower())


def is_date(cell: str) -> bool:
    """Whether a tidy cell is a date, with or without a time. Bare digits must spell a real one."""
    match = _match(cell.translate(_ZEROED))
    if match is None or match.groupdict().get("mark") == " ":
        return False
    packed = r"(?:18|19|20|21)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
    if re.fullmatch(r"\d{8,}[.,]\d+", cell) and not re.search(r"[.,]0+$", cell):
        return False
    return not re.match(r"\d{8}", cell) or bool(re.match(packed, cell))


def clock_seconds(cell: str) -> float:
    """An elapsed time such as ``36:15`` in seconds, or NaN."""
    match = _ELAPSED.fullmatch(tidy(cell))
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3] or 0) if match else np.nan


def parse_stamps(cells: list[str]) -> Stamps:
    """Take a block of stamps apart."""
    count = len(cells)
    stamps = Stamps(np.full((3, count), -1, np.int16), np.zeros(count, np.int64), np.full(count, NO_OFFSET, np.int16))
    joined = "\n".join(cells) + "\n"
    if not joined.isascii() or joined.count("\n") != count:
        cells = [" ".join(tidy(cell).split()) for cell in cells]
        joined = "\n".join(cells) + "\n"
    shapes = joined.translate(_ZEROED)
    first = shapes[: shapes.index("\n") + 1]
    if len(shapes) == len(first) * count and shapes == first * count:
        _read_shape(first[:-1], joined, slice(None), stamps)
        return stamps
    rows_of = collections.defaultdict(list)
    for row, shape in enumerate(shapes.split("\n")[:count]):
        rows_of[shape].append(row)
    for shape, rows in rows_of.items():
        _read_shape(shape, "\n".join([cells[row] for row in rows]) + "\n", np.array(rows), stamps)
    return stamps


def _read_shape(shape: str, text: str, rows: slice | Times, stamps: Stamps) -> None:
    if not (match := _match(shape)):
        return
    parts = match.groupdict()
    # One byte for each character: only the digits matter here.
    characters = np.frombuffer(text.encode("ascii", "replace"), np.uint8).reshape(-1, len(shape) + 1)

    def number(part: str) -> Times:
        value = np.zeros(len(characters), np.int64)
        for position in range(*match.span(part)) if parts.get(part) else ():
            value = value * 10 + (characters[:, position] - ord("0"))
        return value

    stamps.dotted |= parts.get("mark") == "."
    stamps.named_month |= "name" in parts
    stamps.date[0, rows], stamps.date[2, rows] = number("a"), number("c")
    stamps.date[1, rows] = _month(parts["name"]) or 0 if "name" in parts else number("b")
    hour, minute, second = number("hour"), number("minute"), number("second")
    if parts["half"]:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (parts["half"] in "Pp"))
    clock = hour * HOUR + minute * MINUTE + second * SECOND
    clock += number("fraction") * 10 ** (9 - len(parts.get("fraction") or ""))
    stamps.clock[rows] = np.where((hour > 24) | (minute > 59) | (second > 60), -1, clock)
    if parts["zone"]:
        zones = np.ascontiguousarray(characters[:, slice(*match.span("zone"))]).view(f"S{len(parts['zone'])}").ravel()
        names, which = np.unique(zones, return_inverse=True)
        offsets = [fixed_offset(name.decode()) for name in names]
        stamps.offset[rows] = np.array([NO_OFFSET if offset is None else offset for offset in offsets])[which]
