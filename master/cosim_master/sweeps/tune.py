"""Tuning: searches parameters for the best value of one criterion, by differential evolution (Storn and Price 1997)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, differential_evolution
from scipy.stats import qmc

from cosim import Array, InputError, RunError
from cosim.errors import suggest
from cosim_master.report.chart import Chart
from cosim_master.report.page import Page
from cosim_master.scenario.document import ScenarioSource
from cosim_master.scenario.planner import make_plan
from cosim_master.sweeps import output
from cosim_master.sweeps.analysis import values_of
from cosim_master.sweeps.campaign import Campaign, Setting, campaign
from cosim_master.sweeps.design import SEED, Factor, Point, parse_factor
from cosim_master.sweeps.job import Row
from cosim_master.sweeps.packing import make_job

_NEAR_BOUND = 0.02


class _Search:
    """Scores candidates by the criterion's mean over the seeds. One with a failed run is worse than any other."""

    def __init__(self, runs: Campaign, factors: list[Factor], criterion: str, sign: int, seeds: range) -> None:
        self.runs, self.factors, self.criterion, self.sign, self.seeds = runs, factors, criterion, sign, seeds
        self.rows: list[Row] = []
        self.tried: list[tuple[float, Point]] = []

    def outcomes(self, points: Sequence[Point]) -> tuple[list[Row], Array]:
        rows = self.runs.evaluate([point | {SEED: seed} for point in points for seed in self.seeds])
        return rows, values_of(rows, self.criterion).reshape(len(points), -1).mean(axis=1)

    def __call__(self, columns: Any) -> Any:
        points = [{f.key: f.at(number) for f, number in zip(self.factors, row, strict=True)} for row in columns.T]
        rows, means = self.outcomes(points)
        scores = np.where(np.isnan(means), np.inf, self.sign * means)
        self.rows += rows
        self.tried += zip(scores.tolist(), points, strict=True)
        return scores


def tune(
    source: ScenarioSource,
    settings: Mapping[str, Any],
    setting: Setting,
    *,
    vary: Sequence[str],
    criterion: str,
    maximize: bool = False,
    candidates: int = 100,
    seeds: int = 1,
) -> dict[str, Any]:
    """Search and write the folder. Returns its summary. The search is seeded, so an interrupted one replays."""
    plan = make_plan(source, settings)
    factors = [parse_factor(text, plan.resolved) for text in vary]
    if not factors or any(factor.values for factor in factors):
        raise InputError("tuning needs ranges", "Write --vary KEY=LOW..HIGH for each key.", place="--vary")
    size = min(max(8, 4 * len(factors)), candidates)
    generations, sign = candidates // size, -1 if maximize else 1
    definition, total = (factors, criterion, sign, candidates, seeds), (1 + generations * size) * seeds
    with campaign(make_job(source, settings, plan, factors, ()), plan, setting, definition, total) as runs:
        search = _Search(runs, factors, criterion, sign, range(plan.seed, plan.seed + seeds))
        [first, *_], [before] = search.outcomes([{}])
        if first.error:
            raise RunError(f"the scenario fails as it is: {first.error}")
        if criterion not in first.criteria:
            runs.path.unlink()  # Nothing worth continuing, so the mended command may use the folder.
            raise InputError(f"'{criterion}' is not a criterion", suggest(criterion, first.criteria))
        random, lows, highs = np.random.default_rng(plan.seed), [f.low for f in factors], [f.high for f in factors]
        with np.errstate(invalid="ignore"):
            differential_evolution(
                search,
                Bounds(lows, highs),
                init=qmc.scale(qmc.LatinHypercube(len(factors), rng=random).random(size), lows, highs),
                maxiter=generations - 1,
                tol=0,
                rng=random,
                polish=False,
                updating="deferred",
                vectorized=True,
            )
        score, best = min(search.tried, key=lambda entry: entry[0])
        if math.isinf(score):
            raise RunError(f"no candidate gave a value. {' '.join(output.failures(search.rows))}")
        summary = {
            "name": plan.name,
            "criterion": criterion,
            "unit": first.units[criterion],
            "before": float(before),
            "best": sign * score,
            "settings": best,
            "runs": len(search.rows),
            "warnings": [
                *output.failures(search.rows),
                *output.idle_factors(search.rows, factors),
                *_cautions(factors, best, score >= sign * before),
                *output.run_warnings(search.rows),
            ],
        }
        output.write_table(setting.folder, search.rows, [*factors, Factor(SEED)])
        _page(search, summary).write(setting.folder, summary)
    return summary


def _cautions(factors: list[Factor], best: Point, no_gain: bool) -> list[str]:
    shares = {f.key: (f.number(best[f.key]) - f.low) / (f.high - f.low) for f in factors}
    cautions = [
        f"the best {key} is at an end of its range, so a wider one may hold a better value"
        for key, share in shares.items()
        if min(share, 1 - share) < _NEAR_BOUND
    ]
    return cautions + ["no candidate is better than the scenario as it is"] * bool(no_gain)


def _page(search: _Search, summary: dict[str, Any]) -> Page:
    name, unit = summary["criterion"], summary["unit"]
    aim = f"The {'highest' if search.sign < 0 else 'lowest'} {name} in {summary['runs']} runs."
    page = Page(f"Tuning of {summary['name']}", aim)
    page.cards([(name, summary["before"], unit, "As the scenario is"), (name, summary["best"], unit, "Best found")])
    page.warnings(summary["warnings"]).table(("Parameter", "Best value"), summary["settings"].items())
    page.text("The best value fits this weather and these seeds. Try it on others before you rely on it.")
    scores = np.array([score for score, _ in search.tried])
    numbers, shown = np.arange(1, len(scores) + 1), np.where(np.isinf(scores), np.nan, scores)
    chart = Chart("Progress", x="Candidate", y=output.labelled(name, unit)).points(
        "Tried", numbers, search.sign * shown
    )
    page.heading("Search").chart(
        chart.line("Best so far", numbers, search.sign * np.fmin.accumulate(shown), steps=True)
    )
    output.scatter(page, search.rows, search.factors, name, unit)
    output.list_runs(page, search.rows, search.factors, {name: unit})
    return page
