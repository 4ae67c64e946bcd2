"""The river's flow and transport against analytic solutions and SciPy."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import gamma

from cosim import FLOW, InputError, RunError, Water
from cosim.testing import contract_breaches
from cosim_units.river import lanes
from cosim_units.water.components import SEWAGE
from river_waters import river, storm

M3_S = 86400.0
TRACER = SEWAGE.column("NH4")
LAMBRO = {"tanks": 47, "tank_length": 26000 / 47, "side_slope": 1.5, "bottom_width": 10, "alpha": 12.55, "gamma": 1.69}


def reach(parameters, **options):
    return river({"components": "sewage"} | parameters, **options)


def water(m3_per_s, tracer=0.0):
    return SEWAGE.row(Water(m3_per_s * M3_S, {"NH4": tracer}))


def test_own_exp_and_log_match_the_library():
    for x in np.linspace(-40, 40, 161):
        assert lanes.exp(x) == pytest.approx(math.exp(x), rel=1e-12, abs=0)
    for x in np.geomspace(1e-200, 1e8, 501):
        assert lanes.log(x) == pytest.approx(math.log(x), abs=1e-13)


def test_the_base_flow_is_a_steady_state():
    out = reach({"tanks": 30, "upstream": {"flow": 72500}}, read=["level", "volume"]).advance(100)
    assert out["level"] == pytest.approx((72500 / M3_S / 4.31) ** (1 / 1.74), rel=1e-11)
    assert out["out"][:, FLOW] == pytest.approx(72500, rel=1e-11)
    assert 24 * out["volume"][-1].sum() / 72500 == pytest.approx(30.2, abs=0.05)


def test_a_pulse_becomes_a_gamma_curve():
    rig = reach(LAMBRO | {"upstream": {"flow": "4 m3/s"}}, read=["volume"], step="1 min")
    pulse = np.zeros(SEWAGE.width)
    pulse[TRACER] = 1440.0
    out = rig.advance(1440, {"in": storm(1440, pulse, 0, 1)})
    minutes = out["volume"][0].sum() / 4 / 60
    assert minutes / 60 == pytest.approx(9.878, abs=0.002)
    expected = gamma.pdf(np.arange(1440), 47, scale=minutes / 47)
    assert out["out"][:, TRACER] / 1440 == pytest.approx(expected, abs=1e-4 * expected.max())


def test_a_flood_over_uneven_tanks_matches_scipy():
    L, a, b = np.array([600, 900, 400]), np.array([1, 0, 2]), np.array([1.5, 3, 0])
    alpha, beta, power = np.array([2.1, 2.5, 1.7 * 4]), np.array([0, 0.1, 0.6]), np.array([1.8, 1.6, 1.5])
    geometry = {"tanks": 3, "tank_length": L, "side_slope": a, "bottom_width": b, "alpha": alpha, "gamma": power}
    parameters = geometry | {"beta": [0, 0.1, 0], "weirs": [{"tank": 3, "crest": 0.6, "width": 4}]}
    rig = reach(parameters | {"upstream": {"flow": "0.3 m3/s"}}, inlets=[2], read=["volume", "NH4"], step="1 min")
    start = rig.unit.start_values()["volume"]
    out = rig.advance(120, {"in": water(3, 10), "in_2": water(1, 2)})

    def change(_, y):
        volume, mass = y.reshape(2, 3)
        area = volume / L
        flow = alpha * np.maximum(2 * area / (b + np.sqrt(b * b + 4 * a * area)) - beta, 0) ** power
        load = flow * mass / volume
        return [*([3.3, flow[0] + 1, flow[1]] - flow), *([30, load[0] + 2, load[1]] - load)]

    exact = solve_ivp(change, (0, 7200), [*start, 0, 0, 0], t_eval=60 * np.arange(1, 121), rtol=1e-10, atol=1e-10).y.T
    assert out["volume"] == pytest.approx(exact[:, :3], rel=1e-4)
    assert out["NH4"] == pytest.approx(exact[:, 3:] / exact[:, :3], abs=2e-3)


def test_a_weir_holds_water_back_and_lets_it_go():
    parameters = {"tanks": 2, "weirs": [{"tank": 2, "crest": "50 cm", "width": 4}], "upstream": {"flow": "1 m3/s"}}
    rig = reach(parameters, read=["level"])
    head = (1 / (1.7 * 4)) ** (2 / 3)
    assert rig.advance(1)["level"][0, 1] == pytest.approx(0.5 + head)
    raised = rig.advance(300, {"crest_2": 1.5})
    assert raised["out"][:10, FLOW].max() == 0
    assert raised["level"][-1, 1] == pytest.approx(1.5 + head)
    assert rig.advance(1, {"crest_2": 0.5})["out"][0, FLOW] > 5 * M3_S


def test_two_reaches_in_a_row_are_one():
    inflow = water(1) + storm(600, water(5, 20), 30, 90)
    whole = reach({"tanks": 6, "initial_flow": M3_S}, step="1 min").advance(600, {"in": inflow})["out"]
    for _ in range(2):
        inflow = reach({"tanks": 3, "initial_flow": M3_S}, step="1 min").advance(600, {"in": inflow})["out"]
    assert inflow[:, FLOW] == pytest.approx(whole[:, FLOW], rel=1e-3)


def test_manning_gives_a_curve_close_to_the_law():
    parameters = {"tanks": 1, "manning": {"slope": 0.0005, "roughness": 0.04}}
    for depth in (0.3, 1.0, 1.5):
        area = depth * (2 * depth + 7)
        flow = area * (area / (7 + 2 * depth * 5**0.5)) ** (2 / 3) * 0.0005**0.5 / 0.04
        level = reach(parameters | {"upstream": {"flow": flow * M3_S}}, read=["level"]).advance(1)["level"]
        assert level[0, 0] == pytest.approx(depth, rel=0.03)


@pytest.mark.parametrize("seed", range(7))
def test_any_reach_keeps_the_contract_from_dry_to_flood_and_back(seed):
    random = np.random.default_rng(seed)
    tanks = int(random.integers(1, 6))
    parameters = {
        "tanks": tanks,
        "tank_length": random.uniform(100, 2000, tanks),
        "side_slope": random.uniform(0.1, 3, tanks),
        "bottom_width": random.choice([0, 2, 20], tanks),
        "alpha": random.uniform(0.5, 10, tanks),
        "beta": random.choice([0, 0.3], tanks),
        "gamma": random.uniform(1.2, 3, tanks),
    }
    inputs = {"in": storm(200, water(300, 50), 5, 12), f"in_{tanks}": storm(200, water(0.01, 1), 100, 120)}

    def make():
        return reach(parameters, inlets=[tanks], read=["volume", "NH4"], step="15 min")

    assert contract_breaches(make, 200, inputs) == []
    out = make().advance(200, inputs)
    assert min(rows.min() for rows in out.values()) >= 0
    assert out["NH4"].max() <= 50 * (1 + 1e-6)


def test_it_warns_only_beyond_the_calibrated_flows():
    rig = reach({"tanks": 2, "upstream": {"flow": "1 m3/s"}, "calibrated_flow": ["0.5 m3/s", "5 m3/s"]})
    rig.advance(100, {"in": water(4.5)})
    assert rig.context.notes == []
    rig.advance(100, {"in": water(500)})
    assert ["far above" in note.text for note in rig.context.notes] == [True]


def test_a_negative_inflow_is_booked_and_not_routed():
    inputs = {"in": water(1, -5)}
    assert contract_breaches(lambda: reach({}), 50, inputs) == []
    rig = reach({}, read=["NH4"])
    assert rig.advance(50, inputs)["NH4"].min() == 0
    assert "negative" in rig.context.notes[0].text


@pytest.mark.parametrize("flow", [1e25, math.inf, math.nan])
def test_an_absurd_inflow_ends_the_run_with_a_reason(flow):
    with pytest.raises(RunError, match="far too large"):
        reach({"side_slope": 0}).advance(1, {"in": np.full(SEWAGE.width, flow)})


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"tank_length": 0}, "tank_length: 0 m is out of range"),
        ({"tanks": 2, "side_slope": 0, "bottom_width": [3, 0]}, "bottom_width: tank 2 has no cross-section"),
        ({"bottom_width": -1}, "bottom_width: -1 m is out of range"),
        ({"alpha": [1, 2]}, "alpha: has 2 values for 10 tanks"),
        ({"alpha": []}, "alpha: has 0 values for 10 tanks"),
        ({"alpha": 4.31 * M3_S}, "alpha: .* Give alpha for a flow in m3/s"),
        ({"gamma": 0.5}, "gamma: 0.5 is out of range"),
        ({"alpha": 3, "manning": {"slope": 0.001}}, "manning: also sets alpha"),
        ({"weirs": [{"tank": 11}]}, r"weirs\[1\].tank: there is no tank 11"),
        ({"weirs": [{"tank": 1}, {"tank": 1}]}, "has a weir already"),
        ({"model": "standard"}, "model: needs rwqm1 water"),
        ({"measure": ["levle"]}, "Did you mean 'level'"),
        ({"upstream": {"concentrations": {"NH5": 1}}}, "upstream.concentrations.NH5: .* Did you mean 'NH4'"),
    ],
)
def test_impossible_rivers_are_refused_by_name(parameters, message):
    with pytest.raises(InputError, match=message):
        reach(parameters)
