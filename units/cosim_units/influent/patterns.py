"""Dry-weather patterns: one value for each five minutes of the day."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim import DAY, MINUTE, Array

SLOT = 5 * MINUTE
SLOTS = DAY // SLOT
NEIGHBOURS = 6
"""Samples within 30 minutes either side are pooled."""


def slots_of(clock: NDArray[np.int64]) -> NDArray[np.int64]:
    """The slot of each local time (ns)."""
    return clock % DAY // SLOT


def spread(pattern: ArrayLike) -> Array:
    """One value, or means over equal parts of the day from midnight, as a value for each slot."""
    values = np.atleast_1d(np.asarray(pattern, np.float64))
    centres = (np.arange(len(values)) + 0.5) * (SLOTS / len(values))
    return np.asarray(np.interp(np.arange(SLOTS) + 0.5, centres, values, period=SLOTS))


def pooled(values: Array, slots: NDArray[np.int64], statistic: Callable[[Array], float]) -> Array:
    """The statistic of the valid samples in and around each slot; NaN where there are none."""
    valid = ~np.isnan(values)
    own = [values[valid & (slots == slot)] for slot in range(SLOTS)]
    pools = (
        np.concatenate([own[(slot + k) % SLOTS] for k in range(-NEIGHBOURS, NEIGHBOURS + 1)]) for slot in range(SLOTS)
    )
    return np.array([statistic(pool) if len(pool) else np.nan for pool in pools])
