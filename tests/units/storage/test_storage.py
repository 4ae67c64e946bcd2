import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

from cosim import FLOW, InputError, Water
from cosim.testing import Rig, contract_breaches
from cosim_units.storage.storage import Storage
from cosim_units.water.components import SEWAGE

NH4 = SEWAGE.column("NH4")
FULL = {"volume": 1000, "initial_level": "5 m", "initial_concentrations": {"NH4": "40 mg/l"}}
OFF_LINE = {"placement": "off-line", "throttle": "1000 m3/d"}


def water(flow, ammonium=10.0, temperature=15.0):
    return SEWAGE.row(Water(flow, {"NH4": ammonium}, temperature))


@pytest.mark.parametrize("exponent", [0.5, 1, 2])
def test_a_storm_follows_the_differential_equations(exponent):
    parameters = {"volume": 1000, "max_outflow": 8000, "exponent": exponent, "min_level": 0.2, "weir_length": 5}
    rig = Rig(Storage, parameters | {"initial_level": 1, "initial_concentrations": {"NH4": 40}}, step="2 s")
    storm = rig.advance(5400, {"in": water(20000), "valve": 0.65})
    after = rig.advance(5400, {"in": water(500), "valve": 0.65})

    def rates(t, y, inflow):
        level, head = y[0] / 200, (y[0] / 200 - 0.2) ** exponent
        out, over = 0.65 * 8000 * head / (1 + head), 155520 * 5 * max(level - 5, 0) ** 1.5
        return [inflow - out - over, 10 * inflow - (out + over) * y[1] / y[0], over, over * y[1] / y[0]]

    state = [200, 8000, 0, 0]
    for inflow, outputs in ((20000, storm), (500, after)):
        state = integrate.solve_ivp(rates, (0, 1 / 8), state, "Radau", args=(inflow,), rtol=1e-8).y[:, -1]
        assert outputs["level"][-1] == pytest.approx(state[0] / 200, rel=1e-3)
        assert outputs["out"][-1, NH4] / outputs["out"][-1, FLOW] == pytest.approx(state[1] / state[0], rel=1e-3)
    spilled = (storm["overflow"] + after["overflow"]).sum(axis=0) / 43200
    assert spilled[[FLOW, NH4]] == pytest.approx(state[2:], rel=1e-3)
    assert rig.unit.criteria()["level_max"].value == storm["level"].max() > 5


def test_a_shut_valve_sends_everything_over_the_weir():
    out = Rig(Storage, {"volume": 1000}).advance(600, {"in": water(50000, temperature=8), "valve": 0})
    assert not out["out"].any()
    np.testing.assert_allclose(out["overflow"][-1], water(50000, temperature=8), rtol=1e-8)
    assert out["level"][-1] == pytest.approx(5 + (50000 / 1555200) ** (2 / 3))


@pytest.mark.parametrize("placement", [{}, OFF_LINE])
def test_the_weir_spills_tank_water_or_arriving_water(placement):
    def spill(kind):
        out = Rig(Storage, FULL | placement | {"spill": kind}).advance(1, {"in": water(20000)})
        return SEWAGE.water(out["overflow"][0]).concentrations["NH4"]

    assert 39 < spill("pass-through") < 40
    assert spill("bypass") == pytest.approx(10)


def test_a_bypass_tank_spills_its_own_water_once_the_inflow_stops():
    rig = Rig(Storage, FULL | {"spill": "bypass"})
    rig.advance(30, {"in": water(90000), "valve": 0})
    spill = SEWAGE.water(rig.advance(1, {"in": water(0), "valve": 0})["overflow"][0])
    assert spill.flow > 1000 and 35 < spill.concentrations["NH4"] < 40


@pytest.mark.parametrize(("interlock", "filling"), [(True, 1000), (False, 1480)])
def test_an_off_line_tank_takes_the_excess_and_pumps_it_back(interlock, filling):
    rig = Rig(Storage, OFF_LINE | {"volume": 1000, "max_outflow": 480, "interlock": interlock}, step="1 h")
    storm = rig.advance(2, {"in": water(1840)})
    np.testing.assert_allclose(storm["out"], [water(filling)] * 2)
    stored = 2 * (1840 - filling)
    after = rig.advance(5, {"in": water(600)})
    np.testing.assert_allclose(after["out"][:, FLOW], 600 + np.clip(stored - 480 * np.arange(5), 0, 480), atol=1e-9)
    assert after["level"][-1] == 0


def test_commands_are_cut_to_the_actuators_range():
    pump = Rig(Storage, FULL | {"outlet": "pump", "max_outflow": 2400, "min_level": 4}, step="1 h")
    out = pump.advance(5, {"in": water(0), "pump": [-1, 1200, 1e9, 2400, 2400]})
    np.testing.assert_allclose(out["out"][:, FLOW], [0, 1200, 2400, 1200, 0], atol=1e-6)
    wide, full = (Rig(Storage, FULL).advance(5, {"in": water(0), "valve": valve})["out"] for valve in (7, 1))
    assert (wide == full).all()


def test_a_long_step_gives_the_result_of_one_minute_steps():
    long = Rig(Storage, {"volume": 1000}, step="1 h").advance(4, {"in": water(30000)})
    short = Rig(Storage, {"volume": 1000}).advance(240, {"in": water(30000)})
    np.testing.assert_allclose(long["overflow"], short["overflow"].reshape(4, 60, -1).mean(axis=1), rtol=1e-9)


tanks = st.fixed_dictionaries(
    {
        "volume": st.sampled_from([0.01, 50, 15000]),
        "max_outflow": st.sampled_from([0, 4000, 1e7]),
        "spill": st.sampled_from(["pass-through", "bypass"]),
        "outlet": st.sampled_from(["valve", "pump"]),
        "exponent": st.sampled_from([0.1, 1, 2, 20]),
        "min_level": st.sampled_from([0, 1]),
        "weir_length": st.sampled_from([0.01, 10, 1000]),
    }
)


@settings(max_examples=150)
@given(tanks, st.sampled_from([{}, OFF_LINE]), st.sampled_from(["1 s", "1 min", "7 min"]), st.integers(0, 999))
def test_any_tank_keeps_the_contract_and_mixes_within_its_inflows(tank, placement, step, seed):
    random = np.random.default_rng(seed)
    flows = random.choice([0, 0, 1e-20, 500, 3e4, 2e7], 30)
    inputs = {"in": np.array([water(flow, random.uniform(5, 40)) for flow in flows])}
    inputs[tank["outlet"]] = random.choice([0, 0.3, 1], 30) * (1 if tank["outlet"] == "valve" else 5e4)
    assert contract_breaches(lambda: Rig(Storage, tank | placement, step=step), 30, inputs) == []
    rig = Rig(Storage, tank | placement, step=step)
    out = rig.advance(30, inputs)
    assert min(out["level"].min(), rig.unit.content.min()) >= 0
    for rows in (out["out"], out["overflow"]):
        assert rows.min() >= 0
        wet = rows[rows[:, FLOW] > 1e-50]
        assert ((wet[:, NH4] > 4.99 * wet[:, FLOW]) & (wet[:, NH4] < 40.01 * wet[:, FLOW])).all()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"volume": "-5 m3"}, "volume: -5 m3 is out of range"),
        ({"placement": "off-line"}, "throttle: is missing"),
        ({"throttle": 5}, "throttle: an on-line tank has none"),
        ({"min_level": "5 m"}, "min_level: is not below the weir"),
        ({"initial_level": "6 m"}, "initial_level: is above the weir"),
        ({"initial_concentrations": {"NH3": 1}}, "initial_concentrations.NH3.*Did you mean"),
        ({"initial_concentrations": {"NH4": -1}}, "initial_concentrations.NH4: -1 is out of range"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(InputError, match=message):
        Rig(Storage, {"volume": 1000} | parameters)
