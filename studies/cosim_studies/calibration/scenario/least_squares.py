"""The last stretch of a fit, by least squares, and what its slopes say about each number's certainty.

All is in shares of the keys' ranges. The residuals' squares add up to the mean over the meters of 1 - NSE.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from cosim import Array
from cosim.state import decode_state
from cosim_master.sweeps.design import Point
from cosim_master.sweeps.job import Row
from cosim_master.sweeps.search import Search

STEP = 2e-3
MOST_ITERATIONS = 40
_FAILED = 1e3
_LEAST_MISFIT = 1e-4
"""No meter is better than 1 % of its spread. Without this floor, data free of noise would seem to fix anything."""


class Certainty(NamedTuple):
    covariance: Array
    has_effect: list[bool]
    independent: list[float]
    """For each meter, how many independent values its residuals are worth to the key that they tell least of."""


class Residuals:
    def __init__(self, search: Search, meters: Sequence[str], best: Point) -> None:
        self.search, self.meters = search, meters
        [row] = search.runs.with_tables([best])
        tables = self._pairs(row)
        self.scales, self.ends = [], np.cumsum([len(table["time"]) for table in tables])
        for table in tables:
            weights = table["hours"] / table["hours"].sum()
            variance = weights @ (table["measured"] - weights @ table["measured"]) ** 2
            self.scales.append(np.sqrt(weights / variance / len(meters)))
        self.steps = [1 / (f.high - f.low) if f.whole else STEP for f in search.factors]

    def _pairs(self, row: Row) -> list[dict[str, Array]]:
        tables = decode_state(row.tables)
        return [tables[meter]["measured"] for meter in self.meters]

    def at(self, shares: Array) -> Array:
        """A row of residuals for each row of shares. A run that fails has NaN."""
        found = np.full((len(shares), self.ends[-1]), np.nan)
        for at, row in enumerate(self.search.runs.with_tables([self.search.point_at(one) for one in shares])):
            if not row.error:
                tables = self._pairs(row)
                parts = ((t["simulated"] - t["measured"]) * scale for t, scale in zip(tables, self.scales, strict=True))
                found[at] = np.concatenate(list(parts))
        return found

    def slopes(self, shares: Array) -> Array:
        """Central differences, one-sided at an end of a range."""
        above, below = (np.clip(shares + sign * np.diag(self.steps), 0, 1) for sign in (1, -1))
        upper, lower = np.split(self.at(np.vstack([above, below])), 2)
        return np.asarray(np.nan_to_num(upper - lower).T / np.diag(above - below))

    def descend(self, shares: Array) -> Array:
        """The nearest minimum. Whole numbers stay as they are."""
        free = np.array([not factor.whole for factor in self.search.factors])

        def filled(values: Array) -> Array:
            whole = shares.copy()
            whole[free] = values
            return whole

        def errors(values: Any) -> Any:
            return np.nan_to_num(self.at(filled(values)[None])[0], nan=_FAILED)

        def slopes(values: Any) -> Any:
            return self.slopes(filled(values))[:, free]

        if not free.any():
            return shares
        found = least_squares(
            errors,
            np.clip(shares[free], STEP, 1 - STEP),
            slopes,
            bounds=(0, 1),
            ftol=1e-5,
            xtol=1e-5,
            max_nfev=MOST_ITERATIONS,
        )
        return filled(found.x)

    def certainty(self, shares: Array) -> Certainty:
        """From the slopes, with the ranges as the prior. Errors that last count as fewer, by their autocorrelation."""
        slopes, information, independent = self.slopes(shares), 12 * np.eye(len(shares)), []
        parts = zip(np.split(self.at(shares[None])[0], self.ends[:-1]), np.split(slopes, self.ends[:-1]), strict=True)
        for errors, own in parts:
            misfit = max(float(errors @ errors), _LEAST_MISFIT / len(self.meters))
            memory = np.clip(errors[1:] @ errors[:-1] / misfit, 0, 0.999)
            count, noisier = max(len(errors) * (1 - memory) / (1 + memory), 2.0), _noisier(errors, own, misfit)
            independent.append(max(float(count / noisier.max()), 2.0))
            information += own.T @ own / np.sqrt(np.outer(noisier, noisier)) * (count / misfit)
        return Certainty(
            np.asarray(np.linalg.inv(information), float), [bool(own.any()) for own in slopes.T], independent
        )


def _noisier(errors: Array, slopes: Array, misfit: float) -> Array:
    """How many times the mean square each key's own residuals are: a storm's are far larger than a dry day's.

    Each is taken as if the fit had left it out (HC3, MacKinnon and White 1985).
    """
    leverage = np.einsum("ij,ji->i", slopes, np.linalg.pinv(slopes))
    squares, weights = (errors / (1 - np.minimum(leverage, 0.9))) ** 2, slopes**2
    return np.asarray(
        np.maximum(squares @ weights / np.maximum(weights.sum(axis=0), 1e-300) * len(errors) / misfit, 1.0)
    )
