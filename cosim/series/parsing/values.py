"""Tells a column's values from its codes, and brings them to one unit."""

import collections
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Array
from cosim.errors import InputError
from cosim.series.findings import Findings, counted
from cosim.series.options import SeriesOptions
from cosim.series.parsing.declarations import missing_codes
from cosim.series.parsing.measures import Measure
from cosim.series.parsing.numbers import split_number, tidy
from cosim.series.parsing.table import Column, fold

_USUAL_TEXTS = {"", "na", "nan", "null", "none", "bad", "m", "missing", "nodata"}
_NINES = [
    sign * code for code in (99.9, 99.99, 999, 999.9, 999.99, 6999, 9999, 9999.9, 9999.99, 99999) for sign in (1, -1)
]
_FULL_SCALE = (32767, -32767, -32768, 65535, 65534, 3276.7, -3276.8, 6553.5, 655.35, 2**31 - 1, -(2**31), 2**32 - 1)
"""What a logger writes when its register overflows."""
_OTHER_CODES = (-99, -777, -888, -7777, -8888, 7999, -7999, 999999, -999999, 9999999, -9999999)
_CODES = [code for code in (*_NINES, *_OTHER_CODES, *_FULL_SCALE) if code not in (99.9, 999, 6999)]
_BEYOND_ANY = 1e20
"""Such as 3.4e38, the largest float of 32 bits."""


def trace_code(column: Column) -> float | None:
    """The code for "too little to measure" in a legend such as ``(-1 for <0.05 mm)``."""
    found = re.search(r"(-\d+) ?(?:[^\W\d]+|=) ?<", column.note)
    return float(found[1]) if found else None


def clear_codes(
    values: Array,
    texts: collections.Counter[str],
    column: Column,
    declared: Iterable[str],
    options: SeriesOptions,
    findings: Findings,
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
    for code in dict.fromkeys(
        [*declared, *missing_codes(f"{column.name} {column.unit_cell}"), *missing_codes(column.note)]
    ):
        if (rows := values == float(code)).any():
            values[rows] = np.nan
            findings.facts[f"Code {code} in {column.label}"] = (
                f"missing, as the file says ({counted(int(rows.sum()), 'row')})"
            )
    _clear_usual_codes(values, column, findings)
    odd = {text: count for text, count in texts.items() if fold(text) not in _USUAL_TEXTS and text not in stated}
    if odd:
        examples = ", ".join(f"'{text[:30]}'" for text in list(odd)[:3])
        findings.warn(f"text in {column.label} is read as missing ({counted(sum(odd.values()), 'row')}): {examples}.")


def _clear_usual_codes(values: Array, column: Column, findings: Findings) -> None:
    large = np.flatnonzero(np.abs(values) >= 99)
    coded = large[np.isin(values[large], _CODES) | (np.abs(values[large]) > _BEYOND_ANY)]
    if not len(coded):
        return
    others = np.delete(values, coded)
    low, high = np.nanmin(others, initial=0), np.nanmax(others, initial=0)
    for code in np.unique(values[coded]).tolist():
        # A flow may well be 9999. A code lies far outside the other values.
        if code < 3 * low or code > 3 * high:
            rows = values == code
            values[rows] = np.nan
            findings.warn(f"{code:.10g} in {column.label} is read as missing ({counted(int(rows.sum()), 'row')}).")


def to_one_unit(
    values: Array, units: Sequence[Measure | None], which: NDArray[np.integer], column: Column, findings: Findings
) -> Measure | None:
    """Convert the values, in place, to the unit of their first row. Row k is in ``units[which[k]]``.

    Raises ``InputError`` if they measure different things.
    """
    first = units[int(which[0])]
    for position in np.unique(which).tolist():
        if (unit := units[position]) == first:
            continue
        if unit is None or first is None:
            raise InputError("only some have a known unit")
        scale, offset = unit.to(first.unit)
        rows = which == position
        values[rows] = (values[rows] * scale + offset) / first.factor
        findings.warn(f"the unit of {column.label} changes to {unit.text}. Those rows are converted to {first.text}.")
    return first
