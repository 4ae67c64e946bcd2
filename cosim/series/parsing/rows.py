"""One pass over the rows of a file, in which each of them is used or counted as left out."""

import collections
import itertools

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Array
from cosim.errors import InputError
from cosim.series.account import Use
from cosim.series.findings import Findings
from cosim.series.options import SeriesOptions, listed
from cosim.series.parsing.bounds import find_bounds
from cosim.series.parsing.declarations import Day, day_in_words, hour_of_day, stamp_in_words
from cosim.series.parsing.interruptions import Changes, Untimed, settle_untimed, units_by_row
from cosim.series.parsing.labels import Labels
from cosim.series.parsing.measures import Measure, recognise
from cosim.series.parsing.numbers import NumberReader, proven_mark, split_number, tidy
from cosim.series.parsing.quality import clear_marked
from cosim.series.parsing.record import Record
from cosim.series.parsing.roles import find_roles, length_unit
from cosim.series.parsing.stamps import Times
from cosim.series.parsing.table import Column, Table
from cosim.series.parsing.tags import find_conditions, refuse_mixed
from cosim.series.parsing.time_columns import TimeColumns, count_unit
from cosim.series.parsing.timeline import TimeReader
from cosim.series.parsing.values import clear_codes, to_one_unit


class RowReader:
    """Reads ``columns``, and with them every other column that bears on their values."""

    def __init__(
        self, table: Table, time: TimeColumns, columns: list[Column], options: SeriesOptions, findings: Findings
    ) -> None:
        self.table, self.time, self.columns, self.options, self.findings = table, time, columns, options, findings
        self.roles = roles = find_roles(table, time, columns, options, findings)
        self.conditions = find_conditions(table, roles.tags or roles.labels[-1:], columns, options, findings)
        stated = {"point": ".", "comma": ",", None: None}[options.decimal]
        cells = (cell for column in table.columns if column.kind == "number" for cell in column.sample[:100])
        usual = stated or proven_mark(cells) or table.usual_mark
        self.stamps = TimeReader(time, options, table.declared, usual, findings)
        self.other_stamps = time.other and TimeReader(time.other, options, table.declared, usual, findings.copy())
        self.other_missing: int | None = None
        """The first line that lacks the other end."""
        numeric = [*columns, *filter(None, [roles.length])]
        self.readers = {column: NumberReader(column.label, stated, usual, findings) for column in numeric}
        self.numbers: dict[Column, list[Array]] = {column: [] for column in numeric}
        self.texts: dict[Column, collections.Counter[str]] = {column: collections.Counter() for column in numeric}
        self.labels = {column: Labels() for column in roles.worded}
        self.untimed: list[Untimed] = []
        self.blank: list[int] = []

    def read(self) -> Record:
        """The record, or an error for whatever would change it and is not understood."""
        findings, time, blocks = self.findings, self.time, []
        used = [*self.readers, *time.all, *self.labels, *(condition.column for condition in self.conditions)]
        indices = sorted({column.index for column in used})
        for block in self.table.blocks(indices):
            blocks.append(block.lines[self._take(dict(zip(indices, block.cells, strict=True)), block.lines)])
            findings.account.rows += len(block.lines)
        lines = np.concatenate(blocks)
        if not len(lines):
            if unmet := [condition for condition in self.conditions if condition.failed]:
                raise unmet[-1].unmet(findings)
            raise findings.error("time", "no row has a time that can be read", 'Set time = "COLUMN".')
        changes = settle_untimed(self.untimed, self.blank, lines, self.table, time, self.columns, findings)
        times, clock = self.stamps.finish(lines, self._day())
        values = {column: np.concatenate(self.numbers.pop(column)) for column in self.readers}
        for column in (*self.roles.tags, *self.roles.labels):
            first = values[self.columns[0]] if self.columns else np.ones(len(times))
            refuse_mixed(column, self.labels[column], column in self.roles.tags, time, times, first, findings)
        measures = self._understand(values, changes, lines)
        order = self._order(times, lines) if time.own else self._without_tail(values)
        bounds = self._bounds(times, lines, order)
        for column in values:
            values[column] = values[column][order]
            values[column].flags.writeable = False
        length = self.roles.length if bounds is None else None
        self._account_for_columns(bounds is not None)
        span = time.other.own[time.other.own[0] in time.own] if bounds and time.other else length
        return Record(
            times[order],
            lines[order],
            clock,
            {column.index: values[column] for column in self.columns},
            measures,
            self._stamp(bounds is not None),
            findings,
            self.table.declared,
            bounds,
            lengths=values[length] * self._length_unit(length) if length else None,
            span_column=span.index if span else None,
        )

    def _take(self, cells: dict[int, list[str]], lines: Times) -> NDArray[np.bool_]:
        """Keep what a block holds, and say which of its rows are kept."""
        passes = [condition.keeps(cells[condition.column.index]) for condition in self.conditions]
        timed = self.stamps.take(cells, np.logical_and.reduce([np.ones(len(lines), bool), *passes]))
        kept = timed
        for condition, passed in zip(self.conditions, passes, strict=True):
            condition.failed += int((kept & ~passed).sum())
            self.findings.account.leave_rows(condition.failed, condition.reason)
            kept = kept & passed
        if self.other_stamps and (lacking := kept & ~self.other_stamps.take(cells, kept)).any():
            self.other_missing = self.other_missing or int(lines[np.argmax(lacking)])
        for column, labels in self.labels.items():
            labels.take(cells[column.index], kept)
        rows = None if kept.all() else kept.tolist()
        for column, reader in self.readers.items():
            own = cells[column.index] if rows is None else list(itertools.compress(cells[column.index], rows))
            block = reader.read(own)
            for row in np.flatnonzero(np.isnan(block)).tolist():
                if (text := tidy(own[row])) == "T":  # A trace of rain, in American records.
                    block[row] = 0.0
                    self.findings.facts[f"Traces in {column.label}"] = "T is read as 0"
                else:
                    self.texts[column][text] += 1
            self.numbers[column].append(block)
        shown = sorted(column.index for column in (*self.time.own, *self.columns))
        for row in np.flatnonzero(~timed).tolist():
            if text := " ".join(" ".join(cells[index][row] for index in shown).split()):
                time_cell = " ".join(cells[column.index][row] for column in self.time.own)
                has_value = any(split_number(tidy(cells[column.index][row])) for column in self.columns)
                self.untimed.append(Untimed(int(lines[row]), text[:60], has_value, time_cell))
            else:
                self.blank.append(int(lines[row]))
        return kept

    def _day(self) -> Day | None:
        """The day of daily values, if the user or the file says that it does not end at midnight."""
        own = (f"{column.name} {column.note}" for column in (*self.columns, *self.time.own))
        said = next(filter(None, map(day_in_words, (*own, *self.table.notes.values()))), None)
        if self.options.day_ends is None:
            return said
        if (hour := hour_of_day(self.options.day_ends)) is None:
            mend = 'Write it like day_ends = "08:00".'
            raise self.findings.error("day_ends", f"'{self.options.day_ends}' is not a time of day", mend)
        return Day(hour, said.stamp if said and said.stamp else "end", said.zone if said else None)

    def _stamp(self, bounded: bool) -> str | None:
        time, day, findings = self.time, self.stamps.day, self.findings
        findings.facts["Time"] = "column " + " + ".join(c.label for c in time.own) if time.own else "from first_time"
        if day:
            stamp, hour = self.options.stamp or day.stamp, "{:02}:{:02}".format(*divmod(day.hour // (60 * 10**9), 60))
            findings.facts["Day"] = f"{'ends' if stamp == 'end' else 'starts'} at {hour} on its date"
            return day.stamp
        findings.idle("day_ends", self.options.day_ends, "the stamps are not bare dates")
        if bounded:
            return "end" if time.is_end else "start"
        said = next(filter(None, (stamp_in_words(f"{column.name} {column.note}") for column in time.own)), None)
        return "end" if self.stamps.hours_end else time.stamp or said or self.table.declared.stamp

    def _understand(self, values: dict[Column, Array], changes: Changes, lines: Times) -> dict[int, Measure | None]:
        """Clear the codes and the bad values of each column, in place, and return its unit."""
        options, findings, measures = self.options, self.findings, {}
        unmet = [entry for entry in listed(options.bad) if entry.casefold() != "none"]
        for column in self.columns:
            codes = [*self.table.declared.missing, *changes.missing]
            clear_codes(values[column], self.texts[column], column, codes, options, findings)
            # A mark that the user names is looked for in every column of text.
            holders = self.roles.marks[column] + self.roles.labels * bool(unmet)
            met = clear_marked(
                values[column], column, {c: self.labels[c] for c in holders}, self.table, options, findings
            )
            unmet = [entry for entry in unmet if entry not in met]
            measures[column.index] = self._measure(values[column], column, changes, lines)
        for entry in unmet if self.columns else ():
            findings.idle("bad", entry, 'no row has that mark. To name its column, write "COLUMN=MARK"')
        return measures

    def _measure(self, values: Array, column: Column, changes: Changes, lines: Times) -> Measure | None:
        findings, beside = self.findings, self.roles.units.get(column)
        names = [name for name in self.labels[beside].counts() if name] if beside else []
        own = None if names and not column.own_measure else column.measure
        stated = {measure for measure in (own, *map(recognise, self.readers[column].units)) if measure}
        if len(stated | ({recognise(names[0])} - {None} if names else set())) > 1:
            shown = ", ".join(sorted({*(measure.text for measure in stated), *names[:1]}))
            mend = "Convert its values to one unit." + (f' Or set ignore = "{beside.label}".' if beside else "")
            raise findings.error("file", f"column {column.label} mixes units: {shown}", mend)
        measure = next(iter(stated), None)
        try:
            if beside and len(names) > 1:
                labels = self.labels[beside]
                # A row without a unit has the one above it.
                rows = np.maximum.accumulate(np.where(labels.among(names), np.arange(len(values)), 0))
                which = labels.codes[np.maximum(rows, np.argmax(labels.among(names)))]
                return to_one_unit(values, [recognise(name) for name in labels.names], which, column, findings)
            if column in changes.units:
                return to_one_unit(values, *units_by_row(measure, changes.units[column], lines), column, findings)
        except InputError:
            if beside and len(names) > 1:
                mend = f'Choose one, such as where = "{beside.label}={names[0]}".'
                raise findings.error(
                    "where", f"column {column.label} mixes units: {', '.join(names[:8])}", mend
                ) from None
            line, unit = next(change for change in changes.units[column] if change[1] != measure)
            mend = f'Split the file there. To read only the rows below, set header = "{line}".'
            raise findings.error(
                "header", f"the header changes: column {column.label} becomes {unit.text}", mend, line
            ) from None
        return recognise(names[0]) or measure if names else measure

    def _order(self, times: Times, lines: Times) -> slice | Times:
        steps = np.diff(times)
        if (steps >= 0).all():
            return slice(None)
        if (steps <= 0).all():
            return slice(None, None, -1)
        line = lines[np.argmax(steps < 0) + 1]
        self.findings.warn(
            f'time goes back at line {line}, so the rows are sorted. For a clock change, set zone = "...".'
        )
        return np.argsort(times, kind="stable")

    def _without_tail(self, values: dict[Column, Array]) -> slice:
        """Among bare values an empty line is a missing one, except at the file's end."""
        filled = np.logical_or.reduce([~np.isnan(column) for column in values.values()] or [np.ones(1, bool)])
        tail = int(np.argmax(filled[::-1]))
        self.findings.account.leave_rows(tail, "after the last value")
        return slice(-tail or None)

    def _bounds(self, times: Times, lines: Times, order: slice | Times) -> tuple[Times, Times] | None:
        other = self.time.other
        if not other or not self.other_stamps:
            return None
        name = self.table.choice(other.own[other.own[0] in self.time.own])
        if self.other_missing and self.time.sure:
            mend = f'Mend the row. To time the rows without that column, set ignore = "{name}".'
            raise self.findings.error("time", f"the time in column {name} cannot be read", mend, self.other_missing)
        if self.other_missing:
            return None
        self.other_stamps.date_order = self.stamps.date_order
        try:
            others, _ = self.other_stamps.finish(lines, self.stamps.day)
        except InputError:
            if self.time.sure:
                raise
            return None
        return find_bounds(self.time, name, times[order], others[order], lines[order], self.findings)

    def _length_unit(self, column: Column) -> int:
        if unit := length_unit(column) or count_unit(column):
            return unit
        mend = f'Put it in the header, as in "{column.label} (min)".'
        raise self.findings.error("span", f"column {column.label} has no unit of time", mend)

    def _account_for_columns(self, bounded: bool) -> None:
        roles, time = self.roles, self.time
        uses = dict.fromkeys(roles.labels, Use(False, "text that tells no records apart"))
        uses |= dict.fromkeys(roles.tags, Use(False, "tells no records apart"))
        uses |= {column: Use(True, "quality marks") for columns in roles.marks.values() for column in columns}
        uses |= dict.fromkeys(roles.units.values(), Use(True, "unit"))
        uses |= {condition.column: Use(True, "chooses the rows") for condition in self.conditions}
        uses |= {roles.length: Use(True, "length of each row")} if roles.length and not bounded else {}
        uses |= dict.fromkeys(time.all if bounded else time.own, Use(True, "start and end" if bounded else "time"))
        uses |= dict.fromkeys(self.columns, Use(True, "values"))
        rest = {"number": "other values", "date": "another time", "clock": "another time", "empty": "empty at the top"}
        for column in self.table.columns:
            if column.name or column.kind != "empty" or column in uses or column.ignored:
                unused = Use(False, "ignored, as asked" if column.ignored else rest.get(column.kind, "text"))
                self.findings.account.columns[column.index] = (column.label, uses.get(column, unused))
