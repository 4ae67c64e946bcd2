"""From a step response to a controller: the two-point fit, and the rule of Cohen and Coon. Times are in days."""

from typing import NamedTuple

import numpy as np

from cosim import Array

LEAST_DEAD_TIME = 0.1
"""As a share of the time constant. Cohen and Coon's gain grows without bound as the dead time goes to zero."""


class Fit(NamedTuple):
    """A first-order model with dead time, and the times to 28.3 % and 63.2 % of the change that it came from."""

    gain: float
    time_constant: float
    dead_time: float
    t28: float
    t63: float


class Tuning(NamedTuple):
    """u = gain (e + integral of e / integral_time + derivative_time de/dt). A time of 0 leaves its term out."""

    gain: float
    integral_time: float = 0.0
    derivative_time: float = 0.0


def first_reaches(days: Array, share: Array, level: float) -> float:
    """When ``share`` first gets to ``level``, interpolated; NaN if it never does."""
    reached = np.flatnonzero(share >= level)
    if not len(reached):
        return float("nan")
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return float(np.interp(level, share[around], days[around]))


def fit_step(days: Array, response: Array, step: float) -> Fit:
    """``response`` follows a step in the input at day 0, and has settled by its end."""
    change = float(response[-1] - response[0])
    t28, t63 = (first_reaches(days, (response - response[0]) / change, level) for level in (0.283, 0.632))
    time_constant = 1.5 * (t63 - t28)
    return Fit(change / step, time_constant, t63 - time_constant, t28, t63)


def cohen_coon(kind: str, gain: float, time_constant: float, dead_time: float) -> Tuning:
    """For a P, PI or PID controller. The dead time must be positive."""
    a = dead_time / time_constant
    if kind == "P":
        return Tuning((1 + a / 3) / (gain * a))
    if kind == "PI":
        return Tuning((0.9 + a / 12) / (gain * a), dead_time * (30 + 3 * a) / (9 + 20 * a))
    return Tuning((4 / 3 + a / 4) / (gain * a), dead_time * (32 + 6 * a) / (13 + 8 * a), 4 * dead_time / (11 + 2 * a))
