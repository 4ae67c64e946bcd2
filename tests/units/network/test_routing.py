"""The routing against analytic solutions and SciPy."""

import datetime

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import interp1d
from scipy.special import gammainc

from cosim import DAY, MINUTE, SECOND, Water
from cosim.loading import load_parameters
from cosim_units.network.parameters import SewerNetworkParameters
from cosim_units.network.routing import Routing, substeps
from cosim_units.network.tables import upstream_first
from networks import OUTLETS, SEWAGE, linear, network, random_curve, steady

FLAT = [[0.001, 1], [1, 1]]


def parameters(stores):
    return load_parameters(SewerNetworkParameters, {"stores": stores, "outlets": OUTLETS})


@pytest.mark.parametrize("seconds", [60, 6])
def test_a_linear_reservoir_empties_exponentially_to_first_order(seconds):
    rig = network({"a": linear("q", "out", 100, 30) | {"initial": 3}}, routing_step=f"{seconds} s")
    error = np.abs(rig.advance(180)["a.volume"] / 300 - np.exp(-np.arange(1, 181) / 30)).max()
    assert error == pytest.approx(seconds / 1800 / 2 / np.e, rel=0.03)  # That of implicit Euler.


def test_a_cascade_written_from_the_bottom_gives_nashs_curve():
    stores = {"c": linear("qc", "out", 7, 40), "b": linear("qb", "c", 900, 40), "a": linear("qa", "b", 50, 40)}
    stores["a"] |= steady(1000)
    flows = network(stores, routing_step="1 s").advance(400)["out"][:, 0]
    assert flows == pytest.approx(1000 * gammainc(3, (np.arange(400) + 0.5) / 40), abs=1000 / 2400)


def test_a_step_far_longer_than_the_time_constant_neither_swings_nor_lags():
    stores = {"b": linear("qb", "out", 1, 0.01), "a": linear("qa", "b", 1, 0.01) | steady(1000)}
    flows = network(stores, "1 h", routing_step="1 h").advance(5)["out"][:, 0]
    assert flows == pytest.approx(1000, rel=2 * 0.01 / 60)
    assert (np.diff(flows) > -1e-9).all()


@pytest.mark.parametrize("seed", range(6))
def test_random_curves_with_loops_and_backwater_follow_scipy(seed):
    random, names = np.random.default_rng(seed), "abcd"
    volumes, ways = random.uniform(100, 400, 4), []
    stores = {name: {"volume": volume, "outflows": {}} for name, volume in zip(names, volumes, strict=True)}
    for source, target in [(0, 1), (1, 2), (2, 3), (3, 4), (0, 2), (3, 1), (1, 4)]:
        way = {"to": [*names, "out"][target], "capacity": random.uniform(1e3, 6e3), "curve": random_curve(random)}
        way |= {"backwater": [0.4, 0.8]} if target == 2 else {}
        stores[names[source]]["outflows"][f"{source}{target}"] = way
        line = interp1d(*np.array([[0, 0], *way["curve"]]).T, fill_value="extrapolate")
        ways.append((source, target, way["capacity"], line))

    def change(_, state, inflow):
        """Of the volumes, and of the ammonium in them."""
        water, rates = state.reshape(2, 4), np.zeros((2, 5))
        rates[:, 0] = inflow
        for source, target, capacity, line in ways:
            free = np.interp(water[0, 2] / volumes[2], [0.4, 0.8], [1, 0]) if target == 2 else 1
            moved = free * capacity * line(water[0, source] / volumes[source]) * water[:, source] / water[0, source]
            rates[:, source] -= moved
            rates[:, target] += moved
        return rates[:, :4].ravel()

    keys = {"concentrations": {"dry_weather": {}}, "routing_step": "1 s"}
    rig = network({name: store | {"initial": 0.1} for name, store in stores.items()}, "30 min", fed=["a"], **keys)
    state = np.concatenate([0.1 * volumes, np.zeros(4)])
    for flow, ammonium in [(9000, 5), (500, 40)]:
        rig.advance(4, {"a.in": SEWAGE.row(Water(flow, {"NH4": ammonium}))})
        state = solve_ivp(change, (0, 1 / 12), state, args=([flow, flow * ammonium],), rtol=1e-6).y[:, -1]
        # What flows in one routing step, twice.
        assert rig.unit.content[:, 0] == pytest.approx(state[:4], abs=2 * 9000 / 86400)
        assert rig.unit.content[:, 1 + SEWAGE.names.index("NH4")] == pytest.approx(state[4:], abs=2 * 45000 / 86400)


def test_a_tank_spills_from_the_moment_that_it_is_full():
    tank = {"volume": 100.5, "overflow": "cso", "initial": 0.2, "outflows": {"q": {"to": "out", "capacity": 1440}}}
    tank["outflows"]["q"]["curve"] = [*FLAT, [2, 9]]
    rig = network({"tank": tank | steady(3 * 1440)})
    got, arrived = rig.advance(90), 20.1 + 2 * np.arange(1, 91)
    assert got["tank.volume"] == pytest.approx(np.minimum(arrived, 100.5))
    assert np.cumsum(got["cso"][:, 0]) / 1440 == pytest.approx(np.maximum(arrived - 100.5, 0))
    assert {name: one.value for name, one in rig.unit.criteria().items()} == pytest.approx({"V_out": 90, "V_cso": 99.6})


def test_an_overflow_into_a_store_arrives_in_the_same_step():
    stores = {"b": {"volume": 5, "overflow": "cso"}, "a": {"volume": 10, "overflow": "b", "initial": 2}}
    assert network(stores).advance(2)["cso"][:, 0] == pytest.approx([5 * 1440, 0])


def test_a_pump_cycles_between_its_levels():
    pump = {"to": "out", "capacity": 4000, "curve": FLAT, "setting": 0, "start": 0.8, "stop": 0.2}
    got = network({"well": {"volume": 50, "outflows": {"p": pump}} | steady(1000)}, "1 s").advance(20000)
    starts = np.flatnonzero(np.diff((got["p.flow"] > 0).astype(int)) > 0)
    assert starts[0] == pytest.approx(40 / 1000 * 86400, abs=2)
    assert np.diff(starts) == pytest.approx([(30 / 1000 + 30 / 3000) * 86400] * 4, abs=8)
    assert (got["well.volume"][starts[0] :].min(), got["well.volume"].max()) == pytest.approx((10, 40), abs=0.05)


def test_a_well_smaller_than_a_steps_inflow_does_not_spill_before_its_pump_starts():
    pump = {"to": "out", "capacity": 20000, "curve": FLAT, "setting": 0, "start": 0.8, "stop": 0.2}
    got = network({"well": {"volume": 2, "overflow": "cso", "outflows": {"p": pump}} | steady(9000)}).advance(60)
    assert not got["cso"].any()


@pytest.mark.parametrize(
    ("settings", "curve", "shares"),
    [([0.5, 1], [0.2, 1], [0, 0.1, 0.2, 0.6, 1, 1, 1]), ([1], [1], [0, 0.25, 0.5, 0.75, 1, 1.5, 1.5])],
)
def test_settings_are_interpolated_and_a_missing_one_holds(settings, curve, shares):
    gate = {"to": "out", "capacity": 100, "settings": settings, "curve": [[0.001, *curve], [1, *curve]]}
    rig = network({"a": {"volume": 50, "initial": 1, "outflows": {"g": gate}}})
    flows = rig.advance(7, {"g.setting": [0, 0.25, 0.5, 0.75, 1, 1.5, np.nan]})["g.flow"]
    assert flows == pytest.approx(100 * np.array(shares))


@pytest.mark.parametrize("volume", [1000, 5, 0.1])
@pytest.mark.parametrize("side_first", [True, False])
def test_backwater_settles_where_it_should_however_small_the_store_below(volume, side_first):
    """The store below passes 10000 and has 1000 + 3000 of its own, so the gate must pass 6000 of its 40000."""
    gate = {"to": "low", "capacity": 40000, "curve": FLAT, "backwater": [0.8, 1]}
    side = {"side": linear("s", "low", 1, 1) | steady(3000)}
    high = {"high": {"volume": 1e6, "initial": 1, "outflows": {"gate": gate}}}
    low = {"volume": volume, "overflow": "cso", "outflows": {"q": {"to": "out", "capacity": 10000, "curve": FLAT}}}
    got = network((side | high if side_first else high | side) | {"low": low | steady(1000)}).advance(400)
    assert got["gate.flow"][-50:] == pytest.approx(6000)
    assert got["low.volume"][-50:] / volume == pytest.approx(1 - 0.2 * 6000 / 40000)
    assert got["cso"][:, 0].sum() < 3000  # Less than one step of the side's flow, which rises unannounced.


def test_a_loop_reaches_its_steady_flows():
    b = linear("on", "out", 10, 5)
    b["outflows"]["back"] = {"to": "a", "capacity": 3 * 2880}
    got = network({"a": linear("down", "b", 10, 5) | steady(100), "b": b}).advance(1000)
    assert [got[f"{name}.flow"][-1] for name in ("down", "back", "on")] == pytest.approx([400, 300, 100])


def test_a_loop_is_entered_at_a_store_of_its_own():
    leads = {"last": ["out"], "d": ["c", "last"], "c": ["d"], "a": ["b"], "b": ["a", "c"]}
    stores = {
        name: {"volume": 1, "outflows": {name + to: {"to": to, "capacity": 1} for to in targets}}
        for name, targets in leads.items()
    }
    assert upstream_first(parameters(stores)) == ["a", "b", "d", "last", "c"]


@pytest.mark.parametrize(
    ("step", "longest", "count"), [(5 * MINUTE, MINUTE, 5), (7 * SECOND, MINUTE, 1), (DAY, 7 * SECOND, 12500)]
)
def test_no_routing_step_is_longer_than_asked(step, longest, count):
    assert substeps(step, longest) == count


def test_scaled_tables_are_those_of_the_scaled_network():
    def routed(volumes, capacities, scaled):
        pump = {"to": "b", "capacity": 9e3 * capacities[0], "start": 0.7, "stop": 0.3, "backwater": [0.5, 0.9]}
        a = {"volume": 40 * volumes[0], "overflow": "cso", "outflows": {"p": pump}}
        b = {"volume": 30 * volumes[1], "outflows": {"q": {"to": "out", "capacity": 2e3 * capacities[1]}}}
        routing = Routing(parameters({"a": a, "b": b}), datetime.datetime.min, MINUTE)
        routing.tables = routing.tables.scaled(*np.array(scaled, float))
        inflows = np.random.default_rng(0).exponential(1000, (300, 2, 1))
        return routing.advance(0, routing.initial(np.ones(1)), inflows, np.ones((1, 1))).outlets

    assert routed([1, 1], [1, 1], [[2, 0.7], [0.6, 1.3]]) == pytest.approx(routed([2, 0.7], [0.6, 1.3], [[1, 1]] * 2))


def test_arrays_that_do_not_fit_are_refused():
    routing = Routing(parameters({"a": linear("q", "out", 1, 1)}), datetime.datetime.min, MINUTE)
    state, water = routing.initial(np.ones(1)), np.ones((1, 1))
    with pytest.raises(ValueError, match="differ"):
        routing.advance(0, state, np.ones((3, 2, 1)), water)
    with pytest.raises(ValueError, match="commands"):
        routing.advance(0, state, np.ones((3, 1, 1)), water, np.ones((2, 1)))


@pytest.mark.parametrize("volume", [300, 5])
def test_backwater_comes_to_rest_up_a_chain_and_at_a_junction(volume):
    def pipe(name, to, flow=0):
        return linear(name, to, volume, volume * 1440 / 50000, backwater=[0.7, 1]) | steady(flow) | {"overflow": "cso"}

    throttle = {"volume": volume, "outflows": {"q": {"to": "out", "capacity": 5000, "curve": FLAT}}}
    stores = {"a": pipe("qa", "c", 20000), "b": pipe("qb", "c", 20000), "c": pipe("qc", "d"), "d": pipe("qd", "e")}
    got = network(stores | {"e": throttle}).advance(1500)
    for name, flow in {"qa": 2500, "qb": 2500, "qc": 5000, "qd": 5000}.items():
        assert got[f"{name}.flow"][-50:] == pytest.approx(flow, rel=1e-3)
