"""The search that tuning and calibration share: differential evolution (Storn and Price 1997) within ranges."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, differential_evolution
from scipy.stats import qmc

from cosim import Array
from cosim_master.sweeps.campaign import Campaign
from cosim_master.sweeps.design import Factor, Point
from cosim_master.sweeps.job import Row

NEAR_BOUND = 0.02
_UNMET = 1e100
"""Scores from here up belong to candidates that miss a constraint, so that any that meets all is better."""
_FINEST = 1e-4


class Candidate(NamedTuple):
    """They sort from the best to the worst."""

    excess: float
    """By how much it misses the constraints. Infinite if a run failed."""
    score: float
    number: int
    point: Point


Judge = Callable[[Point, Sequence[Row]], tuple[float, float]]
"""The excess and the score, the lower the better, of a point with these runs."""


def population(factors: Sequence[Factor], candidates: int) -> int:
    return min(max(8, 4 * len(factors)), candidates)


class Search:
    """Each candidate is run with each of ``cases``, such as seeds. It is seeded, so an interrupted one replays."""

    def __init__(self, runs: Campaign, factors: Sequence[Factor], cases: Sequence[Point], judge: Judge) -> None:
        self.runs, self.factors, self.cases, self.judge = runs, factors, cases, judge
        self.rows: list[Row] = []
        self.tried: list[Candidate] = []

    def point_at(self, shares: Sequence[float] | Array) -> Point:
        return {
            factor.key: factor.at(factor.at_share(share)) for factor, share in zip(self.factors, shares, strict=True)
        }

    def shares_of(self, point: Point) -> Array:
        return np.clip([factor.share_of(factor.number(point[factor.key])) for factor in self.factors], 0, 1)

    def rows_of(self, points: Sequence[Point]) -> list[list[Row]]:
        rows = self.runs.evaluate([point | case for point in points for case in self.cases])
        return [rows[first : first + len(self.cases)] for first in range(0, len(rows), len(self.cases))]

    def try_shares(self, shares: Array) -> list[Candidate]:
        points = [self.point_at(row) for row in shares]
        for point, rows in zip(points, self.rows_of(points), strict=True):
            excess, score = self.judge(point, rows)
            failed = math.isnan(score) or any(row.error for row in rows)
            self.rows += rows
            self.tried.append(Candidate(*((math.inf, math.inf) if failed else (excess, score)), len(self.tried), point))
        return self.tried[-len(points) :]

    def evolve(self, candidates: int, seed: int) -> None:
        def scores(columns: Any) -> Any:
            return np.array([_UNMET * (1 + c.excess) if c.excess else c.score for c in self.try_shares(columns.T)])

        size, random = population(self.factors, candidates), np.random.default_rng(seed)
        with np.errstate(invalid="ignore", over="ignore"):
            differential_evolution(
                scores,
                Bounds(np.zeros(len(self.factors)), np.ones(len(self.factors))),
                init=qmc.LatinHypercube(len(self.factors), rng=random).random(size),
                maxiter=candidates // size - 1,
                tol=0,
                rng=random,
                polish=False,
                updating="deferred",
                vectorized=True,
            )

    def narrow(self, candidates: int, downwards: bool) -> None:
        """For one key that is itself the aim: ever finer grids, just beyond the best value that meets all limits."""
        size = population(self.factors, candidates)
        grid = np.linspace(0, 1, size) if downwards else np.linspace(1, 0, size)
        met = [not candidate.excess for candidate in self.try_shares(grid[:, None])]
        while any(met) and not met[0] and len(self.tried) + size <= candidates and abs(grid[1] - grid[0]) > _FINEST:
            grid = np.linspace(grid[met.index(True) - 1], grid[met.index(True)], size + 2)
            met = [False, *(not candidate.excess for candidate in self.try_shares(grid[1:-1, None])), True]
