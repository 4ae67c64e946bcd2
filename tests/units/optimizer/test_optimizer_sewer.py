"""The optimizer on a ``sewer-network``, against hand calculations and the network's own control."""

import random

import numpy as np
import pytest

from cosim import InputError
from cosim.testing import contract_breaches
from cosim_master import check
from optimizer_cases import links, quiet, rig_of
from sewer_cases import ORIFICE, ROOF, gate, network, random_network, steered, store, storm, two_tanks, way
from support import need_module

need_module("cvxpy", "optimizer")


def spilled(scenario, point=""):
    results = quiet(scenario)
    assert not results.criteria.get("optimizer", {}).get("fallbacks")
    return results.criteria["overflow"][f"{point}.volume".lstrip(".")]


def values(results, signal):
    return results.series(signal).to_numpy().ravel()


@pytest.mark.parametrize("measured", [None, ["upper"], []])
def test_two_tanks_spill_only_what_cannot_be_stored(tmp_path, measured):
    """Of 2,000 m3, the plant takes 400 in the rain and some 50 in the runoff's tail. Left alone, 300 are stored."""
    scenario = two_tanks(tmp_path)
    alone = spilled(scenario)
    assert alone == pytest.approx(2000 - 450 - 300, abs=50)
    assert spilled(steered(tmp_path, scenario, ["pump"], measured)) == pytest.approx(alone - 1000, abs=50)


@pytest.mark.parametrize(("dear", "cheap"), [("creek", "river"), ("river", "creek")])
def test_weights_move_the_spill(tmp_path, dear, cheap):
    scenario = steered(tmp_path, two_tanks(tmp_path), ["pump"], overflow_weights={dear: 3})
    assert spilled(scenario, dear) < 15 and spilled(scenario, cheap) > 200


def test_a_passive_weir_is_not_taken_for_a_gate(tmp_path):
    """Dumping at the cheap weir would spare the river, but water never stands that high. So the pump must wait."""
    weir = way("ditch", 50_000, [[0.9, 0], [1, 1]])
    stores = {
        "upper": store(1000, "creek", surfaces=[ROOF], pump=gate("chamber", 14_400)),
        "chamber": store(200, weir=weir, pipe=way("lower", 60_000, [[1, 1]])),
        "lower": store(300, "river", lift=way("plant", 2400)),
    }
    scenario = network(tmp_path, stores, storm(4))
    assert spilled(scenario) > 800
    assert spilled(steered(tmp_path, scenario, ["pump"], overflow_weights={"ditch": 0})) < 15


def test_without_a_forecast_it_cannot_tell_one_future_from_another(tmp_path):
    def commands(mm_per_h, forecast):
        stores = {
            "lake": store(1000, "creek", surfaces=[ROOF], initial=0.8, gate=gate("plant", 4800, setting=0)),
        }
        scenario = steered(tmp_path, network(tmp_path, stores, storm(mm_per_h), 4), ["gate"], forecast=forecast)
        return values(quiet(scenario), "optimizer.command.gate")

    # The rain starts with step 24, and the lake is left alone unless it would spill.
    assert commands(5, False)[:25].max() == commands(0, False).max() == commands(0, True).max() == 0
    assert commands(5, False)[-1] == 1 and commands(5, True)[:24].mean() > 0.9


def test_a_tank_that_starts_full_drains_and_then_its_gate_rests(tmp_path):
    tank = store(600, "creek", initial=1, dry_weather=[{"flow": 200}], surfaces=[ROOF])
    tank["outflows"] = {"gate": gate("lower", 9000, ORIFICE, setting=0.2)}
    scenario = network(tmp_path, {"tank": tank, "lower": store(100, "river", lift=way("plant", 3000))}, storm(0), 24)
    results = quiet(steered(tmp_path, scenario, ["gate"], horizon="2 h"))
    # At the lift's 125 m3/h, less 8 of dry-weather flow, 600 m3 take five hours.
    assert values(results, "network.tank.depth")[6 * 12] < 0.1 < 0.8 < values(quiet(scenario), "network.tank.depth")[72]
    assert results.criteria["overflow"]["volume"] < 1
    assert np.ptp(values(results, "optimizer.command.gate")[8 * 12 :]) == 0


def test_a_store_without_an_overflow_is_not_filled_beyond_its_curves(tmp_path):
    scenario = two_tanks(tmp_path)
    stores = scenario["units"]["network"]["stores"]
    del stores["upper"]["overflow"]
    results = quiet(steered(tmp_path, network(tmp_path, stores, storm(5)), ["pump"]))
    assert 3.8 < values(results, "network.upper.depth").max() < 4.1


@pytest.mark.parametrize("seed", range(4))
def test_any_network_spills_less_than_under_its_own_control(tmp_path, seed):
    scenario, gates = random_network(tmp_path, random.Random(10 + 2 * seed))
    alone = spilled(scenario)
    assert spilled(steered(tmp_path, scenario, gates, forecast=seed % 2 == 0)) < 0.9 * alone


def test_before_its_start_and_after_a_long_fault_the_pump_follows_its_own_levels(tmp_path):
    scenario = two_tanks(tmp_path, start=0.2, stop=0.05, setting=0)
    alone = spilled(scenario)
    assert spilled(steered(tmp_path, scenario, ["pump"], start="11 h")) == pytest.approx(alone, rel=0.02)
    assert spilled(steered(tmp_path, scenario, ["pump"], start="11 h", handles={"pump": {"fixed": 0}}), "creek") > 950
    dropout = {"at": "3 h", "fault": {"optimizer.reading.lower": "dropout"}}
    results = quiet(steered(tmp_path, scenario, ["pump"], horizon="1 h") | {"events": [dropout]})
    status, pump = (values(results, f"optimizer.{name}") for name in ("status", "command.pump"))
    assert (status[38], status[-1]) == (4, 5) and set(pump[status == 5]) == {0, 1}


def test_noisy_late_depths_and_a_rain_gauge_in_place_of_the_forecast(tmp_path):
    scenario = steered(tmp_path, two_tanks(tmp_path), ["pump"])
    best = spilled(scenario)
    for link in scenario["links"]:
        link |= {"sensor": {"noise": "0.3 m", "sampling": "10 min"}} if link["from"].endswith(".depth") else {}
    scenario["links"] = [link for link in scenario["links"] if "ahead" not in link]
    scenario["links"] += links("rain.out > optimizer.reading.g.rain")
    assert spilled(scenario) == pytest.approx(best, abs=80)


def test_editing_the_file_changes_its_model(tmp_path):
    scenario = steered(tmp_path, two_tanks(tmp_path), ["pump"])
    file = tmp_path / "fast.toml"
    file.write_text(file.read_text().replace("capacity = 2400", "capacity = 24000"))
    assert spilled(scenario) > 1000


def test_the_contract(tmp_path):
    """Blocks of any length, and a stop and resume, give the same bits."""
    scenario, gates = random_network(tmp_path, random.Random(5))
    scenario, draw = steered(tmp_path, scenario, gates, horizon="2 h"), np.random.default_rng(1)
    inputs = {f"reading.s{at}": draw.uniform(1, 4, 16) for at in range(7)}
    inputs["forecast.g.rain"] = draw.uniform(0, 9, (16, 24))
    assert contract_breaches(lambda: rig_of(scenario), 16, inputs) == []


def edit(old, new):
    def change(scenario, file):
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new, 1))

    return change


def keys(**optimizer):
    return lambda scenario, file: scenario["units"]["optimizer"].update(optimizer)


def wire(*added, without=" "):
    def change(scenario, file):
        scenario["links"] = [link for link in scenario["links"] if without not in link["to"]] + links(*added)

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (edit("links = [", 'extends = "other.toml"\nlinks = ['), "has `extends`, which the optimizer does not follow"),
        (edit("sewer-network", "swmm"), "fast.toml has no unit 'network' of the type sewer-network"),
        (
            edit("volume = 300", "volume = -3"),
            r"in fast.toml, units.network.stores.lower.volume: -3 m3 is out of range",
        ),
        (edit("volume = 300", "volume = = 3"), r"fast\.toml"),
        (edit("settings = [\n    1,\n]", ""), "fast.toml has no outflow 'pump' with `settings`.*--steer"),
        (keys(model={}), r'Give it a model of that network: model.network.file = "fast.toml"'),
        (keys(weights={"NH4": 1}), "weights: with a model from a file, the only aim is the volume of overflow"),
        (keys(overflow_weights={"rivers": 2}), "affect no such overflow. Did you mean 'river'"),
        (keys(handles={"pump": {"maximum": 2}}), "between 0 and 1"),
        (keys(handles={"pomp": {}}), "this handle has no actuator"),
        (lambda scenario, _: scenario["units"]["optimizer"]["model"]["network"].update(volume=5), "beside file"),
        (wire(without="forecast"), "it knows too little of network.g.rain"),
        (wire(without="setting"), "it commands nothing"),
        (wire("network.pump.flow > optimizer.reading.q"), "no place for a reading of pump.flow"),
        (wire("rain.out > optimizer.reading.lower.depth", without="reading.lower"), "'mm/h' cannot be converted"),
    ],
)
def test_bad_input_is_refused_by_name(tmp_path, change, message):
    scenario = steered(tmp_path, two_tanks(tmp_path), ["pump"])
    change(scenario, tmp_path / "fast.toml")
    with pytest.raises(InputError, match=message):
        check(scenario)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (keys(relaxation="secant", iterations=9), "relaxation, iterations have no effect"),
        (keys(decay="1 h"), "decay has no effect"),
        (keys(model_error=0.3), "model_error has no effect"),
        (keys(horizon="8 h"), "a forecast of 6 h ends before its horizon"),
        (edit("links = [", 'events = [{ at = "1 h" }]\nlinks = ['), "leaves out the events"),
        (edit('"overflow.creek"', '"network.lift.setting"'), "leaves out the links to network.lift.setting"),
    ],
)
def test_what_has_no_effect_draws_a_warning(tmp_path, change, message):
    scenario = steered(tmp_path, two_tanks(tmp_path), ["pump"])
    assert check(scenario) == []
    change(scenario, tmp_path / "fast.toml")
    [warning] = check(scenario)
    assert message in warning
