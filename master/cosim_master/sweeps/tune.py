"""Tuning: searches parameters for the best value of one criterion or key, within constraints."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cosim import InputError, RunError
from cosim.errors import placed_at, suggest
from cosim_master.plan.criterion_limit import Limit, parse_limit
from cosim_master.report.chart import Chart
from cosim_master.report.page import Page
from cosim_master.scenario.document import ScenarioSource
from cosim_master.scenario.planner import make_plan
from cosim_master.sweeps import output
from cosim_master.sweeps.analysis import values_of
from cosim_master.sweeps.campaign import BEST, Setting, campaign
from cosim_master.sweeps.design import SEED, Factor, Point, parse_factor
from cosim_master.sweeps.job import Row
from cosim_master.sweeps.packing import make_job, side_effects, write_scenario
from cosim_master.sweeps.search import NEAR_BOUND, Search, population


@dataclass
class _Aim:
    """Judges by means over the seeds. ``key`` is set if the aim is one of the keys that vary."""

    name: str
    sign: int
    key: Factor | None
    bounds: dict[Limit, float] = field(default_factory=dict)

    def __call__(self, point: Point, rows: Sequence[Row]) -> tuple[float, float]:
        excess = sum(limit.excess(_mean(rows, limit.criterion), bound) for limit, bound in self.bounds.items())
        value = self.key.number(point.get(self.name, "")) if self.key else _mean(rows, self.name)
        return excess, self.sign * value


def _mean(rows: Sequence[Row], criterion: str) -> float:
    return float(values_of(rows, criterion).mean())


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
    subject_to: Sequence[str] = (),
) -> dict[str, Any]:
    """Search and write the folder. Returns its summary."""
    plan = make_plan(source, settings)
    factors = [parse_factor(text, plan.resolved) for text in vary]
    if not factors or any(factor.values for factor in factors):
        raise InputError("tuning needs ranges", "Write --vary KEY=LOW..HIGH for each key.", place="--vary")
    with placed_at("--subject-to"):
        limits = list(map(parse_limit, subject_to))
    aim = _Aim(criterion, -1 if maximize else 1, next((f for f in factors if f.key == criterion), None))
    definition = (factors, criterion, aim.sign, candidates, seeds, *limits)
    total = (1 + candidates - candidates % population(factors, candidates)) * seeds
    with campaign(make_job(source, settings, plan, factors, ()), plan, setting, definition, total) as runs:
        search = Search(runs, factors, [{SEED: seed} for seed in range(plan.seed, plan.seed + seeds)], aim)
        [as_it_is] = search.rows_of([{}])
        if (first := as_it_is[0]).error:
            raise RunError(f"the scenario fails as it is: {first.error}")
        try:
            if not aim.key and criterion not in first.criteria:
                raise InputError(f"'{criterion}' is not a criterion", suggest(criterion, first.criteria))
            with placed_at("--subject-to"):
                aim.bounds = {limit: limit.bound_in(first.units) for limit in limits}
        except InputError:
            runs.path.unlink()  # Nothing worth continuing, so the mended command may use the folder.
            raise
        if aim.key and len(factors) == 1:
            search.narrow(candidates, downwards=not maximize)
        else:
            search.evolve(candidates, plan.seed)
        if math.isinf((best := min(search.tried)).score):
            raise RunError(f"no candidate gave a value. {' '.join(output.failures(search.rows))}")
        before = aim.key.present(plan) if aim.key else _mean(as_it_is, criterion)
        [of_best], no_gain = search.rows_of([best.point]), not aim({}, as_it_is)[0] and best.score >= aim.sign * before
        summary = {
            "name": plan.name,
            "criterion": criterion,
            "unit": (aim.key.unit or "1") if aim.key else first.units[criterion],
            "before": before,
            "best": aim.sign * best.score,
            "settings": best.point,
            "constraints": [
                {
                    "constraint": str(limit),
                    "before": _mean(as_it_is, limit.criterion),
                    "best": (value := _mean(of_best, limit.criterion)),
                    "met": not limit.excess(value, bound),
                }
                for limit, bound in aim.bounds.items()
            ],
            "runs": len(search.rows),
            "warnings": [
                *output.failures(search.rows),
                *output.idle_factors(search.rows, factors),
                *side_effects(source, settings, factors),
                *_cautions(factors, best.point, no_gain),
                *output.run_warnings(search.rows),
            ],
        }
        output.write_table(setting.folder, search.rows, [*factors, Factor(SEED)])
        if best.excess:
            summary |= {"status": "failed", "error": _unmet(summary, len(search.tried))}
        else:
            write_scenario(
                setting.folder / BEST, make_plan(source, {**settings, **best.point}), _aim_in_words(aim, summary)
            )
        _page(search, aim, summary).write(setting.folder, summary)
    if best.excess:
        mend = f"Widen a range, vary another key, or ease the constraint. The runs are in {setting.folder}."
        raise InputError(str(summary["error"]), mend, place="--subject-to")
    return summary


def _unmet(summary: dict[str, Any], tried: int) -> str:
    missed = [entry for entry in summary["constraints"] if not entry["met"]]
    nearest = ", ".join(f"{key} = {value}" for key, value in summary["settings"].items())
    wanted, values = " and ".join(entry["constraint"] for entry in missed), (f"{entry['best']:.4g}" for entry in missed)
    return f"none of {tried} candidates meets {wanted}. The nearest, {nearest}, gives {' and '.join(values)}"


def _cautions(factors: list[Factor], best: Point, no_gain: bool) -> list[str]:
    shares = {f.key: f.share_of(f.number(best[f.key])) for f in factors}
    cautions = [
        f"the best {key} is at an end of its range, so a wider one may hold a better value"
        for key, share in shares.items()
        if min(share, 1 - share) < NEAR_BOUND
    ]
    return cautions + ["no candidate is better than the scenario as it is"] * bool(no_gain)


def _aim_in_words(aim: _Aim, summary: dict[str, Any]) -> str:
    within = f", with {' and '.join(map(str, aim.bounds))}" if aim.bounds else ""
    return f"The {'highest' if aim.sign < 0 else 'lowest'} {aim.name} in {summary['runs']} runs{within}."


def _page(search: Search, aim: _Aim, summary: dict[str, Any]) -> Page:
    name, unit, factors = aim.name, summary["unit"], list(search.factors)
    page = Page(f"Tuning of {summary['name']}", _aim_in_words(aim, summary))
    found = "The nearest, which is not good enough" if "error" in summary else "Best found"
    page.cards([(name, summary["before"], unit, "As the scenario is"), (name, summary["best"], unit, found)])
    page.warnings([*filter(None, [summary.get("error")]), *summary["warnings"]])
    page.table(("Parameter", "Best value"), summary["settings"].items())
    if aim.bounds:
        rows = [
            (c["constraint"], c["before"], c["best"], "met" if c["met"] else "not met") for c in summary["constraints"]
        ]
        page.table(("Constraint", "As the scenario is", "With these values", ""), rows)
    page.text("The best value fits this weather and these seeds. Try it on others before you rely on it.")
    scores, excesses = np.array([(candidate.score, candidate.excess) for candidate in search.tried]).T
    numbers, shown = np.arange(1, len(scores) + 1), np.where(excesses > 0, np.nan, scores)
    chart = Chart("Progress", x="Candidate", y=output.labelled(name, unit)).points("Tried", numbers, aim.sign * shown)
    if (unmet := (excesses > 0) & np.isfinite(scores)).any():
        chart.points("Misses a constraint", numbers[unmet], aim.sign * scores[unmet])
    page.heading("Search").chart(chart.line("Best so far", numbers, aim.sign * np.fmin.accumulate(shown), steps=True))
    units = output.criteria_units(search.rows)
    criteria = {key: units[key] for key in [name] * (not aim.key) + [limit.criterion for limit in aim.bounds]}
    for criterion, its_unit in criteria.items():
        output.scatter(page, search.rows, factors, criterion, its_unit)
    output.list_runs(page, search.rows, factors, criteria)
    return page
