"""Flooding as water, and the balances, against the report of SWMM run by itself."""

import re

import numpy as np
import pytest

from cosim import InputError, Water, water_input, water_output
from cosim.testing import Rig, contract_breaches
from cosim_master import check, run
from cosim_units.external.swmm import Swmm
from cosim_units.water.components import SEWAGE
from support import need_module, shared
from swmm_support import changed, network, volume

need_module("pyswmm", "swmm")

FLOODED = {
    "07/01/2025": "07/01/2024",
    "END_TIME      00": "END_TIME      06",
    "dry  0:00  0": "\n".join(f"dry 1:{minute:02} 40" for minute in range(0, 60, 5)),
    "upper  CIRCULAR   0.9": "upper CIRCULAR 0.5",
    "lower  CIRCULAR   0.9": "lower CIRCULAR 0.4",
    "NH4      MG/L  0     0       0     0": "NH4 UG/L 2000 0 0 0",
    "CODsol   MG/L  0     0       0     0": "CODsol MG/L 20 0 0 5",
    "head  NH4      35": "head NH4 35000\nmiddle FLOW 40\nmiddle NH4 90000",
}
"""Six hours with a storm, in which both junctions flood."""
SPILLS = {"sewer.head.flood": "overflow.head", "sewer.flooding": "overflow.rest"}


def scenario(file, links, **keys):
    units = {"sewer": {"type": "swmm", "file": str(file), "concentrations": {"NO3": 2, "PO4": 6}, **keys}}
    return {
        "run": {"duration": "6 h", "step": "5 min", "checkpoint": "0 s"},
        "units": units | ({"overflow": {"type": "overflow-criteria"}} if links else {}),
        "links": [{"from": source, "to": target} for source, target in links.items()],
    }


def report_of(file):
    from swmm.toolkit import solver

    solver.swmm_run(str(file), str(file.with_suffix(".rpt")), str(file.with_suffix(".out")))
    return file.with_suffix(".rpt").read_text()


def row(report, table, label):
    line = re.search(rf"^ *{re.escape(label)} .*", report[report.index(table) :], re.MULTILINE)[0]
    return [float(word) for word in re.findall(r"-?\d+\.\d+", line)]


def warnings(results):
    return " ".join(map(str, results.summary["warnings"]))


@pytest.mark.parametrize("routing", ["DYNWAVE", "KINWAVE"])
def test_flooding_and_pollutants_are_those_of_swmms_report(tmp_path, routing):
    file = changed(tmp_path, FLOODED | {"DYNWAVE": routing})
    results, report = run(scenario(file, SPILLS), report=False), report_of(file)
    spilled, accounts = results.criteria["overflow"], results.summary["accounts"]
    assert spilled["volume"] == pytest.approx(results.criteria["sewer"]["V_flooded"], rel=1e-12)
    assert spilled["volume"] == pytest.approx(1000 * row(report, "Flow Routing Cont", "Flooding Loss")[1], rel=2e-3)
    for point, node in (("head", "head"), ("rest", "middle")):
        assert spilled[f"{point}.volume"] == pytest.approx(1000 * row(report, "Node Flooding Sum", node)[-2], rel=5e-3)
    for column, name in ((0, "CODsol"), (2, "NH4")):
        entries = accounts[name]["entries"]
        for label, found in {
            "Dry Weather Inflow": entries["sewer: dry weather"],
            "Wet Weather Inflow": entries["sewer: runoff"],
            "Flooding Loss": -entries["left at sewer.head.flood"] - entries["left at sewer.flooding"],
            "Mass Reacted": -entries.get("sewer: decay and treatment", 0),
            "Final Stored Mass": -entries["taken from units' stores"] - entries.get("sewer: left in dry pipes", 0),
        }.items():
            assert found == pytest.approx(row(report, "Quality Routing Cont", label)[column], rel=5e-3, abs=1e-3)
        error = row(report, "Quality Routing Cont", "Continuity Error (%)")[column]
        assert results.criteria["sewer"][f"continuity_error_{name}"] == pytest.approx(error, abs=0.02)
    # Only rain and 12 L/s reach the head, while the middle has strong sewage of its own.
    head, rest = (results.series(f"sewer.{port}.NH4").to_numpy()[20, 0] for port in ("head.flood", "flooding"))
    assert head == pytest.approx(2 + 33 * 12 / (40 * 8 / 0.36), rel=0.05)
    assert rest > 3 * head
    assert accounts["P"]["entries"]["left at sewer.head.flood"] == pytest.approx(-6e-3 * spilled["head.volume"])
    assert {"water", "COD", "N", "P"} <= results.balance.keys()
    assert max(results.balance.values()) < 1e-9


def test_a_scenario_without_these_links_gets_no_warning(tmp_path):
    results = run(scenario(changed(tmp_path, FLOODED), {}), report=False)
    left = results.summary["accounts"]["water"]["entries"]["left at sewer.flooding"]
    assert -left == pytest.approx(results.criteria["sewer"]["V_flooded"], rel=1e-12)
    assert -left > 1000
    assert max(results.balance.values()) < 1e-9
    assert warnings(results) == ""


@pytest.mark.parametrize(
    "edits",
    [
        {"head    12      3": "head 12 3 0 0 2000"},
        {"head    12      3": "head 12 3 0 0 2000", "DYNWAVE": "KINWAVE"},
        {"head    12      3": "", "[OUTFALLS]": "[DIVIDERS]\nhead 12 upper CUTOFF 5 3 0 0 2000\n[OUTFALLS]"},
    ],
)
def test_ponded_water_is_not_lost(tmp_path, edits):
    file = changed(tmp_path, FLOODED | edits | {"[RAINGAGES]": "ALLOW_PONDING YES\n[RAINGAGES]"})
    with network(file, outputs={"head.flood": water_output(SEWAGE)}) as rig:
        got = rig.advance(72)
        assert "'head.flood' stays dry" in str(rig.context.notes)
    report = report_of(file)
    assert row(report, "Node Flooding Sum", "head")[-2] > 1
    assert not got["head.flood"].any()
    lost = 1000 * row(report, "Flow Routing Cont", "Flooding Loss")[1]
    assert volume(got["flooding"])[0] == pytest.approx(lost, rel=2e-3)


def test_what_goes_back_up_a_street_inlet_is_not_lost(tmp_path):
    street = "[JUNCTIONS]\nkerb 15 0\n[OUTFALLS]\nditch 14 FREE\n[CONDUITS]\nroad kerb ditch 50 0.016 0 0\n"
    street += "[STREETS]\nwide 10 0.5 2 0.016\n[XSECTIONS]\nroad STREET wide\n[INLETS]\ngrate GRATE 1 1 P_BAR-50\n"
    file = changed(tmp_path, FLOODED | {"[DWF]": street + "[INLET_USAGE]\nroad grate head\n[DWF]"})
    with network(file, outputs={"middle.flood": water_output(SEWAGE)}) as rig:
        got = rig.advance(72)
    assert volume(got["ditch"])[0] > 1000
    lost = 1000 * row(report_of(file), "Flow Routing Cont", "Flooding Loss")[1]
    assert volume(got["middle.flood"])[0] == pytest.approx(lost, rel=5e-3)


def test_a_flood_that_is_only_recorded_draws_a_warning(tmp_path):
    read = scenario(changed(tmp_path, FLOODED), {"sewer.flooding": "overflow.rest"})
    assert "'flooding' leaves out head" in str(check(read | {"record": {"signals": ["sewer.head.flood.flow"]}}))
    with pytest.raises(InputError, match="no junction, divider or storage 'haed'"):
        check(scenario(read["units"]["sewer"]["file"], {"sewer.haed.flood": "overflow.x"}))


def test_an_outfall_that_is_routed_onto_a_subcatchment_gives_its_water_once(tmp_path):
    file = changed(tmp_path, {"brook  8.5  FREE": "brook 8.5 FREE NO streets", "dry  0:00  0": FLOODED["dry  0:00  0"]})
    results = run(scenario(file, {"sewer.brook": "overflow.brook"}), report=False)
    entries = results.summary["accounts"]["water"]["entries"]
    assert results.criteria["overflow"]["volume"] == 0
    assert -entries["sewer: routed onto subcatchments"] == pytest.approx(results.criteria["sewer"]["V_brook"])
    assert results.criteria["sewer"]["V_brook"] > 1000
    assert max(results.balance.values()) < 1e-9
    assert "routes that outfall onto streets" in warnings(results)


@pytest.mark.parametrize("hidden", [False, True])
def test_the_ledger_closes_in_any_blocks_with_linked_water(tmp_path, monkeypatch, hidden):
    if hidden:  # As in a build of SWMM that does not export its pollutants' totals.
        monkeypatch.setattr("cosim_units.external.swmm.quality._KNOWN_VERSIONS", ())
    ports = {"inputs": {"middle.in": water_input(SEWAGE)}, "outputs": {"middle.flood": water_output(SEWAGE)}}
    given, file = {"file": changed(tmp_path, FLOODED), "concentrations": {"PO4": 6}}, tmp_path / "changed.inp"
    flows = np.random.default_rng(1).uniform(0, 9000, 48)
    water = {"middle.in": [SEWAGE.row(Water(flow, {"NH4": 20, "NO3": 9, "PO4": 1})) for flow in flows]}
    breaches = contract_breaches(lambda: Rig(Swmm, given, step="5 min", **ports), 48, water)
    assert breaches == ["its state cannot be saved: SWMM's hot start is not exact"]
    with network(file, **ports) as rig:
        got, ledger = rig.advance(48, water), rig.unit.ledger()
    assert ("NH4" in ledger.stored) != hidden
    assert ledger.booked["fixed concentrations in linked water"]["NO3"] == pytest.approx(-9e-3 * volume(flows))
    assert SEWAGE.water(volume(got["middle.flood"])).concentrations["NH4"] > 5


def test_hartfordville_with_its_fixed_settings():
    shut = ("OLD_WWTP_PRIMARY_DIVERSION_GATE", "OLD_WWTP_PRIMARY_DEWATER_PUMP", "BRIDGE_RIVER_CROSS_PUMP")
    fixed = dict.fromkeys(shut, 0) | {"LAKE_LEVEL_CONTROL_GATE": 0.1, "CSO9_REG": 0.5, "C23_1": 1}
    settings = {f"{link}.setting": value for link, value in fixed.items()}
    with network(shared("swmm/hartfordville.inp"), duration="4 d", linked=frozenset(settings)) as rig:
        got = rig.advance(4 * 288, settings)
    # Million gallons, as McDonnell and Karos (2024) publish them.
    published = {"CSO3": 0.032, "CSO9": 0.615, "WESTRIVER_GRAVITY_BYPASS": 4.246}
    published |= {"WESTRIVER_TP": 38.231, "EASTRIVER_TP": 32.557}
    found = {name: volume(got[name])[0] / 3785.411784 for name in published}
    assert found == pytest.approx(published, rel=0.02, abs=0.005)


@pytest.mark.parametrize(
    ("line", "taken"), [('middle FLOW "" FLOW 1 1 -5', 108), ("well FLOW draw\n[TIMESERIES]\ndraw 2 0 3 -4 4 0", 14.4)]
)
@pytest.mark.parametrize("outfall", ["FREE", "FIXED 13 YES", "FIXED 13"])
def test_negative_inflows_are_booked(tmp_path, line, taken, outfall):
    file = changed(tmp_path, FLOODED | {"14   FREE": f"14 {outfall}", "[CURVES]": f"[INFLOWS]\n{line}\n[CURVES]"})
    results = run(scenario(file, SPILLS), report=False)
    accounts = results.summary["accounts"]
    assert accounts["water"]["entries"]["sewer: negative inflows"] == pytest.approx(-taken, rel=1e-3)
    assert accounts["P"]["entries"]["sewer: negative inflows"] == pytest.approx(-6e-3 * taken, rel=1e-3)
    assert max(results.balance.values()) < 1e-9
    assert ("comes back in at works" in warnings(results)) == (outfall == "FIXED 13")


@pytest.mark.parametrize("routing", ["KINWAVE", "STEADY", "DYNWAVE", None])
def test_what_reaches_a_dead_end_is_booked(tmp_path, routing):
    stub = (
        "[JUNCTIONS]\ntop 9 1\nend 8 1\n[CONDUITS]\nstub top end 50 0.013 0 0\n[XSECTIONS]\nstub CIRCULAR 0.3 0 0 0\n"
    )
    edits = {"FLOW_ROUTING  DYNWAVE": f"FLOW_ROUTING {routing}" if routing else "", "[DWF]": stub + "[DWF]\ntop FLOW 5"}
    results = run(scenario(changed(tmp_path, edits), SPILLS), report=False)
    dropped = routing in ("KINWAVE", "STEADY")  # Under the dynamic wave, which is the default, it floods.
    entry = "sewer: dead ends" if dropped else "left at sewer.flooding"
    entries = results.summary["accounts"]["water"]["entries"]
    assert 108 - 3.6 - 2.4 < -entries[entry] < 108.1  # 5 L/s for 6 h, less the full pipe and its two manholes.
    assert max(results.balance.values()) < 1e-9
    assert ("no link leaves end" in warnings(results)) == dropped


@pytest.mark.parametrize("routing", ["DYNWAVE", "KINWAVE"])
def test_a_file_without_links_runs_with_flooding_linked(tmp_path, routing):
    (file := tmp_path / "roof.inp").write_text(
        f"""[OPTIONS]\nFLOW_UNITS LPS\nFLOW_ROUTING {routing}\nSTART_DATE 07/01/2024\nEND_DATE 07/02/2024\nWET_STEP 0:01
        [RAINGAGES]\ngauge INTENSITY 1:00 1 TIMESERIES storm\n[TIMESERIES]\nstorm 1:00 10
        [SUBCATCHMENTS]\nroof gauge drain 1 100 500 2 0\n[SUBAREAS]\nroof 0.01 0.1 0 0 100 OUTLET
        [INFILTRATION]\nroof 75 10 4 7 0\n[OUTFALLS]\ndrain 0 FREE\n"""
    )
    results = run(scenario(file, {"sewer.flooding": "overflow.rest", "sewer.drain": "overflow.drain"}), report=False)
    assert results.criteria["overflow"]["rest.volume"] == 0
    assert results.criteria["overflow"]["drain.volume"] == pytest.approx(100, rel=0.01)  # 10 mm on a hectare.
    assert max(results.balance.values()) < 1e-9
