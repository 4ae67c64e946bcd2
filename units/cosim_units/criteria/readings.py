"""A meter's readings on the run's clock, and the simulated mean over each. Times are ns since the run's start."""

from typing import NamedTuple

import numpy as np

from cosim import Array
from cosim.kernels import kernel
from cosim.series import Series
from cosim.series.parsing.stamps import Times


class Readings(NamedTuple):
    """In order, and without the gaps."""

    starts: Times
    ends: Times
    values: Array


class Pairs(NamedTuple):
    """Measured and simulated means over the same times, and how long those are."""

    times: Times
    measured: Array
    simulated: Array
    weights: Array


def readings_of(series: Series, origin: int, step: int, period: tuple[int, int]) -> Readings:
    """Those within ``period``. A spot reading stands for one step around its time."""
    starts, ends, values = series.curve.edges[:-1] - origin, series.curve.edges[1:] - origin, series.curve.left
    if series.is_spot:
        if series.times.max() >= series.curve.edges[-1]:
            starts, values = np.append(starts, ends[-1]), np.append(values, series.curve.right[-1])
        kept = (starts >= period[0]) & (starts < period[1]) & ~np.isnan(values)
        return Readings(
            np.maximum(starts[kept] - step // 2, period[0]),
            np.minimum(starts[kept] + step // 2, period[1]),
            values[kept],
        )
    kept = (starts >= period[0]) & (ends <= period[1]) & ~np.isnan(values)
    return Readings(starts[kept], ends[kept], values[kept])


@kernel
def integrate(rows: Array, time: int, step: int, starts: Times, ends: Times, integrals: Array) -> None:
    """Add to each reading's integral the part of ``rows`` that lies in it."""
    for reading in range(len(starts)):
        first, last = max(starts[reading] - time, 0) // step, min(-((time - ends[reading]) // step), len(rows))
        for k in range(first, last):
            begin = time + k * step
            integrals[reading] += rows[k] * (min(ends[reading], begin + step) - max(starts[reading], begin))


def pairs_of(readings: Readings, integrals: Array, every: int, into_day: int) -> Pairs:
    """Readings whose middles lie in one window of ``every`` are averaged. Windows count from midnight."""
    lengths = (readings.ends - readings.starts).astype(float)
    if not len(lengths):
        return Pairs(readings.starts, lengths, lengths, lengths)
    middles = (readings.starts + readings.ends) // 2
    firsts = np.flatnonzero(np.diff((middles + into_day) // every, prepend=-1))
    weights, measured, simulated = (np.add.reduceat(x, firsts) for x in (lengths, readings.values * lengths, integrals))
    return Pairs(readings.starts[firsts], measured / weights, simulated / weights, weights)
