"""Fits a scenario to its meters: a search over the ranges, then least squares from the best it found."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim import InputError, RunError
from cosim_master.scenario.document import ScenarioSource
from cosim_master.scenario.planner import make_plan
from cosim_master.sweeps import output
from cosim_master.sweeps.analysis import values_of
from cosim_master.sweeps.campaign import FITTED, Setting, campaign
from cosim_master.sweeps.design import Point
from cosim_master.sweeps.job import Row
from cosim_master.sweeps.packing import make_job, write_scenario
from cosim_master.sweeps.search import Search
from cosim_studies.calibration import dream
from cosim_studies.calibration.scenario import uncertainty
from cosim_studies.calibration.scenario.least_squares import Residuals
from cosim_studies.calibration.scenario.page import calibration_page
from cosim_studies.calibration.scenario.problem import FitProblem, job_settings, read_problem

CANDIDATES_PER_KEY = 100
POOR = 0.5
"""Moriasi et al. (2007) call an NSE up to this unsatisfactory."""


def calibrate(
    source: ScenarioSource,
    settings: Mapping[str, Any],
    setting: Setting,
    *,
    fit: str,
    check: str | None,
    candidates: int | None = None,
    dream_runs: int = 0,
) -> dict[str, Any]:
    """Fit and write the folder. Returns its summary."""
    problem = read_problem(source, settings, fit, check)
    plan, factors, meters, own = problem.plan, problem.factors, problem.meters, job_settings(settings, problem)
    candidates = candidates or CANDIDATES_PER_KEY * len(factors)
    job, definition = make_job(source, own, make_plan(source, own), factors, ()), (factors, meters, candidates)

    def misfit(_: Point, rows: Sequence[Row]) -> tuple[float, float]:
        return 0.0, float(np.mean([1 - values_of(rows, f"{meter}.NSE") for meter in meters]))

    with campaign(job, plan, setting, definition, candidates + dream_runs + 100 * len(factors)) as runs:
        search, periods = Search(runs, factors, [{}], misfit), problem.scoring | {"fit": Point()}
        before = dict(zip(periods, runs.with_tables(list(periods.values())), strict=True))
        _refuse_unscored(before, meters)
        start = search.shares_of(problem.start)
        search.evolve(candidates, plan.seed)
        search.try_shares(start[None])
        residuals = Residuals(search, meters, min(search.tried).point)
        # The engineer's own values often lie in the right valley when the search has not found it.
        search.try_shares(
            np.array([residuals.descend(at) for at in (search.shares_of(min(search.tried).point), start)])
        )
        shares = search.shares_of(best := min(search.tried).point)
        certainty = residuals.certainty(shares)
        bands = (
            uncertainty.sample_bands(search, meters, shares, certainty, periods, dream_runs, plan.seed)
            if dream_runs
            else None
        )
        after = dict(zip(periods, runs.with_tables([best | one for one in periods.values()]), strict=True))
        _refuse_unscored(after, meters)
        keys = uncertainty.findings(factors, shares, certainty, bands)
        summary = {
            "name": plan.name,
            "periods": problem.periods,
            "criteria": {period: _scores(row, problem) for period, row in after.items()},
            "criteria_before": {period: _scores(row, problem) for period, row in before.items()},
            "criteria_units": {
                period: {name: row.units[name] for name in _scores(row, problem)} for period, row in after.items()
            },
            "settings": best,
            "keys": {
                f.key: {"start": f.number(problem.start[f.key]), "value": f.number(best[f.key])} | keys[f.key]
                for f in factors
            },
            "undetermined": [key for key, found in keys.items() if not found["determined"]],
            "runs": len(runs.known) + runs.unlogged,
        }
        summary["warnings"] = [
            *problem.warnings,
            *_cautions(after, meters, bands),
            *(f"{key} is not determined: {found['why']}" for key, found in keys.items() if found["why"]),
            *output.failures(search.rows),
            *dict.fromkeys(text for row in list(after.values())[::-1] for text in row.warned),
        ]
        output.write_table(setting.folder, search.rows, factors)
        write_scenario(setting.folder / FITTED, make_plan(source, {**settings, **best}), f"Fitted on {fit}.")
        calibration_page(problem, summary, after, bands).write(setting.folder, summary)
    return summary


def _refuse_unscored(rows: Mapping[str, Row], meters: Sequence[str]) -> None:
    for period, row in rows.items():
        if row.error:
            raise RunError(f"the scenario fails in the {period}: {row.error}")
    for meter in meters:
        if math.isnan(values_of([rows["fit"]], f"{meter}.NSE")[0]):
            raise InputError(f"the readings of {meter} do not vary in this period", "Choose another.", place="--fit")


def _scores(row: Row, problem: FitProblem) -> dict[str, float | None]:
    return {
        name: value
        for name, value in row.criteria.items()
        if f"{name.partition('.')[0]}.period" in problem.scoring["fit"]
    }


def _cautions(rows: Mapping[str, Row], meters: Sequence[str], bands: uncertainty.Bands | None) -> list[str]:
    cautions = [
        f"{meter} has an NSE of only {score:.2f} in the {period}. Look at the chart for what the model lacks"
        for period, row in rows.items()
        for meter in meters
        if (score := values_of([row], f"{meter}.NSE")[0]) <= POOR
    ]
    if bands and not bands.convergence < dream.CONVERGED:
        cautions.append(
            f"DREAM has not converged (R = {bands.convergence:.2f}), so its bands are unsure. Give it more runs"
        )
    return cautions
