"""Rain as a running total: telling one from depths, and taking it apart."""

from typing import Literal

import numpy as np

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


def increments(totals: Array) -> tuple[Array, int]:
    """The rain (mm) between each two readings (mm), and the number of resets.

    Rain counts only above the highest reading since the last reset, so jitter adds none.
    """
    totals = totals.copy()
    fall = -np.diff(totals)
    halved = totals[1:] < totals[:-1] / 2
    resets = []
    for row in (
        np.flatnonzero((fall > EMPTIED_MM) | (halved & ((fall > JITTER_MM) | (totals[1:] == 0) & (fall > 0.09)))) + 1
    ):
        # A reading that drops out, and is soon back where it was, is no reset.
        back = np.flatnonzero(totals[row : row + 12] >= totals[row - 1] - JITTER_MM)
        if fall[row - 1] > EMPTIED_MM and len(back) and totals[row + back[0]] - totals[row + back[0] - 1] > EMPTIED_MM:
            totals[row : row + back[0]] = totals[row - 1]
        else:
            resets.append(row)
    parts = [np.diff(np.maximum.accumulate(part), prepend=part[0]) for part in np.split(totals, resets)]
    rain = np.concatenate(parts)
    # A counter starts again from zero, so what it shows is rain. An emptied bucket keeps a rest, which is not.
    rain[resets] = np.where(totals[resets] <= max(rain.max(), JITTER_MM), np.maximum(totals[resets], 0), 0.0)
    return rain[1:], len(resets)
