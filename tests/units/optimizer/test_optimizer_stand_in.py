"""ASM1 plants under the optimizer."""

import re

import numpy as np
import pytest

from cosim import HOUR, Water
from cosim.state import decode_state, encode_state
from cosim.testing import Rig
from cosim_master.scenario.planner import make_plan
from cosim_units.influent.benchmark import BenchmarkInfluent
from cosim_units.optimizer.fitting import fit_plant
from cosim_units.optimizer.weights import stream_weights
from cosim_units.plant.plant import Plant
from cosim_units.water.components import ASM1, SEWAGE
from optimizer_cases import links, quiet, rig_of
from support import need_module

need_module("cvxpy", "optimizer")

INDEX = {"TSS": 0.2, "COD": 0.1, "BOD5": 0.2, "TKN": 3, "NO3": 1}


def twins(east=None, read=True, **optimizer):
    """Two plants of BSM1 share twice its influent, at first unequally."""
    units = {
        "bsm": {"type": "benchmark-influent", "flow_scale": 2},
        "split": {"type": "splitter", "branches": {"east": {"fraction": 0.35}}},
        "east": {"type": "plant"} | (east or {}),
        "west": {"type": "plant"},
        "optimizer": {"type": "optimizer", "horizon": "12 h", "every": "6 h", "weights": INDEX} | optimizer,
    }
    wiring = links("bsm.out > split.in", "split.east > east.in", "split.out > west.in")
    wiring += links("optimizer.command.east > split.east_fraction")
    wiring += links("east.effluent > optimizer.reading.east", "west.effluent > optimizer.reading.west") * read
    wiring.append({"from": "bsm.out", "to": "optimizer.forecast.bsm", "ahead": "12 h", "resolution": "1 h"})
    return {"run": {"duration": "4 d", "step": "15 min"}, "units": units, "links": wiring}


def influent(weather, hours):
    return Rig(BenchmarkInfluent, {"weather": weather}, step="1 h", duration="14 d").advance(hours)["out"]


def test_on_weather_it_never_saw_a_stand_in_follows_the_plants_quality_index():
    model, rows = rig_of(twins()).unit._system.model, influent("rain", 336)
    mean = rows[:168, :-1].mean(axis=0)
    fit, again = (fit_plant({}, mean, np.inf, HOUR) for _ in range(2))
    assert fit.constants.tobytes() == again.constants.tobytes()
    stand_in, plant = model.elements["east"], Rig(Plant, step="1 h", duration="14 d")
    stand_in.adopt(fit)
    state = np.append(fit.typical.ravel(), np.zeros(4))
    trace = stand_in.simulate(state, rows[:, :-1].T / model.frame.flow_unit, {})
    out = plant.advance(336, {"in": rows})["out"]
    assert np.corrcoef(trace["S"][-3], out[:, ASM1.column("S_NH")] / out[:, 0])[0, 1] > 0.8
    index = 10 * stand_in.cost(trace, None) * model.frame.flow_unit / 1000 / 14
    assert index == pytest.approx(plant.unit.criteria()["EQI"].value, rel=0.1)


def test_the_program_promises_what_a_small_move_brings():
    rig, rows = rig_of(twins({"bypass_above": 16_000})), 2 * influent("dry", 12)
    rig.advance(1, {"forecast.bsm": rows, "reading.east": np.nan, "reading.west": np.nan})
    system = rig.unit._system
    planner, program = system.problem()
    nominal = system.nominal(planner, system.fixed_plan())
    solution = program.solve(nominal.traces, 1e4, 200)
    gain = nominal.cost - planner.assess(system.model.towards(nominal.traces, solution, 1.0)).cost
    assert gain > 1e-4 * nominal.cost and solution.gap < 1e-3
    assert nominal.cost - solution.cost == pytest.approx(gain, rel=0.05)


def test_it_shares_the_load_of_equal_plants_equally_and_reports_its_fit():
    results = quiet(twins())
    assert results.series("optimizer.command.east").to_numpy()[48:].mean() == pytest.approx(0.5, abs=0.05)
    assert results.criteria["optimizer"]["west.TSS_NSE"] > 0.9 and not results.warnings
    assert "fitted east about" in str(results.event_rows())


def test_readings_teach_it_that_a_plant_is_weaker_than_its_stand_in():
    row = 2 * ASM1.row(Water(18_446, {"S_S": 70, "X_S": 200, "X_I": 50, "S_NH": 32, "S_ND": 7, "X_ND": 10}))
    shares = []
    for ammonium in (1, 10):
        rig = rig_of(twins(every="12 h"))
        labels = rig.context.inputs["reading.east"].labels
        effluent = [[{"S_NH": nh, "S_NO": 12, "TSS": 12}.get(name, 0) for name in labels] for nh in (ammonium, 1)]
        inputs = {"forecast.bsm": row, "reading.east": effluent[0], "reading.west": effluent[1]}
        shares.append(rig.advance(72, inputs)["command.east"][-12:].mean())
    assert shares[1] < shares[0] - 0.05
    resumed = rig_of(twins(every="12 h"))
    resumed.unit.set_state(decode_state(encode_state(rig.unit.get_state())))
    resumed.time = rig.time
    assert resumed.advance(13, inputs)["command.east"].tobytes() == rig.advance(13, inputs)["command.east"].tobytes()


@pytest.mark.parametrize(("temperature", "side"), [(9, ["colder"]), (17, []), (22, ["warmer"])])
def test_water_far_from_the_temperature_of_the_fit_is_said(temperature, side):
    scenario = twins()
    scenario["units"]["bsm"]["temperature"] = temperature
    assert re.findall("3 degrees (\\w+)", str(quiet(scenario, duration="3 h").warnings)) == side


def test_a_state_from_before_there_were_stand_ins_is_taken():
    blind = {"east": {"kind": "plant"}, "west": {"kind": "plant"}}
    old, new = rig_of(twins(read=False, model=blind)), rig_of(twins(read=False))
    inputs = {"forecast.bsm": 2 * influent("dry", 12)}
    old.advance(6, inputs)
    new.unit.set_state({key: value for key, value in old.unit.get_state().items() if key != "journal"})
    assert new.advance(1, inputs)["status"][0] == 2 and "east.TSS_NSE" in new.unit.criteria()


@pytest.mark.parametrize(
    ("scenario", "text"),
    [
        (twins(read=False, model={"east": {"kind": "plant"}}), "weights do not see the effluent of east"),
        (twins(read=False), "nothing corrects its stand-in for west"),
        (twins(weights={}), "makes no use of readings"),
        (
            twins() | {"links": twins()["links"] + links("west.flows.waste > east.waste_flow")},
            "without the commands to",
        ),
    ],
)
def test_what_it_cannot_see_is_said(scenario, text):
    assert any(text in note.text for note in make_plan(scenario).warnings)


def test_a_measure_weighs_sewage_too_but_never_twice():
    row = SEWAGE.row(Water(1.0, {"CODsol": 90, "CODpart": 300, "NH4": 25}))[:-1]

    def weighed(weights, elsewhere=()):
        return stream_weights(weights, SEWAGE.names, elsewhere) @ row

    assert weighed({"COD": 2, "NH4": 1}) == pytest.approx(2 * 390 + 25)
    assert weighed({"BOD5": 1}, ["BOD5"]) == pytest.approx(0.65 * (60 + 300 * (0.718 + 0.092)))
    assert weighed({"BOD5": 1, "CODsol": 1}, ["BOD5"]) == 90


def test_a_plant_that_has_had_no_water_does_not_look_free():
    scenario = twins()
    scenario["units"]["split"]["branches"]["east"]["fraction"] = 0
    scenario["units"]["bsm"]["flow_scale"] = 1
    assert 0.1 < quiet(scenario, duration="6 h").series("optimizer.command.east").to_numpy().mean() < 0.8
