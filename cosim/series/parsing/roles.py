"""What each column beside the time is for: values, or something that changes what the values mean."""

import dataclasses
import re

from cosim.series.findings import Findings
from cosim.series.options import SeriesOptions, listed
from cosim.series.parsing.measures import is_time, recognise
from cosim.series.parsing.quality import QUALITY_WORDS, looks_like_marks
from cosim.series.parsing.table import Column, Table, fold
from cosim.series.parsing.time_columns import TimeColumns, duration_of

TAG_NAME = re.compile(
    r"(?:stn|stations?|site|location|loc|place|node|point|measuringpoint|monitoringpoint|messstelle|meetpunt|locatie"
    r"|tag|sensor|ga[u]?ge|device|logger|meter|channel|signal|series|timeseries|item|param|parameter|variable|element"
    r"|determinand|analyte|grootheid|src|numposte)(?:id|no|nr|number|name|code|key|label)?|id|name"
)
_FLAG = re.compile(
    r"(?i)(?:^|[\W_])(?:cd|ind|flags?|qn|qc|quality|status|code|eor|wrtr|record|index|row|nr|no)(?:$|[\W_])|^#$"
)
_UNIT_NAME = re.compile(
    r"(?:eng|engineering|value|result)?(?:units?|uom|einheit|eenheid|unite|unidad|enhe[dt])(?:name|code|ofmeasure)?"
)
_LENGTH_NAME = re.compile(
    r"(?:event)?(?:duration|dauer|duur|duree|period|interval)(?:in)?(?P<a>s|sec|min|minutes|h|hours|d|days)?"
    r"|(?:n|num|noof|numberof|ob)?(?P<b>day|hour|minute)(?:s|s?(?:measured|accumulated|covered|count|cnt))"
    r"|periodoverwhich.*|accumulation(?:period|(?P<c>days|hours))|(?P<d>d)apr"
)
_PER_ROW_TEXT = re.compile(r"comment|remark|note|bemerk|opmerk|descr|weekday|day|month|shift|season|reporttype|^eor$")
MOST_LABEL_COLUMNS = 12


@dataclasses.dataclass(frozen=True)
class Roles:
    """The columns that bear on the values that are read."""

    tags: list[Column]
    """Say whose row it is, to judge by their names."""
    labels: list[Column]
    """Other columns that might."""
    marks: dict[Column, list[Column]]
    """The columns of quality marks, for each column of values."""
    units: dict[Column, Column]
    length: Column | None
    """How long each row lasts."""

    @property
    def worded(self) -> list[Column]:
        """All that hold labels and not numbers."""
        marks = [column for columns in self.marks.values() for column in columns]
        return list(dict.fromkeys([*self.tags, *self.labels, *marks, *self.units.values()]))


def _free(table: Table, time: TimeColumns) -> list[Column]:
    return [column for column in table.columns if column not in time.all and not column.ignored]


def tag_columns(table: Table, time: TimeColumns) -> list[Column]:
    """The columns that say whose row it is, if there seem to be any."""
    free = [column for column in _free(table, time) if column.kind != "empty"]
    start = time.all[0].index if time.all else 0
    named = [column for column in free if TAG_NAME.fullmatch(column.bare_name) and not column.own_measure]
    leading = [column for column in free if not column.name and column.index < start and column is not free[-1]]
    several = sum(column.kind == "number" for column in free) > 1
    return [column for column in named + leading if column.kind != "number" or (several and _is_whole(column))]


def _is_whole(column: Column) -> bool:
    return all(cell.strip().isdigit() for cell in column.sample if cell.strip())


def value_columns(table: Table, time: TimeColumns) -> list[Column]:
    """The columns that may hold measurements."""
    tags = tag_columns(table, time)[:1]
    tags += [column for column in tag_columns(table, time) if _names_an_identifier(column)]
    free = [column for column in _free(table, time) if column not in tags and not _holds_units(column)]
    numbers = [column for column in free if column.kind == "number"]
    plain = [c for c in free if not (_FLAG.search(c.name) or _counts_rows(c) or _holds_marks(c) or length_unit(c))]
    # A column that is blank or bad at the top of the file may have values further down.
    unread = [column for column in plain if column.name and column.kind in ("empty", "text")]
    return [column for column in plain if column in numbers] or numbers or unread


def _names_an_identifier(column: Column) -> bool:
    """Under "gauge" or "sensor", whole numbers may as well be its readings."""
    return column.kind != "number" or bool(
        re.search(r"(?:id|no|nr|number|code|key)$|^st|^site|^param|^channel", column.bare_name)
    )


def _counts_rows(column: Column) -> bool:
    cells = [cell.strip() for cell in column.sample]
    return column.index == 0 and any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1))


def length_unit(column: Column) -> int | None:
    """The nanoseconds in one count, if this column's name says that it is the length of each row."""
    if column.kind not in ("number", "empty") or not (match := _LENGTH_NAME.fullmatch(column.bare_name)):
        return None
    stated = column.own_measure.text if column.own_measure and is_time(column.own_measure) else None
    unit = stated or next(filter(None, match.groups()), None)
    return duration_of(unit) if unit else None


def _holds_marks(column: Column) -> bool:
    if column.own_measure:
        return False
    words = _words(column.name)
    few = len(set(column.sample)) <= 12 and (
        column.kind != "number" or all(re.fullmatch(r"\s*-?\d*\s*", c) for c in column.sample)
    )
    if QUALITY_WORDS & set(words):
        return column.kind != "number" or few
    return (words in (["status"], ["code"], ["state"]) and few) or (
        column.kind == "text" and looks_like_marks(column.sample)
    )


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[\[(].*", "", name))
    return [fold(word) for word in re.split(r"[\W_]+", spaced) if word]


def _owners(side: Column, peers: list[Column], values: list[Column]) -> list[Column]:
    """The columns of values that a column of marks or units speaks of: by its name, or else by its place."""
    subject = "".join(
        word for word in _words(side.name) if word not in QUALITY_WORDS | {"status", "code", "unit", "units"}
    )
    if subject and (
        named := [c for c in values if c.bare_name == subject] or [c for c in values if c.bare_name.startswith(subject)]
    ):
        return named
    before, after = [c for c in values if c.index < side.index], [c for c in values if c.index > side.index]
    apart = any(peers[0].index < column.index < peers[-1].index for column in values)
    if not apart:
        return before if before and after else values
    return after[:1] if peers[0].index < values[0].index else before[-1:]


def find_roles(
    table: Table, time: TimeColumns, wanted: list[Column], options: SeriesOptions, findings: Findings
) -> Roles:
    """The roles of the other columns, when the ``wanted`` ones are read."""
    values = sorted({*value_columns(table, time), *wanted}, key=lambda column: column.index)
    free = [column for column in _free(table, time) if column not in wanted and column.kind not in ("date", "clock")]
    tags = [column for column in tag_columns(table, time) if column in free]
    flags = [column for column in free if column not in tags and _holds_marks(column)]
    stated = [table.find(mark.partition("=")[0], "bad", findings) for mark in listed(options.bad) if "=" in mark]
    marks = {c: list(dict.fromkeys([*(f for f in flags if c in _owners(f, flags, values)), *stated])) for c in wanted}
    rest = [column for column in free if column not in (*tags, *flags, *stated)]
    in_units = [column for column in rest if _holds_units(column)]
    units = {c: unit for unit in in_units for c in _owners(unit, in_units, values) if c in wanted}
    texts = [c for c in rest if c.kind in ("text", "zone") and c not in in_units and c not in values]
    labels = [column for column in texts if not _PER_ROW_TEXT.search(column.bare_name)][:MOST_LABEL_COLUMNS]
    if (telling := _tells_repeats_apart(time, [c for c in rest if c.kind == "number"], tags + labels)) is not None:
        labels.append(telling)
    labels += [column for column in tags if not _names_an_identifier(column)]
    length = table.find(options.span, "span", findings) if options.span else next(filter(length_unit, rest), None)
    length = None if length in time.all or (time.other and time.sure) else length
    return Roles([column for column in tags if column not in labels], labels, marks, units, length)


def _holds_units(column: Column) -> bool:
    cells = {cell.strip() for cell in column.sample} - {""}
    known = [cell for cell in cells if recognise(cell)]
    if _UNIT_NAME.search(column.bare_name) and not column.own_measure:
        return bool(known)
    return column.kind == "text" and len(known) == len(cells) and any(len(cell) > 1 for cell in cells)


def _tells_repeats_apart(time: TimeColumns, numbers: list[Column], labels: list[Column]) -> Column | None:
    """A column of whole numbers that differs wherever a stamp comes again, and is no count of the rows."""
    stamps = list(zip(*(column.sample for column in (*time.own, *labels)), strict=True))
    if not time.own or len(set(stamps)) > 0.75 * len(stamps):
        return None
    for column in filter(_is_whole, numbers):
        counts = [int(cell.strip() or 0) for cell in column.sample]
        rising = counts == sorted(set(counts))
        if len(set(zip(stamps, counts, strict=True))) == len(stamps) and not rising and not column.own_measure:
            return column
    return None
