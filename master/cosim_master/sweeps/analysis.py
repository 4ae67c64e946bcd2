"""What a sweep's rows say: percentiles, and which parameters matter."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from cosim import Array
from cosim_master.sweeps.design import Factor
from cosim_master.sweeps.job import Row

PERCENTILES = (5, 25, 50, 75, 95)


def values_of(rows: Sequence[Row], criterion: str) -> Array:
    """NaN where a run failed or has no such figure."""
    return np.array([row.criteria.get(criterion) for row in rows], dtype=np.float64)


def percentiles(values: Array) -> dict[str, float]:
    known = values[np.isfinite(values)]
    return {f"p{share}": float(np.percentile(known, share)) if len(known) else math.nan for share in PERCENTILES}


def influence(rows: Sequence[Row], factors: Sequence[Factor], criterion: str) -> dict[str, dict[str, float]]:
    """For each factor, greatest first: the ``share`` of the variance it explains alone, and its rank ``correlation``.

    The share is the correlation ratio, an estimate of the first-order Sobol index. A listed factor is grouped by its
    values. A sampled one is cut into about sqrt(n) bins, and what such bins would explain by chance is taken off.
    """
    values = values_of(rows, criterion)
    kept = [row for row, value in zip(rows, values, strict=True) if math.isfinite(value)]
    values = values[np.isfinite(values)]
    if len(values) < 2 or np.ptp(values) == 0:
        return {}
    found = {}
    for factor in factors:
        numbers = np.array([factor.number(row.point[factor.key]) for row in kept])
        if factor.values:
            groups = np.unique([repr(row.point[factor.key]) for row in kept], return_inverse=True)[1]
        else:
            bins = np.ceil(stats.rankdata(numbers) * math.isqrt(len(kept)) / len(kept))
            groups = np.unique(bins, return_inverse=True)[1]
        means = np.bincount(groups, values) / np.bincount(groups)
        unexplained = float(np.var(values - means[groups]) / np.var(values))
        if not factor.values:
            unexplained *= (len(kept) - 1) / (len(kept) - len(means))
        ordered = np.isfinite(numbers).all() and np.ptp(numbers) > 0 and factor.key != "run.seed"
        correlation = float(stats.spearmanr(numbers, values).statistic) if ordered else math.nan
        found[factor.key] = {"share": max(1 - unexplained, 0.0), "correlation": correlation}
    return dict(sorted(found.items(), key=lambda entry: -entry[1]["share"]))
