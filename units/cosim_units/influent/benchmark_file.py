"""Reads the influent files of BSM1 and BSM2. They have no header, so the number of columns tells the layout."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim import DAY, FLOW, HEAT, SECOND, Array
from cosim.clock import LONGEST
from cosim.series import SeriesOptions
from cosim.series.findings import Findings
from cosim.series.parsing.numbers import NumberReader, proven_mark
from cosim.series.parsing.table import Column, Table, fold
from cosim.series.table_finder import open_table
from cosim_units.water.components import ASM1

_ASCII = ("S_S", "X_BH", "X_S", "X_I", "S_NH", "S_I", "S_ND", "X_ND", "Q")
_MATLAB = (*ASM1.names, "TSS", "Q")
# What follows the time in each layout. BSM2's last five columns are spare.
_LAYOUTS = {
    10: _ASCII,
    15: (*ASM1.names, "Q"),
    16: _MATLAB,
    17: (*_MATLAB, "T"),
    22: (*_MATLAB, "T"),
}
_COLUMNS = {"Q": FLOW, "T": HEAT} | {name: ASM1.column(name) for name in ASM1.names}
_SPELLINGS = {fold(name): name for name in _COLUMNS} | {"flow": "Q", "temp": "T", "temperature": "T", "so2": "S_O"}
_UNSTATED = {"S_ALK": 7.0, "T": 15.0}


class Record(NamedTuple):
    """Rows of flow, concentrations and temperature, their times from 0 (ns), and how long the record lasts."""

    times: NDArray[np.int64]
    rows: Array
    length: int
    warnings: tuple[str, ...] = ()


def read_influent(path: Path) -> Record:
    """The first column is time in days. A header that names the components may give them in any order."""
    status = path.stat()
    return _read(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@functools.lru_cache(maxsize=4)
def _read(path: Path, version: tuple[int, ...]) -> Record:
    """A run asks twice, to check and to start, and a study asks for every run."""
    findings = Findings(path)
    table = open_table(SeriesOptions(file=path), findings)
    columns = _identify(table, findings)
    values, lines = _plain_numbers(path, table, columns) or _numbers(table, columns, findings)
    rows = np.zeros((len(lines), ASM1.width))
    for name, column in _COLUMNS.items():
        rows[:, column] = values.get(name, _UNSTATED.get(name, 0.0))
    times = _times(values["time"], lines, findings)
    if times[-1] % DAY == 0 and times[-1] - times[-2] < DAY:  # A row that closes the last day only marks the end.
        return Record(times[:-1], rows[:-1], int(times[-1]), tuple(findings.warnings))
    return Record(times, rows, int(2 * times[-1] - times[-2]), tuple(findings.warnings))


def _identify(table: Table, findings: Findings) -> dict[str, Column]:
    numeric = [column for column in table.columns if column.kind == "number"]
    if not numeric or any(column.kind in ("date", "clock") for column in table.columns):
        raise findings.error("file", "its time is not a number of days", "For a dated record, use water-series.")
    time, *others = numeric
    named = {_SPELLINGS[column.bare_name]: column for column in others if column.bare_name in _SPELLINGS}
    if named.keys() >= set(_ASCII):
        return {"time": time, **named}
    if len(numeric) not in _LAYOUTS:
        mend = f"BSM1's files have 10: days, {', '.join(_ASCII)}. Those with all of ASM1 have 15, 16, 17 or 22."
        raise findings.error("file", f"has {len(numeric)} columns of numbers", mend)
    placed = dict(zip(_LAYOUTS[len(numeric)], others, strict=False))
    for name, column in named.items():
        if placed.get(name) is not column:
            cause = f"'{column.name}' is not where a benchmark file has it"
            raise findings.error("file", cause, f"For another order, name all of {', '.join(_ASCII)}.")
    return {"time": time, **placed}


def _plain_numbers(path: Path, table: Table, columns: dict[str, Column]) -> tuple[dict[str, Array], list[int]] | None:
    """A flawless file with commas between its numbers, such as BSM2's 19 MB, in half the time. None for any other."""
    if table.usual_mark != ".":
        return None
    wanted, skipped = [column.index for column in columns.values()], table.first_line - 1
    try:
        values = np.loadtxt(path, float, None, ",", skiprows=skipped, usecols=wanted, ndmin=2, encoding="utf-8-sig").T
    except ValueError:
        return None
    if values.shape[1] < 2 or not (np.isfinite(values).all() and values.min() >= 0 and (np.diff(values[0]) > 0).all()):
        return None
    return dict(zip(columns, values, strict=True)), list(range(table.first_line, table.first_line + values.shape[1]))


def _numbers(table: Table, columns: dict[str, Column], findings: Findings) -> tuple[dict[str, Array], list[int]]:
    """Each column's values, and the line that each row stands on. Lines without any number are passed over."""
    mark = proven_mark(cell for column in columns.values() for cell in column.sample[:50])
    readers = [NumberReader(column.label, mark, table.usual_mark, findings) for column in columns.values()]
    blocks = table.blocks([column.index for column in columns.values()])
    values = np.hstack(
        [[reader.read(cells) for reader, cells in zip(readers, block.cells, strict=True)] for block in blocks]
    )
    filled = ~np.isnan(values).all(axis=0)
    values, lines = values[:, filled], (table.first_line + np.flatnonzero(filled)).tolist()
    if len(lines) < 2:
        raise findings.error("file", "has only one row", 'For a steady load, write weather = "constant".')
    for row, column in np.argwhere(~(values.T >= 0))[:1]:
        fault = "is negative" if values[column, row] < 0 else "is missing, or is not a number"
        raise findings.error("file", f"{list(columns)[column]} {fault}", "Mend or remove the row.", lines[row])
    return dict(zip(columns, values, strict=True)), lines


def _times(days: Array, lines: list[int], findings: Findings) -> NDArray[np.int64]:
    seconds = (days - days[0]) * 86_400
    if seconds.max() > LONGEST / SECOND:
        raise findings.error("file", "spans more than the limit of 200 years", "Give the first column in days.")
    # Printed days are cut short, so a record that is regular to its last digit is taken as regular.
    interval = round(seconds[-1] / (len(days) - 1))
    digit = 86_400 * next((10.0**-n for n in range(5) if np.allclose(days, days.round(n), rtol=0, atol=1e-9)), 1e-5)
    grid = np.arange(len(days)) * float(interval)
    seconds = grid if np.abs(seconds - grid).max() <= digit < interval else np.rint(seconds)
    for row in np.flatnonzero(np.diff(seconds) <= 0)[:1] + 1:
        mend = "Sort the rows by time, and remove repeated ones."
        raise findings.error("file", f"day {days[row]:.8g} does not come after the row before", mend, lines[row])
    if days[0]:
        findings.warn(f"its first row with a time is line {lines[0]}, at day {days[0]:.6g}. It is played from there.")
    if np.median(np.diff(seconds)) >= 86_400:
        findings.warn("its rows are a day or more apart. The first column is read as days.")
    elif np.diff(seconds).max() > 1.5 * np.median(np.diff(seconds)):
        findings.warn("its rows are unevenly spaced. Gaps are bridged by straight lines.")
    return seconds.astype(np.int64) * SECOND
