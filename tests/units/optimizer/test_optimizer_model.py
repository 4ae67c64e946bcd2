"""The optimizer's model and program, against the real units, SciPy and hand calculations."""

import math
import random
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize

from cosim import HOUR, MINUTE, InputError
from cosim.context import Forecast
from cosim.loading import load_parameters
from cosim.testing import Rig
from cosim_master.scenario.planner import make_plan
from cosim_units.optimizer.elements import cascade_response
from cosim_units.optimizer.forecasts import Source
from cosim_units.optimizer.layout import build_model
from cosim_units.optimizer.parameters import OptimizerParameters
from cosim_units.sewer.sewer import Sewer
from optimizer_cases import links, plants, quiet, steady, tanks
from support import need_module

need_module("cvxpy", "optimizer")

from cosim_units.optimizer.planning import Planner  # noqa: E402
from cosim_units.optimizer.program import Program  # noqa: E402


def model_of(scenario):
    node = make_plan(scenario).nodes["optimizer"]
    return build_model(load_parameters(OptimizerParameters, node.parameters), node.context)


@pytest.mark.parametrize(("reservoirs", "minutes"), [(1, 40), (5, 6), (17, 6), (2, 1)])
def test_a_cascade_responds_as_the_sewer_does(reservoirs, minutes):
    rig = Rig(Sewer, {"reservoirs": reservoirs, "time_constant": f"{minutes} min"}, step="15 min")
    response = cascade_response(reservoirs, minutes / 15)
    pulse = np.zeros((len(response), 7))
    pulse[0] = 1
    assert response == pytest.approx(rig.advance(len(pulse), {"in": pulse})["out"][:, 0], abs=1e-4)


def test_the_passes_reach_the_optimum_that_scipy_finds():
    model = model_of(plants(horizon="6 h"))
    flow = 2 + np.sin(np.arange(6))
    planner = Planner(
        model, model.initial_states(), {"sewage.out": np.outer([1, 200, 30, 0, 0], flow * 1e5 / model.frame.flow_unit)}
    )
    start = planner.assess(model.fixed_plan())
    ours = planner.improve(Program(model, ["BOD5", "NH4"]), start, passes=30).best
    theirs = minimize(
        lambda x: planner.assess({"east": x}).cost / start.cost,
        np.full(6, 0.3),
        method="SLSQP",
        bounds=[(0, 1)] * 6,
        tol=1e-10,
    )
    assert theirs.fun < 0.95
    assert ours.cost / start.cost == pytest.approx(theirs.fun, rel=1e-3)


def test_two_tanks_spill_only_what_cannot_be_stored():
    """Six hours bring 10,000 m3 and the plant takes 2,500. Fixed, only the lower tank's 2,000 m3 fill."""
    fixed, optimized = (quiet(tanks(start=start)).criteria for start in ("1 d", "0 s"))
    assert fixed["overflow"]["volume"] == pytest.approx(10_000 - 2500 - 2000, rel=0.03)
    assert optimized["overflow"]["volume"] == pytest.approx(10_000 - 2500 - 2000 - 4000, abs=100)
    assert optimized["optimizer"]["plans"] < 70  # None once the upper tank is nearly empty.


def test_a_tank_is_drained_before_a_storm_that_lies_beyond_the_horizon():
    """The fixed pump would take three days over the first storm's 3,333 m3. Each storm alone fits in the tank."""
    scenario = tanks(horizon="30 min", handles={"upper": {"fixed": "1000 m3/d"}})
    scenario["units"]["rain"] |= {"values": ["10 mm/h", "0 mm/h"] * 2, "times": ["0 h", "2 h", "16 h", "18 h"]}
    results = quiet(scenario)
    assert results.series("upper.level").to_numpy()[15 * 60, 0] < 0.01
    assert results.criteria["overflow"]["volume"] < 1


def test_a_valve_can_be_set_without_a_local_loop():
    scenario = tanks()
    scenario["units"]["upper"] = {"type": "storage", "volume": 4000, "max_outflow": 100_000, "exponent": 2}
    scenario["links"][0]["to"] = "upper.valve"
    assert quiet(scenario).criteria["overflow"]["volume"] == pytest.approx(1500, abs=250)


def test_a_plant_known_by_its_limit():
    scenario = tanks()
    scenario["units"]["lower"] = {"type": "converter", "to": "asm1"}
    scenario["units"]["plant"] = {"type": "plant", "bypass_above": 25_000}
    scenario["units"].pop("overflow")
    scenario["links"] = [
        link for link in scenario["links"] if "overflow" not in link["to"] and "lower.l" not in link["from"]
    ]
    scenario["links"] += links("lower.out > plant.in")
    flows = quiet(scenario).series("upper.out.flow")
    assert flows.to_numpy()[:360].max() == pytest.approx(25_000, rel=0.01)


def test_soft_limits_and_lowest_flows():
    def last(**optimizer):
        return quiet(plants(**optimizer)).series("east.out.flow", "west.out.NH4").iloc[-8:].mean().tolist()

    flow, ammonium = last()
    assert last(limits={"NH4": 0.85 * ammonium})[1] == pytest.approx(0.85 * ammonium, rel=0.03)
    assert last(min_flows={"east": 1.3 * flow})[0] == pytest.approx(1.3 * flow, rel=0.01)
    assert last(model={"east": {"biomass": 200}})[0] < 0.8 * flow
    assert last(handles={"east": {"maximum": 0.2}})[0] == pytest.approx(0.2 * 200_000, rel=0.001)


def test_a_forecast_from_a_file(tmp_path):
    rows = [f"2024-07-{1 + hour // 24:02} {hour % 24:02}:00,{40_000 * (hour < 6)}" for hour in range(48)]
    (tmp_path / "flow.csv").write_text("\n".join(["time,flow (m3/d)", *rows]))
    scenario = tanks()
    scenario["units"]["file"] = {"type": "series", "file": str(tmp_path / "flow.csv"), "stamp": "start"}
    scenario["links"][1]["from"] = "file.out"
    assert quiet(scenario).criteria["overflow"] == pytest.approx(quiet(tanks()).criteria["overflow"], rel=1e-3)


def test_a_reading_from_outside_stands_for_the_signal_it_names():
    def spilled(level):
        scenario = tanks()
        scenario["units"]["gauge"] = {"type": "series", "constant": level}
        scenario["links"][-2] = {"from": "gauge.out", "to": "optimizer.reading.upper.level"}
        return quiet(scenario).series("optimizer.predicted_cost").to_numpy()[0, 0]

    assert spilled("500 cm") == pytest.approx(spilled("5 m"))
    # With the upper tank full, it expects 4,000 m3 more overflow, at 300 g/m3 and up to a fifth more for coming early.
    assert 1.0 < spilled("5 m") - spilled("0 m") < 1.5
    with pytest.raises(InputError, match=r"reading\.upper\.level: 'kg' cannot be converted"):
        spilled("5 kg")


def test_the_filter_sees_through_a_noisy_late_level():
    def spilled(**sensor):
        scenario = tanks()
        for link in scenario["links"]:
            link |= {"sensor": sensor} if link["from"].endswith(".level") else {}
        return quiet(scenario).criteria["overflow"]["volume"]

    assert spilled(noise="1 m", sampling="30 min", late=True) == pytest.approx(1500, abs=300)


@pytest.mark.parametrize("form", [None, Forecast(4, 30 * MINUTE)])
def test_the_dry_pattern_is_learnt_and_continues_a_short_forecast(form):
    def inflow(hours):
        return 2 + np.sin(2 * np.pi * (hours // 1) / 24) + 5 * (hours // 24 == 2)  # The third day is wet.

    source = Source(1, HOUR, 24, 6 * HOUR, form, 0)
    for hour in range(5 * 24 + 1):
        source.begin_step(inflow(hour + np.arange(4) / 2)[:, np.newaxis] if form else None, first=hour == 0)
        if hour:
            source.deviation += 0 if form else inflow(hour - 1) - source.expected(0, HOUR // 2)
            source.realised()
    assert source.predict()[0] == pytest.approx(inflow(120 + np.arange(24)), abs=0.15)


def random_network(draw):
    """Three stretches of any kind between a source and a plant, each with or without a handle."""
    scenario = {
        "run": {"duration": "8 h", "step": "1 min"},
        "links": links("optimizer.command.first > first.side_fraction"),
    }
    units = scenario["units"] = {
        "source": steady(30_000),
        "first": {"type": "splitter", "branches": {"side": {"fraction": 0.3}}},
        "last": {"type": "converter", "to": "monod"},
        "plant": {"type": "monod-plant", "volume": 6000},
        "optimizer": {"type": "optimizer", "step": "10 min", "horizon": "8 h", "weights": {"NH4": 1, "BOD5": 1}},
    }
    scenario["links"] += links("source.out > first.in", "first.side > last.in", "last.out > plant.in")
    scenario["links"].append({"from": "source.out", "to": "optimizer.forecast.source", "ahead": "8 h"})
    before = "first.out"
    for name in "abc":
        tank = {"type": "storage", "volume": draw.uniform(300, 3000), "max_outflow": draw.uniform(8000, 40_000)}
        tank |= {
            "min_level": draw.choice((0, 0.5)),
            "initial_level": draw.choice((0, 2)),
            "initial_concentrations": {"NH4": 9},
        }
        units[name], ports = draw.choice(
            [
                (tank | {"exponent": draw.choice((0.5, 1, 2, 3))}, ["limit"]),
                (tank, ["valve"]),
                (tank | {"outlet": "pump"}, ["pump"]),
                (tank | {"placement": "off-line", "throttle": draw.choice((12_000, 25_000))}, ["pump", "throttle"]),
                ({"type": "sewer", "reservoirs": 3, "time_constant": "15 min"}, []),
                ({"type": "bypass", "limit": 15_000}, ["limit"]),
                ({"type": "splitter", "branches": {"away": {"fraction": 0.2, "capacity": 3000}}}, ["away_fraction"]),
            ]
        )
        scenario["links"] += links(
            *(f"optimizer.command.{name}_{p} > {name}.{p}" for p in ports if draw.random() < 0.6)
        )
        pipe = (
            {"delay": f"{draw.randint(1, 70)} min", "initial": {"flow": 9000, "NH4": 20}} if draw.random() < 0.5 else {}
        )
        scenario["links"].append({"from": before, "to": f"{name}.in", **pipe})
        before = f"{name}.out"
    scenario["links"] += links(f"{before} > last.in")
    return scenario


@pytest.mark.parametrize("seed", range(12))
def test_any_network(seed):
    """The model follows the real units, the program agrees with the model at its nominal, and planning gains."""
    scenario = random_network(random.Random(seed))
    model = model_of(scenario)
    scenario["units"]["optimizer"]["start"] = "1 d"
    real = quiet(scenario).series("plant.out.flow", "plant.out.NH4").to_numpy()
    row = np.array([1, 90, 300, 25, 0, 0]) * 30_000 / model.frame.flow_unit
    planner = Planner(model, model.initial_states(), {"source.out": np.outer(row, np.ones(48))})
    start = planner.assess(model.fixed_plan())
    flow, _, ammonium = start.traces["plant"]["out"][:3].mean(axis=1) * model.frame.flow_unit
    assert (flow, ammonium) == pytest.approx((real[:, 0].mean(), real.prod(axis=1).mean()), rel=0.03)
    program = Program(model, ["CODsol", "CODpart", "NH4"])
    best = planner.improve(program, start, passes=8).best
    assert best.cost < start.cost
    assert program.solve(best.traces, trust=1e5, iterations=200).cost == pytest.approx(best.cost, rel=0.01)


def test_a_plan_that_simulates_worse_is_never_taken():
    model = model_of(plants(horizon="6 h"))
    inflow = np.outer([1, 200, 30, 0, 0], np.full(6, 2e5 / model.frame.flow_unit))
    planner, program = Planner(model, model.initial_states(), {"sewage.out": inflow}), Program(model, ["BOD5", "NH4"])
    best = planner.improve(program, planner.assess(model.fixed_plan()), passes=30).best
    worst = planner.assess({"east": np.ones(6)})
    poor = program.solve(worst.traces, 1e9, 200, math.inf)  # Held close to the worst plan.
    outcome = planner.improve(SimpleNamespace(linearised=True, has_trust=True, solve=lambda *_: poor), best, passes=3)
    assert worst.cost > 1.1 * best.cost
    assert outcome.best is best and not outcome.improved
