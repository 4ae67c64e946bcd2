import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

from cosim import FLOW, HEAT, InputError, Water
from cosim.testing import Rig, contract_breaches
from cosim_units.sewer.pipe import Pipe
from cosim_units.water.components import ASM1, SEWAGE

NH4 = SEWAGE.column("NH4")
FREE = {"law": "free-surface", "volume": 500, "flow": 6000}


def rows(flows, concentrations, components=SEWAGE, name="NH4"):
    return np.array([components.row(Water(q, {name: c}, 12.0)) for q, c in zip(flows, concentrations, strict=True)])


def test_a_front_in_a_full_pipe_arrives_when_one_volume_has_entered():
    # 100 m3 at 1 m3/min for 30 min, none for 20 min, and then 4 m3/min: the front leaves after 67.5 min.
    rig = Rig(Pipe, {"volume": 100, "initial_concentrations": {"NH4": 2}, "initial_temperature": 20})
    flows = np.repeat([1440.0, 0.0, 5760.0], [30, 20, 30])
    out = rig.advance(80, {"in": rows(flows, [10] * 80)})["out"]
    assert (out[:, FLOW] == flows).all()
    np.testing.assert_allclose(out[:, NH4], flows * np.repeat([2, 6, 10], [67, 1, 12]), rtol=1e-12)
    np.testing.assert_allclose(out[:, HEAT], flows * np.repeat([20, 16, 12], [67, 1, 12]), rtol=1e-12)


@pytest.mark.parametrize("volume", [0.3, 40, 900])
def test_a_tracer_under_changing_flow_follows_the_exact_solution(volume):
    """The mass that has left is M(W - V), where W is the volume that has entered and M(W) the mass."""
    draw = np.random.default_rng(1)
    flows = draw.uniform(700, 20_000, 6000) * (draw.random(6000) > 0.2)
    inflow = rows(flows, draw.uniform(0, 50, 6000))
    out = Rig(Pipe, {"volume": volume}).advance(6000, {"in": inflow})["out"]
    entered, mass = (np.cumsum(np.append(0, inflow[:, column])) / 1440 for column in (FLOW, NH4))
    np.testing.assert_allclose(out[:, NH4], 1440 * np.diff(np.interp(entered - volume, entered, mass)), atol=1e-4)


def test_a_trickle_keeps_the_state_small_and_blurs_a_front_by_a_2000th_of_the_volume():
    rig = Rig(Pipe, {"volume": 100})
    inflow = np.repeat(rows([14.4] * 2, [0, 10]), [1002, 12_000], axis=0)
    out = rig.advance(len(inflow), {"in": inflow})["out"]
    assert len(rig.unit.get_state()["content"]) < 2005
    assert not out[:10_996, NH4].any()
    np.testing.assert_allclose(out[11_008:, NH4], 144)


@pytest.mark.parametrize(("step", "start"), [(1, 0), (15, 0), (60, 2000)])
def test_a_free_surface_agrees_with_scipy(step, start):
    flows, concentrations = [3000, 30_000, 0, 0, 9000, 500], [30, 5, 0, 0, 60, 20]
    initial = {"initial_flow": start, "initial_concentrations": {"NH4": 8}} if start else {}
    inflow = np.repeat(rows(flows, concentrations), 120 // step, axis=0)
    found = Rig(Pipe, FREE | initial, step=f"{step} min").advance(len(inflow), {"in": inflow})

    def slope(_, y, flow, concentration):
        volumes, masses = y.reshape(2, 11)[:, :10]
        rates = 6000 / 50 * (np.maximum(volumes, 0) / 50) ** (2 / 3)
        water, loads = np.r_[flow, rates * volumes, 0], np.r_[flow * concentration, rates * masses, 0]
        return -np.r_[np.diff(water), np.diff(loads)]

    y, course = np.kron([1, 8], [50 * (start / 6000) ** 0.6] * 10 + [0]), []
    for driving in zip(flows, concentrations, strict=True):
        times = np.linspace(0, 1 / 12, 120 // step + 1)
        solved = integrate.solve_ivp(slope, (0, 1 / 12), y, "DOP853", times, args=driving, rtol=1e-10, atol=1e-10).y
        y, course = solved[:, -1], [*course, solved[:, 1:]]
    course = np.hstack(course)
    for column, left in ((FLOW, course[10]), (NH4, course[21])):
        expected = np.diff(left, prepend=0) * 1440 / step
        np.testing.assert_allclose(found["out"][:, column], expected, atol=1e-3 * expected.max())
    np.testing.assert_allclose(found["volume"], course[:10].sum(axis=0), rtol=1e-3)


def test_a_free_surface_holds_its_volume_at_its_flow_and_more_above():
    for flow, volume in ((6000, 500), (32 * 6000, 8 * 500)):
        held = Rig(Pipe, FREE, step="1 h").advance(48, {"in": SEWAGE.row(Water(flow))})["volume"]
        assert held[-1] == pytest.approx(volume)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from([{"volume": 0.5}, {"volume": 3e4}, FREE, FREE | {"volume": 5, "initial_flow": 100}]),
    st.sampled_from(["10 s", "15 min"]),
    st.lists(st.sampled_from([0, 1e-9, 3, 6000, 1e6]), min_size=5, max_size=5),
)
def test_it_keeps_the_contract_and_stays_positive(table, step, flows):
    def make():
        return Rig(Pipe, table | {"components": "asm1"}, step=step)

    inflow = {"in": np.repeat(rows(flows, [1, 90, 0, 40, 7], ASM1, "X_S"), 20, axis=0)}
    assert contract_breaches(make, 100, inflow) == []
    assert make().advance(100, inflow)["out"].min() >= 0


@pytest.mark.parametrize("table", [{"volume": 50}, FREE])
def test_backward_flow_passes_through_with_a_warning(table):
    rig, inflow = Rig(Pipe, table), rows([-100], [3])
    assert (rig.advance(1, {"in": inflow})["out"] == inflow).all()
    assert "negative" in rig.context.notes[0].text


@pytest.mark.parametrize(
    "table",
    [
        {"volume": "314.159 m3"},
        {"length": "400 m", "diameter": "1000 mm"},
        {"length": "0.1 km", "section": "3.14159 m2"},
        {"flow": "314.159 m3/h", "travel_time": "1 h"},
    ],
)
def test_the_ways_to_give_its_size(table):
    assert Rig(Pipe, table).unit.ledger().stored["water"] == pytest.approx(100 * np.pi, rel=1e-5)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "has no size"),
        ({"travel_time": "1 h"}, "has no size"),
        ({"length": 100}, "Add section or diameter"),
        ({"diameter": 1}, "Add length"),
        ({"volume": 9, "length": 100}, "the length is given too"),
        ({"length": 100, "section": 1, "diameter": 1}, "section is given too"),
        ({"length": 1e200, "diameter": 1e200}, "no pipe has this volume"),
        (FREE | {"travel_time": "1 h"}, "two of the three"),
        ({"law": "free-surface", "volume": 9}, "needs the flow"),
        (FREE | {"volume": 0.001}, "times the travel time"),
        ({"volume": 9, "initial_concentrations": {"NH3": 1}}, "Did you mean"),
    ],
)
def test_bad_input(table, message):
    with pytest.raises(InputError, match=message):
        Rig(Pipe, table)
