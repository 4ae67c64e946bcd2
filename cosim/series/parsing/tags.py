"""Several records in one file: keeping the rows of one, and noticing when they would be mixed."""

import itertools
import re

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Array
from cosim.errors import InputError, suggest
from cosim.series.findings import Findings
from cosim.series.options import SeriesOptions, listed
from cosim.series.parsing.labels import Labels
from cosim.series.parsing.quality import is_state
from cosim.series.parsing.stamps import Times
from cosim.series.parsing.table import Column, Table, fold
from cosim.series.parsing.time_columns import TimeColumns

_ROUTINE_REPORT = "FM-15"


class Condition:
    """Keeps the rows in which a column has one text."""

    def __init__(self, column: Column, text: str, is_tag: bool, reason: str = "") -> None:
        self.column, self.text, self.is_tag = column, text.strip(), is_tag
        self.reason = reason or f"{column.label} is not {self.text}"
        self.seen: dict[str, None] = {}
        self.last, self.failed = "", 0

    def keeps(self, cells: list[str]) -> NDArray[np.bool_]:
        """For the next block. A tag that stands only in its first row holds until the next."""
        distinct = dict.fromkeys(cells)
        if self.is_tag and self.text and any(not cell.strip() for cell in distinct):
            cells = list(
                itertools.accumulate(cells, lambda last, cell: cell if cell.strip() else last, initial=self.last)
            )[1:]
        self.last = cells[-1] if cells else self.last
        if len(self.seen) < 200:
            self.seen |= dict.fromkeys(cell.strip() for cell in list(distinct)[:200])
        fits = {cell: _same(cell, self.text) for cell in {*distinct, *cells[:1]}}
        return np.fromiter(map(fits.__getitem__, cells), bool, len(cells))

    def unmet(self, findings: Findings) -> InputError:
        """The error for a file in which no row is kept."""
        names = [name for name in self.seen if name and name != self.column.name]
        return findings.error("where", f"no row with a time has '{self.text}'", suggest(self.text, names))


def _same(cell: str, text: str) -> bool:
    # Punctuation between digits counts: FT1.11 is not FT11.1.
    def key(name: str) -> list[str]:
        return [fold(part) for part in re.split(r"(?<=\d)[\W_]+(?=\d)", name.strip())]

    return key(cell) == key(text)


def find_conditions(
    table: Table, tags: list[Column], values: list[Column], options: SeriesOptions, findings: Findings
) -> list[Condition]:
    """What ``where`` asks for, and what a known kind of file needs."""
    conditions = []
    for written in listed(options.where):
        name, equals, text = (
            written.partition("=") if table.matches(written.partition("=")[0]) else written.rpartition("=")
        )
        if not equals and not tags:
            raise findings.error("where", "has no column of stations", 'Write where = "COLUMN=VALUE".')
        column = table.find(name, "where", findings) if equals else tags[0]
        conditions.append(Condition(column, text if equals else written, column in tags))
    # In airport records, a special report repeats the rain so far of the hour that the next routine one closes.
    hourly_rain = any(re.fullmatch(r"hourlyprecip(?:itation)?", column.bare_name) for column in values)
    for column in table.columns if hourly_rain else ():
        routine = _ROUTINE_REPORT in map(str.strip, column.sample) and not column.ignored
        if routine and not any(condition.column is column for condition in conditions):
            conditions.append(
                Condition(column, _ROUTINE_REPORT, False, "not the hour's routine report, which includes their rain")
            )
            break
    return conditions


def refuse_mixed(
    column: Column, labels: Labels, is_tag: bool, time: TimeColumns, times: Times, values: Array, findings: Findings
) -> None:
    """Stop if the rows are those of several records, which this column tells apart."""
    names = [name for name in labels.counts() if name]
    if len(names) < 2:
        return
    repeats = len(np.unique(times)) < len(times)
    if is_tag:
        mixed = len(names) <= len(times) / 2 or (repeats and len(names) < len(times))
    else:
        mixed = not all(map(is_state, names)) and _are_records(labels.codes, len(names), times, values)
    ignore = f'If it says nothing about the values, set ignore = "{column.label}".'
    if not is_tag and repeats and column.kind == "number" and time.dates_only:
        parts = ",".join(part.label for part in (*time.own, column))
        mend = (
            f'If that is the time of day, set time = "{parts}" and its unit, such as time_unit = "min". '
            f'If it is a station, choose one, such as where = "{column.label}={names[0]}". {ignore}'
        )
        raise findings.error("time", f"has several rows for one date, told apart by column {column.label}", mend)
    if mixed:
        shown = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
        mend = f'Choose one, such as where = "{column.label}={names[0]}". {ignore}'
        raise findings.error("where", f"holds several records, told apart by column {column.label}: {shown}", mend)


def _are_records(codes: NDArray[np.int16], count: int, times: Times, values: Array) -> bool:
    """Whether the rows of each label make far better sense by themselves than all the rows together."""
    if count > len(times) / 2:
        return False
    grouped = np.argsort(codes, kind="stable")
    within = np.diff(codes[grouped]) == 0
    own_steps, steps = np.diff(times[grouped])[within], np.diff(times)
    if not (_in_sequence(steps) or ((steps == 0).mean() < 0.1 and _in_sequence(steps[steps != 0]))):
        return _in_sequence(own_steps)
    switches = np.diff(codes) != 0
    if switches.mean() < 0.3:
        return False
    if _evenly_spaced(own_steps) and not _evenly_spaced(steps):
        return True
    own, across = np.abs(np.diff(values[grouped]))[within], np.abs(np.diff(values))[switches]
    own, across = own[~np.isnan(own)], across[~np.isnan(across)]
    return bool(len(own) and len(across) and np.median(across) > 5 * np.median(own))


def _in_sequence(steps: Times) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())


def _evenly_spaced(steps: Times) -> bool:
    return bool((np.abs(steps - np.median(steps)) <= 0.1 * np.abs(np.median(steps))).mean() >= 0.9)
