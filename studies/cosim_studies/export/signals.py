"""Recorded signals on one axis of time."""

import dataclasses
import datetime
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim import Array, InputError
from cosim_master.results.parts import TIME
from cosim_master.results.reader import Results

_ROWS_AT_ONCE = 4096


@dataclasses.dataclass(frozen=True)
class Signals:
    """Times are on the run's clock. A signal is NaN at the times that only others have."""

    start: datetime.datetime
    times: NDArray[np.datetime64]
    columns: dict[str, Array]
    units: dict[str, str]

    @classmethod
    def of(cls, results: Results, names: Sequence[str]) -> "Signals":
        tables = list(results.arrays(*names).values())
        if not any(len(table[TIME]) for table in tables):
            raise InputError(
                f"{results.folder} has no recorded series", "Choose signals under [record], and run again."
            )
        times, columns = np.unique(np.concatenate([table[TIME] for table in tables])), {}
        for table in tables:
            rows = np.searchsorted(times, table.pop(TIME))
            for name in list(table):
                columns[name] = np.full(len(times), np.nan)
                columns[name][rows] = table.pop(name)
        start = datetime.datetime.fromisoformat(results.summary["start"])
        local = times + np.timedelta64(start.utcoffset() or datetime.timedelta())
        return cls(start, local, {name: columns[name] for name in names}, results.units)

    @property
    def days(self) -> Array:
        """Since the run's start."""
        return np.asarray((self.times - np.datetime64(self.start.replace(tzinfo=None))) / np.timedelta64(1, "D"))

    @property
    def header(self) -> list[str]:
        """Each name with its unit. The time's says its zone, if the run has one."""
        zone = f" (UTC{self.start.isoformat()[-6:]})" if self.start.tzinfo else ""
        return [f"time{zone}", *(f"{name} [{self.units[name] or '?'}]" for name in self.columns)]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """A datetime and the values, for each time."""
        for first in range(0, len(self.times), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            moments = self.times[part].astype("datetime64[us]").tolist()
            yield from zip(moments, *(values[part].tolist() for values in self.columns.values()), strict=True)
