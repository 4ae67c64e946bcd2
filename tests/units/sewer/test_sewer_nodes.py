"""Junction, bypass, splitter and converter."""

import numpy as np
import pytest

from cosim import FLOW, InputError, Water
from cosim.testing import Rig, contract_breaches
from cosim_units.sewer.bypass import Bypass
from cosim_units.sewer.junction import Junction
from cosim_units.sewer.splitter import Splitter
from cosim_units.water.components import ASM1, MONOD, SEWAGE
from cosim_units.water.converter import Converter

RAW = {"CODsol": 100.0, "CODpart": 600.0, "NH4": 28.0, "NO3": 1.0, "PO4": 7.0}
BRANCHES = {"branches": {"P1": {"fraction": 0.2, "capacity": "300 m3/d"}, "P3": {"fraction": 0.5}}}


def sewage(*flows):
    return np.array([SEWAGE.row(Water(flow, RAW, 11.0)) for flow in flows])


def test_bypass_spills_what_exceeds_the_limit():
    rig = Rig(Bypass, {"limit": "1000 m3/d"})
    out = rig.advance(3, {"in": sewage(0, 800, 1500)})
    np.testing.assert_allclose(out["out"], sewage(0, 800, 1000))
    np.testing.assert_allclose(out["overflow"], sewage(0, 0, 500))
    out = rig.advance(2, {"in": sewage(800, 800), "limit": [300, -5]})
    np.testing.assert_allclose(out["overflow"], sewage(500, 800))


def test_a_second_bypass_with_the_same_limit_spills_nothing():
    first = Rig(Bypass, {"limit": 60000}).advance(999, {"in": sewage(*np.linspace(5e4, 2e5, 999))})
    assert not Rig(Bypass, {"limit": 60000}).advance(999, {"in": first["out"]})["overflow"].any()


def test_what_a_full_branch_cannot_take_goes_to_the_remainder():
    out = Rig(Splitter, BRANCHES).advance(3, {"in": sewage(0, 1000, 2000)})
    np.testing.assert_allclose(out["P1"], sewage(0, 200, 300))
    np.testing.assert_allclose(out["P3"], sewage(0, 500, 1000))
    np.testing.assert_allclose(out["out"], sewage(0, 300, 700))


def test_commanded_fractions_cannot_create_water():
    out = Rig(Splitter, BRANCHES).advance(2, {"in": sewage(100), "P1_fraction": [1.5, -1], "P3_fraction": 0.5})
    assert {name: rows[:, FLOW].tolist() for name, rows in out.items()} == {
        "P1": [75, 0],
        "P3": [25, 50],
        "out": [0, 50],
    }


def converted(source, target, water):
    rig = Rig(Converter, {"components": source.name, "to": target.name}, step="1 d")
    result = target.water(rig.advance(1, {"in": source.row(water)})["out"][0])
    assert (result.flow, result.temperature) == (water.flow, water.temperature)
    return result, rig.unit.ledger().booked["conversion"]


def test_sewage_to_asm1():
    result, booked = converted(SEWAGE, ASM1, Water(1000.0, RAW, 11.0))
    expected = {"S_I": 30, "S_S": 70, "X_I": 109.2, "X_S": 430.8, "X_BH": 60, "S_NH": 28, "S_NO": 1, "S_ALK": 7}
    expected |= {"S_ND": 6.3726, "X_ND": 19.4274}
    assert result.concentrations == pytest.approx(dict.fromkeys(ASM1.names, 0) | expected)
    assert (booked["N"], booked["P"]) == pytest.approx((0.06192 * 600, -7))
    assert "COD" not in booked


def test_the_soluble_cod_of_runoff_is_all_inert():
    result, _ = converted(SEWAGE, ASM1, Water(1000.0, {"CODsol": 9.0}))
    assert (result.concentrations["S_I"], result.concentrations["S_S"]) == (9, 0)


def test_both_ways_to_monod_agree():
    expected = {"BOD5": 0.65 * (70 + 430.8 + 0.92 * 60), "NH4": 28, "NO2": 0, "NO3": 1}
    direct, _ = converted(SEWAGE, MONOD, Water(1000.0, RAW))
    by_asm1, _ = converted(ASM1, MONOD, converted(SEWAGE, ASM1, Water(1000.0, RAW))[0])
    assert direct.concentrations == pytest.approx(expected)
    assert by_asm1.concentrations == pytest.approx(expected)


@pytest.mark.parametrize(
    ("unit", "parameters"),
    [
        (Junction, {}),
        (Bypass, {"limit": 700}),
        (Splitter, BRANCHES),
        (Splitter, BRANCHES | {"components": "monod"}),
        (Converter, {"to": "asm1"}),
        (Converter, {"to": "monod"}),
        (Converter, {"to": "monod", "components": "asm1"}),
    ],
)
def test_contract(unit, parameters):
    random = np.random.default_rng(1)
    width = Rig(unit, parameters).description.inputs["in"].width
    inflow = random.gamma(1, 1000, (100, width)) * (random.random((100, 1)) < 0.8)
    assert contract_breaches(lambda: Rig(unit, parameters), 100, {"in": inflow}) == []


@pytest.mark.parametrize(
    ("unit", "parameters", "message"),
    [
        (Bypass, {"limit": "-1 m3/d"}, "limit: -1 m3/d is out of range"),
        (Splitter, {"branches": {}}, "branches: is empty"),
        (Splitter, {"branches": {"a": {"fraction": 0.7}, "b": {"fraction": 0.4}}}, "add up to 1.1"),
        (Splitter, {"branches": {"out": {}}}, "branches.out: another port has this name"),
        (Splitter, {"branches": {"a.b": {}}}, "is not a name"),
        (Converter, {"components": "monod", "to": "asm1"}, "no conversion from monod to asm1.*sewage to asm1"),
    ],
)
def test_bad_parameters_are_named(unit, parameters, message):
    with pytest.raises(InputError, match=message):
        Rig(unit, parameters)
