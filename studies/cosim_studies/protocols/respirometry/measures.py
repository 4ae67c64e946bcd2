"""How well a loop did. The paper names these measures; their exact definitions are the textbook ones."""

import math

import numpy as np

from cosim import Array
from cosim_studies.protocols.respirometry.tuning import first_reaches

BAND = 0.05
"""A response has settled once it stays this close to its target, as a share of the step."""


def errors(days: Array, rate: Array, setpoint: float | Array) -> dict[str, float]:
    """Integral errors, and the largest deviation."""
    error = rate - setpoint
    return {
        "IAE": float(np.trapezoid(np.abs(error), days)),
        "ISE": float(np.trapezoid(error**2, days)),
        "max_deviation": float(np.abs(error).max()),
    }


def transient(days: Array, rate: Array, start: float, setpoint: float) -> dict[str, float]:
    """Rise time (10 % to 90 %), settling time and decay ratio, from ``start``. NaN where it never gets there."""
    if math.isclose(start, setpoint):
        return dict.fromkeys(("rise_time", "settling_time", "decay_ratio"), math.nan)
    share = (rate - start) / (setpoint - start)
    outside = np.flatnonzero(np.abs(share - 1) > BAND)
    settled = outside[-1] + 1 if len(outside) else 0
    # One peak for each spell above the target, leaving out those too small to tell from rounding.
    spells = np.split(share - 1, np.flatnonzero(np.diff(share > 1)) + 1)
    peaks = [float(spell.max()) for spell in spells if spell.max() > 1e-3]
    return {
        "rise_time": first_reaches(days, share, 0.9) - first_reaches(days, share, 0.1),
        "settling_time": float(days[settled]) if settled < len(days) else math.nan,
        "decay_ratio": peaks[1] / peaks[0] if len(peaks) > 1 else 0.0,
    }


def overshoot(command: Array, start: float, final: float) -> float:
    """How far the input went past its final value, in percent of its change."""
    return float(100 * max(((command - final) / (final - start)).max(), 0.0)) if final != start else math.nan


def moving_mean(days: Array, values: Array, window: float) -> Array:
    """The mean over the last ``window`` days. Before the start the plant stood at its first value."""
    area = np.concatenate([[0.0], np.cumsum(np.diff(days) * (values[1:] + values[:-1]) / 2)])
    before_start = np.maximum(window - (days - days[0]), 0.0) * values[0]
    means: Array = (area - np.interp(days - window, days, area) + before_start) / window
    return means


def amplitude(days: Array, values: Array, period: float) -> float:
    """Of the sine with this period that fits best, beside a straight line."""
    angle = 2 * np.pi * days / period
    terms = np.column_stack([np.sin(angle), np.cos(angle), np.ones_like(days), days - days.mean()])
    sine, cosine, *_ = np.linalg.lstsq(terms, values)[0]
    return math.hypot(sine, cosine)
