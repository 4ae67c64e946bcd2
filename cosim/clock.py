"""Time: an integer count of nanoseconds since the run's start."""

import datetime
import re
import time
from fractions import Fraction

from cosim.errors import InputError

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEAR = 365 * DAY
LONGEST = 200 * YEAR
"""Leaves room below the 292 years that 64 bits of nanoseconds hold."""

_SPELLINGS = {
    1: "ns",
    10**3: "us µs μs",
    10**6: "ms",
    SECOND: "s sec secs second seconds",
    MINUTE: "min mins minute minutes",
    HOUR: "h hr hrs hour hours",
    DAY: "d day days",
    7 * DAY: "wk week weeks",
    YEAR: "y yr a year years",
}
_NANOSECONDS = {word: size for size, words in _SPELLINGS.items() for word in words.split()}
_TERM = re.compile(r"\s*(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][-+]?\d{1,2})?\s*([^\W\d]+)\s*")


def parse_duration(text: str) -> int:
    """Nanoseconds in a text such as ``"52 min"``, ``"0.5 d"`` or ``"1 h 30 min"``. A year is 365 days."""
    total, position = Fraction(0), 0
    while (term := _TERM.match(text, position)) and term[3].lower() in _NANOSECONDS:
        total += Fraction(term[1] + (term[2] or "")) * _NANOSECONDS[term[3].lower()]
        position = term.end()
    if text.lstrip().startswith("-"):
        raise InputError(f"'{text}' is negative", "Give a duration of zero or more.")
    if position == 0 or position < len(text):
        raise InputError(f"'{text}' is not a duration", 'Write a number and s, min, h, d or y, such as "15 min".')
    if total > LONGEST:
        raise InputError(f"'{text}' is longer than the limit of 200 years", "Give a shorter duration.")
    return round(total)


def format_duration(nanoseconds: int) -> str:
    """The exact text that ``parse_duration`` reads back, such as ``"3 d 2 h"``."""
    terms = []
    for size in (DAY, HOUR, MINUTE, SECOND, 10**6, 10**3, 1):
        count, nanoseconds = divmod(nanoseconds, size)
        if count:
            terms.append(f"{count} {_SPELLINGS[size].split()[0]}")
    return " ".join(terms) or "0 s"


class AwakeClock:
    """Wall-clock seconds for deadlines, without the time in which this process was paused or the machine asleep.

    It takes any long gap between two readings for a pause, so whoever waits must read it several times a second.
    """

    def __init__(self) -> None:
        self._seconds, self._read = 0.0, time.monotonic()

    def __call__(self) -> float:
        before, self._read = self._read, time.monotonic()
        self._seconds += min(self._read - before, 0.5)
        return self._seconds


def parse_moment(written: object, start: datetime.datetime, *, through: bool = False) -> int:
    """A date, a calendar time or an elapsed time, as ns since ``start``. ``through`` takes a date at its day's end."""
    text = str(written).strip()
    if not re.match(r"\d{4}-\d\d-\d\d", text):
        try:
            return 0 if text == "0" else parse_duration(text)
        except InputError:
            raise InputError(f"'{text}' is not a time", 'Write 2024-03-31, 2024-03-31T06:00 or "90 d".') from None
    try:
        moment = datetime.datetime.fromisoformat(text)
    except ValueError as error:
        raise InputError(f"'{text}' is not a date: {error}", "Write it like 2024-03-31 or 2024-03-31T06:00.") from None
    if moment.tzinfo and not start.tzinfo:
        raise InputError(f"'{text}' has a zone, and run.start has none", "Give both a zone, or neither.")
    elapsed = moment.replace(tzinfo=moment.tzinfo or start.tzinfo) - start
    return elapsed // datetime.timedelta(microseconds=1) * 1000 + DAY * (through and len(text) == len("2024-03-31"))


def parse_period(text: str, start: datetime.datetime) -> tuple[int, int]:
    """``FROM..TO`` as ns since ``start``. Dates are inclusive."""
    first, dots, last = text.partition("..")
    if not dots:
        raise InputError(f"'{text}' is not a period", "Write FROM..TO, such as 2024-01-01..2024-03-31.")
    begin, end = parse_moment(first, start), parse_moment(last, start, through=True)
    if end <= begin:
        raise InputError(f"'{text}' ends before it begins", "Give the earlier time first.")
    return begin, end
