"""A process model's water through converters, connectors, remote workers and stored results, and ``cosim model``."""

import csv

import numpy as np
import pytest

from cosim import InputError, Water, component_set
from cosim.testing import Rig, contract_breaches
from cosim_master import Results, run
from cosim_units.kinetics.reading import SHIPPED, read_model
from cosim_units.plant.presets import BSM1_INFLUENT
from cosim_units.river.components import RWQM1
from cosim_units.river.connector import RiverConnector
from cosim_units.water.components import ASM1, SEWAGE, SLUDGE_MODELS
from cosim_units.water.converter import Converter
from support import cosim, cosim_command, free_address, started

ASM2D = component_set("asm2d")
NITRITE = '[components]\nS_NO2 = { kind = "nitrite", COD = -3.43, N = 1, charge = "-1/14" }\ndye = {}\n'


def converted(keys, source, *waters):
    rig = Rig(Converter, keys | {"components": source.name}, step="1 d", duration=f"{len(waters)} d")
    rows = rig.advance(len(waters), {"in": [source.row(water) for water in waters]})["out"]
    return [rig.context.outputs["out"].components.water(row).concentrations for row in rows], rig


def test_bsm1s_influent_as_asm2d_by_hand():
    [found], _ = converted({"to": "asm2d"}, ASM1, BSM1_INFLUENT)
    organic_n = 6.95 + 10.59 + 0.06 * 51.2 + 0.08 * 28.17
    released = organic_n - (0.03 * 41.7 + 0.01 * 30 + 0.02 * 51.2 + 0.04 * 202.32 + 0.07 * 28.17)
    expected = {"S_F": 41.7, "S_A": 27.8, "S_I": 30, "X_I": 51.2, "X_S": 202.32, "X_H": 28.17, "S_PO4": 9.01}
    expected |= {"S_NH4": 31.56 + released, "S_ALK": 7 + released / 14 - 27.8 / 64}
    assert found == pytest.approx(dict.fromkeys(ASM2D.names, 0) | expected)


def test_total_phosphorus_is_shared_out_and_a_shortfall_is_taken_back():
    poor, rich = (Water(1000, {"CODsol": 30, "CODpart": 500, "NH4": 30, "PO4": total}) for total in (4, 9))
    organic = 500 * (0.9 * 0.01 + 0.1 * 0.02)
    found, rig = converted({"to": "asm2d", "total_phosphorus": True}, SEWAGE, poor, rich, rich)
    assert [one["S_PO4"] for one in found] == pytest.approx([0, 4 + 9 - 2 * organic, 9 - organic])
    assert [entry.get("P", 0) for entry in rig.unit.ledger().booked.values()] == [0, 0] and not rig.context.notes
    _, rig = converted({"to": "asm2d", "total_phosphorus": True}, SEWAGE, poor)
    assert rig.unit.ledger().booked["nutrient deficit made up"]["P"] == pytest.approx(organic - 4)
    assert "27 % of it was made up" in rig.context.notes[0].text
    [found], rig = converted({"to": "asm2d"}, SEWAGE, poor)
    assert (found["S_PO4"], rig.unit.ledger().booked["conversion"]["P"]) == pytest.approx((4, organic))


def any_water(components):
    random = np.random.default_rng(1)
    rows = random.uniform(0, 100, (100, components.width)) * (random.random((100, components.width)) < 0.7)
    rows[:, 0], rows[:, -1] = 1, 12
    return rows * random.choice([0, 2e4], (100, 1))


@pytest.mark.parametrize("source", ["sewage", *SLUDGE_MODELS])
def test_any_water_keeps_the_contract_and_is_never_negative(source):
    keys = {"components": source} | ({"total_phosphorus": True} if source == "sewage" else {})
    inputs = {"in": any_water(component_set(source))}
    for unit, more in [(RiverConnector, {}), *((Converter, {"to": to}) for to in (*SLUDGE_MODELS, "monod"))]:
        assert contract_breaches(lambda: Rig(unit, keys | more), 100, inputs) == []  # noqa: B023
        rig = Rig(unit, keys | more)
        amounts = [unit != "mol/m3" for unit in rig.context.outputs["out"].components.units.values()]
        assert rig.advance(100, inputs)["out"][:, 1:-1][:, amounts].min() > -1e-9


@pytest.mark.parametrize("target", SLUDGE_MODELS)
def test_between_models_charge_is_conserved(target):
    water = Water(1, dict.fromkeys(ASM2D.names, 10.0) | {"S_PO4": 0, "X_PP": 0, "S_NH4": 50})
    [found], _ = converted({"to": target}, ASM2D, water)
    charges = [
        sum(share * held[name] for name, share in component_set(name_of_set).contents["charge"].items())
        for name_of_set, held in (("asm2d", water.concentrations), (target, found))
    ]
    assert charges[0] == pytest.approx(charges[1])


def test_asm2ds_water_reaches_the_river_with_its_phosphorus():
    held = {"S_PO4": 3.1, "X_PP": 0.62, "X_MeP": 4.87, "X_MeOH": 2, "S_N2": 20, "S_NO3": 8, "S_ALK": 4}
    rig = Rig(RiverConnector, {"components": "asm2d"}, step="1 d")
    found = RWQM1.water(rig.advance(1, {"in": ASM2D.row(Water(1000, held))})["out"][0]).concentrations
    # Half of ASM2d's phosphate is HPO4, which counts as alkalinity in the river.
    expected = {"TPO": 3.72, "X_P": 1, "X_II": 5.87, "S_NO3": 8, "ALK": 4.05, "TNH": 0}
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    booked = rig.unit.ledger().booked
    assert booked["dinitrogen to the air"]["N"] == -20 and not any(entry.get("P") for entry in booked.values())
    with pytest.raises(InputError, match="phosphate: asm2d water carries its own"):
        Rig(RiverConnector, {"components": "asm2d", "phosphate": 1})


def own_scenario(folder):
    (folder / "asm1.toml").write_text(SHIPPED["asm1"].read_text(encoding="utf-8").replace("[components]\n", NITRITE))
    raw = dict(BSM1_INFLUENT.concentrations) | {"S_NO2": 2, "dye": 1}
    units = {
        "source": {"type": "water-series", "components": "asm1-edited", "flow": 18_446, "concentrations": raw},
        "plant": {"type": "plant", "model": folder / "asm1.toml", "worker": "near"},
        "pipe": {"type": "sewer", "worker": "far"},
        "outfall": {"type": "river-connector", "worker": "far"},
        "river": {"type": "river", "worker": "far"},
    }
    links = [{"from": f"{one}.out", "to": f"{other}.in"} for one, other in zip(units, list(units)[1:], strict=False)]
    return {"run": {"duration": "6 h"}, "units": units, "links": links, "record": {"signals": ["*"]}}


def test_an_edited_models_set_works_on_remote_workers_and_in_stored_results(tmp_path):
    scenario, address = own_scenario(tmp_path), free_address()
    near, far = (cosim_command("worker", "--connect", address, "--name", name) for name in ("near", "far"))
    with started(near), started(far):
        remote = run(scenario, tmp_path / "out", listen=address, remote=["near", "far"], report=False)
    assert remote.digest == run(tmp_path / "out" / "scenario.toml", workers=0, report=False).digest
    last = Results(tmp_path / "out").series("plant.out.dye", "pipe.out.S_NO2", "outfall.out.S_NO2").iloc[-1]
    assert last.tolist() == pytest.approx([1, 2, 2]) and max(remote.balance.values()) < 1e-9


def test_components_in_another_order_need_a_converter(tmp_path):
    lines = SHIPPED["asm1"].read_text(encoding="utf-8").splitlines()
    first = lines.index("[components]") + 1
    lines[first : first + 2] = lines[first + 1], lines[first]
    (tmp_path / "own.toml").write_text("\n".join(lines), encoding="utf-8")
    with pytest.raises(InputError, match="asm1 cannot feed an input of the set own, whose components are in another"):
        run("bsm1", set={"plant.model": str(tmp_path / "own.toml")}, report=False)


def test_a_model_that_cannot_be_converted_says_what_it_lacks(tmp_path):
    file = tmp_path / "own.toml"
    file.write_text(SHIPPED["asm3"].read_text(encoding="utf-8").replace('"inert"', '"substrate"').replace("X_I", "X_U"))
    with pytest.raises(InputError, match='to: own has no soluble component for S_I. Add one with kind = "inert"'):
        Rig(Converter, {"to": file})
    with pytest.raises(InputError, match="to: there is no file"):
        Rig(Converter, {"to": "none.toml"})


def test_the_command_copies_prints_and_refuses(tmp_path):
    assert cosim("model", "asm2d", "--to", "own.toml", "--csv", "matrix.csv", cwd=tmp_path).returncode == 0
    with (tmp_path / "matrix.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.reader(file))
    assert np.array([row[1:-1] for row in rows[1:22]], dtype=float).tolist() == read_model("asm2d").matrix.tolist()
    assert "-18.05" in cosim("model", "own.toml", cwd=tmp_path).stdout  # (4.57 - Y_A) / Y_A, with 64/14 for 4.57.
    text = (tmp_path / "own.toml").read_text(encoding="utf-8").replace("S_F = -1, S_A = 1,", "S_F = -1, S_A = 0.9,")
    (tmp_path / "own.toml").write_text(text, encoding="utf-8")
    assert "exists already" in cosim("model", "asm2d", "--to", "own.toml", cwd=tmp_path).stderr
    refused, line = cosim("model", "own.toml", cwd=tmp_path), text[: text.index("S_A = 0.9")].count("\n") + 1
    assert refused.returncode == 2
    assert f"own.toml:{line}: processes.fermentation.coefficients: COD is not conserved" in refused.stderr
