"""How well the data determine each fitted number, and DREAM's bands."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim import Array
from cosim.state import decode_state
from cosim_master.sweeps.design import Factor, Point
from cosim_master.sweeps.search import NEAR_BOUND, Search
from cosim_studies.calibration import dream
from cosim_studies.calibration.scenario.least_squares import Certainty

LOOSE = 0.4
"""A number is not determined if its 95 % interval covers this share of its range."""
ALIKE = 0.9
BAND_RUNS = 100


@dataclasses.dataclass(frozen=True)
class Bands:
    intervals: Array
    """The 2.5th and 97.5th percentile of each key, as shares of its range."""
    convergence: float
    simulated: dict[str, dict[str, Array]]
    """For each period and meter, the same percentiles of the simulated values."""


def findings(factors: Sequence[Factor], shares: Array, certainty: Certainty, bands: Bands | None) -> dict[str, Any]:
    """For each key its 95 % interval, whether it is determined, and why not."""
    spread, found = np.sqrt(np.diag(certainty.covariance)), {}
    correlation = np.abs(certainty.covariance / np.outer(spread, spread))
    for at, factor in enumerate(factors):
        low, high = bands.intervals[:, at] if bands else shares[at] + 1.96 * spread[at] * np.array([-1, 1])
        partners = [
            other.key for other, r in zip(factors, correlation[at], strict=True) if other != factor and r > ALIKE
        ]
        why = ""
        if not certainty.has_effect[at]:
            why = "it has no effect on the meters near this value"
        elif high - low > LOOSE:
            why = (
                f"the data cannot tell it from {' and '.join(partners)}"
                if partners
                else "much of its range fits about as well"
            )
        elif min(shares[at], 1 - shares[at]) < NEAR_BOUND:
            why = "it lies at an end of its range, so the range sets it, not the data"
        interval = [factor.at_share(min(max(end, 0.0), 1.0)) for end in (low, high)]
        found[factor.key] = {"unit": factor.unit or "", "interval": interval, "determined": not why, "why": why}
    return found


def sample_bands(
    search: Search,
    meters: Sequence[str],
    shares: Array,
    certainty: Certainty,
    periods: dict[str, Point],
    runs: int,
    seed: int,
) -> Bands:
    """Each meter's errors are taken as normal, of unknown size, and worth as many values as at the best fit."""

    def log_likelihoods(points: Array) -> list[float]:
        found = []
        for [row] in search.rows_of([search.point_at(point) for point in points]):
            scores = [row.criteria.get(f"{meter}.NSE") for meter in meters]
            misfits = [math.nan if score is None else max(1 - score, 1e-300) for score in scores]
            found.append(-float(np.dot(certainty.independent, np.log(misfits))) / 2)
        return found

    random, count = np.random.default_rng(seed), dream.chain_count(len(shares))
    start = np.clip(random.multivariate_normal(shares, 2 * certainty.covariance, count), 0, 1)
    ranges = np.tile([0.0, 1.0], (len(shares), 1))
    chains = dream.sample_together(log_likelihoods, ranges, max(runs, 10 * count), seed, at_once=count, start=start)
    drawn = [search.point_at(point) for point in random.choice(chains.posterior, BAND_RUNS)]
    simulated = {}
    for period, settings in periods.items():
        tables = [
            decode_state(row.tables) for row in search.runs.with_tables([p | settings for p in drawn]) if row.tables
        ]
        simulated[period] = {
            meter: np.percentile([table[meter]["measured"]["simulated"] for table in tables], [2.5, 97.5], axis=0)
            for meter in meters
        }
    return Bands(np.percentile(chains.posterior, [2.5, 97.5], axis=0), float(chains.convergence().max()), simulated)
