"""Running totals of a river's quality. Times count rows, and the whole river comes after the last tank."""

from cosim import Array
from cosim.kernels import kernel

SIGN, LIMIT, DURATION, GAP, RULE = range(5)
"""Places in a rule. The sign is -1 where low values are bad. Values and limits are multiplied by it."""
EXCEEDING, EVENTS, STREAK, SINCE_EVENT, COUNTS = range(5)
"""Rows of the counts. After the whole river, one more column counts the rows in which all was well."""
HOUR_SUM, WORST, SUM, MEANS = range(4)
"""Rows of the means. The first two carry the sign."""


@kernel
def watch(values: Array, rule: Array, counts: Array) -> None:
    """Count the time beyond a limit, and the spells that last for the rule's duration in one tank.

    A spell that begins less than the gap after the last one continues it.
    """
    tanks = values.shape[1]
    sign, limit, duration = rule[SIGN], rule[LIMIT], rule[DURATION]
    for row in range(len(values)):
        beyond = 0
        for t in range(tanks):
            beyond += sign * values[row, t] > limit
        if not beyond and counts[STREAK, tanks] == 0.0:
            counts[SINCE_EVENT, tanks + 1] += 1.0  # The usual case: one clock for all.
            continue
        quiet, longest = counts[SINCE_EVENT, tanks + 1], 0.0
        counts[SINCE_EVENT, tanks + 1] = 0.0
        for t in range(tanks + 1):
            streak = longest
            if t < tanks:
                streak = counts[STREAK, t] + 1.0 if sign * values[row, t] > limit else 0.0
                longest = max(longest, streak)
            counts[STREAK, t] = streak
            counts[EXCEEDING, t] += streak > 0.0
            counts[SINCE_EVENT, t] += quiet + 1.0
            if streak >= duration:
                if counts[EVENTS, t] == 0.0 or counts[SINCE_EVENT, t] - duration >= rule[GAP]:
                    counts[EVENTS, t] += 1.0
                counts[SINCE_EVENT, t] = 0.0


@kernel
def hourly(values: Array, sign: float, into_hour: int, step: int, hour: int, covered: int, means: Array) -> None:
    """Keep each tank's worst mean over a whole clock hour. Times are in ns; ``covered`` is the time already seen."""
    for row in range(len(values)):
        for t in range(values.shape[1]):
            means[SUM, t] += values[row, t]
        left = step
        while left:
            part = min(left, hour - into_hour)
            share = sign * part / hour
            for t in range(values.shape[1]):
                means[HOUR_SUM, t] += share * values[row, t]
            left, into_hour, covered = left - part, into_hour + part, covered + part
            if into_hour == hour:
                for t in range(values.shape[1]):
                    if covered >= hour:
                        means[WORST, t] = max(means[WORST, t], means[HOUR_SUM, t])
                    means[HOUR_SUM, t] = 0.0
                into_hour = 0
