"""The storms with which a network is probed: spells of the file's own rain, and made-up ones where that is too little.

All sizes here are assumed. The made-up storms only have to fill the network and make it spill, at several speeds.
"""

import itertools
from collections.abc import Mapping

import msgspec
import numpy as np

from cosim import Array
from cosim_studies.swmm_import.layout import routing_step
from cosim_units.external.swmm.network import Network

STEP = 300
"""Seconds in a row of a storm's rain."""
ROWS_AN_HOUR = 3600 // STEP
WORK = 3e7
"""Link-steps that all probes together may take: about five minutes of one processor."""
FEWEST_HOURS, MOST_HOURS = 45.0, 900.0
_LEAST_DEPTH = 5.0
_OWN: dict[str, tuple[bool, float, tuple[float, ...], int]] = {
    "heavy": (False, 40.0, (1, 3, 10, 5, 2, 1), 20),
    "steady": (False, 18.0, (1, 2, 3, 3, 2, 3, 2, 1), 30),
    "double": (True, 24.0, (2, 6, 2, 0.5, 1, 5, 3, 1), 20),
    "short": (True, 13.0, (3, 6, 3, 1), 15),
    "long": (False, 45.0, (1, 1, 2, 2, 3, 2, 1, 2, 3, 2, 1, 1), 60),
    "late": (True, 34.0, (1, 1, 2, 2, 3, 6, 4, 1), 30),
    "light": (False, 8.0, (1, 3, 2, 1), 30),
}
"""Whether it checks, its depth (mm), the shares of its parts, and the minutes in each."""
_ALWAYS, _LONGEST_DRAIN = 4, 48


class Storm(msgspec.Struct, frozen=True):
    """It falls from the file's start. ``rain`` has mm/h for each gauge, in rows of STEP."""

    name: str
    checks: bool
    rain: dict[str, list[float]]
    drain_rows: int
    """The most rows that the probe goes on for after the rain."""
    varied: int = 0
    """If not 0, the seed of the settings that the steered links take."""
    factor: float = 1.0
    """On the file's inflow time series."""

    @property
    def rows(self) -> int:
        return max(map(len, self.rain.values()), default=0)

    @property
    def depth(self) -> float:
        """The gauges' mean, in mm."""
        return sum(map(sum, self.rain.values())) / max(len(self.rain), 1) / ROWS_AN_HOUR


def hours_for(network: Network) -> float:
    """How many hours to simulate. It follows from the file alone, so that an import can be repeated exactly."""
    work_an_hour = max(len(network.links), 1) * 3600 / routing_step(network)
    return float(np.clip(WORK / work_an_hour, FEWEST_HOURS, MOST_HOURS))


def made_up(name: str = "double") -> Array:
    """In mm/h."""
    _, depth, shares, minutes = _OWN[name]
    shape = np.repeat(np.array(shares, float), minutes * 60 // STEP)
    return np.asarray(shape / shape.sum() * depth * ROWS_AN_HOUR)


def choose(
    gauges: list[str], spells: list[tuple[str, Array]], weeks: list[tuple[str, Array]], hours: float, steered: bool
) -> list[Storm]:
    """``spells`` are named tables of mm/h, with a column for each gauge. ``weeks`` are longer ones."""
    drain = int(np.clip(hours / 12, 4, _LONGEST_DRAIN // 2)) * ROWS_AN_HOUR

    def storm(name: str, checks: bool, rain: Array) -> Storm:
        whole_hours = np.pad(rain, ((ROWS_AN_HOUR, -len(rain) % ROWS_AN_HOUR), (0, 0)))
        return Storm(name, checks, dict(zip(gauges, whole_hours.T.round(4).tolist(), strict=True)), drain)

    ranked = _ranked(spells)
    # Where the file's rain is heavier than ours, ours grows with it.
    heaviest = max((_wettest(rain.mean(axis=1), 2 * ROWS_AN_HOUR)[1] for _, rain in ranked), default=0.0)
    scale = max(1.0, heaviest / _OWN["heavy"][1])
    own = [
        storm(f"made up, {name}", checks, np.outer(made_up(name), np.full(len(gauges), scale)))
        for name, (checks, *_) in _OWN.items()
    ]
    # One probe always has the time to drain, or the model would not learn how its stores empty.
    own[1] = msgspec.structs.replace(own[1], drain_rows=_LONGEST_DRAIN * ROWS_AN_HOUR)
    theirs = [storm(name, at % 3 == 2, rain) for at, (name, rain) in enumerate(ranked)]
    chosen = own[:_ALWAYS] + theirs[:1]
    # Tanks that drain slowly fill from one storm to the next.
    wettest = [storm(f"{name}, the wettest days", False, rain) for name, rain in _ranked(weeks)[:1]]
    wettest = [one for one in wettest if not theirs or one.depth > 1.1 * theirs[0].depth]
    for one in [*wettest, *theirs[1:9], *own[_ALWAYS:], *theirs[9:]]:
        if sum(other.rows + other.drain_rows for other in [*chosen, one]) <= hours * ROWS_AN_HOUR:
            chosen.append(one)
    if steered:
        fitted = sorted((one for one in chosen if not one.checks), key=lambda one: -one.depth)
        for seed, one in enumerate(fitted[: max(2, len(fitted) // 2)], 1):
            chosen.append(
                msgspec.structs.replace(one, name=f"{one.name}, varied settings", varied=seed, drain_rows=drain)
            )
    return chosen


def to_peak(gauges: list[str], peak_hours: float) -> Storm:
    """Dry weather until the file's inflow series have had their peak."""
    rows = (int(peak_hours) + 12) * ROWS_AN_HOUR
    return Storm("own inflows, to their peak", False, {gauge: [0.0] * rows for gauge in gauges}, 0 if gauges else rows)


def without_rain(own_hours: float, hours: float, has_series: bool, steered: bool) -> list[Storm]:
    """A file without gauges is probed with its own inflows, and with more and less of its time series."""
    rows = int(np.clip(own_hours, 24, max(hours / 3, 24))) * ROWS_AN_HOUR
    chosen = [Storm("own inflows", False, {}, rows)]
    if has_series:
        chosen += [Storm(f"own inflows times {factor}", factor < 1, {}, rows, factor=factor) for factor in (1.5, 0.8)]
    return chosen + [Storm(f"own inflows, varied settings {seed}", False, {}, rows, seed) for seed in (1, 2) if steered]


def spells_of(rain: Mapping[str, tuple[Array, Array]], gap_hours: int, longest_hours: int) -> list[tuple[int, Array]]:
    """The first row and the rain of each spell, from each gauge's wet rows and their mm/h. A long one is cut short."""
    wet = np.unique(np.concatenate([np.empty(0), *(rows for rows, _ in rain.values())])).astype(int)
    spells, longest = [], longest_hours * ROWS_AN_HOUR
    for rows in np.split(wet, np.flatnonzero(np.diff(wet) > gap_hours * ROWS_AN_HOUR) + 1) if len(wet) else ():
        table = np.zeros((rows[-1] - rows[0] + 1, len(rain)))
        for column, (own, values) in enumerate(rain.values()):
            part = slice(*np.searchsorted(own, (rows[0], rows[-1] + 1)))
            table[own[part].astype(int) - rows[0], column] = values[part]
        first = _wettest(table.mean(axis=1), longest)[0]
        spells.append((int(rows[0]) + first, table[first : first + longest]))
    return spells


def _wettest(rain: Array, rows: int) -> tuple[int, float]:
    """Where the wettest ``rows`` begin, and their depth."""
    sums = np.convolve(rain, np.ones(min(rows, len(rain))), "valid")
    return int(sums.argmax()), float(sums.max()) / ROWS_AN_HOUR


def _ranked(spells: list[tuple[str, Array]]) -> list[tuple[str, Array]]:
    """The deepest, the most intense, and then the others from all sizes."""
    wet = sorted(
        (one for one in spells if one[1].mean(axis=1).sum() >= _LEAST_DEPTH * ROWS_AN_HOUR),
        key=lambda one: -one[1].sum(),
    )
    if not wet:
        return []
    intense = max(range(len(wet)), key=lambda at: _wettest(wet[at][1].mean(axis=1), ROWS_AN_HOUR)[1])
    spread = (int(len(wet) * (count * 0.618034 % 1) ** 2) for count in range(1, 60))
    return [wet[at] for at in dict.fromkeys(itertools.chain((0, intense), spread))]
