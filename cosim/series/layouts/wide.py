"""Tables with a day to a row and a column for each hour, or a month to a row and a column for each day."""

import calendar
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from cosim.errors import InputError
from cosim.series.layouts.layout import Heading, Line
from cosim.series.parsing.declarations import read_notes
from cosim.series.parsing.measures import measure_in_name
from cosim.series.parsing.splitting import kind_of

_WORD = r"(?i)(?:h|hr|hour|hora|heure|uur|std|d|day|dia|tag|dag|jour|v|val|value|p|rain|precip|chuva)?[ _]?"
_UNIT = r"(?: ?[\[(].*)?"
_CLOCK = re.compile(rf"(\d\d?):(\d\d)(?::00)?(?: ?- ?\d\d?:\d\d)?{_UNIT}")
_NUMBERED = re.compile(rf"{_WORD}(\d\d?) ?h?{_UNIT}")
_YEAR, _MONTH = r"(?i)year|yr|yyyy|jahr|jaar|ann[ée]e|a[nñ]o", r"(?i)month|mo|mm|monat|maand|mois|m[eê]s"


class _Wide:
    """The columns before the first slot are kept for each value. So is a flag that follows each slot."""

    time_name: str
    slots: dict[int, str]
    """The time that each column stands for."""

    def find_slots(self, names: list[str], below: list[list[str]]) -> dict[int, str]:
        raise NotImplementedError

    def exists(self, cells: list[str], slot: str) -> bool:
        return True

    def heading(self, head: Sequence[Line]) -> Heading | None:
        for at, line in enumerate(head[:100]):
            names = [cell.strip().lstrip("#").strip() for cell in line.cells]
            below = [row.cells for row in head[at + 1 : at + 30] if len(row.cells) > 1]
            if len(names) > 4 and below and (slots := self.find_slots(names, below)):
                first, second = list(slots)[:2]
                self.slots, self.header, self.flagged = slots, line, second - first == 2
                unit = measure_in_name(names[first]) if re.search(r"[\[(]", names[first]) else None
                declared, _ = read_notes({note.number: note.text for note in head[:at]})
                value = f"value ({unit.text})" if unit else "value"
                return Heading(
                    [*names[:first], self.time_name, value, *["flag"] * self.flagged], declared, line.number + 1
                )
        return None

    def rows(self, lines: Iterable[Line]) -> Iterator[tuple[int, Sequence[str]]]:
        first = min(self.slots)
        for number, _, cells in lines:
            if number <= self.header.number or cells == self.header.cells:
                continue
            if not any(kind_of(cell) in ("date", "number") for cell in cells[:first]):
                if cells[:1] == self.header.cells[:1] and any(cells[:1]):
                    raise InputError("the header changes", "Split the file there.", place=f"line {number}")
                continue
            cells = cells + [""] * (max(self.slots) + 2 - len(cells))
            for index, slot in self.slots.items():
                if self.exists(cells, slot):
                    yield number, [*cells[:first], slot, *cells[index : index + 1 + self.flagged]]


def _numbered(names: list[str]) -> dict[int, int]:
    """The columns whose names count up from 0 or 1."""
    found = {index: int(match[1]) for index, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    return (
        found
        if _evenly(list(found)) and list(found.values()) in (list(range(n, n + len(found))) for n in (0, 1))
        else {}
    )


def _evenly(indices: list[int]) -> bool:
    return len(indices) > 3 and indices[0] > 0 and {b - a for a, b in itertools.pairwise(indices)} in ({1}, {2})


class DayPerRow(_Wide):
    """Columns called 00:00 to 23:00, 01:00 to 24:00, H01 to H24, or likewise at another step."""

    time_name = "time"

    def find_slots(self, names: list[str], below: list[list[str]]) -> dict[int, str]:
        clocks = {index: match for index, name in enumerate(names) if (match := _CLOCK.fullmatch(name))}
        minutes = {index: 60 * int(match[1]) + int(match[2]) for index, match in clocks.items()}
        if not minutes and len(hours := _numbered(names)) == 24:
            minutes = {index: 60 * hour for index, hour in hours.items()}
        if not _evenly(list(minutes)):
            return {}
        if minutes[max(minutes)] == 0:
            minutes[max(minutes)] = 1440
        steps = {b - a for a, b in itertools.pairwise(minutes.values())}
        leading = [cell for row in below for cell in row[: min(minutes)]]
        dated = any(kind_of(cell) == "date" for cell in leading) or any(re.fullmatch(_YEAR, name) for name in names)
        if (
            steps != {1440 / len(minutes)}
            or not dated
            or any(re.search(r"\d:\d\d(?<!00:00)", cell) for cell in leading)
        ):
            return {}
        if "-" in names[min(minutes)].partition("(")[0]:  # 00:00-01:00
            self.time_name = "start time"
        return {index: f"{minute // 60:02}:{minute % 60:02}" for index, minute in minutes.items()}


class MonthPerRow(_Wide):
    """A year, a month, and columns called 1 to 31."""

    time_name = "day"

    def find_slots(self, names: list[str], below: list[list[str]]) -> dict[int, str]:
        days = _numbered(names)
        leading = names[: min(days, default=0)]
        self.parts = [at for part in (_YEAR, _MONTH) for at, name in enumerate(leading) if re.fullmatch(part, name)]
        if list(days.values()) != list(range(1, 32)) or len(self.parts) != 2 or len(leading) != len(set(leading)):
            return {}
        return (
            {} if any(name.lower() == "day" for name in leading) else {index: str(day) for index, day in days.items()}
        )

    def exists(self, cells: list[str], slot: str) -> bool:
        try:
            return int(slot) <= calendar.monthrange(*(int(cells[at]) for at in self.parts))[1]
        except ValueError:
            return True  # The table's reader names the fault.
