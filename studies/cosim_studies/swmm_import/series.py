"""A SWMM file's period, rain and inflow series, and files from which our units play them."""

import collections
import dataclasses
import datetime
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosim import SECOND, Array, InputError
from cosim.clock import format_duration
from cosim_studies.swmm_import.omissions import Omissions
from cosim_studies.swmm_import.series_files import MissingFile, file_of, read_station, read_time_series
from cosim_units.external.swmm.network import INCH_MM, Entry, Network
from cosim_units.external.swmm.words import (
    EPOCH,
    by_name,
    date_seconds,
    flow_lines,
    named,
    number,
    numbers,
    reading,
    scales_of,
    time_seconds,
)

Period: TypeAlias = tuple[datetime.datetime, datetime.datetime]
Moments: TypeAlias = NDArray[np.datetime64]
FORMATS = ("INTENSITY", "VOLUME", "CUMULATIVE")
DEFAULT_DATE, DEFAULT_WET_STEP = "01/01/2004", 300


class MissingRain(InputError):
    """The file that holds a gauge's rain is not there."""

    def __init__(self, gauge: str, path: Path) -> None:
        super().__init__(f"the rain of gauge {gauge} is in {path}, which does not exist", "Put the file there.")
        self.gauge, self.path = gauge, path


@dataclasses.dataclass(frozen=True)
class GaugeRain:
    """Intensities in mm/h, each for ``interval`` seconds from its start. All other time is dry."""

    interval: int
    starts: Moments
    intensities: Array
    notes: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class InflowSeries:
    """Flows in m3/d with straight lines between them, and none before the first or after the last."""

    times: Moments
    flows: Array


def period(network: Network) -> Period:
    """The start and end of the file's own run."""
    options = by_name(network.section("OPTION"))

    def moment(which: str) -> datetime.datetime:
        seconds = 0.0 if f"{which}_DATE" in options else date_seconds(DEFAULT_DATE)
        for key, parse in (f"{which}_DATE", date_seconds), (f"{which}_TIME", time_seconds):
            if key in options:
                with reading(network, options[key]):
                    seconds += parse(options[key].words[1])
        return EPOCH + datetime.timedelta(seconds=round(seconds))

    start, end = moment("START"), moment("END")
    if end <= start:
        cause = f"its run ends ({end}) no later than it starts ({start})"
        raise InputError(cause, "Set END_DATE and END_TIME in [OPTIONS].", file=network.file.name)
    return start, end


def wet_step(network: Network) -> int:
    """SWMM's step for runoff and RDII in seconds: its option, or the shortest interval of a gauge's time series."""
    steps = [DEFAULT_WET_STEP]
    if entry := by_name(network.section("OPTION")).get("WET_STEP"):
        with reading(network, entry):
            steps = [round(time_seconds(entry.words[1]))]
    return min(steps + [_interval(network, gauge) for gauge in used_gauges(network) if gauge.word(4) != "FILE"])


def gauge_rain(network: Network, gauge: str) -> GaugeRain:
    """The rain that SWMM takes from this gauge, over its whole record. Raises ``MissingRain``."""
    entry = named(by_name(network.section("RAINGAGE")), gauge, "rain gauge")
    name, used = entry.words[0], used_gauges(network)
    if entry.word(4) != "FILE" and entry in used:  # Gauges on one series all follow the first.
        entry = next(other for other in used if other.word(4) != "FILE" and other.word(5) == entry.word(5))
    interval = _interval(network, entry)
    if network.option("IGNORE_RAINFALL") == "YES":
        return GaugeRain(interval, _moments(np.empty(0)), np.empty(0))
    try:
        with reading(network, entry):
            if entry.word(1) not in FORMATS:
                raise InputError(f"{entry.words[1]!r:.40} is no format of rain", f"Give one of {', '.join(FORMATS)}.")
            times, values, notes = _recorded(network, entry, interval)
    except MissingFile as missing:
        raise MissingRain(name, missing.path) from None
    if entry.word(1) == "CUMULATIVE":
        rises = np.diff(values, prepend=0.0)
        values = np.where(rises < 0, values, rises)
    rates = values if entry.word(1) == "INTENSITY" else values * 3600 / interval
    rates = rates * _rain_factors(network)[_moments(times).astype("datetime64[M]").astype(np.int64) % 12]
    if negative := int((rates < 0).sum()):
        notes.append(f"Negative rain at gauge {name} is taken as dry ({negative:,} of its values).")
    interval, times, rates = _without_overlaps(interval, times[rates > 0], rates[rates > 0])
    return GaugeRain(interval, _moments(times), rates, tuple(notes))


def write_rain(rain: GaugeRain, file: Path, run: Period) -> dict[str, Any]:
    """Save the rain as CSV. Returns the keys of a ``rain`` unit in a scenario beside it, which runs for ``run``."""
    starts, rates = rain.starts.astype("datetime64[s]").astype(np.int64), rain.intensities
    (first, last), keys = _seconds(run), {"file": file.name, "outside": "dry"}
    # Dry rows reach the run, since a record that lies outside it would be played from its beginning.
    edges = np.unique(np.concatenate([starts, starts + rain.interval, [first, last]]))
    begun, ended = (np.searchsorted(times, edges[:-1], "right") for times in (starts, starts + rain.interval))
    values = np.where(begun > ended, np.append(rates, 0.0)[ended], 0.0)
    _write(file, "start,end,rain (mm/h)", [edges[:-1], edges[1:]], values)
    return keys | {"time": "start", "span": "end", "stamp": "start"}


def inflow_series(network: Network, store_of: Mapping[str, str]) -> tuple[dict[str, InflowSeries], list[str]]:
    """The sum of the FLOW time series in [INFLOWS] for each store that has any, and notes for the user."""
    store_of, omitted = {node.upper(): store for node, store in store_of.items()}, Omissions()
    records: dict[str, tuple[Array, Array]] = {}
    factors: dict[str, dict[str, float]] = collections.defaultdict(lambda: collections.defaultdict(float))
    for entry in flow_lines(network, "INFLOW"):
        if (name := entry.word(2)) and (store := omitted.store(store_of, entry.words[0])):
            with reading(network, entry):
                if name not in records:
                    times, values = read_time_series(network, entry.words[2], _seconds(period(network))[0])
                    records[name] = np.round(times), values
                factors[store][name] += (number(entry.words[5]) if entry.word(5) else 1.0) * scales_of(network).flow
    found = {}
    for store, scaled in factors.items():
        # A series starts and stops abruptly, here within a second.
        times = np.unique(np.concatenate([[t[0] - 1, *t, t[-1] + 1] for t, _ in map(records.__getitem__, scaled)]))
        flows = np.sum([factor * np.interp(times, *records[name], 0, 0) for name, factor in scaled.items()], axis=0)
        if (flows < 0).any():
            omitted.add("Where time series take water out of these stores, their flow is taken as 0", store)
            times, flows = _not_below_zero(times, flows)
        if flows.any():
            found[store] = InflowSeries(_moments(times), flows)
    return found, omitted.notes()


def write_inflow(series: InflowSeries, file: Path, run: Period) -> dict[str, Any]:
    """Save the flows as CSV. Returns the keys of a ``water-series`` unit in a scenario beside it.

    The file covers its own record and ``run``, which should include the reach of any forecast.
    """
    known = series.times.astype("datetime64[s]").astype(np.int64)
    times = np.union1d(known, _seconds(run))
    _write(file, "time,flow (m3/d)", [times], np.interp(times, known, series.flows, 0, 0))
    # With the longest step as the interval, no step counts as a gap.
    return {"file": file.name, "stamp": "instant", "interval": format_duration(int(np.diff(times).max()) * SECOND)}


def used_gauges(network: Network) -> list[Entry]:
    users = network.section("SUBCATCHMENT") + [one for one in network.section("HYDROGRAPH") if len(one.words) == 2]
    used = {entry.word(1) for entry in users}
    return [entry for entry in network.section("RAINGAGE") if entry.word(0) in used]


def _interval(network: Network, gauge: Entry) -> int:
    with reading(network, gauge):
        if (seconds := round(time_seconds(gauge.words[2]))) <= 0:
            raise InputError("the gauge's interval is not above 0", "Write it like 0:05.")
    return seconds


def _recorded(network: Network, gauge: Entry, interval: int) -> tuple[NDArray[np.int64], Array, list[str]]:
    """A gauge's seconds since 1970, its values with depths in mm, and notes."""
    if gauge.word(4) == "FILE":
        station, depth = gauge.words[6], INCH_MM if gauge.words[7].upper().startswith("IN") else 1.0
        since = date_seconds(gauge.words[8]) if gauge.word(8) not in ("", "*") else -np.inf
        times, values, notes = read_station(file_of(network, gauge), station, since)
        return times.astype(np.int64), values * depth, notes
    times, values = read_time_series(network, gauge.words[5], _seconds(period(network))[0])
    if len(times) > 1 and round(closest := np.diff(times).min()) < interval:
        cause = f"the gauge's interval is longer than the {closest:g} s between two values of {gauge.words[5]}"
        raise InputError(cause, "Give the interval at which the rain was recorded.")
    # Decimal hours are rounded, which must not make two intervals overlap.
    grid = np.arange(len(times)) * interval
    return np.maximum.accumulate(np.round(times).astype(np.int64) - grid) + grid, values * scales_of(network).depth, []


def _rain_factors(network: Network) -> Array:
    factors = [1.0] * 12
    for entry in network.section("ADJUST"):
        if entry.word(0).startswith("RAIN"):
            with reading(network, entry):
                factors = numbers(entry.words[1:], 12, needed=12)
    return np.array(factors)


def _without_overlaps(interval: int, starts: NDArray[np.int64], rates: Array) -> tuple[int, NDArray[np.int64], Array]:
    """Where a rain file's rows are closer than the interval, SWMM lets each wait until the one before has ended."""
    steps = np.diff(starts)
    if not (steps < interval).any():
        return interval, starts, rates
    short = int(np.gcd.reduce(np.append(steps[steps < interval], interval)))
    counts = np.append(interval, np.minimum(steps, interval)) // short
    from_end = np.repeat(np.cumsum(counts), counts) - np.arange(counts.sum())
    return short, np.repeat(starts + interval, counts) - from_end * short, np.repeat(rates, counts)


def _not_below_zero(times: Array, flows: Array) -> tuple[Array, Array]:
    crossing = np.flatnonzero(flows[:-1] * flows[1:] < 0)
    zeros = times[crossing] + np.diff(times)[crossing] * flows[crossing] / -np.diff(flows)[crossing]
    finer = np.union1d(times, np.round(zeros))
    return finer, np.maximum(np.interp(finer, times, flows), 0.0)


def _seconds(run: Period) -> list[int]:
    return [round((moment.replace(tzinfo=None) - EPOCH).total_seconds()) for moment in run]


def _moments(seconds: NDArray[Any]) -> Moments:
    return seconds.astype(np.int64).astype("datetime64[s]")


def _write(file: Path, header: str, clocks: list[NDArray[np.int64]], values: Iterable[float]) -> None:
    unit: Any = "s" if any((clock % 60).any() for clock in clocks) else "m"
    columns = [np.datetime_as_string(_moments(clock), unit).tolist() for clock in clocks]
    rows = map(",".join, zip(*columns, (f"{value:.9g}" for value in values), strict=True))
    file.write_text("\n".join([header, *rows, ""]), encoding="utf-8")
