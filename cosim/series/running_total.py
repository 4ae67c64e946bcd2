"""Running totals, of rain or from a flow meter: telling one from depths, and taking it apart."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.arrays import Array

JITTER_MM = 1.0
"""A step back of up to this is jitter, unless it goes to zero."""
EMPTIED_MM = 5.0
"""A step back of more than this is a reset even if it leaves over half, as when a weighing gauge is emptied."""
HIGH_MM = 50.0
"""Values that never drop below this, and hardly fall, are no depths of single rows."""


def likeness(values: Array) -> Literal["clear", "possible", "none"]:
    """How much a column looks like a running total: it keeps rising, and seldom falls far."""
    valid = values[~np.isnan(values)]
    before, change = valid[:-1][valid[:-1] > 0], np.diff(valid)[valid[:-1] > 0]
    rises, falls = int((change > 0).sum()), int((change < -0.1 * before).sum())
    # Smooth rain also falls in small steps, but as far as it rose. Jitter leads nowhere.
    slipping = np.where(np.diff(valid) < -0.1 * valid[:-1], 0.0, np.diff(valid))
    if len(valid) >= 5 and valid.min() > HIGH_MM and not falls and _deepest_slip(np.append(0, slipping)) <= JITTER_MM:
        return "clear"
    if rises < 3 or rises <= falls or falls > 0.1 * len(before) or slipping.sum() < 2 * _deepest_slip(slipping):
        return "none"
    if len(before) >= 50 and rises >= 2 * falls and falls <= 0.05 * len(before):
        return "clear"
    return "possible" if len(before) >= 5 else "none"


def _deepest_slip(changes: Array) -> float:
    level = np.cumsum(changes)
    return float((np.maximum.accumulate(level) - level).max())


class Increments(NamedTuple):
    """What came between each two readings. The other fields are rows of the readings."""

    amounts: Array
    resets: list[int]
    steps_back: list[int]
    """Where the total fell, stayed well above zero, and went on from there."""
    ignored: NDArray[np.bool_]
    """Readings that dropped out or leapt up, and were soon back."""


def increments(totals: Array, jitter: float = JITTER_MM, emptied: float = EMPTIED_MM) -> Increments:
    """Take a total apart. It counts only above its highest reading since it last restarted, so jitter adds nothing."""
    totals, ignored = totals.copy(), np.zeros(len(totals), bool)
    resets: list[int] = []
    steps_back: list[int] = []
    falls = -np.diff(totals)
    for row in (np.flatnonzero((falls > jitter) | ((totals[1:] == 0) & (falls > 0.09 * jitter))) + 1).tolist():
        if ignored[row] or totals[row] >= totals[row - 1]:
            continue
        fall, halved = totals[row - 1] - totals[row], totals[row] < totals[row - 1] / 2
        # A dropout comes back in one jump. Rain, or a counter that has restarted, gets there by steps.
        back = np.flatnonzero(totals[row : row + 12] >= totals[row - 1] - jitter)
        jump = totals[row + back[0]] - totals[row + back[0] - 1] if len(back) else 0.0
        if jump > (emptied if fall > emptied else np.inf if halved else max(fall - jitter, jitter)):
            totals[row : row + back[0]], ignored[row : row + back[0]] = totals[row - 1], True
        elif first := _leap_before(totals, row, jitter, emptied):
            totals[first:row], ignored[first:row] = totals[first - 1], True
        else:
            (resets if halved else steps_back).append(row)
    restarts = sorted(resets + steps_back)
    amounts = np.concatenate(
        [np.diff(np.maximum.accumulate(part), prepend=part[0]) for part in np.split(totals, restarts)]
    )
    # A counter starts again from zero, so what it shows is new. An emptied bucket keeps a rest, which is not.
    amounts[resets] = np.where(totals[resets] <= max(amounts.max(), jitter), np.maximum(totals[resets], 0), 0.0)
    return Increments(amounts[1:], resets, steps_back, ignored)


def _leap_before(totals: Array, row: int, jitter: float, emptied: float) -> int | None:
    """Where the few readings begin that stood too high, if ``row`` is back at the level from before them."""
    for first in range(row - 1, max(row - 4, 0), -1):
        level, leap = totals[first - 1], totals[first] - totals[first - 1]
        if level <= totals[row] + jitter:
            undone = leap >= totals[row - 1] - totals[row] - jitter and totals[row] - level < leap / 2
            return first if undone and level > emptied else None
    return None
