"""The plant as a unit: contract, criteria, loops, and what goes wrong."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import InputError, RunError, Water
from cosim.testing import Rig, contract_breaches
from cosim_units.plant.plant import Plant
from cosim_units.plant.presets import BSM1_INFLUENT, PRESETS
from cosim_units.water.components import ASM1

CONSTANT = ASM1.row(BSM1_INFLUENT)
QUICK = {"steady_start": False}


def sewage(flow=18_446.0, temperature=15.0, **changes):
    return ASM1.row(Water(flow, {**BSM1_INFLUENT.concentrations, **changes}, temperature))


def criteria(rig):
    return {name: item.value for name, item in rig.unit.criteria().items()}


@pytest.mark.parametrize("preset", PRESETS)
def test_contract_through_a_storm(influent, preset):
    rows = influent("storm", minutes=5)[2500:2600] * 1.5
    rows[:, -1] *= np.linspace(0.6, 1.4, 100)
    inputs = {"in": rows, "waste_flow": np.linspace(0, 900, 100), "feed_2": 0.3, "carbon_3": 1.0}
    inputs["kla_3"] = np.where(np.arange(100) % 30 < 10, 100.0, math.nan)
    parameters = {"preset": preset, **QUICK, "measure": ["effluent", "kla", "uptake", "settler_TSS"]}
    assert contract_breaches(lambda: Rig(Plant, parameters, step="5 min", linked=frozenset(inputs)), 100, inputs) == []


@st.composite
def layouts(draw):
    count = draw(st.integers(1, 7))
    each = {"min_size": count, "max_size": count}
    shares, last = np.array(draw(st.lists(st.integers(0, 3), **each))) + np.eye(count)[0], draw(st.integers(1, count))
    return {
        "volumes": draw(st.lists(st.floats(50, 5000), **each)),
        "kla": draw(st.lists(st.sampled_from([0, 100, 900]), **each)),
        "carbon": draw(st.lists(st.sampled_from([0, 4]), **each)),
        "feed": shares / shares.sum(),
        "recycle_from": last,
        "recycle_to": draw(st.integers(1, last)),
        "return_flow": draw(st.sampled_from([0, 18_446, 80_000])),
        "waste_flow": draw(st.sampled_from([0, 385, 50_000])),
        "primary": draw(st.booleans()),
        "bypass_above": draw(st.sampled_from([10_000, math.inf])),
        "return_to": draw(st.integers(1, count)),
        "settler": {"feed_layer": draw(st.integers(1, 10)), "area": draw(st.sampled_from([200, 1500]))}
        | {"tracked": draw(st.booleans())},
        "kinetics": draw(
            st.sampled_from([{}, {"i_XB": 0.086, "i_XP": 0.04, "Y_H": 0.6, "K_S": 2, "tss_per_cod": 0.9}])
        ),
        "initial": draw(st.sampled_from([{}, dict.fromkeys(ASM1.names, 0)])),
    }


@settings(max_examples=60)
@given(layouts(), st.lists(st.sampled_from([0.0, 500.0, 2e4, 3e5]), min_size=6, max_size=6), st.floats(2, 35))
def test_any_layout_keeps_its_balances_and_stays_positive(layout, flows, celsius):
    inputs = {"in": [sewage(flow, celsius) for flow in flows]}
    never_negative = ["S_S", "X_S", "X_BH", "X_BA", "S_O", "S_NO", "settler_TSS"]

    def make():
        return Rig(Plant, {**layout, **QUICK, "control": "open", "measure": never_negative}, step="1 h")

    assert contract_breaches(make, 6, inputs) == []
    out = make().advance(6, inputs)
    assert min(out[name].min() for name in never_negative) > -1e-6
    assert min(out["out"][:, 0].min(), out["sludge"][:, 0].min()) >= 0


def test_the_settlers_nitrogen_entry_is_nil_at_steady_state():
    rig = Rig(Plant, {"control": "open"}, step="1 d")
    rig.advance(5, {"in": CONSTANT})
    booked = rig.unit.ledger().booked
    assert abs(booked["settler's change of make-up"]["N"]) < 1e-6 * abs(booked["denitrification"]["N"])


def test_energy_sludge_and_cost_by_hand():
    rig = Rig(Plant, {"preset": "bsm2", "control": "open"}, step="1 h")
    raw = PRESETS["bsm2"].steady_influent
    out, got = rig.advance(48, {"in": ASM1.row(raw)}), criteria(rig)
    aeration, pumping = 8 / 1800 * 3000 * 300, 0.004 * 61_944 + 0.008 * 20_648 + 0.05 * 300 + 0.075 * 0.007 * raw.flow
    sludge = 0.75 * (out["sludge"] + out["primary_sludge"])[-1, 3:8].sum() / 1000
    overall = aeration + pumping + 5 * sludge + 3 * 800 + 360
    assert [got[name] for name in ("AE", "PE", "ME", "EC", "SP", "OCI")] == pytest.approx(
        [aeration, pumping, 360, 800, sludge, overall], rel=1e-5
    )
    organic = got["Q_e"] / 0.18 * (0.35 * got["TSS"] / 500 + 0.45 * (2 * got["BOD5"] + got["COD"]) / 1350)
    assert got["F"] == pytest.approx(30 * (organic + 365 * got["Q_e"] * got["TN"] / 1e4) + 36.5 * aeration)


@pytest.mark.parametrize(("days", "within"), [(14, 1e-12), (70, 4e-3)])
def test_percentiles_and_limits_come_from_samples_in_bounded_memory(influent, days, within):
    rig = Rig(Plant, {"control": "open", "internal_step": "60 s"}, step="15 min")
    first, size = rig.unit.start_values()["effluent"], rig.unit.get_state()["tally"].size
    samples = np.vstack([first, rig.advance(96 * days, {"in": influent("storm", days, 15)})["effluent"][:-1]])
    got, above = criteria(rig), samples[:, 0] > 4
    expected = np.percentile(samples[:, :3], 95, axis=0, method="hazen")
    assert [got["S_NH_95"], got["TN_95"], got["TSS_95"]] == pytest.approx(expected, rel=within)
    assert got["S_NH_time_above"] == pytest.approx(above.sum() / 96)
    assert got["S_NH_spells"] == (np.diff(above.astype(int), prepend=0) == 1).sum() > 0
    assert rig.unit.get_state()["tally"].size == size


def test_an_input_takes_a_loop_over_and_gives_it_back_without_a_bump():
    parameters = {"loops": {"oxygen": {"sensor": {}}}, "measure": ["kla", "S_O"]}
    rig = Rig(Plant, parameters, linked=frozenset({"kla_5", "oxygen_setpoint"}))
    held = rig.advance(120, {"in": CONSTANT, "kla_5": 60})
    assert held["kla"][-1, 4] == pytest.approx(60)
    assert criteria(rig)["oxygen_IAE"] == pytest.approx((2 - held["S_O"][:, 4]).sum() / 1440, rel=0.01)
    back = rig.advance(720, {"in": CONSTANT, "oxygen_setpoint": 1.5})
    assert 60 < back["kla"][0, 4] < 70
    assert back["S_O"][-1, 4] == pytest.approx(1.5, abs=0.01)


def test_bsm2s_loop_moves_three_tanks_and_a_loop_of_ones_own_holds_any_quantity():
    own = {"measure": "effluent.S_NO", "moves": "carbon_1", "setpoint": 7, "gain": -0.2, "integral_time": "1 d"}
    parameters = {"preset": "bsm2", "loops": {"dosing": own}, "measure": ["kla", "S_O", "effluent"]}
    state = Rig(Plant, parameters).unit.start_values()
    assert state["kla"][2:] == pytest.approx(state["kla"][3] * np.array([1, 1, 0.5]))
    assert [state["S_O"][3], state["effluent"][6]] == pytest.approx([2, 7], rel=1e-4)


def test_noise_follows_the_seed():
    def oxygen(seed):
        return Rig(Plant, seed=seed).advance(60, {"in": CONSTANT})["S_O"].tolist()

    assert oxygen(1) == oxygen(1) != oxygen(2)


def test_a_state_can_start_a_plant_with_other_loops_and_steps(influent):
    first = Rig(Plant, {"control": "open"})
    end = first.advance(720, {"in": influent()[:720]})
    second = Rig(Plant, {**QUICK, "waste_flow": 500, "measure": ["S_NH", "flows"]}, step="10 s")
    second.unit.set_state(first.unit.get_state())
    second.unit.reset_criteria()
    assert second.unit.start_values()["S_NH"].tolist() == end["S_NH"][-1].tolist()
    assert second.advance(1, {"in": CONSTANT})["flows"][0] == pytest.approx([55_338, 18_446, 500], rel=0.02)
    with pytest.raises(ValueError, match="saved plant has 5 tanks and no primary clarifier, but this one has 3 tanks"):
        Rig(Plant, {"preset": "spanjers-carbon", **QUICK}).unit.set_state(first.unit.get_state())


@pytest.mark.parametrize(
    ("parameters", "inputs", "warning"),
    [
        ({}, {"in": sewage(0)}, "no water flows in"),
        ({"waste_flow": 30_000}, {"in": CONSTANT}, "waste flow is above the inflow"),
        ({"return_flow": 0}, {"in": CONSTANT}, "washout"),
        ({"waste_flow": 1800}, {"in": CONSTANT}, "g/m3 of nitrifiers"),
        ({}, {"in": sewage(S_ALK=1)}, "alkalinity is negative"),
        ({}, {"in": sewage(S_NH=0, S_ND=0, X_ND=0)}, "ammonium is negative"),
        ({}, {"in": CONSTANT, "kla_3": -5}, "held to that range"),
    ],
)
def test_trouble_gives_one_warning_and_keeps_the_balances(parameters, inputs, warning):
    def make():
        return Rig(Plant, {**parameters, **QUICK}, step="1 d", linked=frozenset(inputs))

    rig = make()
    for _ in range(30):
        rig.advance(1, inputs)
    assert [warning in note.text for note in rig.context.notes] == [True]
    assert all(map(math.isfinite, criteria(rig).values()))
    assert contract_breaches(make, 10, inputs) == []


def test_absurd_flows_stop_the_run_instead_of_hanging():
    with pytest.raises(RunError, match="far too large"):
        Rig(Plant).advance(1, {"in": sewage(1e14)})


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"recycle_to": 7}, "recycle_to: there is no tank 7"),
        ({"recycle_from": 6}, "recycle_from: there is no tank 6"),
        ({"recycle_from": 2, "recycle_to": 4}, "recycle_to: tank 4 is downstream"),
        ({"feed": [0.5, 0.3, 0, 0, 0]}, "feed: the shares add up to 0.8"),
        ({"carbon": [1]}, "carbon: has 1 values, for 5 tanks"),
        (
            {"preset": "bsm1", "volumes": [1000] * 3},
            r"(?s)kla: the preset has 5 values.*loops\.oxygen: the preset's loop does not fit",
        ),
        ({"volumes": []}, "volumes: there are 0 tanks"),
        ({"volumes": [1000, -1, 1, 1, 1]}, r"volumes\[2\]"),
        ({"measure": ["S_NH4"]}, "Did you mean 'S_NH'"),
        ({"initial": {"XBA": 0}}, "Did you mean 'X_BA'"),
        ({"settler": {"r_p": 0.0001}}, "nothing settles"),
        ({"loops": {"oxigen": False}}, "Did you mean 'oxygen'"),
        ({"loops": {"oxygen": {"measure": "S_O.9"}}}, r"loops\.oxygen\.measure: this plant has no 'S_O\.9'"),
        ({"loops": {"oxygen": {"sensor": {"noise": "1 m"}}}}, r"loops\.oxygen\.sensor\.noise"),
        ({"loops": {"mine": {"moves": "kla_5"}}}, r"(?s)loops\.mine\.gain: is missing.*'oxygen' sets kla_5 already"),
    ],
)
def test_impossible_layouts_are_refused_by_name(parameters, message):
    with pytest.raises(InputError, match=message):
        Rig(Plant, parameters)
