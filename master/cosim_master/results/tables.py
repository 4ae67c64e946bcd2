"""The tables that units give, such as spills, as CSV files in the results folder."""

import datetime
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cosim import SECOND
from cosim_master.results.sheets import write_csv

Columns: TypeAlias = dict[str, Any]
TIMES = ("time", "start", "end")
_CHUNK = 50_000


def file_name(table: str) -> str:
    return f"{table}.csv"


def write_tables(folder: Path, start: datetime.datetime, tables: Mapping[str, Mapping[str, Columns]]) -> list[str]:
    """``tables`` is by unit, then by name. Those of one name are joined, in order of time. Returns the names."""
    names = list(dict.fromkeys(name for own in tables.values() for name in own))
    for name in names:
        columns = _joined({unit: own[name] for unit, own in tables.items() if name in own})
        write_csv(folder / file_name(name), list(columns), _rows(columns, start))
    return names


def _joined(parts: Mapping[str, Columns]) -> Columns:
    counts = [len(next(iter(part.values()))) for part in parts.values()]
    joined = {
        key: np.concatenate([part.get(key, np.full(n, np.nan)) for part, n in zip(parts.values(), counts, strict=True)])
        for key in dict.fromkeys(key for part in parts.values() for key in part)
    }
    return joined | ({"unit": np.repeat(list(parts), counts)} if len(parts) > 1 else {})


def _rows(columns: Columns, start: datetime.datetime) -> Iterator[tuple[Any, ...]]:
    times = [columns[key] for key in TIMES if key in columns]
    order = np.argsort(times[0], kind="stable") if times else np.arange(len(next(iter(columns.values()))))
    origin, offset = np.datetime64(start.replace(tzinfo=None), "ns"), start.isoformat(timespec="seconds")[19:]
    whole = not start.microsecond and not any((column % SECOND).any() for column in times)

    def cells(key: str, values: Any) -> list[Any]:
        if key in TIMES:
            dates = np.datetime_as_string(origin + values.astype("timedelta64[ns]"), "s" if whole else "us")
            return [f"{text.replace('T', ' ')}{offset}" for text in dates.tolist()]
        return (
            [float(f"{value:.10g}") for value in values.tolist()] if values.dtype.kind == "f" else list(values.tolist())
        )

    for first in range(0, len(order), _CHUNK):
        yield from zip(
            *(cells(key, column[order[first : first + _CHUNK]]) for key, column in columns.items()), strict=True
        )
