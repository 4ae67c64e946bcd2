"""Chooses the column of values, and tells its values from its codes."""

import collections
import re

import numpy as np

from cosim.arrays import Array
from cosim.series.findings import Findings, counted
from cosim.series.options import SeriesOptions
from cosim.series.parsing.numbers import split_number, tidy
from cosim.series.parsing.table import Column, Table, fold
from cosim.series.parsing.time_columns import TimeColumns

_USUAL_TEXTS = {"", "na", "nan", "null", "none", "bad", "m", "missing", "nodata"}
_NINES = [
    sign * code for code in (99.9, 99.99, 999, 999.9, 999.99, 6999, 9999, 9999.9, 9999.99, 99999) for sign in (1, -1)
]
_CODES = [code for code in (*_NINES, -99, 999999, -999999, -32768, 32767) if code not in (99.9, 999, 6999)]
_FLAG = re.compile(
    r"(?i)(?:^|[\W_])(?:cd|ind|flags?|qn|qc|quality|status|code|eor|wrtr|record|index|row|nr|no)(?:$|[\W_])|^#$"
)
_STATION = re.compile(
    r"^(?:stn|stations?(?:id|no|nr|name|code)?|site(?:id|no)?|id|tag(?:name)?|sensor|gauge|parameter|variable)$"
)


def station_column(table: Table, time: TimeColumns) -> Column | None:
    """The column that says whose row it is, if there seems to be one."""
    free = [column for column in table.columns if column not in time.all and column.kind != "empty"]
    named = [column for column in free if _STATION.match(column.bare_name) and _is_identifier(column)]
    leading = [
        c for c in free if not c.name and c.index < time.all[0].index and c is not free[-1] and _is_identifier(c)
    ]
    others = (c for c in named + leading if c.kind != "number" or sum(other.kind == "number" for other in free) > 1)
    return next(others, None)


def _is_identifier(column: Column) -> bool:
    return column.kind != "number" or all(cell.strip().isdigit() for cell in column.sample)


def value_columns(table: Table, time: TimeColumns) -> list[Column]:
    """The columns that may hold measurements."""
    station = station_column(table, time)
    free = [column for column in table.columns if column not in time.all and column is not station]
    numbers = [column for column in free if column.kind == "number"]
    plain = [column for column in free if not _FLAG.search(column.name) and not _counts_rows(column)]
    # A column that is blank or bad at the top of the file may have values further down.
    unread = [column for column in plain if column.name and column.kind in ("empty", "text")]
    return [column for column in plain if column in numbers] or numbers or unread


def _counts_rows(column: Column) -> bool:
    cells = [cell.strip() for cell in column.sample]
    return column.index == 0 and any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1))


def trace_code(column: Column) -> float | None:
    """The code for "too little to measure" in a legend such as ``(-1 for <0.05 mm)``."""
    found = re.search(r"(-\d+) ?(?:[^\W\d]+|=) ?<", column.note)
    return float(found[1]) if found else None


def clear_codes(
    values: Array, texts: collections.Counter[str], column: Column, options: SeriesOptions, findings: Findings
) -> None:
    """Turn missing-value codes into NaN and traces into 0, in place. ``texts`` counts the cells that held no number."""
    stated = [
        tidy(str(code)) for code in (options.missing if isinstance(options.missing, tuple) else [options.missing])
    ]
    stated += [part for code in stated if re.search(r"[;\s]|,[-+a-zA-Z#]", code) for part in re.split(r"[,;\s]+", code)]
    for number in filter(None, map(split_number, stated)):
        values[values == float(number[0].replace(",", ".").replace(" ", ""))] = np.nan
    if (trace := trace_code(column)) is not None and (traces := values == trace).any():
        values[traces] = 0.0
        findings.facts[f"Traces in {column.label}"] = f"{trace:g} is read as 0 ({counted(int(traces.sum()), 'row')})"
    coded = np.isin(values, _CODES)
    others = values[~coded & ~np.isnan(values)]
    low, high = (others.min(), others.max()) if len(others) else (0.0, 0.0)
    for code in np.unique(values[coded]).tolist():
        # A flow may well be 9999. A code lies far outside the other values.
        if code < 3 * min(low, 0) or code > 3 * max(high, 0):
            rows = values == code
            values[rows] = np.nan
            findings.warn(f"{code:g} in {column.label} is read as missing ({counted(int(rows.sum()), 'row')}).")
    odd = {text: count for text, count in texts.items() if fold(text) not in _USUAL_TEXTS and text not in stated}
    if odd:
        examples = ", ".join(f"'{text[:30]}'" for text in list(odd)[:3])
        findings.warn(f"text in {column.label} is read as missing ({counted(sum(odd.values()), 'row')}): {examples}.")
