"""The sludge line inside the plant."""

import itertools
import math

import numpy as np
import pytest

from bsm2_figures import DIGESTER_STATE, STEADY_CRITERIA, STREAMS, as_printed
from cosim import FLOW, InputError, Output, RunError, Water
from cosim.testing import Rig, contract_breaches
from cosim_master import run
from cosim_units.kinetics.reading import SHIPPED
from cosim_units.plant.plant import Plant
from cosim_units.plant.presets import BSM2
from cosim_units.water.components import ASM1

INFLUENT = ASM1.row(BSM2.steady_influent)
OPEN = {"preset": "bsm2-full", "control": "open"}
PARTS = ("thickener", "digester", "dewatering", "liquor_storage")


def stream(row):
    return {"Q": row[FLOW], **ASM1.water(row).concentrations}


def values(rig):
    return {name: criterion.value for name, criterion in rig.unit.criteria().items()}


def warnings(rig):
    return [note.text.partition(":")[0] for note in rig.context.notes]


def day(parameters, influent=INFLUENT, **options):
    rig = Rig(Plant, parameters, step="1 h", **options)
    return rig, {name: rows[-1] for name, rows in rig.advance(24, {"in": influent}).items()}


def test_the_published_steady_state():
    digester = {name: name if name == "biogas" else f"digester_{name}" for name in DIGESTER_STATE}
    rig, last = day(OPEN | {"measure": [*ASM1.names, *digester.values(), "sludge_flows"]})
    found = {name: last[output] for name, output in digester.items()}
    assert found == as_printed(DIGESTER_STATE, 1e-3)
    assert found["pH"] == pytest.approx(7.2631, abs=0.002)
    assert {name: values(rig)[name] for name in STEADY_CRITERIA} == as_printed(STEADY_CRITERIA, 1e-3)
    assert values(rig)["sludge_age"] == pytest.approx(17.84, abs=0.01)
    machine = rig.unit._machine
    primary = machine.line.row("primary") / machine.line.days
    overflow = machine.as_water(machine.p["clarified"], machine.p["q_inlet"] - primary[FLOW])
    streams = {"effluent": last["out"], "cake": last["sludge"], "primary sludge": primary, "primary overflow": overflow}
    streams |= {"waste sludge": machine.line.row("waste") / machine.line.days}
    streams |= {"liquor": machine.line.row("pressed") / machine.line.days}
    for name, row in streams.items():
        assert stream(row) == as_printed(STREAMS[name], 1e-3), name
    for tank in (2, 4):
        published = {name: text for name, text in STREAMS[f"tank {tank}"].items() if name != "Q"}
        assert {name: last[name][tank - 1] for name in ASM1.names} == as_printed(published, 1e-3)
    assert last["sludge_flows"] == pytest.approx([178.467, 9.582, 269.14 + 168.885], rel=1e-3)
    assert (warnings(rig), "primary_sludge" in last) == ([], False)


CHOICES = [on for on in itertools.product((False, True), repeat=4) if any(on) and on[2] >= on[3]]


@pytest.mark.parametrize("chosen", CHOICES)
def test_any_choice_of_parts_keeps_the_contract(chosen, influent):
    given = dict(zip(PARTS, chosen, strict=True)) | {"primary": sum(chosen) % 2 == 1, "steady_start": False}
    given |= {"liquor_storage": {"volume": 20, "flow": 100}} if chosen[3] else {}
    rows = influent("storm", minutes=5)[2500:2700]
    assert contract_breaches(lambda: Rig(Plant, given, step="5 min"), len(rows), {"in": rows}) == []


def test_other_nitrogen_contents_and_an_odd_step_keep_the_contract(influent):
    given = {"preset": "bsm2-full", "kinetics": {"i_XB": 0.086, "i_XP": 0.02}, "steady_start": False}
    given["digester"] = {"kinetics": {"N_I": 0.05}, "volume": 500}
    rows = influent()[:300]
    assert contract_breaches(lambda: Rig(Plant, given, step="7 min"), len(rows), {"in": rows}) == []


def test_separators_suit_a_model_with_phosphorus_but_the_digester_is_refused():
    given = {"model": "asm2d", "thickener": True, "dewatering": True, "liquor_storage": True, "steady_start": False}
    ports = Rig(Plant, given).context.inputs["in"].components
    water = ports.row(Water(18_000.0, {"S_F": 70, "X_S": 200, "X_I": 50, "S_NH4": 35, "S_PO4": 9, "S_ALK": 7}))
    assert contract_breaches(lambda: Rig(Plant, given, step="15 min"), 50, {"in": water}) == []
    with pytest.raises(InputError, match="digester: its interfaces are for the components of ASM1.*digester = false"):
        Rig(Plant, given | {"digester": True})


def test_sludge_production_is_what_leaves_by_either_port():
    rig, last = day(OPEN | {"digester": False, "dewatering": False})
    solids = sum(0.75 * last[port][3:8].sum() / 1000 for port in ("sludge", "primary_sludge"))
    found = values(rig)
    assert found["SP"] == pytest.approx(solids, rel=1e-5)
    assert found["OCI"] == pytest.approx(found["AE"] + found["PE"] + found["ME"] + 5 * found["SP"] + 3 * found["EC"])
    assert 0.75 * last["sludge"][3:8].sum() / last["sludge"][FLOW] == pytest.approx(70_000)


def test_heating_beyond_the_methanes_worth_costs():
    found = values(day(OPEN | {"thickener": False, "digester": {"volume": 9000}})[0])
    assert found["HE"] == pytest.approx((35 - 14.858) * (300 + 0.007 * 21_090) * 4186 / 3600, rel=1e-3)
    energy = found["AE"] + found["PE"] + found["ME"] + found["HE"] - 7 * found["CH4"]
    assert found["OCI"] == pytest.approx(energy + 3 * (found["SP"] + found["EC"]) - 6 * found["CH4"])


def test_the_storage_holds_the_liquor_back_until_its_pump_runs():
    given = OPEN | {"liquor_storage": {"volume": 300, "flow": 400}, "measure": ["liquor_stored", "sludge_flows"]}
    rig = Rig(Plant, given, step="1 h", linked=frozenset({"liquor_flow"}))
    assert rig.unit.start_values()["liquor_stored"] == pytest.approx(30)
    held = rig.advance(24, {"in": INFLUENT, "liquor_flow": 0})
    assert held["liquor_stored"][-1] == pytest.approx(30 + 168.9, rel=0.01)
    assert held["sludge_flows"][-1, 2] == pytest.approx(269.14, rel=1e-3)
    assert rig.advance(2, {"in": INFLUENT, "liquor_flow": 900})["sludge_flows"][-1, 2] == pytest.approx(1169, rel=1e-3)


def test_a_loop_can_hold_the_storages_level():
    loop = {"measure": "liquor_stored", "moves": "liquor_flow", "setpoint": 60, "gain": -5, "integral_time": "1 d"}
    rig, last = day(OPEN | {"loops": {"level": loop}}, outputs={"liquor_stored": Output()})
    assert (last["liquor_stored"], values(rig)["liquor_flow_mean"]) == pytest.approx((60, 168.885), rel=1e-3)


def test_a_neutral_feed_conserves_charge_where_bsm2s_reverses_it():
    def charge(ions):
        cake = ASM1.water(day(OPEN | {"digester": {"feed_ions": ions}})[1]["sludge"]).concentrations
        return cake["S_ALK"] - cake["S_NH"] / 14

    assert (charge("neutral"), charge("bsm2")) == pytest.approx((5.3, -5.21), abs=0.05)


def test_a_digester_that_is_too_small_warns_and_an_absurd_one_fails():
    assert {"souring", "washout"} <= set(warnings(day({"preset": "bsm2-full", "digester": {"volume": 600}})[0]))
    with pytest.raises(RunError, match="far too large for its volume"):
        day(OPEN | {"digester": {"volume": 0.3}})


def test_nitrate_that_the_feed_cannot_reduce_is_reported():
    empty = dict.fromkeys(("X_S", "X_BH", "X_BA", "S_S"), 0)
    given = {"digester": True, "steady_start": False, "initial": empty}
    rig, _ = day(given, ASM1.row(Water(18_000.0, {"S_NO": 20.0, "S_ALK": 5.0})))
    assert any("more oxygen and nitrate than" in text for text in warnings(rig))


def test_another_step_goes_on_from_the_state_and_another_line_is_refused():
    first, last = day(OPEN)
    second = Rig(Plant, OPEN | {"internal_step": "5 s", "steady_start": False}, step="5 s")
    second.unit.set_state(first.unit.get_state())
    assert second.advance(1, {"in": INFLUENT})["out"][0] == pytest.approx(last["out"], rel=1e-4)
    with pytest.raises(ValueError, match="sludge line of thickener, digester"):
        Rig(Plant, OPEN | {"thickener": False, "steady_start": False}).unit.set_state(first.unit.get_state())


def test_an_edited_model_changes_the_steady_state_and_its_own_component_returns(tmp_path):
    """A slower protein, of which hydrolysis leaves a tenth as a new, inert solid."""
    text = (
        SHIPPED["adm1"].read_text(encoding="utf-8").replace("X_pr = -1, S_aa = 1", "X_pr = -1, S_aa = 0.9, X_r = 0.1")
    )
    added = 'X_r = { unit = "kg/m3", kind = "inert", COD = 1, N = "N_aa", C = "C_aa" }\nS_cat ='
    (tmp_path / "mine.toml").write_text(text.replace("S_cat =", added), encoding="utf-8")
    given = OPEN | {"digester": {"model": str(tmp_path / "mine.toml")}, "measure": ["digester_X_r"]}
    _, last = day(given)
    assert last["digester_X_r"] == pytest.approx(0.1 * 16, rel=0.03)
    assert contract_breaches(lambda: Rig(Plant, given, step="15 min"), 20, {"in": 1.5 * INFLUENT}) == []


def test_a_plant_without_inflow_stays_finite():
    rig, last = day(OPEN, 0 * INFLUENT)
    assert all(np.isfinite(row).all() for row in last.values()) and all(map(math.isfinite, values(rig).values()))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"liquor_storage": True}, "liquor_storage: it holds the liquor of dewatering"),
        ({"digester": {"kinetics": {"k_m": 1}}}, "digester.kinetics.k_m: unknown key"),
        ({"digester": {"model": str(SHIPPED["asm3"])}}, "digester.model: asm3 is no digester's model"),
        ({"thickener": {"capture": 98}}, "thickener.capture: 98.* is out of range"),
        ({"measure": ["methane"]}, "'methane' cannot be measured"),
    ],
)
def test_bad_input_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        Rig(Plant, given)


def test_a_plant_without_a_primary_clarifier_is_not_short_of_nitrogen():
    assert warnings(day(OPEN | {"primary": False})[0]) == []


def test_a_feed_that_is_warmer_than_the_digester_needs_no_heat():
    assert values(day(OPEN | {"digester": {"temperature": 10}, "steady_start": False})[0])["HE"] == 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"primary": False, "waste_flow": 0}, "no sludge is known to reach the digester"),
        ({"digester": {"volume": 34_000}}, "digester.volume is 34000 m3, which holds the feed of 178."),
        ({"digester": False}, "its OCI is by BSM1's formula"),
        ({"liquor_storage": {"volume": 500}}, "its pump is off"),
    ],
)
def test_a_line_that_cannot_do_what_was_meant_says_so(given, message):
    rig = Rig(Plant, OPEN | given)
    assert message in " ".join([*(note.text for note in rig.context.notes), *dict(rig.unit.unused_keys()).values()])


def test_dissolved_nitrogen_gas_does_not_become_ammonium_in_silence(tmp_path):
    added = 'S_n2 = { unit = "kmol/m3", kind = "dissolved gas", N = 28 }\nS_cat ='
    text = SHIPPED["adm1"].read_text(encoding="utf-8").replace("S_cat =", added)
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    rig = Rig(Plant, OPEN | {"digester": {"model": str(tmp_path / "mine.toml")}, "steady_start": False})
    assert warnings(rig) == ["the nitrogen of S_n2 in mine returns from the digester as ammonium"]


def test_a_run_that_starts_from_another_with_other_contents_keeps_its_balances(tmp_path):
    settings = {"run.duration": "3 h", "run.warmup": 0}
    run("bsm2", tmp_path, set=settings, report=False)
    settings |= {"plant.start_from": tmp_path, "plant.digester.kinetics.N_I": 0.03, "plant.steady_start": False}
    assert max(run("bsm2", set=settings, report=False).balance.values()) < 1e-9
