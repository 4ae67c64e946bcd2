"""Numbers, dates, times and names as a SWMM file writes them."""

import contextlib
import datetime
import functools
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

from cosim import InputError, Parameters
from cosim.errors import suggest
from cosim.loading import load_parameters
from cosim_units.external.swmm.network import FLOW_UNITS, INCH_MM, Entry, Network

MONTH_NAMES = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
EPOCH = datetime.datetime(1970, 1, 1)
_DATE = re.compile(r"(\d+|[A-Za-z]{3})[-/](\d+)[-/](\d+)")
_CLOCK = re.compile(r"(\d+):(\d+)(?::(\d+))?")
Table = TypeVar("Table", bound=Parameters)


class Scales(NamedTuple):
    """The file's units in ha, m, mm and m3/d."""

    area: float
    length: float
    depth: float
    flow: float


def scales_of(network: Network) -> Scales:
    flow = FLOW_UNITS[network.flow_units]
    return Scales(1.0, 1.0, 1.0, flow) if network.is_metric else Scales(0.40468564224, 0.3048, INCH_MM, flow)


@contextlib.contextmanager
def reading(network: Network, entry: Entry) -> Iterator[None]:
    """Give the errors raised inside this line's place."""
    place, file = f"line {entry.index + 1}", network.file.name
    try:
        yield
    except IndexError:
        raise InputError("has too few values", "Complete the line.", place=place, file=file) from None
    except InputError as error:
        if error.problems[0].file:
            raise
        raise InputError(error.problems[0].cause, error.problems[0].mend, place=place, file=file) from None


def number(word: str) -> float:
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{word!r:.40} is not a number", "Write it with a decimal point.")
    return value


def numbers(words: list[str], count: int, needed: int = 0) -> list[float]:
    """The first ``count`` words. Those after the ``needed`` ones are 0 where the line ends early."""
    if len(words) < needed:
        raise IndexError
    return [number(word) for word in words[:count]] + [0.0] * (count - len(words))


def checked(table: type[Table], keys: dict[str, Any]) -> Table:
    """The table of these values. An error names the key in its cause, since ``reading`` gives the place."""
    try:
        return load_parameters(table, keys)
    except InputError as error:
        first = error.problems[0]
        raise InputError(f"{first.place}: {first.cause}", first.mend) from None


def is_date(word: str) -> bool:
    return bool(_DATE.match(word))


@functools.lru_cache(maxsize=64)
def date_seconds(word: str) -> float:
    """Of a date as month, day and year, since 1970."""
    with contextlib.suppress(ValueError, OverflowError):
        if found := _DATE.match(word):
            month = int(found[1]) if found[1].isdecimal() else MONTH_NAMES.index(found[1].upper()) + 1
            return (datetime.datetime(int(found[3]), month, int(found[2])) - EPOCH).total_seconds()
    raise InputError(f"{word!r:.40} is not a date", "Write month/day/year, such as 07/31/2024.")


def time_seconds(word: str) -> float:
    """Of hours:minutes[:seconds], or of decimal hours."""
    if found := _CLOCK.match(word):
        return 3600.0 * int(found[1]) + 60 * int(found[2]) + int(found[3] or 0)
    try:
        return 3600 * number(word)
    except InputError:
        raise InputError(f"{word!r:.40} is not a time", "Write hours:minutes, or decimal hours.") from None


def by_name(entries: Iterable[Entry]) -> dict[str, Entry]:
    """By their names in capitals. As in SWMM, a later line replaces an earlier one."""
    return {entry.word(0): entry for entry in entries}


def named(entries: dict[str, Entry], name: str, kind: str) -> Entry:
    """One of ``by_name``, whatever the case of ``name``."""
    if name.upper() not in entries:
        raise InputError(f"there is no {kind} '{name}'", suggest(name, (one.words[0] for one in entries.values())))
    return entries[name.upper()]


def flow_lines(network: Network, section: str) -> list[Entry]:
    """The lines of [DWF] or [INFLOWS] that give water, and not a pollutant."""
    pollutants = {name.upper() for name in network.pollutants}
    return list(by_name(entry for entry in network.section(section) if entry.word(1) not in pollutants).values())
