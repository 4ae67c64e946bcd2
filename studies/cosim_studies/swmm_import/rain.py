"""The rain of an import: the file's own, or what the user gives in its place."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim import MINUTE, SECOND, Array, InputError
from cosim.errors import suggest
from cosim.loading import load_parameters
from cosim.series import RainOptions, read_rain
from cosim.series.parsing.zones import nanoseconds
from cosim.series.playback import playable
from cosim_studies.swmm_import import storms
from cosim_studies.swmm_import.series import GaugeRain, MissingRain, gauge_rain, period, used_gauges
from cosim_units.external.swmm.network import Network

MADE_UP = "made-up"


@dataclasses.dataclass
class Rain:
    """Gauges that share a record share one ``GaugeRain``."""

    gauges: dict[str, GaugeRain]
    replaced: set[str]
    sources: list[str]
    notes: list[str]

    def spells(self, gap_hours: int = 6, longest_hours: int = 48) -> list[tuple[str, Array]]:
        if self.sources == [MADE_UP] and self.replaced == self.gauges.keys():
            return []  # That storm is one of the check's, and must not be fitted.
        rows = {gauge: _in_rows(rain) for gauge, rain in self.gauges.items()}
        return [
            (str(np.datetime64(row * storms.STEP, "s"))[:16].replace("T", " "), table)
            for row, table in storms.spells_of(rows, gap_hours, longest_hours)
        ]


def replacements(network: Network, given: Sequence[str]) -> dict[str, str]:
    """The source for each gauge, from ``--rain SOURCE`` and ``--rain GAUGE=SOURCE``."""
    gauges = {entry.word(0): entry.words[0] for entry in used_gauges(network)}
    if given and not gauges:
        raise InputError(f"no rain reaches the network in {network.file.name}", "Leave it out.", place="--rain")
    found: dict[str, str] = {}
    for text in given:
        gauge, sign, source = text.partition("=")
        if not sign or Path(text).exists():
            gauge, source = "", text
        elif gauge.upper() not in gauges:
            raise InputError(f"no gauge '{gauge}' is in use", suggest(gauge, gauges.values()), place="--rain")
        if (gauge := gauges.get(gauge.upper(), "")) in found:
            raise InputError(
                f"{gauge or 'every gauge'} is given rain twice", "Write GAUGE=FILE for each.", place="--rain"
            )
        found[gauge] = source
    if "" in found and len(found) > len(gauges):
        raise InputError(f"no gauge is left for {found['']}", "Leave it out.", place="--rain")
    for_all = dict.fromkeys(gauges.values(), found.pop("")) if "" in found else {}
    return for_all | found


def read(network: Network, sources: Mapping[str, str], options: Mapping[str, Any]) -> Rain:
    """``options`` say how to read the files among ``sources``."""
    if options and not {*sources.values()} - {MADE_UP}:
        raise InputError("only says how a file under --rain is read", "Leave it out.", place=next(iter(options)))
    records = {source: _record(network, source, options) for source in dict.fromkeys(sources.values())}
    gauges = {}
    for name in (entry.words[0] for entry in used_gauges(network)):
        try:
            gauges[name] = records[sources[name]] if name in sources else gauge_rain(network, name)
        except MissingRain as error:
            mend = (
                f"Put it there, or give other rain: --rain FILE for all gauges, --rain {name}=FILE for this one, "
                f"or --rain {MADE_UP} for one made-up storm."
            )
            raise InputError(error.problems[0].cause, mend, file=str(network.file)) from None
    notes = dict.fromkeys(note for rain in gauges.values() for note in rain.notes)
    return Rain(gauges, set(sources), list(records), list(notes))


def as_gauge_rain(start: datetime.datetime, interval: int, intensities: Array, *notes: str) -> GaugeRain:
    wet = np.flatnonzero(intensities > 0)
    return GaugeRain(interval, np.datetime64(start, "s") + wet * interval, intensities[wet], notes)


def _record(network: Network, source: str, options: Mapping[str, Any]) -> GaugeRain:
    start, end = period(network)
    if source == MADE_UP:
        storm = storms.made_up()
        depth = storm.sum() / storms.ROWS_AN_HOUR
        note = f"The scenarios' rain is one made-up storm of {depth:.0f} mm in {len(storm) * storms.STEP // 60} min."
        return as_gauge_rain(start, storms.STEP, storm, note)
    given = load_parameters(RainOptions, {**options, "file": source})
    rain = read_rain(given)
    step = max(rain.spacing.step // MINUTE, 1) * MINUTE if rain.spacing.regular else MINUTE
    first, last = rain.curve.edges[[0, -1]].tolist()
    intensities = playable(rain.curve, given).means(
        np.arange(first // MINUTE * MINUTE, last + step, step).clip(first, last)
    )
    if np.isnan(intensities).any():
        raise InputError("has gaps", "Say how to fill them with --gaps.", file=source)
    notes = list(rain.findings.warnings)
    begin = int(rain.clock.local(np.array([first // MINUTE * MINUTE]))[0])
    if rain.clock.elapsed_unit:
        begin += nanoseconds(start)
    elif begin >= nanoseconds(end) or begin + last - first <= nanoseconds(start):
        begin = nanoseconds(start)
        notes.append(f"{Path(source).name} lies outside the file's period, so it was moved to begin at {start}.")
    return as_gauge_rain(np.datetime64(begin // SECOND, "s").item(), step // SECOND, intensities, *notes)


def _in_rows(rain: GaugeRain) -> tuple[Array, Array]:
    """The wet rows of a probe's step, counted from 1970, and their mm/h."""
    starts = rain.starts.astype("datetime64[s]").astype(np.int64)
    if not len(starts):
        return np.empty(0), np.empty(0)
    ends = np.minimum(starts + rain.interval, np.append(starts[1:], starts[-1] + rain.interval))
    fallen = np.cumsum(rain.intensities * (ends - starts))
    curve = np.column_stack([starts, ends]).ravel(), np.column_stack([np.append(0.0, fallen[:-1]), fallen]).ravel()
    rows = np.unique(starts[:, None] // storms.STEP + np.arange(rain.interval // storms.STEP + 2))
    rates = (np.interp((rows + 1) * storms.STEP, *curve) - np.interp(rows * storms.STEP, *curve)) / storms.STEP
    return rows[rates > 0].astype(float), rates[rates > 0]
