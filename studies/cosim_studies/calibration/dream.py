"""DREAM, the differential evolution adaptive Metropolis sampler (Vrugt et al. 2008, 2009), with uniform priors."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from cosim import Array

CONVERGED = 1.2
"""Gelman and Rubin's R should be below this."""
_CROSSOVERS = (1 / 3, 2 / 3, 1.0)
_MODE_JUMPS = 0.2
_ADAPT_EVERY = 10


@dataclasses.dataclass(frozen=True)
class Chains:
    """``points[generation, chain, parameter]``. The first half of the generations is burn-in."""

    points: Array
    log_likelihoods: Array
    acceptance: float

    @property
    def posterior(self) -> Array:
        """The kept points, one in each row."""
        return self.points[len(self.points) // 2 :].reshape(-1, self.points.shape[2])

    @property
    def best(self) -> Array:
        """The most likely of the kept points."""
        best: Array = self.posterior[np.argmax(self.log_likelihoods[len(self.points) // 2 :])]
        return best

    def convergence(self, generations: int | None = None) -> Array:
        """R for each parameter, over the latter half of the first ``generations``."""
        kept = self.points[:generations][len(self.points[:generations]) // 2 :]
        count, chains = kept.shape[:2]
        within, between = kept.var(axis=0, ddof=1).mean(axis=0), kept.mean(axis=0).var(axis=0, ddof=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.sqrt((count - 1) / count + (chains + 1) / chains * between / within))


def chain_count(parameters: int) -> int:
    """Twice the parameters, and enough for a jump by three pairs of other chains."""
    return max(2 * parameters, 7)


def sample(log_likelihood: Callable[[Array], float], ranges: Array, runs: int, seed: int, chains: int = 0) -> Chains:
    """Sample within ``ranges`` (a row of low and high for each parameter), with about ``runs`` evaluations."""
    return sample_together(lambda points: [log_likelihood(points[0])], ranges, runs, seed, chains, at_once=1)


def sample_together(
    log_likelihoods: Callable[[Array], Sequence[float]],
    ranges: Array,
    runs: int,
    seed: int,
    chains: int = 0,
    *,
    at_once: int,
    start: Array | None = None,
) -> Chains:
    """As ``sample``, judging ``at_once`` chains in one call. ``start`` has a first point for each chain."""
    random, (low, high) = np.random.default_rng(seed), ranges.T
    size, width = len(low), high - low
    chains = chains or chain_count(size)
    generations = runs // chains

    groups = [range(first, min(first + at_once, chains)) for first in range(0, chains, at_once)]

    def judge(points: Array) -> list[float]:
        return [-math.inf if math.isnan(value) else value for value in log_likelihoods(points)]

    points, scores = np.empty((generations, chains, size)), np.empty((generations, chains))
    points[0] = low + width * random.random((chains, size)) if start is None else start
    scores[0] = [value for group in groups for value in judge(points[0, group])]
    odds, tries, jumps, accepted = np.full(3, 1 / 3), np.zeros(3), np.zeros(3), 0
    for generation in range(1, generations):
        points[generation], scores[generation] = points[generation - 1], scores[generation - 1]
        now, score = points[generation], scores[generation]
        spread = np.maximum(now.std(axis=0), 1e-12 * width)
        crossovers = random.choice(3, chains, p=odds)
        for group in groups:
            moved = np.array([now[c] + _jump(now, c, _CROSSOVERS[crossovers[c]], width, random) for c in group])
            proposals = np.where((moved < low) | (moved > high), low + (moved - low) % width, moved)
            for chain, proposal, proposed in zip(group, proposals, judge(proposals), strict=True):
                tries[crossovers[chain]] += 1
                if proposed >= score[chain] or random.random() < math.exp(proposed - score[chain]):
                    jumps[crossovers[chain]] += (((proposal - now[chain]) / spread) ** 2).sum()
                    now[chain], score[chain] = proposal, proposed
                    accepted += 1
        if generation % _ADAPT_EVERY == 0 and generation < generations // 2:
            if jumps.all():
                odds = jumps / tries / (jumps / tries).sum()
            _recall_outliers(now, scores[: generation + 1])
    return Chains(points, scores, accepted / tries.sum())


def _jump(points: Array, chain: int, crossover: float, width: Array, random: np.random.Generator) -> Array:
    """A jump along the differences between other chains, in some of the dimensions."""
    chains, size = points.shape
    pairs = int(random.integers(1, 4))
    others = (chain + 1 + random.permutation(chains - 1)[: 2 * pairs]) % chains
    picked = np.less(random.random(size), crossover)
    if not picked.any():
        picked[random.integers(size)] = True
    rate = 1.0 if random.random() < _MODE_JUMPS else 2.38 / math.sqrt(2 * pairs * picked.sum())
    difference = points[others[:pairs]].sum(axis=0) - points[others[pairs:]].sum(axis=0)
    jump: Array = random.uniform(0.9, 1.1, size) * rate * difference + 1e-6 * width * random.standard_normal(size)
    return np.where(picked, jump, 0.0)


def _recall_outliers(points: Array, scores: Array) -> None:
    """Move chains that lag far behind to the best one."""
    means = np.maximum(scores[len(scores) // 2 :], -1e300).mean(axis=0)
    lower, upper = np.percentile(means, [25, 75])
    lagging, best = means < lower - 2 * (upper - lower), np.argmax(scores[-1])
    points[lagging], scores[-1, lagging] = points[best], scores[-1, best]
