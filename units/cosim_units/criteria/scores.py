"""How well simulated values agree with measured ones. A score that the values do not define is NaN."""

from typing import NamedTuple

import numpy as np

from cosim import Array


class Scores(NamedTuple):
    NSE: float
    """Nash and Sutcliffe (1970)."""
    KGE: float
    """Gupta et al. (2009)."""
    RMSE: float
    volume_error: float
    """In per cent of the measured sum."""


def scores(measured: Array, simulated: Array, weights: Array | None = None) -> Scores:
    share = np.full(len(measured), 1 / max(len(measured), 1)) if weights is None else weights / weights.sum()
    true_mean, mean = np.sum(share * measured), np.sum(share * simulated)
    true_variance, variance = np.sum(share * (measured - true_mean) ** 2), np.sum(share * (simulated - mean) ** 2)
    error = np.sum(share * (simulated - measured) ** 2) if len(measured) else np.nan
    with np.errstate(all="ignore"):
        true_variance = true_variance if len(measured) and np.ptp(measured) else np.float64("nan")
        correlation = np.sum(share * (measured - true_mean) * (simulated - mean)) / np.sqrt(true_variance * variance)
        bias = mean / true_mean - 1 if true_mean else np.nan
        distance = np.sqrt((correlation - 1) ** 2 + (np.sqrt(variance / true_variance) - 1) ** 2 + bias**2)
        return Scores(float(1 - error / true_variance), float(1 - distance), float(np.sqrt(error)), float(100 * bias))
