import shutil
import sys

import numpy as np
import pytest

from cosim import InputError, RunError, Water, water_input
from cosim_master import check, run
from cosim_units.external.swmm.network import Network
from cosim_units.external.swmm.working_copy import WorkingCopy
from cosim_units.water.components import SEWAGE
from support import need_module, shared
from swmm_support import VILLAGE, changed, network, volume

need_module("pyswmm", "swmm")

FOOT = 0.3048
PUMP = frozenset({"PUMP1.setting"})


@pytest.mark.parametrize(
    ("rules", "linked", "expected"),
    [
        ("refuse", frozenset(), (68392, 0, 36596, 4.31)),
        ("keep", PUMP, (68384, 0, 36583, 4.31)),
        ("remove", PUMP, (31995, 36437, 0, 6.21)),
    ],
)
def test_epa_example_3_gives_what_pyswmm_does(rules, linked, expected):
    with network(shared("swmm/epa_example3.inp"), {"rules": rules}, linked=linked) as rig:
        got = rig.advance(288, {"PUMP1.setting": 0})
        volumes = (volume(got["KRO2005"])[0], volume(got["PSO"])[0], rig.unit.criteria()["V_pumped_PUMP1"].value)
        found = (*(one / FOOT**3 for one in volumes), got["SU1.depth"].max() / FOOT)
        print("epa", found)
        assert found == pytest.approx(expected, rel=0.01)
        assert any("PUMP1A (line" in note.text for note in rig.context.notes) == (rules == "keep")


def test_our_rule_runs_its_pump_and_the_water_reaches_our_plant(tmp_path):
    file = shutil.copy(shared("swmm/epa_example3.inp"), tmp_path)
    rule = {"type": "rule", "cases": [{"when": "depth >= 4 ft", "then": 1}], "hysteresis": {"depth": "3 ft"}}
    scenario = {
        "run": {"duration": "1 d", "step": "10 s"},
        "units": {
            "sewer": {"type": "swmm", "file": file, "concentrations": {"CODsol": 200, "NH4": 30}},
            "rule": rule | {"otherwise": 0},
            "inlet": {"type": "converter", "to": "monod", "step": "5 min"},
            "plant": {"type": "monod-plant", "preset": "SEC", "volume": "500 m3", "step": "5 min"},
        },
        "links": [
            {"from": "sewer.SU1.depth", "to": "rule.depth"},
            {"from": "rule.out", "to": "sewer.PUMP1.setting"},
            {"from": "sewer.KRO2005", "to": "inlet.in"},
            {"from": "inlet.out", "to": "plant.in"},
        ],
    }
    with pytest.raises(InputError, match=r"rule PUMP1A \(line \d+\) and the rule PUMP1B .* rules = .remove."):
        check(scenario)
    results = run(scenario, set={"sewer.rules": "remove"}, report=False)
    sewer, treated = results.criteria["sewer"], volume(results.series("plant.out.flow").to_numpy())[0]
    print(
        "fourth",
        {k: v / FOOT**3 for k, v in sewer.items()},
        treated / FOOT**3,
        results.balance,
        results.series("sewer.SU1.depth").max() / FOOT,
    )
    assert (sewer["V_KRO2005"] / FOOT**3, sewer["V_pumped_PUMP1"] / FOOT**3) == pytest.approx((68392, 36596), rel=0.01)
    assert sewer["V_PSO"] == 0
    assert treated == pytest.approx(sewer["V_KRO2005"], rel=1e-9)
    assert abs(results.balance["water"]) < 1e-3
    assert [path.name for path in tmp_path.iterdir()] == ["epa_example3.inp"]


@pytest.mark.parametrize("units", ["LPS", "CMS", "MLD", "CFS", "GPM", "MGD"])
@pytest.mark.parametrize("routing", ["DYNWAVE", "KINWAVE"])
def test_linked_water_and_its_loads_come_out_again(tmp_path, units, routing):
    (file := tmp_path / "pipe.inp").write_text(
        f"[OPTIONS]\nFLOW_UNITS {units}\nFLOW_ROUTING {routing}\nSTART_DATE 07/01/2024\nEND_DATE 07/02/2024\n"
        "REPORT_START_DATE 07/01/2024\nREPORT_START_TIME 03:00\nROUTING_STEP 10\n"
        "[JUNCTIONS]\ntop 12 4\n[OUTFALLS]\nend 10 FREE\n[CONDUITS]\npipe top end 200 0.013 0 0\n"
        "[XSECTIONS]\npipe CIRCULAR 2 0 0 0\n[POLLUTANTS]\nnh4 MG/L 0 0 0 0\nP UG/L 0 0 0 0\n"
    )
    given = np.array(
        [SEWAGE.row(Water(4000 + 30 * k, {"NH4": 40 - k / 4, "PO4": 0.05})) for k in range(72)]
        + [0 * SEWAGE.row(Water(0))] * 24
    )
    parameters = {"pollutants": {"PO4": "P"}, "concentrations": {"NO3": 2}}
    with network(file, parameters, inputs={"top.in": water_input(SEWAGE)}) as rig:
        got, sent = SEWAGE.water(volume(rig.advance(96, {"top.in": given})["end"])), SEWAGE.water(volume(given))
        left, lost = rig.unit.ledger().stored["water"], rig.unit.criteria()["continuity_error"].value / 100
    # What differs is still in the pipe, or is the error of SWMM's own routing. That is larger for the kinematic wave.
    assert got.flow + left == pytest.approx(sent.flow * (1 - lost), rel=5e-4)  # Its sums lag by half a step.
    assert routing == "KINWAVE" or got.flow == pytest.approx(sent.flow, rel=1e-3)
    assert got.concentrations["NH4"] == pytest.approx(sent.concentrations["NH4"], rel=5e-3)
    # So little comes in pulses of 1.7 g. Each loses one routing step of its 30, and the last is still saved up.
    assert 0 < 0.05 * sent.flow * 29 / 30 - got.concentrations["PO4"] * got.flow < 1.7
    assert (got.concentrations["NO3"], got.concentrations["CODsol"]) == pytest.approx((2, 0))


def test_linked_rain_gives_what_the_same_rain_in_the_file_does(tmp_path):
    rain = np.zeros(72)
    rain[14:20], rain[31] = 24, 40
    (tmp_path / "my rain.dat").write_text("".join(f"{k // 12}:{k % 12 * 5:02} {mm}\n" for k, mm in enumerate(rain)))
    with network(changed(tmp_path, {"dry  0:00  0": 'dry FILE "my rain.dat"'})) as rig:
        own = volume(rig.advance(72)["brook"])
    with network(VILLAGE, linked=frozenset({"gauge.rain"})) as rig:
        linked = volume(rig.advance(72, {"gauge.rain": rain})["brook"])
    assert own[0] > 200
    assert linked == pytest.approx(own, rel=0.01)


def test_a_gauge_file_and_a_hot_start_are_found(tmp_path):
    from pyswmm import Simulation

    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "rain.dat").write_text("".join(f"roof 2024 7 1 0 {m} 60\n" for m in range(0, 30, 5)))
    wet = changed(tmp_path, {"TIMESERIES dry": "FILE data/rain.dat roof MM"})
    with Simulation(str(wet)) as sim:
        sim.step_advance(1800)
        next(iter(sim))
        sim.save_hotstart(str(tmp_path / "data" / "full.hsf"))
    with network(wet) as rig:
        depth = rig.advance(6)["well.depth"][-1]
    with network(changed(tmp_path, {"[DWF]": "[FILES]\nUSE HOTSTART data\\full.hsf\n[DWF]"})) as rig:
        assert 3.5 < rig.unit.start_values()["well.depth"] == pytest.approx(depth, rel=0.01)


def test_water_that_comes_back_through_an_outfall_is_no_discharge(tmp_path):
    with network(changed(tmp_path, {"brook  8.5  FREE": "brook 8.5 FIXED 10.2"})) as rig:
        got = rig.advance(72)
        assert volume(got["works"])[0] > 1000  # Far more than the village's own 260 m3.
        left = volume(got["works"] + got["brook"])[0]
        assert left == pytest.approx(-rig.unit.engine.totals()["outfalls"], rel=1e-9)
        both_ways = rig.unit.engine.discharged(rig.unit.engine.index("NODE", "brook"), [])[0]
        assert both_ways > volume(got["brook"])[0] + 1000


def test_the_example_closes_its_balance():
    results = run("swmm", duration="2 d", report=False)
    assert results.criteria["sewer"]["V_works"] > 1900
    assert abs(results.balance["water"]) < 1e-6


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_files_as_windows_saves_them(tmp_path, encoding, newline):
    with network(changed(tmp_path, {"works": "Kläranlage"}, encoding, newline)) as rig:
        assert volume(rig.advance(72)["Kläranlage"])[0] > 100


def test_nothing_is_written_beside_the_file(tmp_path):
    with network(changed(tmp_path, {"[DWF]": f'[FILES]\nSAVE HOTSTART "{tmp_path}/x.hsf"\n[DWF]'})) as rig:
        rig.advance(2)
        assert "would save are not written" in str(rig.context.notes)
    assert [path.name for path in tmp_path.iterdir()] == ["changed.inp"]


def test_a_rule_keeps_its_other_actions(tmp_path):
    rule = "RULE r\nIF NODE well DEPTH > 1\nAND PUMP pump FLOW > 0\nTHEN PUMP Pump STATUS = ON\n"
    rule += "AND WEIR weir SETTING = 1\nELSE PUMP pump STATUS = OFF\nPRIORITY 2"
    copy = WorkingCopy(Network(changed(tmp_path, {"[DWF]": f"[CONTROLS]\n{rule}\n[DWF]"})))
    copy.free(["pump"])
    text = "\n".join(copy.lines)
    assert "AND PUMP pump FLOW > 0\n\nTHEN WEIR weir SETTING = 1\n\nPRIORITY 2" in text
    assert "pump well works lift OFF\n" in text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "upper  head    middle",
            "upper  head    midle",
            r"ERROR 209: undefined object midle at line 48 of \[CONDUIT.*upper head midle 300",
        ),
        ("middle  11 ", "middle  x ", "ERROR 211: invalid number x at line 36"),
        ("dry  0:00  0", "dry FILE gone.dat", r"line 21 reads gone\.dat, which is missing"),
        ("LPS", "M3D", "unknown FLOW_UNITS"),
        ("[", "", "has no nodes"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message), network(changed(tmp_path, {old: new})):
        pass


def test_bad_names_values_and_a_missing_extra(monkeypatch):
    with pytest.raises(InputError, match="no node 'wel'. Did you mean 'well'"):
        check("swmm", set={"links.2.from": "sewer.wel.depth"})
    with pytest.raises(InputError, match="its start and stop depths"):
        check("swmm", set={"sewer.rules": "refuse"})
    with network(VILLAGE, inputs={"head.in": water_input(SEWAGE)}) as rig, pytest.raises(RunError, match="below zero"):
        rig.advance(1, {"head.in": SEWAGE.row(Water(-1))})
    monkeypatch.setitem(sys.modules, "pyswmm", None)
    with pytest.raises(InputError, match=r'pip install "uws-cosim\[swmm\]"'):
        check("swmm")
