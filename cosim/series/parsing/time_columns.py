"""Finds the columns that hold the time, and the part that each plays."""

import dataclasses
import re

from cosim.clock import parse_duration
from cosim.errors import InputError
from cosim.series.findings import Findings
from cosim.series.options import SeriesOptions
from cosim.series.parsing.measures import parse_measure, recognise
from cosim.series.parsing.table import Column, Table

_PART_NAMES = {
    "year": "year yr yyyy yy y jahr jjjj jaar annee an ano anno ar",
    "month": "month mon mo mm m monat maand mois mes mese",
    "day": "day dd dy da d tag tt dag jour dia giorno",
    "yearday": "doy dayofyear yearday julianday jday",
    "hour": "hour hours hr hh h hhmm hrmn hourminute stunde std uur heure hora ora time uhrzeit tijd",
    "minute": "minute minutes min mi mn mm minuut minuto",
    "second": "second seconds sec ss sekunde",
}
_RANGES = {"year": (1800, 2200), "month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59)}
_TIME_NAME = re.compile(r"^t$|^ts$|time|date|datum|zeit|tijd|temps|stamp|epoch|elapsed|unix")
_END_NAME = re.compile(r"(?i)(?:^|[\W_]|(?<=time)|(?<=date))(?:end|ende|ending|eind|until|bis|to)(?:$|[\W_]|time|date)")
_START_NAME = re.compile(r"(?i)(?:^|[\W_]|(?<=time)|(?<=date))(?:start|begin|beginn|from|von)(?:$|[\W_]|time|date)")


@dataclasses.dataclass(frozen=True)
class TimeColumns:
    """Where the time is: in text (date, clock, zone), in numbered parts, in both, or in one count."""

    text: tuple[Column, ...] = ()
    parts: dict[str, Column] = dataclasses.field(default_factory=dict)
    count: Column | None = None

    @property
    def all(self) -> list[Column]:
        """Every column that the time is read from."""
        return [*self.text, *self.parts.values(), *([self.count] if self.count else [])]

    @property
    def stamp(self) -> str | None:
        """``start`` or ``end``, if a name says so."""
        names = " ".join(column.name for column in self.all)
        return "end" if _END_NAME.search(names) else "start" if _START_NAME.search(names) else None


def find_time_columns(table: Table, options: SeriesOptions, findings: Findings) -> TimeColumns:
    """The columns that ``options.time`` names, completed by their neighbours, or else those that look like a time."""
    is_format = isinstance(options.time, str) and re.search(r"%[dmyY]", options.time)
    chosen = _named(table, options.time, findings) if options.time and not is_format else []
    pool = chosen if len(chosen) > 1 else table.columns
    dates = [column for column in chosen or pool if column.kind == "date"]
    if dates:
        # Bare digits may also be a station's number, which does not change.
        dates = [c for c in dates if not c.sample[0].strip().isdigit() or len(set(c.sample)) > 1] or dates
        date = next((column for column in dates if TimeColumns((column,)).stamp == (options.stamp or "")), dates[0])
        return _from_date(date, pool, len(chosen) > 1)
    numbers = [column for column in pool if column.kind == "number"]
    parts = _parts_by_name(numbers) or _parts_by_position(numbers, len(chosen) > 1)
    if parts and (len(chosen) != 1 or chosen[0] in parts.values()):
        if "hour" not in parts and (clock := next((column for column in pool if column.kind == "clock"), None)):
            parts["clock"] = clock
        return TimeColumns(parts=parts)
    if len(chosen) == 1 and chosen[0].kind == "clock" and (day := [c for c in pool if c.kind == "date"]):
        return _from_date(day[0], pool, False)
    counts = [column for column in chosen or pool if column.kind in ("number", "clock")]
    if not counts or len(chosen) > 1:
        mend = 'Name a date and a clock time, or year, month, day, hour and minute, such as time = "date,hour".'
        raise findings.error("time", f"no time can be read from {', '.join(c.label for c in chosen or pool)}", mend)
    timelike = [column for column in counts if _TIME_NAME.search(column.bare_name) or count_unit(column)]
    return TimeColumns(count=(timelike or counts)[0])


def count_unit(column: Column) -> int | None:
    """The nanoseconds in one count of a column of elapsed time, if the file states them."""
    stated = column.measure or recognise(column.name)
    return duration_of(stated.unit) if stated and stated.factor == 1 else None


def duration_of(unit: str) -> int | None:
    """The nanoseconds in ``min`` or ``15 min``; None if that is no duration."""
    for text in (unit, f"1 {unit}", f"1 {parse_measure(unit).unit}"):
        try:
            return parse_duration(text) or None
        except InputError:
            continue
    return None


def _named(table: Table, time: str | tuple[str, ...], findings: Findings) -> list[Column]:
    names = [time] if isinstance(time, str) else list(time)
    if len(names) == 1 and not any(column.name == names[0] for column in table.columns):
        if span := re.fullmatch(r"(\d{1,3}) ?(?:-|\.\.) ?(\d{1,3})", names[0]):
            names = [str(number) for number in range(int(span[1]), int(span[2]) + 1)]
        elif re.search(r"[,+;]", names[0]) or not table.matches(names[0]):
            names = re.split(r"[,+;]" if re.search(r"[,+;]", names[0]) else r"\s+", names[0].strip("[] "))
    return [table.find(name.strip("\"' "), "time", findings) for name in names]


def _from_date(date: Column, pool: list[Column], all_chosen: bool) -> TimeColumns:
    others = sorted((c for c in pool if c is not date), key=lambda c: (abs(c.index - date.index), c.index < date.index))
    text, parts = [date], {}
    if not any(":" in cell or re.search(r"\d{10}", cell) for cell in date.sample):
        numbers = [column for column in others if column.kind == "number"]
        if clock := next(
            (column for column in others if column.kind == "clock" or _is_plain_clock(column, date)), None
        ):
            text.append(clock)
        elif all_chosen:
            parts = dict(zip(("hour", "minute", "second"), (c for c in pool if c in numbers), strict=False))
        else:
            # Next to the date only: elsewhere, h is a level and min a minimum.
            near = [column for column in pool if column in numbers and 0 < column.index - date.index <= 3]
            parts = _take_named(near, ("hour", "minute", "second"))
            if not parts and near and not near[0].name and len(set(date.sample)) < len(date.sample) / 2:
                parts = _take_in_range(near[:-1] or near, ("hour", "minute"))
            if parts and (len(set(date.sample)) == len(date.sample) or not _whole(parts["hour"], 0, 2400)):
                parts = parts if parts["hour"].bare_name in ("hh", "hour") else {}
    text += [column for column in others if column.kind == "zone" and 0 < column.index - text[-1].index <= 2]
    return TimeColumns(tuple(text), parts)


def _is_plain_clock(column: Column, date: Column) -> bool:
    """Whether the numbers next to a date are clock times such as 08.30 or 083000."""
    named = column.bare_name in ("", "time", "zeit", "uhrzeit", "tijd", "tid", "hhmmss", "heure", "hora")
    cells = [cell.strip() for cell in column.sample]
    fits = all(re.fullmatch(r"[0-2]\d(?:\.[0-5]\d|[0-5]\d[0-5]\d|\.[0-5]\d\.[0-5]\d)", cell) for cell in cells)
    return named and fits and column.index == date.index + 1 and bool(column.name or min(cells).startswith("0"))


def _take_named(columns: list[Column], roles: tuple[str, ...]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for role in roles:
        free = [c for c in columns if c not in parts.values() and c.bare_name in _PART_NAMES[role].split()]
        if not free or (role in ("minute", "second") and not _whole(free[0], 0, 60)):
            break
        parts[role] = free[0]
    return parts


def _parts_by_name(numbers: list[Column]) -> dict[str, Column]:
    for date in (("year", "month", "day"), ("year", "yearday"), ("year", "day")):
        if len(parts := _take_named(numbers, (*date, "hour", "minute", "second"))) >= len(date):
            return {"yearday" if role == "day" and len(date) == 2 else role: c for role, c in parts.items()}
    return {}


def _parts_by_position(numbers: list[Column], all_chosen: bool) -> dict[str, Column]:
    for first in range(len(numbers)):
        # Unless the user named these columns, the last one is the value.
        parts = _take_in_range(numbers[first : None if all_chosen else -1], tuple(_RANGES))
        if len(parts) >= 3:
            return parts
    return {}


def _take_in_range(columns: list[Column], roles: tuple[str, ...]) -> dict[str, Column]:
    parts = {}
    for role, column in zip(roles, columns, strict=False):
        if not _whole(column, *_RANGES[role]):
            break
        parts[role] = column
    return parts


def _whole(column: Column, low: int, high: int) -> bool:
    cells = [cell.strip() for cell in column.sample]
    return all(re.fullmatch(r"\d{1,4}", cell) and low <= int(cell) <= high for cell in cells)
