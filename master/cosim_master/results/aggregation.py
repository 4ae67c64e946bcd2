"""Recorded signals summed over intervals, one part at a time. Times are on the run's clock."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cosim import Array
from cosim.quantities import compatible, conversion
from cosim_master.results.parts import TIME
from cosim_master.results.reader import Results

_AMOUNTS = {"m3/d": "m3", "mm/h": "mm", "kW": "kWh", "kg/d": "kg"}


class Span(NamedTuple):
    first: np.datetime64
    last: np.datetime64
    offset: np.timedelta64
    """Stored times are in UTC if the run has a zone. This takes them to the clock that the user gave."""

    @classmethod
    def of(cls, results: Results) -> "Span":
        start = datetime.datetime.fromisoformat(results.summary["start"])
        first, offset = np.datetime64(start.replace(tzinfo=None), "ns"), np.timedelta64(start.utcoffset() or 0, "ns")
        return cls(first, first + np.timedelta64(round(results.summary["reached_s"] * 1e9), "ns"), offset)

    @property
    def days(self) -> float:
        return float((self.last - self.first) / np.timedelta64(1, "D"))

    def edges(self, every: int | str) -> Any:
        """Intervals that cover it: of so many ns from its first midnight, or the months (M) or years (Y)."""
        if isinstance(every, str):
            begin, end = (time.astype(f"M8[{every}]") for time in (self.first, self.last - np.timedelta64(1, "ns")))
            return np.arange(begin, end + 2).astype("M8[ns]")
        interval, midnight = np.timedelta64(every, "ns"), self.first.astype("M8[D]").astype("M8[ns]")
        return np.arange(midnight + (self.first - midnight) // interval * interval, self.last + interval, interval)


class Aggregate:
    """One signal in each interval. A concentration or a temperature is weighted by its flow, if that is recorded."""

    def __init__(self, intervals: int, unit: str, seconds: float, flow: str | None) -> None:
        self.unit, self.seconds, self.flow = unit, seconds, flow
        self._sums, self._weights = np.zeros((2, intervals))
        self.lowest, self.highest = np.full((2, intervals), np.nan)

    def add(self, places: Any, values: Array, flows: Array | None) -> None:
        weights = np.where(np.isnan(values), 0.0, 1.0 if flows is None else flows)
        if (counted := weights > 0).any():
            places, values, weights = places[counted], values[counted], weights[counted]
            firsts = np.flatnonzero(np.diff(places, prepend=-1))
            at = places[firsts]
            self._sums[at] += np.add.reduceat(values * weights, firsts)
            self._weights[at] += np.add.reduceat(weights, firsts)
            self.lowest[at] = np.fmin(self.lowest[at], np.minimum.reduceat(values, firsts))
            self.highest[at] = np.fmax(self.highest[at], np.maximum.reduceat(values, firsts))

    @property
    def mean(self) -> Array:
        return np.asarray(self._sums / np.where(self._weights, self._weights, np.nan))

    def total(self) -> tuple[Array, str] | None:
        """The amounts and their unit, of a flow, rain, power or load."""
        for rate, amount in _AMOUNTS.items():
            if self.unit and compatible(self.unit, rate):
                scale = conversion(self.unit, rate)[0] * conversion(f"s {rate}", amount)[0] * self.seconds
                return np.where(self._weights, self._sums * scale, np.nan), amount
        return None


def aggregate(results: Results, names: Sequence[str], edges: Any) -> dict[str, Aggregate]:
    span, found = Span.of(results), dict[str, Aggregate]()
    for table in results.summary["series"].values():
        own = {
            name: Aggregate(len(edges) - 1, table["signals"][name], table["every_s"], _carrier(name, table["signals"]))
            for name in names
            if name in table["signals"]
        }
        # A value after a step belongs to that step.
        shift = span.offset - np.timedelta64(int(table["timing"] == "after"), "ns")
        for part, _ in results.parts(*dict.fromkeys([*own, *(one.flow for one in own.values() if one.flow)])):
            kept = slice(*np.searchsorted(part[TIME] + shift, [span.first, edges[-1]]))
            places = np.searchsorted(edges, part[TIME][kept] + shift, "right") - 1
            for name, one in own.items():
                one.add(places, part[name][kept], part[one.flow][kept] if one.flow else None)
        found |= own
    return {name: found[name] for name in names}


def _carrier(name: str, recorded: dict[str, str]) -> str | None:
    flow = f"{name.rpartition('.')[0]}.flow"
    return flow if flow != name and flow in recorded and name.count(".") > 1 else None
