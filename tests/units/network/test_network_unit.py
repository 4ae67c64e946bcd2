"""The unit's contract on random networks, its place in a scenario, and its errors."""

import copy

import numpy as np
import pytest

from cosim import HOUR, InputError, RunError, Water
from cosim.testing import contract_breaches
from cosim_master import run
from cosim_master.running.attempt import Attempt
from networks import OUTLETS, SEWAGE, linear, network, random_curve, steady
from support import cosim

ROOF = {"gauge": "g", "area": 5, "width": 300}
LAWN = ROOF | {"impervious": 0.5, "horton": {"max_rate": 20, "min_rate": 2}}
LEAKS = {"u": {"gauge": "g", "short": {"r": 0.1, "t": 1, "k": 2}}}
TOWN = {
    "type": "sewer-network",
    "outlets": OUTLETS,
    "stores": {
        "pipes": linear("main", "tank", 100, 20) | {"surfaces": [ROOF]} | steady(3000),
        "tank": linear("gate", "out", 300, 30, settings=[1]) | {"overflow": "cso", "depths": {"T": [[1, 4]]}},
    },
    "rules": {"r": {"when": ["T.depth > 3 m", "clock > 2:00"], "then": {"gate": 1}, "otherwise": {"gate": 0.6}}},
}


def random_network(random):
    """Stores of any size, with loops, pumps, gates, backwater, overflows and rules."""
    names, stores, rules = [f"s{n}" for n in range(random.integers(2, 12))], {}, {}
    for name in names:
        others = [other for other in [*names, *OUTLETS] if other != name]
        store = stores[name] = {"volume": 10 ** random.uniform(-1, 3), "outflows": {}, "depths": {name: [[1, 2]]}}
        extras = [steady(800), {"surfaces": [LAWN]}, {"rdii": [{"area": 9, "hydrograph": "u"}]}]
        for extra in [*extras, {"initial": 1.5 * random.random()}, {"overflow": str(random.choice(others))}]:
            store |= extra if random.random() < 0.5 else {}
        for way in (f"{name}_{n}" for n in range(random.integers(0, 4))):
            to, kind = str(random.choice(others)), random.integers(4)
            outflow = {"to": to, "capacity": 10 ** random.uniform(2, 5), "curve": random_curve(random, 1 + (kind == 0))}
            outflow |= [{"settings": [0.4, 1]}, {"start": 0.7, "stop": 0.2}, {}, {}][kind]
            store["outflows"][way] = outflow | (
                {"backwater": [0.5, 1.1]} if to in names and random.random() < 0.4 else {}
            )
            if kind == 0:
                when = [[f"{random.choice(names)}.depth > {name}.depth", f"{way}.time_closed > 7 min"], "clock > 0:30"]
                rules[way] = {"when": when, "then": {way: [[0, 0.2], [2, 1]]}, "otherwise": {way: 0}}
    return stores, rules


@pytest.mark.parametrize("seed", range(25))
def test_random_networks_keep_their_balances_in_any_blocks_and_after_a_restart(seed):
    random = np.random.default_rng(seed)
    stores, rules = random_network(random)
    stores["s0"]["surfaces"] = [ROOF]

    def make():
        return network(stores, "5 min", fed=["s1"], rules=rules, unit_hydrographs=LEAKS)

    inputs = {"g.rain": random.exponential(8, 90) * (np.arange(90) % 40 < 12)}
    inputs["s1.in"] = np.outer(random.exponential(500, 90), SEWAGE.row(Water(1, {"NO3": 7}, 9)))
    inputs |= {
        f"{way}.setting": np.where(random.random(90) < 0.1, random.random(90), np.nan) for way in list(rules)[:2]
    }
    assert contract_breaches(make, 90, inputs) == []
    got = make().advance(90, inputs)
    assert all((rows >= 0).all() for rows in got.values())
    for water in (got[name][got[name][:, 0] > 1e-9] for name in OUTLETS):
        assert (np.abs(water[:, -1] / water[:, 0] - 12) <= 3 + 1e-9).all()  # A mixture of 9 and 15 degC.


def test_a_block_that_is_routed_in_pieces_equals_short_ones():
    stores = TOWN["stores"] | {f"idle {n}": {"volume": 1} for n in range(60)}
    rain = np.random.default_rng(0).exponential(1, 500)
    assert contract_breaches(lambda: network(stores, "5 min", rules=TOWN["rules"]), 500, {"g.rain": rain}) == []


def test_each_kind_of_inflow_brings_its_own_water():
    store = {"volume": 1e-6, "overflow": "out", "surfaces": [ROOF], "rdii": [{"area": 20, "hydrograph": "u"}]}
    carried = {"dry_weather": {"NH4": 40}, "runoff": {"CODpart": 100}, "rdii": {"NO3": 10}}
    rig = network({"a": store | steady(600)}, "1 h", unit_hydrographs=LEAKS, concentrations=carried, temperature=11)
    water = rig.advance(24, {"g.rain": 2})["out"][-1]
    runoff, rdii = 5 * 480, 0.1 * 20 * 480
    loads = {"NH4": 40 * 600, "CODpart": 100 * runoff, "NO3": 10 * rdii}
    flow = 600 + runoff + rdii
    assert water == pytest.approx([flow, *(loads.get(name, 0) for name in SEWAGE.names), 11 * flow])


def scenario(*links, **units):
    units = {"rain": {"type": "series", "values": ["0 mm/h", "25 mm/h", "0 mm/h"], "times": [0, "3 h", "5 h"]}} | units
    return {
        "run": {"start": "2024-07-01T00:00:00", "duration": "1 d", "step": "5 min"},
        "units": {"net": copy.deepcopy(TOWN)} | units,
        "links": [
            dict(zip(("from", "to"), link.split(" > "), strict=True)) for link in ("rain.out > net.g.rain", *links)
        ],
    }


def test_linked_water_and_pollutants_go_on_to_a_plant_and_a_river():
    units = {"factory": {"type": "water-series", "flow": 500, "concentrations": {"NH4": 200}}}
    units |= {"monod": {"type": "converter", "to": "monod"}, "works": {"type": "monod-plant"}}
    units |= {"outfall": {"type": "river-connector"}, "spills": {"type": "overflow-criteria"}}
    units |= {"river": {"type": "river", "tanks": 2, "upstream": {"flow": 20000}}}
    links = ["factory.out > net.tank.in", "net.out > monod.in", "monod.out > works.in", "net.cso > spills.cso"]
    whole = scenario(*links, "net.cso > outfall.in", "outfall.out > river.in", **units)
    results = run(whole, workers=0, report=False)
    assert max(map(abs, results.summary["balance"].values())) < 1e-9
    assert results.criteria["spills"]["V_ovf"] == pytest.approx(365 * results.criteria["net"]["V_cso"])
    assert 0 < 3500 + 2500 - results.criteria["net"]["V_cso"] - results.criteria["net"]["V_out"] < 400
    assert run(whole, workers=0, report=False, max_block=7).digest == results.digest


def test_stops_at_checkpoints_change_nothing(tmp_path, monkeypatch):
    whole, save, stops = scenario(), Attempt._save, [3.5, 5.2, 9]
    expected = run(whole, report=False)

    def save_and_stop(attempt, master):
        if stops and master.time >= stops[0] * HOUR:
            del stops[0]
            save(attempt, master)
            raise KeyboardInterrupt

    monkeypatch.setattr(Attempt, "_save", save_and_stop)
    whole["run"]["checkpoint"] = "1 ns"
    for _ in range(len(stops)):
        with pytest.raises(KeyboardInterrupt):
            run(whole, tmp_path, resume=True, report=False, max_block=13)
    resumed = run(whole, tmp_path, resume=True, report=False)
    assert (resumed.digest, resumed.criteria) == (expected.digest, expected.criteria)


def test_a_controller_reads_and_steers_it():
    rule = {"type": "rule", "cases": [{"when": "level > 100", "then": 0}], "otherwise": 1}
    results = run(scenario("net.tank.volume > rule.level", "rule.out > net.gate.setting", rule=rule), report=False)
    assert results.criteria["net"]["V_out"] < 500  # The storm shuts the gate for good, whatever its own rule says.


def test_check_unit_passes():
    stores = 'stores.a = { volume = 9, overflow = "cso", surfaces = [{ gauge = "g", area = 1, width = 9 }] }'
    done = cosim(
        "check-unit", "sewer-network", "--set", 'outlets.cso="overflow"', "--set", stores.replace(" = ", "=", 1)
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_water_far_beyond_the_curves_draws_a_warning():
    for minutes, warned in ((110, False), (130, True)):
        rig = network({"a": {"volume": 100} | steady(1440)})
        rig.advance(minutes)
        rig.unit.criteria()
        assert any("a held far more" in note.text for note in rig.context.notes) == warned


@pytest.mark.parametrize("value", [-1, np.inf])
@pytest.mark.parametrize("name", ["g.rain", "gate.setting"])
def test_an_impossible_input_fails_the_run(name, value):
    with pytest.raises(RunError, match=f"'{name}' is negative or infinite"):
        network(TOWN["stores"]).advance(3, {"g.rain": 0, name: value})


GATE = "stores.tank.outflows.gate"


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        (f"{GATE}.to", "oot", "gate.to: there is no store or outlet 'oot'.*'out'"),
        (f"{GATE}.to", "tank", "leads back into its own store"),
        (f"{GATE}.capasity", 3, "capasity.*capacity"),
        (f"{GATE}.capacity", "3 m3", "capacity.*cannot be converted"),
        (f"{GATE}.capacity", "inf", "gate.capacity"),
        (f"{GATE}.curve", [], "curve: needs rows of 2"),
        (f"{GATE}.curve", [0.5, 1], "gate.curve"),
        (f"{GATE}.curve", [[1, 1], [0.5, 0.2]], "curve: needs fillings that rise"),
        (f"{GATE}.curve", [[0.5, 1], [1, 0.2]], "curve: falls"),
        (f"{GATE}.curve", [[0, 1], [1, 1]], "flow from an empty store"),
        (f"{GATE}.curve", [[0.5, 1], [1, np.inf]], "gate.curve"),
        (f"{GATE}.settings", [0.5, 1], "curve: needs rows of 3"),
        (f"{GATE}.settings", [0], "settings: must rise from above 0"),
        (f"{GATE}.backwater", [0.5, 1], "an outlet has no filling"),
        ("stores.pipes.outflows.main.backwater", [1, 0.5], "backwater: must rise"),
        ("stores.pipes.outflows.main", {"to": "out", "capacity": 1, "start": 0.2, "stop": 0.5}, "not below start"),
        ("stores.pipes.outflows.gate", {"to": "out", "capacity": 1}, "two stores have 'gate'"),
        ("stores.pipes.depths", {"T": [[1, 1]]}, "two stores have 'T'"),
        ("stores.tank.depths.T", [[1]], "depths.T: needs rows of 2"),
        ("stores.tank.volume", 0, "tank.volume"),
        ("stores.tank.overflow", "river", "overflow: there is no store or outlet 'river'"),
        ("stores.tank.dry_weather", [{"flow": 1, "patterns": ["p"]}], "'p' is not one of patterns"),
        ("stores", {}, "stores: is empty"),
        ("outlets", OUTLETS | {"tank": "other"}, "also the name of a store"),
        ("outlets", OUTLETS | {"T.depth": "other"}, "also the name of a depth"),
        ("outlets.cso", "river", "plant.*overflow.*other"),
        ("concentrations", {"runoff": {"nh4": 1}}, "runoff.nh4: is not a component.*NH4"),
        ("routing_step", "1 ms", "routing_step: the step of 5 min does not divide"),
    ],
)
def test_a_bad_key_is_explained(key, value, message):
    place, (*path, last) = (whole := scenario())["units"]["net"], key.split(".")
    for part in path:
        place = place[part]
    place[last] = value
    with pytest.raises(InputError, match=message):
        run(whole, report=False)


@pytest.mark.parametrize(
    ("link", "message"),
    [
        ("x.out > net.main.setting", "does not depend on a setting"),
        ("water.out > net.tnak.in", "no store 'tnak'.*'tank'"),
    ],
)
def test_a_bad_link_is_explained(link, message):
    units = {"x": {"type": "series", "constant": 1}, "water": {"type": "water-series", "flow": 1}}
    with pytest.raises(InputError, match=message):
        run(scenario(link, **units), report=False)
