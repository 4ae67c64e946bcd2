"""Bad input, faults while running, and results that repeat."""

import numpy as np
import pytest

from cosim import InputError
from cosim.testing import contract_breaches
from cosim_master import Simulation, check
from optimizer_cases import links, plants, quiet, rig_of, steady, tanks
from support import need_module

need_module("cvxpy", "optimizer")


def column(results, signal):
    return results.series(f"optimizer.{signal}").to_numpy().ravel().tolist()


def log(results):
    return [row[-1] for row in results.event_rows() if row[2] == "optimizer" and "See the event log" not in row[-1]]


def test_a_missing_reading_falls_back_on_the_last_plan_and_then_on_fixed_splits():
    dropout = {"at": "4 h", "lasts": "15 h", "fault": {"optimizer.reading.east": "dropout"}}
    results = quiet(plants() | {"events": [dropout]})
    status, split = column(results, "status"), column(results, "command.east")
    assert status[4:19] == [4] * 11 + [5] * 4 and set(status[:4] + status[19:]) <= {2, 3}
    assert min(split[4:10]) > 0.2 and split[15:19] == [0.1] * 4 and split[-1] > 0.2
    assert results.criteria["optimizer"]["missing"] == results.criteria["optimizer"]["fallbacks"] == 15
    assert [line for line in log(results) if "no value" in line or "ended" in line] == [
        "no value for reading.east: it follows its last plan",
        "no value for reading.east: it sends the fixed settings",
        "the fall-back has ended",
    ]


def test_a_missing_forecast_is_survived():
    rows = np.ones((6, 48, 1)) * [2e5, 4e7, 5e6, 0, 0, 3e6]
    rows[3:5, 7] = np.nan
    outputs = rig_of(plants()).advance(6, {"forecast.sewage": rows, "reading.east": 5})
    assert outputs["status"].tolist() == [2, 2, 2, 4, 4, 2] and outputs["command.east"].min() > 0.2


@pytest.mark.parametrize("value", [-1e3, 1e8, 1e300])
def test_an_absurd_reading_does_not_end_the_run(value):
    event = {"at": "4 h", "lasts": "1 h", "set": {"optimizer.reading.east": value}}
    results = quiet(plants() | {"events": [event]})
    split = column(results, "command.east")
    assert 0 <= min(split) <= max(split) <= 1 and split[-1] == pytest.approx(split[2], rel=0.2)


def test_a_failing_solver_leaves_the_fixed_splits():
    results = quiet(plants(iterations=2))
    assert results.criteria["optimizer"]["failures"] == 24 and set(column(results, "command.east")) == {0.1}
    assert log(results) == ["the solver failed (MaxIterations): it sends the fixed settings"]
    assert any("fall back" in warning for warning in results.warnings)


def test_a_deadline_counts_only_in_real_time():
    def criteria(deadline, **options):
        with Simulation(plants(deadline=deadline), step="1 h", workers=0, report=False, **options) as simulation:
            for _ in simulation:
                pass
        return simulation.results.criteria["optimizer"]

    assert criteria("1 us")["plans"] == criteria("1 min", realtime=1e6)["plans"] == 24
    late = criteria("1 us", realtime=1e6)
    assert (late["plans"], late["late"]) == (0, 24)


def test_the_digest_does_not_depend_on_placement_or_blocks():
    scenario = plants()
    scenario["units"]["optimizer"]["worker"] = "optimizer"
    assert len({quiet(scenario, **how).digest for how in ({}, {"max_block": 1}, {"workers": None})}) == 1


@pytest.mark.parametrize("case", [plants, tanks])
def test_the_contract(case):
    scenario = case()
    if case is tanks:  # So that it learns the pattern.
        scenario["links"][1] = {"from": "roof.out.flow", "to": "optimizer.reading.roof", "sensor": {"noise": 900}}
    draw = np.random.default_rng(1)
    if case is plants:
        rows = draw.uniform(0.5, 1.5, (16, 48, 1)) * [2e5, 4e7, 5e6, 0, 0, 3e6]
        rows[9:, :, 4] = 1e5  # Nitrate turns up, so the program is compiled anew.
        inputs = {"forecast.sewage": rows, "reading.east": draw.uniform(1, 20, (16, 4))}
    else:
        inputs = {f"reading.{name}": draw.uniform(1, 5, 16) for name in ("upper", "lower")}
        inputs["reading.roof"] = draw.uniform(2e4, 5e4, 16)
    assert contract_breaches(lambda: rig_of(scenario), 16, inputs) == []


OWN_UNIT = """
from cosim import StepUnit, water_input, water_output
class Pond(StepUnit):
    inputs, outputs = {"in": water_input("monod")}, {"out": water_output("monod", outlet=True)}
    def step(self, time, **inputs):
        return {"out": inputs["in"]}
"""


def test_a_unit_it_cannot_model_is_refused_until_it_is_told_what_it_is(tmp_path):
    (tmp_path / "pond.py").write_text(OWN_UNIT)
    scenario = plants()
    scenario["units"]["west"] = {"type": f"{tmp_path / 'pond.py'}:Pond"}
    with pytest.raises(InputError, match=r"cannot model west.*model\.west\.kind"):
        check(scenario)
    results = quiet(scenario, set={"optimizer.model.west": {"kind": "plant", "limit": 150_000}})
    assert column(results, "command.east")[-1] == pytest.approx(0.25, abs=0.005)


@pytest.mark.parametrize(
    ("optimizer", "added", "message"),
    [
        ({"weights": {"NH4": -1}}, [], r"optimizer\.weights\.NH4"),
        ({"weights": {"BOD": 1}}, [], r"weights\.BOD.*Did you mean 'BOD5'"),
        ({"prices": {"overflow": -1}}, [], r"prices\.overflow"),
        ({"weights": {}, "prices": {"overflow": 0}}, [], "nothing to minimise"),
        ({"handles": {"eats": {}}}, [], r"handles\.eats: this handle has no actuator"),
        ({"handles": {"east": {"maximum": 2}}}, [], r"handles\.east\.maximum.*between 0 and 1"),
        ({"handles": {"east": {"fixed": "3 m"}}}, [], r"handles\.east\.fixed.*cannot be converted"),
        ({}, ["optimizer.command.sky > field.rain"], r"handle 'sky' has no actuator: it cannot set field\.rain"),
        ({}, ["optimizer.y1 > town.rain"], r"Call a handle command\.y1"),
        ({}, ["west.concentrations > optimizer.west"], r"Call it reading\.west"),
        ({}, ["split.out.flow > optimizer.reading.q"], r"no place for a reading of split\.out\.flow"),
        ({"model": {"wets": {}}}, [], "Did you mean 'west'"),
        ({"model": {"west": {"limit": 5}}}, [], "the model of west has no limit"),
        ({"model": {"split": {"delays": {"north": "1 h"}}}}, [], r"delays\.north"),
        ({"min_flows": {"town": 5}}, [], r"min_flows\.town"),
        ({"limits": {"TSS": 5}}, [], r"limits\.TSS"),
        ({"horizon": "90 min"}, [], "horizon: is not a whole number"),
        ({"horizon": "1 y"}, [], "horizon: spans over 2000 steps"),
        ({"every": "13 h"}, [], "every: is longer than the horizon"),
    ],
)
def test_bad_input_is_refused_by_name(optimizer, added, message):
    scenario = plants(**optimizer)
    scenario["units"]["field"] = steady(0)
    scenario["links"] += links(*added)
    with pytest.raises(InputError, match=message):
        check(scenario)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda wiring: wiring.pop(), r"knows too little of the water from sewage\.out"),
        (lambda wiring: wiring.pop(0), "it commands nothing"),
        (lambda wiring: wiring[-1].update(to="optimizer.forecast.sewer"), "Did you mean 'sewage'"),
        (lambda wiring: wiring[-1].update({"from": "town.out"}), "does not have the components"),
        (lambda wiring: wiring[-1].update(resolution="2 h"), "rows that fill its step"),
        (lambda wiring: wiring.append({"from": "west.out", "to": "split.in", "delay": "1 h"}), "in a circle"),
    ],
)
def test_bad_wiring_is_refused(change, message):
    scenario = plants()
    change(scenario["links"])
    with pytest.raises(InputError, match=message):
        check(scenario)


def test_a_short_horizon_gets_a_warning():
    assert check(plants(horizon="3 h")) == []
    [warning] = check(plants(horizon="2 h"))
    assert "shorter than twice the longest delay, 1 h 30 min" in warning
    assert check(plants(horizon="3 h", model={"split": {"delays": {"east": "2 h"}}})) != []
