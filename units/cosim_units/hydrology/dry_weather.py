"""Dry-weather flow by the calendar, constant within each hour."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from cosim import HOUR, Array
from cosim.kernels import inlined, kernel
from cosim_units.catchment.sources import yearly_row
from cosim_units.hydrology.parameters import PATTERN_LENGTHS, Inflows, Pattern

MONTH_OF_ROW = np.array([(datetime.date(2024, 1, 1) + datetime.timedelta(row)).month - 1 for row in range(366)])
"""From 0, for each day of a leap year."""
SATURDAY = 5


def calendar_of(patterns: Mapping[str, Pattern], inflows: Sequence[Inflows]) -> Array:
    """The flow by month, day from Monday, hour and store."""
    table = np.zeros((12, 7, 24, len(inflows)))
    for store, one in enumerate(inflows):
        for source in one.dry_weather:
            chosen = [patterns[name] for name in source.patterns]
            given = {kind: getattr(each, kind) for each in chosen for kind in PATTERN_LENGTHS if getattr(each, kind)}
            factors = {kind: np.array(given.get(kind, [1.0] * length)) for kind, length in PATTERN_LENGTHS.items()}
            week = np.tile(factors["hourly"], (7, 1))
            if "weekend" in given:
                week[SATURDAY:] = factors["weekend"]
            table[..., store] += source.flow * factors["monthly"][:, None, None] * factors["daily"][:, None] * week
    return table


@inlined
def month_of(hour: int) -> int:
    """From 0, for an hour since 1970."""
    return int(MONTH_OF_ROW[yearly_row(hour // 24)])


@kernel
def follow_calendar(
    table: Array, first_hour: int, time: int, step: int, flows: Array, months: NDArray[np.int64]
) -> None:
    """Add each step's mean to ``flows[step, store]``, and fill in the month of its middle.

    ``time`` is in ns since ``first_hour``, which counts from 1970.
    """
    hour, month, weekday, of_day, ends = 0, 0, 0, 0, time
    for k in range(len(flows)):
        now = time + k * step
        middle, end = now + step // 2, now + step
        while now < end:
            if now >= ends:
                hour, ends = first_hour + now // HOUR, (now // HOUR + 1) * HOUR
                month, weekday, of_day = month_of(hour), (hour // 24 + 3) % 7, hour % 24
            until = min(end, ends)
            share = (until - now) / step
            for store in range(flows.shape[1]):
                flows[k, store] += share * table[month, weekday, of_day, store]
            if now <= middle:
                months[k] = month
            now = until
