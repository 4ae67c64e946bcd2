"""Recorded signals over longer intervals, and in other units."""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from cosim import DAY, InputError
from cosim.clock import format_duration, parse_duration
from cosim.errors import placed_at
from cosim.quantities import check_unit, compatible, conversion
from cosim_master.results.aggregation import Span, aggregate
from cosim_master.results.reader import Results
from cosim_studies.export.signals import Signals

Statistic: TypeAlias = Literal["mean", "min", "max", "total"]
_CALENDAR = {"month": "M", "year": "Y"}


@dataclasses.dataclass(frozen=True)
class Reshaping:
    """What the user asked for, and then what they should know of the result."""

    every: str | None = None
    statistic: Statistic | None = None
    units: Sequence[str] = ()
    notes: list[str] = dataclasses.field(default_factory=list)

    def signals(self, results: Results, names: Sequence[str]) -> Signals:
        if self.statistic and not self.every:
            raise InputError("needs an interval", 'Add one, such as --every "1 d".', place="--statistic")
        with placed_at("--every"):
            signals = self._aggregated(results, names, self.every) if self.every else Signals.of(results, names)
        with placed_at("--unit"):
            return self._converted(signals)

    def _converted(self, signals: Signals) -> Signals:
        columns, units = dict(signals.columns), dict(signals.units)
        for unit in self.units:
            check_unit(unit)
            if not (fitting := [name for name in columns if units[name] and compatible(units[name], unit)]):
                present = ", ".join(dict.fromkeys(units[name] or "?" for name in columns))
                raise InputError(f"no signal can be written in {unit}", f"They are in {present}.")
            for name in fitting:
                scale, offset = conversion(units[name], unit)
                columns[name], units[name] = columns[name] * scale + offset, unit
        return dataclasses.replace(signals, columns=columns, units=units)

    def _aggregated(self, results: Results, names: Sequence[str], every: str) -> Signals:
        span, tables = Span.of(results), results.summary["series"].values()
        edges = _edges(every, span, [round(t["every_s"] * 1e9) for t in tables if t["signals"].keys() & set(names)])
        found, columns, units = aggregate(results, names, edges), {}, {}
        for name, one in found.items():
            values = {"min": one.lowest, "max": one.highest}.get(self.statistic or "", one.mean)
            if (column := one.total() if self.statistic == "total" else (values, one.unit)) is None:
                cause = f"{name} is no flow, rain, power or load, so it has no total"
                raise InputError(cause, 'Choose some that are, such as --signal "*.flow".')
            columns[name], units[name] = column
        if edges[0] != span.first or edges[-1] != span.last:
            self.notes.append("The run covers only a part of the first or the last interval.")
        if self.statistic in (None, "mean") and any(one.flow for one in found.values()):
            self.notes.append("Concentrations and temperatures are weighted by their flow.")
        start = datetime.datetime.fromisoformat(results.summary["start"])
        return Signals(start, np.maximum(edges[:-1], span.first), columns, units)


def _edges(every: str, span: Span, steps: list[int]) -> Any:
    if not steps or span.last <= span.first:
        raise InputError("the run has no recorded series", "Choose signals under [record], and run again.")
    code = _CALENDAR.get(every.removeprefix("1 "))
    if (length := DAY if code else parse_duration(every)) < max(steps):
        raise InputError(f"is shorter than the recorded step of {format_duration(max(steps))}", "Give a longer one.")
    edges = span.edges(code or length)
    for step in steps:
        if length % step or int((span.first - edges[0]).astype(np.int64)) % step:
            raise InputError(
                f"would cut the recorded steps of {format_duration(step)} in two", "Give a multiple of them."
            )
    return edges
