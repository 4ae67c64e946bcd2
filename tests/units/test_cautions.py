"""Slips that any engineer would query are named by ``check``."""

import pytest

from cosim_master import check
from cosim_master.plan.registry import find_type
from cosim_master.scenario.reference import sample_ports
from support import need_module

TOWN = {"type": "catchment", "area": 10, "population": 1000}


def said(scenario, settings=None):
    return "\n".join(check(scenario, set=settings))


def network(units, *links, **run):
    wired = [dict(zip(("from", "to"), link.split(" > "), strict=True)) for link in links]
    return {"run": {"duration": "2 d"} | run, "units": units, "links": wired}


def pumping_station(on, step="1 min"):
    units = {
        "town": TOWN,
        "well": {"type": "storage", "volume": 36, "depth": 3, "outlet": "pump", "max_outflow": 4000},
        "rule": {"type": "rule", "cases": [{"when": "level > 1 m", "then": on}], "otherwise": 0},
        "end": {"type": "junction", "outlet": True},
    }
    return network(
        units, "town.out > well.in", "well.out > end.in", "well.level > rule.level", "rule.out > well.pump", step=step
    )


def test_a_one_that_was_meant_as_on():
    assert said(pumping_station("4000 m3/d")) == ""
    assert "rule: it sets well.pump to 1 m3/d, which is implausible" in said(pumping_station(1))


def test_a_controller_too_slow_for_its_wet_well():
    assert said(pumping_station(4000, "5 min")) == ""
    assert "rule: its step of 15 min is too long for well.pump" in said(pumping_station(4000, "15 min"))


@pytest.mark.parametrize(
    ("example", "settings", "words"),
    [
        ("town", {"catchment.domestic.flow": 130}, "domestic.flow is 130 m3/d, which is implausible"),
        ("town", {"catchment.area": 5e6}, "area is 5000000 ha"),
        ("town", {"catchment.industry": {"noise": 0.1}}, "industry.noise has no effect: industry.flow is 0"),
        ("town", {"tank.max_outflow": 0.4}, "max_outflow is 0.4 m3/d"),
        ("town", {"tank.interlock": False}, "interlock has no effect"),
        ("town", {"tank.initial_concentrations.NH4": 3}, "initial_concentrations has no effect"),
        ("lambro-old", {"river.kinetics.k_gro_CON": 1}, "kinetics.k_gro_CON has no effect"),
        ("lambro-old", {"river.upstream.flow": 4}, "upstream.flow is 4 m3/d"),
        ("lambro-old", {"river.upstream.concentrations.ALK": 150}, "ALK is 150 mol/m3"),
        ("lambro-old", {"outfall.alkalinity": 350}, "alkalinity is 350 mol/m3"),
        ("lambro-old", {"river_quality.limits.S_NH3": 18}, "limits.S_NH3 is 18 g/m3"),
    ],
)
def test_a_slip_in_an_example(example, settings, words):
    assert said(example) == ""
    assert words in said(example, settings)


def test_a_catchment_without_the_others_rain():
    units = {"rain": {"type": "rain"}, "north": TOWN, "south": TOWN, "end": {"type": "junction", "outlet": True}}
    links = "north.out > end.in", "south.out > end.in", "rain.intensity > north.rain"
    assert said(network(units, *links)) == "south: its input 'rain' has no link, unlike that of north"
    assert said(network(units, *links, "rain.intensity > south.rain")) == ""


def test_an_overflow_that_nothing_counts():
    weir = {"type": "bypass", "limit": 500}
    units = {"town": TOWN, "a": weir, "b": weir, "end": {"type": "junction", "outlet": True}}
    units["spills"] = {"type": "overflow-criteria"}
    links = "town.out > a.in", "a.out > b.in", "b.out > end.in", "a.overflow > spills.a"
    assert "b: its output 'overflow' is counted by no criteria unit" in said(network(units, *links))
    assert said(network(units, *links, "b.overflow > spills.b")) == ""


def test_a_key_behind_a_link():
    units = {"town": TOWN, "split": {"type": "splitter", "branches": {"east": {"fraction": 0.3}}}}
    units["share"] = {"type": "series", "constant": 0.5}
    scenario = network(units, "town.out > split.in", "share.out > split.east_fraction")
    assert "branches.east.fraction has no effect: a link feeds" in said(scenario)


def test_an_optimizer_that_never_starts():
    need_module("cvxpy", "optimizer")
    assert "it makes no plan" in said("paris", {"run.duration": "2 d", "run.warmup": 0})
    assert "no plan" not in said("paris")


def test_weights_that_cannot_see_a_plant():
    need_module("cvxpy", "optimizer")
    units = {"town": TOWN, "tank": {"type": "storage", "volume": 500}, "inlet": {"type": "converter", "to": "asm1"}}
    units |= {"works": {"type": "plant"}, "mpc": {"type": "optimizer", "horizon": "6 h"}}
    links = "town.out > tank.in", "tank.out > inlet.in", "inlet.out > works.in", "mpc.command.a > tank.limit"
    scenario = network(units, *links, "town.out > mpc.reading.town")
    assert "weights do not see" not in said(scenario)
    assert "nothing corrects its stand-in for works" in said(scenario, {"mpc.weights.NH4": 1})
    without_stand_in = {"mpc.weights.NH4": 1, "inlet.to": "asm3", "works.model": "asm3"}
    assert "its weights do not see the effluent of works" in said(scenario, without_stand_in)


def test_the_reference_shows_no_stand_in_as_a_default():
    for name in ("storage", "bypass"):
        assert {port: kind for port, kind, *_ in sample_ports(find_type(name))}[
            "limit"
        ] == "input, default from the keys"
