"""Lines amid the data that have no time: messages, damaged rows, and the headers of exports that were joined."""

import dataclasses
import re

import numpy as np

from cosim.series.findings import Findings, counted
from cosim.series.parsing.declarations import key_and_value, read_notes, subject_of
from cosim.series.parsing.header import tidy_names
from cosim.series.parsing.measures import Measure, measure_in_name, recognise
from cosim.series.parsing.roles import TAG_NAME
from cosim.series.parsing.splitting import kind_of
from cosim.series.parsing.stamps import Times
from cosim.series.parsing.table import Column, Table, bare, fold
from cosim.series.parsing.time_columns import TimeColumns

MOST_LOOKED_UP = 5000


@dataclasses.dataclass(frozen=True)
class Untimed:
    """A line without a time, as far as the columns that are read show it."""

    line: int
    text: str
    has_value: bool
    time_cell: str


@dataclasses.dataclass
class Changes:
    """What later headers say."""

    units: dict[Column, list[tuple[int, Measure]]] = dataclasses.field(default_factory=dict)
    """From which line on each unit holds."""
    missing: list[str] = dataclasses.field(default_factory=list)


def settle_untimed(
    untimed: list[Untimed],
    blank: list[int],
    kept: Times,
    table: Table,
    time: TimeColumns,
    values: list[Column],
    findings: Findings,
) -> Changes:
    """Refuse, use or leave out each line without a time. The ``blank`` ones are empty in the columns that are read."""
    lost = [row for row in untimed if row.has_value and not re.search(r"[^\W\d]", row.time_cell)]
    damaged = [row for row in untimed if row.has_value and re.match(r"\s*\d", row.time_cell)]
    # The last line may have been cut off while it was written.
    if damaged and (damaged[0].line < kept[-1] or len(damaged) > 1):
        raise findings.error(
            "time", f"the time in '{damaged[0].text}' cannot be read", "Mend or remove it.", damaged[0].line
        )
    if len(lost) > max(2, 0.3 * len(kept)):
        cause = f"{counted(len(lost), 'row')} have a value but no time"
        mend = 'Give each its time. If that is in another column, set time = "COLUMN".'
        raise findings.error("time", cause, mend, lost[0].line)
    changes, headers = Changes(), set()
    suspects = [row.line for row in untimed] + blank[:MOST_LOOKED_UP]
    inside = [line for line in suspects if line < kept[-1]]
    for line, (text, cells) in sorted(table.look_up(inside).items()) if inside else ():
        if text.strip() and "date" not in map(kind_of, cells[:1]):
            names = tidy_names(cells)
            if _take_header(
                line, text, names, line - 1 in headers, table, time, values, changes, findings
            ) or _take_note(line, text, table, values, changes, findings):
                headers.add(line)
    others = [row for row in untimed if row.line not in headers]
    findings.account.leave_rows(len(headers), "a further header, which is heeded")
    findings.account.leave_rows(len(set(blank) - headers), "empty")
    findings.account.leave_rows(len(others), "no time")
    if others:
        findings.warn(
            f"left out {counted(len(others), 'line')} without a time, from line {others[0].line}: '{others[0].text}'."
        )
    return changes


def _changed(line: int, what: str, findings: Findings) -> Exception:
    mend = f'Split the file there. To read only the rows below, set header = "{line}".'
    return findings.error("header", f"the header changes: {what}", mend, line)


def _take_header(
    line: int,
    text: str,
    names: list[str],
    below_names: bool,
    table: Table,
    time: TimeColumns,
    values: list[Column],
    changes: Changes,
    findings: Findings,
) -> bool:
    """Whether this line holds names or units. A new unit is noted, and any other change refused."""

    def cell(column: Column) -> str:
        return names[column.index] if column.index < len(names) else ""

    if {"date", "clock"} & set(map(kind_of, names)):
        return False
    old = {column.bare_name for column in table.columns if column.name}
    words = {bare(name) for name in names or re.sub(r"[\[(].*?[\])]", "", text).split()}
    is_names = bool(time.own and time.own[0].bare_name in words & old) or 2 * len(old & words) > len(old)
    is_names = (is_names and len(words - {""}) > 1) or any(
        measure_in_name(cell(c)) and not recognise(cell(c)) and cell(time.own[0]) for c in values if time.own
    )
    if not is_names:
        units = {column: unit for column in values if (unit := recognise(cell(column)))}
        for column in values if below_names else ():
            if column.unit_cell and column not in units and cell(column) not in ("", column.unit_cell):
                raise _changed(line - 1, f"the unit of {column.label} becomes '{cell(column)[:30]}'", findings)
        for column, unit in units.items():
            changes.units.setdefault(column, []).append((line, unit))
        return bool(units)
    for column in (*time.own, *values):
        if fold(cell(column)) == fold(column.name) and measure_in_name(cell(column)) == measure_in_name(column.name):
            unit = measure_in_name(column.name)
        elif (
            column not in values
            or bare(cell(column)) != column.bare_name
            or not (unit := measure_in_name(cell(column)))
        ):
            raise _changed(line, f"column {column.label} becomes '{cell(column) or text.strip()[:60]}'", findings)
        if unit and column in values:
            changes.units.setdefault(column, []).append((line, unit))
    return True


def _take_note(line: int, text: str, table: Table, values: list[Column], changes: Changes, findings: Findings) -> bool:
    """Whether this line declares something, as the notes above the table may."""
    declared, said = read_notes({line: text})
    key, value = key_and_value(text)
    earlier = dict(map(key_and_value, table.notes.values())).get(key, value)
    about = "tag" if TAG_NAME.fullmatch(fold(key)) else subject_of(key)
    settled = about in (None, "interval") or (about == "unit" and declared.unit)
    others = [
        (declared.zone, table.declared.zone),
        (declared.factor, table.declared.factor),
        (declared.stamp, table.declared.stamp),
    ]
    if (earlier != value and not settled) or any(new and new != old for new, old in others):
        mend = 'Split the file there. To read only the rows below, set header = "..." to the line of their names.'
        raise findings.error("header", f"another record begins: '{' '.join(text.split())[:60]}'", mend, line)
    for column in values if (unit := recognise(declared.unit or "")) else ():
        if unit and not column.own_measure:
            changes.units.setdefault(column, []).append((line, unit))
    changes.missing += declared.missing
    return bool(said)


def units_by_row(
    first: Measure | None, changes: list[tuple[int, Measure]], lines: Times
) -> tuple[list[Measure | None], Times]:
    """The units of a column, and the position among them of each row's."""
    return [first, *(unit for _, unit in changes)], np.searchsorted([line for line, _ in changes], lines)
