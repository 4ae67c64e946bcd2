import math
import random

import numpy as np
import pytest

from cosim import HOUR, Input, Output, RunError, StepUnit
from cosim_master import run
from cosim_master.running.attempt import Attempt
from fmu_kit import make_fmu
from rollout_cases import SENSOR, estimating, link, system


def quick(scenario, *out, **options):
    return run(scenario, *out, **{"workers": 0, "report": False} | options)


def test_it_beats_its_rule_and_every_constant_setting():
    results, fixed = quick(system()), []
    for limit in system()["units"]["mpc"]["handles"]["limit"]:
        settings = {"rule.otherwise": limit, "rule.cases.1.then": limit, "mpc.forecast": False}
        fixed.append(quick(system(), set=settings).criteria["mpc"]["cost"])
    rule = quick(system(forecast=False)).criteria["mpc"]["cost"]
    assert results.criteria["mpc"]["cost"] < min(rule, *fixed)
    plans = results.table("plans").dropna()
    assert plans["predicted_cost"].to_numpy() == pytest.approx(plans["actual_cost"].to_numpy(), rel=1e-9)
    assert plans["reason"].str.contains(r"saves .* on spill.*spill is .* m3/d instead of").any()


class Lag(StepUnit):
    """dy/dt = (u - y) / 2 h, exactly."""

    inputs = {"u": Input(default=0.0)}
    outputs = {"y": Output(timing="after")}

    def initialize(self):
        self.y = 0.0

    def step(self, time, u):
        if u == 13:
            raise ValueError("unlucky")
        self.y = u + (self.y - u) * math.exp(-self.context.step / (2 * HOUR))
        return {"y": self.y}


def tracking(lag, choices=tuple(range(10)), **keys):
    mpc = {"type": "rollouts", "model": ["lag"], "handles": {"u": list(choices)}, "cost": {"miss": "(y - 3)^2"}}
    mpc |= {"horizon": "2 h", "hold": "2 h", "period": "1 h", "rounds": 10} | keys
    links = [{"from": "mpc.command.u", "to": "lag.u"}, {"from": "lag.y", "to": "mpc.y"}]
    return {"run": {"duration": "8 h", "step": "15 min"}, "units": {"lag": lag, "mpc": mpc}, "links": links}


def best_settings():
    """By trying every choice on the exact solution."""
    y, decay, chosen = 0.0, np.exp(-np.arange(1, 9) / 8), []
    for _ in range(8):
        chosen.append(min(range(10), key=lambda u: ((u + (y - u) * decay - 3) ** 2).sum()))
        y = chosen[-1] + (y - chosen[-1]) * decay[3]
    return chosen


def sent(results):
    return results.series()["mpc.command.u"].dropna()[::4].tolist()


def test_it_finds_the_exact_optimum_with_a_users_own_unit():
    assert sent(quick(tracking({"type": Lag}))) == best_settings()
    assert len(set(best_settings())) > 2


def test_an_fmu_can_be_in_the_model(tmp_path):
    step = "y = u + (y - u) * exp(-h / 7200.0)"
    fmu = make_fmu(tmp_path / "lag.fmu", {"u": ("i", 0), "y": ("x", 0)}, step=step, depends={})
    results = quick(tracking({"type": "fmu", "file": fmu}))
    assert sent(results) == best_settings()
    assert results.criteria["mpc"]["y.error"] < 1e-12


def test_a_candidate_on_which_the_model_fails_is_passed_over_aloud():
    results = quick(tracking({"type": Lag}, choices=(0, 4, 13)))
    assert 13 not in sent(results) and 4 in sent(results)
    assert "passed over" in results.warnings[0] and results.events["text"].str.contains("lag failed.*unlucky").any()


@pytest.mark.parametrize("seed", range(6))
def test_an_exact_model_predicts_what_happens_whatever_its_links(seed):
    draw, scenario = random.Random(seed), system()
    scenario["run"]["duration"] = "1 d"
    for to in ("town.rain", "sewer.in", "tank.in", "rule.level", "tank.limit", "mpc.outflow", "mpc.rule.limit"):
        link(scenario, to)["delay"] = f"{draw.choice([0, 7, 20, 95])} min"
    for name in ("town", "sewer"):
        scenario["units"][name]["step"] = draw.choice(["1 min", "5 min", "30 min"])
    link(scenario, "rule.level")["sensor"] = SENSOR
    scenario["events"] = [{"at": "9.5 h", "set": {"tank.valve": 0.3}}]
    found = quick(scenario).criteria["mpc"]
    assert found["overruled"] > 0 and found["fallbacks"] == 0
    assert max(found["outflow.error"], found["spill.error"]) < 1e-7


def test_the_model_may_differ_and_knows_no_fault():
    coarse = quick(system(differences={"town.step": "15 min", "s*": {"step": "15 min"}})).criteria["mpc"]
    wrong = quick(system(differences={"town.area": "30 ha"})).criteria["mpc"]
    assert 0 < coarse["outflow.error"] < wrong["outflow.error"] and coarse["cost"] < wrong["cost"]
    scenario = system() | {"events": [{"at": "8.5 h", "fault": {"tank.limit": {"kind": "gain", "value": 0.2}}}]}
    assert quick(scenario).criteria["mpc"]["outflow.error"] > 1000


@pytest.mark.parametrize("make", [system, lambda: estimating(0.7, measured_factors=[1.4])])
def test_results_depend_on_no_placement_block_or_resume(make, tmp_path, monkeypatch):
    scenario = make()
    scenario["run"]["duration"] = "1 d"
    link(scenario, "tank.in")["delay"] = "40 min"
    link(scenario, "tank.limit")["delay"] = "20 min"
    whole = quick(scenario, tmp_path / "whole")
    apart = quick(scenario, workers=None, set={"town.worker": "a", "tank.worker": "a", "mpc.worker": "b"})
    assert quick(scenario, max_block=1).digest == apart.digest == whole.digest
    save, stops = Attempt._save, 0

    def save_and_stop(attempt, master):
        save(attempt, master)
        if master.time >= (stops + 1) * 3.3 * HOUR:
            raise KeyboardInterrupt

    monkeypatch.setattr(Attempt, "_save", save_and_stop)
    while True:
        try:
            resumed = quick(scenario, tmp_path / "cut", resume=True, set={"run.checkpoint": "1 ns"})
            break
        except KeyboardInterrupt:
            stops += 1
    assert stops > 1 and (resumed.digest, resumed.criteria) == (whole.digest, whole.criteria)
    assert resumed.table("plans").equals(whole.table("plans"))


def test_with_no_forecast_it_is_the_rule_to_the_bit_and_says_so():
    blind, plain = system(), system()
    blind["links"].pop()
    del plain["units"]["mpc"]
    plain["links"] = [*plain["links"][:4], {"from": "rule.out", "to": "tank.limit"}]
    blind["record"] = plain["record"] = {"signals": ["tank"]}
    results = quick(blind)
    assert results.digest == quick(plain).digest
    assert any("follows the rule throughout, since it has no forecast of rain.out" in one for one in results.warnings)
    assert results.criteria["mpc"]["fallbacks"] == 72


class Gappy(StepUnit):
    inputs = {"x": Input("mm/h")}
    outputs = {"y": Output("mm/h", may_be_missing=True)}

    def step(self, time, x):
        return {"y": math.nan if 20 * HOUR <= time < 21 * HOUR else x}


def test_it_falls_back_while_the_forecast_has_a_gap():
    scenario = system()
    scenario["units"]["service"] = {"type": Gappy}
    scenario["links"][-1]["from"] = "service.y"
    scenario["links"].append({"from": "rain.out", "to": "service.x"})
    results = quick(scenario)
    modes = results.series()["mpc.mode"].dropna().to_numpy()[::4]
    assert np.flatnonzero(modes == 2).tolist() == list(range(13, 21))
    log = results.events["text"].tolist()
    assert "it falls back on the rule: the forecast of rain.out has a gap" in log and "it plans again" in log
    assert any("fell back" in text for text in results.warnings)


def test_a_cost_that_is_not_finite_is_a_fault_and_no_plan():
    results = quick(system(cost={"odd": "log(spill / '1 m3/d') + outflow / '1 m3/d'"}))
    assert results.criteria["mpc"]["overruled"] == 0
    assert "the cost 'odd' is not a finite number" in results.table("plans")["reason"][0]


def test_readings_correct_a_model_that_runs_on_a_bad_gauge():
    alone, corrected = (quick(estimating(0.5, **keys)).criteria["mpc"] for keys in ({}, {"measured_factors": [0.5, 2]}))
    true = quick(estimating(1.0)).criteria["mpc"]
    assert true["level.error"] < 0.2 < alone["level.error"]  # The sensor's noise is 0.15 m.
    assert corrected["level.error"] < alone["level.error"] / 2


def test_a_shift_removes_an_offset():
    keys = {"state": "estimated", "corrections": {"y": {"error": 1, "shifts": "y", "fades": "1000 h"}}}
    scenario = tracking({"type": Lag}, **keys)
    scenario["links"][1]["sensor"] = {"bias": 2}
    results = quick(scenario, duration="1 d")
    assert results.series()["lag.y"].iloc[-1] == pytest.approx(1, abs=0.1)  # It believes the sensor, which reads 3.


def test_errors_in_the_forecast_cost_and_follow_the_seed():
    erring = system(forecast_error={"timing": "2 h", "depth": 0.5, "lasts": "6 h"})
    erring["units"]["town"]["population"] = 0
    exact = quick(erring, set={"mpc.forecast_error.timing": 0, "mpc.forecast_error.depth": 0}).criteria["mpc"]["cost"]
    costs = [quick(erring, seed=seed).criteria["mpc"]["cost"] for seed in (1, 1, 2)]
    assert costs[0] == costs[1] != costs[2] and min(costs) > exact


class Fragile(Lag):
    def get_state(self):
        if self.y > 1:
            raise RunError("broken")
        return super().get_state()


def test_a_unit_that_fails_as_it_is_copied_is_named():
    with pytest.raises(RunError, match="unit 'lag' failed.*broken"):
        quick(tracking({"type": Fragile}))


@pytest.mark.parametrize(("warmup", "period"), [("0 h", "1 h"), ("0 h", "3 h"), ("4.5 h", "3 h"), ("6 h", "3 h")])
def test_the_cost_is_the_integral_of_a_flow_that_moves_within_its_steps(warmup, period):
    scenario = system(cost={"volume": "outflow / '1 m3/d' + 0 * spill / '1 m3/d'"}, period=period)
    scenario["run"] |= {"duration": "14 h", "warmup": warmup}
    results = quick(scenario)
    flows = (
        results.series()["tank.out.flow"].dropna().to_numpy()
    )  # Of 5 min, and the controller's last 15 are not read.
    volume = flows[round(float(warmup[:-2]) * 12) : -3].sum() / 288
    assert results.criteria["mpc"]["cost"] == pytest.approx(volume, rel=1e-12)
