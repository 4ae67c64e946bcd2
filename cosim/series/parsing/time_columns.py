"""Finds the columns that hold the time, and the part that each plays."""

import dataclasses
import itertools
import re

from cosim.clock import parse_duration
from cosim.errors import InputError
from cosim.series.findings import Findings
from cosim.series.options import SeriesOptions
from cosim.series.parsing.header import TIME_NAME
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
_END_NAME, _START_NAME = (
    re.compile(rf"(?i)(?:^|[\W_]|(?<=time)|(?<=date))(?:{words})(?:$|[\W_]|time|date|zeit|tijd|datum)")
    for words in (
        "end|ende|ending|eind|einde|until|bis|to|till|fin|hasta|stop",
        "start|begin|beginn|from|von|från|d[eé]but|desde",
    )
)
_SIDE_TIME = re.compile(
    r"(?i)max|mini?(?:mum)?(?![a-z])|t_?m[xn]|peak|modif|updat|creat|receiv|insert|enter|export|sent"
)
_WITHIN_DAY = {
    "minute": (r"min(?:ute)?s?(?:ofday|sincemidnight)?|minuut", 1440),
    "second": (r"sec(?:ond)?s?(?:ofday|sincemidnight)?", 86400),
}


@dataclasses.dataclass(frozen=True)
class TimeColumns:
    """Where the time is: in text (date, clock, zone), in numbered parts, in both, or in one count."""

    text: tuple[Column, ...] = ()
    parts: dict[str, Column] = dataclasses.field(default_factory=dict)
    count: Column | None = None
    other: "TimeColumns | None" = None
    """The other end of each row."""
    is_end: bool = False
    """Whether these are the end, and ``other`` the start."""
    sure: bool = True
    """Whether the names say that ``other`` is that. If not, the rows must show it."""

    @property
    def own(self) -> list[Column]:
        """The columns of one stamp."""
        return [*self.text, *self.parts.values(), *([self.count] if self.count else [])]

    @property
    def all(self) -> list[Column]:
        """Every column that a time is read from."""
        return list(dict.fromkeys([*self.own, *(self.other.own if self.other else ())]))

    @property
    def stamp(self) -> str | None:
        """``start`` or ``end``, if a name says so."""
        names = " ".join(column.name for column in self.own)
        return "end" if _END_NAME.search(names) else "start" if _START_NAME.search(names) else None

    @property
    def dates_only(self) -> bool:
        """Whether the stamps have no time of day."""
        if self.count or not self.own or self.parts.keys() & {"hour", "minute", "second", "clock"}:
            return False
        return not any(re.search(r":|\d{10}", cell) or c.kind != "date" for c in self.text for cell in c.sample)


def find_time_columns(
    table: Table, options: SeriesOptions, findings: Findings, value: Column | None = None
) -> TimeColumns:
    """The columns that ``options.time`` names, completed by their neighbours, or else those that look like a time.

    Where several records stand side by side, each with its own times, these are the ones of ``value``.
    """
    if options.first_time is not None:
        if dated := [column for column in table.columns if column.kind == "date"]:
            mend = f'Leave first_time out, or set ignore = "{dated[0].label}".'
            raise findings.error("first_time", f"has times of its own in column {dated[0].label}", mend)
        return TimeColumns()
    is_format = isinstance(options.time, str) and re.search(r"%[dmyY]", options.time)
    chosen = _named(table, options.time, findings) if options.time and not is_format else []
    pool = chosen if len(chosen) > 1 else table.columns if chosen else _beside(table.columns, value)
    span = table.find(options.span, "span", findings) if options.span else None
    found = _stamp_columns([column for column in pool if column is not span], chosen, options, findings)
    return _with_other_end(_with_time_of_day(found, pool, chosen), pool, span)


def _beside(columns: list[Column], value: Column | None) -> list[Column]:
    """The part of the table that holds ``value`` and its clock."""
    if any(column.kind == "date" for column in columns):
        clocks = [column for column in columns if column.kind == "date" and _is_clock(column, columns)]
    else:  # Elapsed times, repeated under one name.
        first = columns[0]
        alike = (
            c
            for c in columns
            if (c.name[:1], _stem(c), c.own_measure) == (first.name[:1], _stem(first), first.own_measure)
        )
        clocks = [column for column in alike if TIME_NAME.search(column.bare_name)]
    hours = _PART_NAMES["hour"].split()
    values = [c.index for c in columns if c.kind == "number" and c not in clocks and c.bare_name not in hours]
    pairs = itertools.pairwise(clocks)
    between = [(b.index, inside) for a, b in pairs if (inside := [i for i in values if a.index < i < b.index])]
    if value is None or not between:
        return columns
    # A part opens with its clock, unless each value stands before its own.
    backwards = values[0] < clocks[0].index and values[-1] < clocks[-1].index and _stem(clocks[0]) == _stem(clocks[-1])
    cuts = [inside[0] if backwards else clock for clock, inside in between]
    low = max((cut for cut in cuts if cut <= value.index), default=0)
    return columns[low : min((cut for cut in cuts if cut > value.index), default=None)]


def _stem(column: Column) -> str:
    return column.bare_name.rstrip("0123456789")


def _is_clock(date: Column, columns: list[Column]) -> bool:
    """Whether a column of dates times a record, and is not the time of a maximum or the day of the export."""
    with_clock = any(column.kind == "clock" for column in columns[date.index + 1 : date.index + 2])
    return not _SIDE_TIME.search(date.name) and (with_clock or len(set(date.sample) - {""}) > 1)


def _stamp_columns(pool: list[Column], chosen: list[Column], options: SeriesOptions, findings: Findings) -> TimeColumns:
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
    timelike = [column for column in counts if TIME_NAME.search(column.bare_name) or count_unit(column)]
    return TimeColumns(count=(timelike or counts)[0])


def _with_time_of_day(time: TimeColumns, pool: list[Column], chosen: list[Column]) -> TimeColumns:
    """Complete a bare date by the minute or second of its day, or by whichever other column the user has named."""
    parts = dict(time.parts)
    if len(chosen) > 1 and "hour" in parts and "minute" not in parts and time.text:
        del parts["hour"]
    time_of_day = dataclasses.replace(time, parts=parts)
    if not time_of_day.dates_only:
        return time
    free = [column for column in pool if column.kind == "number" and column not in time_of_day.own]
    stamps = list(zip(*(column.sample for column in time_of_day.own), strict=True))
    for column in free:
        for role, (name, most) in _WITHIN_DAY.items():
            # In a daily record, "min" is a minimum.
            meant = column in chosen or len(set(stamps)) < len(stamps) or len(column.bare_name) > 3
            if meant and re.fullmatch(name, column.bare_name) and _whole(column, 0, most):
                return dataclasses.replace(time, parts=parts | {role: column})
    named = zip(("hour", "minute", "second"), free if len(chosen) > 1 else (), strict=False)
    return dataclasses.replace(time, parts=parts | dict(named))


def _with_other_end(time: TimeColumns, pool: list[Column], span: Column | None) -> TimeColumns:
    """Find the column that gives the end of each row, or its start."""
    if not time.text or (span and span.kind not in ("date", "clock")):
        return time
    date, first = time.text[0], time.own[0].index
    free = [span] if span else [c for c in pool if c.kind in ("date", "clock") and c not in time.own]
    for column in sorted(free, key=lambda c: (c.kind != "date", abs(c.index - first))):
        if not span and _SIDE_TIME.search(column.name):
            continue
        if column.kind == "date":
            other = _from_date(column, [c for c in pool if c not in time.own], False)
        elif len(time.text) > 1:
            other = TimeColumns((date, column, *time.text[2:]))
        else:
            continue
        if not span and len(set(zip(*(c.sample for c in other.own), strict=True))) == 1 and len(date.sample) > 2:
            continue  # The period of the station or of the export.
        own, theirs = TimeColumns((time.own[column.kind == "clock"],)).stamp or time.stamp, TimeColumns((column,)).stamp
        if own == theirs and own and not span:
            continue
        is_end = not span and (own == "end" or theirs == "start" or (not (own or theirs) and column.index < first))
        sure = bool(
            span or (own and theirs) or theirs == "end" or (theirs == "start" and abs(column.index - first) <= 2)
        )
        return dataclasses.replace(time, other=other, is_end=is_end, sure=sure)
    return time


def count_unit(column: Column) -> int | None:
    """The nanoseconds in one count of a column of elapsed time, if the file states them."""
    stated = column.own_measure or recognise(column.name)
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
    cells = (cell.strip() for cell in column.sample)
    return all(re.fullmatch(r"\d{1,5}", cell) and low <= int(cell) <= high for cell in cells)
