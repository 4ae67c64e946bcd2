"""Checks a sensor against a model's value, sample by sample."""

import math

import numpy as np

from cosim import Array
from cosim.kernels import kernel

CAUSES = ("missing", "out of range", "flat line", "far from the model")
MISSING, OUT_OF_RANGE, FLAT, DEVIATING = 1, 2, 3, 4
"""The codes of a fault, the most telling first. 0 is none."""
LIMIT, LOW, HIGH, TOLERANCE, FLAT_SAMPLES = range(5)
"""The settings."""
_COUNT, _AGE, _LOWEST, _HIGHEST, _MODEL_LOWEST, _MODEL_HIGHEST, _VOTES = range(7)
"""The state: samples seen, and the age and extremes of the present flat stretch. The last hour's verdicts follow."""
WINDOW = 60.0
"""Minutes."""
VOTE = 0.75
"""The share of the window that must be wrong: 9 of 12 samples at five minutes."""
DEVIATIONS = 3.0
FLAT_TIME = 180.0
FLAT_SHARE = 0.05
"""The tolerance of a flat line, in standard deviations: a pinned sensor still jitters."""


def robust_deviation(residuals: Array) -> float:
    """The standard deviation that the median absolute deviation implies."""
    return float(1.4826 * np.median(np.abs(residuals - np.median(residuals))))


def new_state(dt: float) -> Array:
    """The state before the first sample, for samples ``dt`` minutes apart."""
    return np.zeros(_VOTES + max(round(WINDOW / dt), 4))


def settings_for(deviation: float, low: float, high: float, dt: float) -> Array:
    """The settings for a model whose errors have this standard deviation."""
    return np.array([DEVIATIONS * deviation, low, high, FLAT_SHARE * deviation, max(FLAT_TIME / dt, 6)])


@kernel
def find_faults(settings: Array, state: Array, measured: Array, expected: Array, faults: Array) -> None:
    """Fill ``faults`` with the code that stands after each sample."""
    votes = state[_VOTES:]
    for k in range(len(measured)):
        value, model = measured[k], expected[k]
        verdict = 0
        if math.isnan(value):
            verdict = MISSING
        elif not settings[LOW] < value < settings[HIGH]:
            verdict = OUT_OF_RANGE
        elif abs(value - model) > settings[LIMIT]:
            verdict = DEVIATING
        votes[int(state[_COUNT]) % len(votes)] = verdict
        state[_COUNT] += 1

        spread = max(state[_HIGHEST], value) - min(state[_LOWEST], value)
        if verdict == MISSING or state[_AGE] == 0 or spread > settings[TOLERANCE]:
            state[_AGE] = 0
            state[_LOWEST] = state[_HIGHEST] = 0.0 if verdict == MISSING else value
            state[_MODEL_LOWEST] = state[_MODEL_HIGHEST] = model
        if verdict != MISSING:
            state[_AGE] += 1
            state[_LOWEST], state[_HIGHEST] = min(state[_LOWEST], value), max(state[_HIGHEST], value)
            state[_MODEL_LOWEST], state[_MODEL_HIGHEST] = (
                min(state[_MODEL_LOWEST], model),
                max(state[_MODEL_HIGHEST], model),
            )
        # A sensor may rest while the water does.
        moved = state[_MODEL_HIGHEST] - state[_MODEL_LOWEST] > 4 * settings[TOLERANCE]

        wrong = missing = outside = 0
        for vote in votes:
            wrong, missing, outside = wrong + (vote != 0), missing + (vote == MISSING), outside + (vote == OUT_OF_RANGE)
        alarm = wrong >= VOTE * len(votes)
        if alarm and 2 * (missing + outside) > wrong:
            faults[k] = MISSING if missing > outside else OUT_OF_RANGE
        elif state[_AGE] >= settings[FLAT_SAMPLES] and moved:
            faults[k] = FLAT
        else:
            faults[k] = DEVIATING if alarm else 0
