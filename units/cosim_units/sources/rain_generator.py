"""Stochastic rain after Saagi et al. (2016): a dry/wet Markov chain, with a gamma intensity in each wet period."""

from cosim import DAY, Array
from cosim.kernels import inlined, kernel
from cosim.random import gamma, substream, uniform

DRY_TO_WET, WET_TO_WET, SHAPE, SCALE = range(4)
"""Columns of the monthly table. The scale is in mm/h."""


@inlined
def month_of(day: int) -> int:
    """The month (January is 0) of a day counted from 1970-01-01, by Hinnant's civil_from_days."""
    of_era = (day + 719468) % 146097
    year = (of_era - of_era // 1460 + of_era // 36524 - of_era // 146096) // 365
    from_march = of_era - (365 * year + year // 4 - year // 100)
    return ((5 * from_march + 2) // 153 + 2) % 12


@kernel
def generate(
    monthly: Array, key: int, period: int, start: int, time: int, step: int, wet: bool, intensity: Array
) -> bool:
    """Fill ``intensity`` with the mean rain (mm/h) of steps from ``time``, and return whether the chain ends wet.

    ``wet`` is the chain's state just before ``time``. Times are ns, and ``start`` is the calendar time of t = 0.
    """
    chain, amounts = substream(key, 1), substream(key, 2)
    drawn, rate = -1, 0.0
    for row in range(len(intensity)):
        end, mean = time + step, 0.0
        while time < end:
            index = time // period
            if index != drawn:
                month = monthly[month_of(start // DAY + (start % DAY + index * period) // DAY)]
                if time == index * period:
                    wet = uniform(chain, index) < month[WET_TO_WET if wet else DRY_TO_WET]
                rate = month[SCALE] * gamma(amounts, index, month[SHAPE]) if wet else 0.0
                drawn = index
            reached = min(end, (index + 1) * period)
            mean += rate * ((reached - time) / step)
            time = reached
        intensity[row] = mean
    return wet


@kernel
def add_depth(depth: float, intensity: Array, hours: float) -> float:
    """``depth`` (mm) plus the rain of each step in turn, so that blocks do not change the rounding."""
    for rate in intensity:
        depth += rate * hours
    return depth
