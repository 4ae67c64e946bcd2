"""A user's own plant inherits nothing unseen, and slips in a plant's keys are named."""

import tomllib

import pytest

from cosim import InputError
from cosim_master import check, run

OWN = """
links = [{ from = "town.out", to = "pipe.in" }, { from = "pipe.out", to = "inlet.in" }, { from = "inlet.out", to = "wwtp.in" }]
run = { duration = "30 d", warmup = "14 d" }
units.town = { type = "catchment", area = "115 ha", population = 17000 }
units.pipe = { type = "sewer" }
units.inlet = { type = "converter", to = "asm1" }
[units.wwtp]
type = "plant"
volumes = ["900 m3", "1400 m3", "1400 m3"]
kla = [0, 120, 120]
loops.oxygen = { measure = "S_O.3", moves = "kla_3" }
return_flow = "4000 m3/d"
recycle_flow = "12000 m3/d"
waste_flow = "90 m3/d"
settler.area = "450 m2"
"""  # noqa: E501
SHORT = {"run.duration": "2 h", "run.warmup": 0}


def resolved(results, unit="wwtp"):
    return tomllib.loads((results.folder / "scenario.toml").read_text())["units"][unit]


def fed(plant, **influent):
    units = {"influent": {"type": "benchmark-influent", **influent}, "wwtp": {"type": "plant", **plant}}
    return {"run": {"duration": "1 d"}, "units": units, "links": [{"from": "influent.out", "to": "wwtp.in"}]}


def test_it_starts_from_its_own_water_with_its_own_loops():
    results = run(tomllib.loads(OWN), report=False)
    got, table = results.criteria["wwtp"], resolved(results)
    assert (got["S_NH"], got["TN"]) == (pytest.approx(0.2, abs=0.05), pytest.approx(8.7, abs=0.2))
    assert results.warnings == [] and "nitrate_IAE" not in got
    assert table["steady_influent"]["flow"] == pytest.approx(got["Q_e"] + 90, rel=0.05)
    assert list(table["loops"]) == ["oxygen"] and table["loops"]["oxygen"]["gain"] == 25
    assert (table["kinetics"]["mu_A"], table["settler"]["depth"]) == (0.5, 4)
    again = run(results.folder / "scenario.toml", report=False)
    assert (again.summary["digest"], again.warnings) == (results.summary["digest"], [])


def test_the_start_does_not_depend_on_duration_blocks_or_workers():
    ways = ({"set": SHORT}, {"set": SHORT | {"run.duration": "8 d"}, "max_block": 7}, {"set": SHORT, "workers": 2})
    first, *others = (resolved(run(tomllib.loads(OWN), report=False, **way))["steady_influent"] for way in ways)
    assert others == [first, first]


def test_what_is_given_of_the_load_stands_and_short_data_are_enough(tmp_path):
    (tmp_path / "in.txt").write_text("".join(f"{k / 2} 60 20 200 50 {20 + k} 30 7 10 9000\n" for k in range(4)))
    plant = tomllib.loads(OWN)["units"]["wwtp"] | {"steady_influent": {"concentrations": {"S_S": "0.07 g/l"}}}
    load = resolved(run(fed(plant, file=tmp_path / "in.txt"), report=False))["steady_influent"]
    assert (load["flow"], load["concentrations"]["S_NH"], load["concentrations"]["S_S"]) == (9000, 21, "0.07 g/l")


def test_sizes_taken_from_bsm1_are_named():
    [warning] = check(fed({"volumes": [900] * 3, "kla": [0, 100, 100], "waste_flow": 90}))
    assert all(text in warning for text in ("recycle_flow = 55338", "return_flow", "settler.area = 1500"))


def test_a_released_scenario_that_sets_a_set_point_keeps_that_loop():
    scenario = fed({"volumes": [1200] * 5}) | {"events": [{"at": 0, "set": {"wwtp.oxygen_setpoint": 1}}]}
    results = run(scenario, report=False)
    assert results.series("wwtp.S_O.5").iloc[-60:].mean().item() == pytest.approx(1, abs=0.15)
    assert list(resolved(results)["loops"]) == ["oxygen"]
    assert any("BSM1's loop 'oxygen' runs" in text for text in results.warnings)


def test_a_flow_in_the_wrong_unit_is_held_against_the_inflow():
    [warning] = run(tomllib.loads(OWN), set=SHORT | {"wwtp.recycle_flow": 139}, report=False).warnings
    assert "recycle_flow is 139 m3/d, which is implausible" in warning


@pytest.mark.parametrize(
    ("plant", "warning"),
    [
        ({"steady_influent": {"concentrations": {"S_ALK": 350}}}, "S_ALK is 350 mol/m3, which is implausible"),
        ({"preset": "bsm2"}, "cannot be compared with BSM2's"),
        ({"settler": {"r_h": 0.576, "r_p": 0.6}}, "settler.r_h is 0.576"),
        ({"kinetics": {"mu_H": 0.17}}, "kinetics.mu_H is 0.17"),
        ({"recycle_flow": 40_000}, "recycle_flow has no effect: the loop 'nitrate' sets it"),
        ({"carbon_cod": 300_000}, "carbon_cod has no effect"),
        ({"control": "open", "actuators": {"kla": "1 min"}}, "actuators.kla has no effect"),
        ({"maxima": {"waste_flow": 900}}, "maxima.waste_flow has no effect"),
        ({"control": "open", "recycle_flow": 0, "recycle_to": 2}, "recycle_to has no effect"),
        ({"initial": {"S_NH": 9}}, "initial.S_NH has no effect"),
        ({"steady_start": False, "steady_influent": {"flow": 9000}}, "steady_influent.flow has no effect"),
        ({"control": "open", "loops": {"nitrate": False}}, "loops.nitrate has no effect"),
    ],
)
def test_slips_and_idle_keys_are_named(plant, warning):
    assert any(warning in text for text in check(fed(plant)))


def test_concentrations_take_units():
    assert check(fed({"steady_influent": {"concentrations": {"S_NH": "35 mg/l", "S_ALK": "7 mmol/l"}}})) == []
    with pytest.raises(InputError, match=r"S_ALK: 'mg/l' cannot be converted to 'mol/m3'"):
        check(fed({"steady_influent": {"concentrations": {"S_ALK": "350 mg/l"}}}))


def test_the_monod_plant_shows_its_preset_and_names_slips():
    scenario = fed({"type": "monod-plant"}) | {
        "links": [{"from": "influent.out", "to": "inlet.in"}, {"from": "inlet.out", "to": "wwtp.in"}]
    }
    scenario["units"]["inlet"] = {"type": "converter", "to": "monod"}
    assert resolved(run(scenario, report=False))["volume"] == 60_000
    assert "biomass is 0.45 g/m3" in check(scenario, set={"wwtp.biomass": 0.45})[0]
    assert "yields has no effect" in check(scenario, set={"wwtp.rates": [0] * 4, "wwtp.yields": "conserving"})[0]
