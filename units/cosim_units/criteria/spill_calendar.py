"""An overflow by calendar year: the 12/24 count of England's Environment Agency, days with a spill, and totals.

Any discharge in the first 12 h is one spill, and each further block of 24 h with a discharge one more. A block without
one ends the sequence. A sequence runs on over the year's end, and a block counts in the year of its first discharge.
"""

import datetime

import numpy as np
from numpy.typing import NDArray

from cosim import DAY, FLOW, HOUR, Array
from cosim.kernels import kernel
from cosim.series.parsing.zones import nanoseconds

BLOCK_END, DAY_END, MARKS = range(3)
"""Places in the marks: where the last block and the last day that were counted end."""
LONG_AGO = -(2**62)
BLOCKS, DAYS, HOURS, AMOUNTS = range(4)
"""Columns of a year. From AMOUNTS on come the m3 and the grams."""


def year_edges(start: datetime.datetime, duration: int) -> NDArray[np.int64]:
    """Each 1 January from the last before the run to the first after it, in ns since ``start``."""
    first, edges = start.replace(tzinfo=None), list[int]()
    while not edges or edges[-1] < duration:
        edges.append(nanoseconds(datetime.datetime(first.year + len(edges), 1, 1)) - nanoseconds(first))
    return np.array(edges, dtype=np.int64)


@kernel
def tally_years(
    rows: Array,
    time: int,
    step: int,
    threshold: float,
    edges: NDArray[np.int64],
    marks: NDArray[np.int64],
    years: Array,
) -> None:
    """Add rows of flow and loads. A row that lasts past a year's end is divided."""
    year = 0
    for k in range(len(rows)):
        if rows[k, FLOW] == 0.0:
            continue
        start, end = time + k * step, time + (k + 1) * step
        while start < end and start < edges[-1]:
            while edges[year + 1] <= start:
                year += 1
            stop = min(end, edges[year + 1])
            for column in range(years.shape[1] - AMOUNTS):
                years[year, AMOUNTS + column] += rows[k, column] * ((stop - start) / DAY)
            if rows[k, FLOW] > threshold:
                years[year, HOURS] += (stop - start) / HOUR
                if start >= marks[BLOCK_END] + DAY:
                    marks[BLOCK_END] = start + 12 * HOUR
                    years[year, BLOCKS] += 1.0
                while stop > marks[BLOCK_END]:
                    marks[BLOCK_END] += DAY
                    years[year, BLOCKS] += 1.0
                marks[DAY_END] = max(marks[DAY_END], start - (start - edges[0]) % DAY)
                while stop > marks[DAY_END]:
                    marks[DAY_END] += DAY
                    years[year, DAYS] += 1.0
            start = stop
