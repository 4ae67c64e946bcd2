"""Broken lines that never fall."""

import numpy as np

from cosim import Array


def nearest(guess: Array, y: Array, xs: Array, ys: Array) -> Array:
    """The x nearest to ``guess`` at which the line through ``xs`` and ``ys`` is ``y``. Past its end it is level."""
    if not ys[-1]:
        return guess
    slack = 1e-9 * ys[-1]
    rising = ys + np.linspace(0.0, slack * 1e-3, len(ys))
    return np.asarray(np.clip(guess, np.interp(y - slack, rising, xs), np.interp(y + slack, rising, xs, right=np.inf)))
