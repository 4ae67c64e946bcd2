"""Opens a data file, and chooses its columns."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

from cosim.errors import InputError, suggest
from cosim.parameters import fields_of
from cosim.series.findings import Findings
from cosim.series.options import SeriesOptions, listed
from cosim.series.parsing.record import Record
from cosim.series.parsing.roles import value_columns
from cosim.series.parsing.rows import RowReader
from cosim.series.parsing.table import Column, Table
from cosim.series.parsing.time_columns import TimeColumns, find_time_columns
from cosim.series.table_finder import open_table

_LATER_OPTIONS = ("unit", "gaps", "repeat", "begin", "kind", "duplicates", "negative")
"""Those that do not change the rows that are read."""


@dataclasses.dataclass(frozen=True, eq=False)
class DataFile:
    """A file whose layout is known."""

    options: SeriesOptions
    table: Table
    time: TimeColumns
    findings: Findings
    _records: dict[tuple[int, ...], Record] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def candidates(self) -> list[Column]:
        """The columns that may hold measurements."""
        columns = value_columns(self.table, self.time)
        clocks = {part for column in columns for part in self.time_of(column).all}
        return [column for column in columns if column not in clocks]

    def time_of(self, column: Column) -> TimeColumns:
        """The columns that time this one."""
        return find_time_columns(self.table, self.options, self.findings, column)

    def by_clock(self, columns: Sequence[Column]) -> list[list[Column]]:
        """These columns in groups that share their times."""
        groups: dict[tuple[Column, ...], list[Column]] = {}
        for column in columns:
            groups.setdefault(tuple(self.time_of(column).own), []).append(column)
        return list(groups.values())

    def column(self, name: str | None, option: str = "value", prefer: Callable[[Column], bool] | None = None) -> Column:
        """The column called ``name``, or else the only candidate, or the only one to ``prefer``."""
        if name is not None:
            found = self.table.find(name, option, self.findings)
            if found in self.time_of(found).all:
                mend = f'Name another column, or set time = "COLUMN". {suggest("", [c.label for c in self.candidates])}'
                raise self.findings.error(option, f"column {found.label} holds the time", mend)
            return found
        columns = self.candidates
        columns = list(filter(prefer, columns)) or columns if prefer else columns
        if not columns:
            mend = 'Give a time and a value in each row. For bare values, set first_time = "..." and interval = "...".'
            raise self.findings.error(option, "has no column of values", mend)
        if len(columns) > 1:
            labels = [self.table.choice(column) for column in columns]
            mend = f'Name one, such as {option} = "{labels[0]}". {suggest("", labels)}'
            raise self.findings.error(option, f"has {len(columns)} columns of values", mend)
        return columns[0]

    def read(self, columns: Sequence[Column]) -> Record:
        """The rows of these columns. They are shared between callers, so they are read-only."""
        key = tuple(sorted({column.index for column in columns}))
        if key not in self._records:
            groups = self.by_clock(columns)
            clocks = [self.time_of(group[0]) for group in groups] or [self.time]
            if len({tuple(tuple(part.sample) for part in clock.own) for clock in clocks}) > 1:
                cause = f"columns {' and '.join(group[0].label for group in groups)} have times of their own"
                mend = f'Put them on one clock. If they are, name it: time = "{clocks[0].own[0].index + 1}".'
                raise self.findings.error("time", cause, mend)
            wanted = [self.table.columns[index] for index in key]
            self._records[key] = RowReader(self.table, clocks[0], wanted, self.options, self.findings.copy()).read()
        return dataclasses.replace(self._records[key], findings=self._records[key].findings.copy())


def open_file(options: SeriesOptions) -> DataFile:
    """The file that ``options`` name. While it does not change, a process reads it once."""
    if options.file is None:
        raise InputError("is missing", "Name a data file.", place="file")
    status = options.file.stat() if options.file.exists() else None
    later = (*_LATER_OPTIONS, *["interval"] * (options.first_time is None))
    reading = {key: getattr(options, key) for key in fields_of(SeriesOptions) if key not in later}
    return _open(SeriesOptions(**reading), status and (status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=32)
def _open(options: SeriesOptions, version: object) -> DataFile:
    assert options.file is not None
    findings = Findings(options.file, {"File": options.file.name})
    table = open_table(options, findings)
    ignored = [table.find(name, "ignore", findings) for name in listed(options.ignore)]
    columns = [dataclasses.replace(c, kind="empty", ignored=True) if c in ignored else c for c in table.columns]
    table = dataclasses.replace(table, columns=columns)
    return DataFile(options, table, find_time_columns(table, options, findings), findings)
