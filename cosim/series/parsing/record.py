"""Reads a file into times and columns of values."""

import collections
import dataclasses
import functools
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Array
from cosim.errors import InputError, suggest
from cosim.series.findings import Findings, counted
from cosim.series.options import SeriesOptions
from cosim.series.parsing.measures import Measure, recognise
from cosim.series.parsing.numbers import NumberReader, proven_mark, tidy
from cosim.series.parsing.stamps import Times
from cosim.series.parsing.table import Column, Table, fold, open_table
from cosim.series.parsing.time_columns import TimeColumns, find_time_columns
from cosim.series.parsing.timeline import Clock, TimeReader
from cosim.series.parsing.values import clear_codes, station_column, value_columns


@dataclasses.dataclass(frozen=True)
class Record:
    """Rows in order of time. Stamps may repeat, and a missing value is NaN."""

    times: Times
    lines: Times
    clock: Clock
    values: dict[int, Array]
    """By the index of the column."""
    measures: dict[int, Measure | None]
    """The units that the file states."""
    stamp: str | None
    """``start`` or ``end``, if the file says so."""
    findings: Findings


@dataclasses.dataclass(frozen=True, eq=False)
class DataFile:
    """A file whose layout is known."""

    options: SeriesOptions
    table: Table
    time: TimeColumns
    findings: Findings
    _records: dict[tuple[int, ...], Record] = dataclasses.field(default_factory=dict)

    @property
    def candidates(self) -> list[Column]:
        """The columns that may hold measurements."""
        return value_columns(self.table, self.time)

    def column(self, name: str | None, option: str = "value", prefer: Callable[[Column], bool] | None = None) -> Column:
        """The column called ``name``, or else the only candidate, or the only one to ``prefer``."""
        if name is not None:
            found = self.table.find(name, option, self.findings)
            if found in self.time.all:
                mend = f'Name another column, or set time = "COLUMN". {suggest("", [c.label for c in self.candidates])}'
                raise self.findings.error(option, f"column {found.label} holds the time", mend)
            return found
        columns = self.candidates
        columns = list(filter(prefer, columns)) or columns if prefer else columns
        if not columns:
            raise self.findings.error(option, "has no column of values", "Give a time and a value in each row.")
        if len(columns) > 1:
            labels = [column.label for column in columns]
            mend = f'Name one, such as {option} = "{labels[0]}". {suggest("", labels)}'
            raise self.findings.error(option, f"has {len(columns)} columns of values", mend)
        return columns[0]

    def read(self, columns: Sequence[Column]) -> Record:
        """The rows of these columns. They are shared between callers, so they are read-only."""
        key = tuple(sorted({column.index for column in columns}))
        if key not in self._records:
            self._records[key] = _Pass(self, [self.table.columns[index] for index in key]).run()
        return dataclasses.replace(self._records[key], findings=self._records[key].findings.copy())


def open_file(options: SeriesOptions) -> DataFile:
    """The file that ``options`` name. While it does not change, a process reads it once."""
    if options.file is None:
        raise InputError("is missing", "Name a data file.", place="file")
    status = options.file.stat() if options.file.exists() else None
    reading = {key: getattr(options, key) for key in _READING_OPTIONS}
    return _open(SeriesOptions(**reading), status and (status.st_mtime_ns, status.st_size))


_READING_OPTIONS = "file time time_unit value stamp zone missing date_order decimal encoding sheet where".split()  # noqa: SIM905


@functools.lru_cache(maxsize=32)
def _open(options: SeriesOptions, version: object) -> DataFile:
    assert options.file is not None
    findings = Findings(options.file, {"File": options.file.name})
    table = open_table(options, findings)
    time = find_time_columns(table, options, findings)
    findings.facts["Time"] = "column " + " + ".join(column.label for column in time.all)
    return DataFile(options, table, time, findings)


class _Pass:
    """One pass over the rows of a file."""

    def __init__(self, file: DataFile, columns: list[Column]) -> None:
        self.file, self.columns, self.findings = file, columns, file.findings.copy()
        table, options = file.table, file.options
        stated = {"point": ".", "comma": ",", None: None}[options.decimal]
        cells = (cell for column in table.columns if column.kind == "number" for cell in column.sample[:100])
        usual = stated or proven_mark(cells) or table.usual_mark
        self.time = TimeReader(file.time, options, usual, self.findings)
        self.readers = [NumberReader(column.label, stated, usual, self.findings) for column in columns]
        self.texts: list[collections.Counter[str]] = [collections.Counter() for _ in columns]
        self.station, self.chosen = station_column(table, file.time), None
        if options.where is not None:
            name, equals, self.chosen = options.where.rpartition("=")
            self.station = table.find(name, "where", self.findings) if equals else self.station
            if self.station is None:
                raise self.findings.error("where", "has no column of stations", 'Write where = "COLUMN=VALUE".')
        self.stations: dict[str, None] = {}
        self.skipped: list[tuple[int, str, bool]] = []
        """Each line without a time: its number, its text, and whether it looks like damaged data."""

    def run(self) -> Record:
        indices = sorted({c.index for c in (*self.columns, *self.file.time.all, *filter(None, [self.station]))})
        line, lines, blocks = self.file.table.first_line, [], []
        for block in self.file.table.blocks(indices):
            kept, values = self._take(dict(zip(indices, block, strict=True)), line)
            lines.append(line + np.flatnonzero(kept))
            blocks.append(values)
            line += len(kept)
        numbers = np.concatenate(lines)
        self._report_skipped(numbers)
        times, clock = self.time.finish(numbers)
        order = self._order(times, numbers)
        values_of, measures = {}, {}
        for position, (column, reader) in enumerate(zip(self.columns, self.readers, strict=True)):
            values_of[column.index] = np.concatenate([block[position] for block in blocks])[order]
            clear_codes(values_of[column.index], self.texts[position], column, self.file.options, self.findings)
            values_of[column.index].flags.writeable = False
            measures[column.index] = self._measure(column, reader)
        stamp = "end" if self.time.hours_end else self.file.time.stamp
        return Record(times[order], numbers[order], clock, values_of, measures, stamp, self.findings)

    def _take(self, cells: dict[int, list[str]], line: int) -> tuple[NDArray[np.bool_], list[Array]]:
        first = cells[self.file.time.all[0].index]
        wanted = np.ones(len(first), bool)
        if self.station and self.chosen is not None:
            fits = {cell: fold(cell) == fold(self.chosen) for cell in set(cells[self.station.index])}
            wanted = np.array([fits[cell] for cell in cells[self.station.index]])
        timed = self.time.take(cells, wanted)
        if self.station and len(self.stations) < 100:
            names = cells[self.station.index]
            self.stations |= dict.fromkeys(names if timed.all() else [names[row] for row in np.flatnonzero(timed)])
        kept, values = timed & wanted, []
        numeric = np.zeros(len(first), bool)
        for column, reader, texts in zip(self.columns, self.readers, self.texts, strict=True):
            own = cells[column.index]
            block = reader.read(own)
            numeric |= ~np.isnan(block)
            for row in np.flatnonzero(np.isnan(block) & kept).tolist():
                if (text := tidy(own[row])) == "T":  # A trace of rain, in American records.
                    block[row] = 0.0
                    self.findings.facts[f"Traces in {column.label}"] = "T is read as 0"
                else:
                    texts[text] += 1
            values.append(block[kept])
        for row in np.flatnonzero(~timed).tolist():
            if text := " ".join(" ".join(column[row] for column in cells.values()).split()):
                self.skipped.append((line + row, text[:60], bool(numeric[row] and re.match(r"\s*\d", first[row]))))
        return kept, values

    def _report_skipped(self, lines: Times) -> None:
        if not len(lines):
            if self.chosen is not None:
                mend = suggest(self.chosen, [name.strip() for name in self.stations])
                raise self.findings.error("where", f"no row has '{self.chosen}'", mend)
            raise self.findings.error("time", "no row has a time that can be read", 'Set time = "COLUMN".')
        for line, text, damaged in self.skipped:
            if damaged and line < lines[-1]:
                raise self.findings.error("time", f"the time in '{text}' cannot be read", "Mend or remove it.", line)
        if self.skipped:
            line, text, _ = self.skipped[0]
            self.findings.warn(
                f"left out {counted(len(self.skipped), 'line')} without a time, from line {line}: '{text}'."
            )

    def _order(self, times: Times, lines: Times) -> slice | Times:
        steps = np.diff(times)
        forward, back = bool((steps >= 0).all()), bool((steps <= 0).all())
        stations = list({fold(name): name.strip() for name in self.stations}.values())
        mixed = not (forward or back) or (steps == 0).mean() > 0.3 if len(steps) else False
        if self.station and self.chosen is None and len(stations) > 1 and mixed:
            cause = f"holds several records, told apart by column {self.station.label}: {', '.join(stations[:8])}"
            raise self.findings.error(
                "where", cause, f'Choose one, such as where = "{self.station.label}={stations[0]}".'
            )
        if forward or back:
            return slice(None, None, 1 if forward else -1)
        line = lines[np.argmax(steps < 0) + 1]
        self.findings.warn(
            f'time goes back at line {line}, so the rows are sorted. For a clock change, set zone = "...".'
        )
        return np.argsort(times, kind="stable")

    def _measure(self, column: Column, reader: NumberReader) -> Measure | None:
        stated = {measure for measure in (column.measure, *map(recognise, reader.units)) if measure}
        if len(stated) > 1:
            cause = f"column {column.label} mixes units: {', '.join(sorted(measure.text for measure in stated))}"
            raise self.findings.error("file", cause, "Convert its values to one unit.")
        return next(iter(stated), None)
