import hashlib
import json
import re
import subprocess
import sys
import tomllib

import pytest

from cosim_master import run
from cosim_master.scenario.examples import examples
from support import cosim, need_module, shared

ASHBY = examples()["ashby"].with_name("ashby.inp")
SHORT = {"06/15/2025": "06/05/2025"}


@pytest.fixture(autouse=True, scope="module")
def _swmm():
    need_module("pyswmm", "swmm")


def ashby(folder, edits=(), name="town.inp", encoding="utf-8", newline=None):
    text = ASHBY.read_text()
    for old, new in dict(edits).items():
        text, count = re.subn(old, new, text)
        assert count, old
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(text, encoding=encoding, newline=newline)
    return folder / name


def imported(file, out, *options):
    done = cosim("import", "swmm", file, "--out", out, *options)
    assert done.returncode == 0, done.stderr
    return json.loads((out / "summary.json").read_text())


def both(folder, **options):
    return [run(folder / f"{model}.toml", report=False, **options) for model in ("swmm", "fast")]


def swmm_alone(file, folder):
    """SWMM's own report: each outfall's m3."""
    program = "import sys; from swmm.toolkit import solver; solver.swmm_run(*sys.argv[1:])"
    subprocess.run(
        [sys.executable, "-c", program, file, folder / "a.rpt", folder / "a.out"], check=True, capture_output=True
    )
    table = (folder / "a.rpt").read_text().partition("Outfall Loading Summary")[2].partition("System")[0]
    return {
        name: 1000 * float(volume) for name, volume in re.findall(r"^ +(\w+)(?: +[\d.]+){3} +([\d.]+)$", table, re.M)
    }


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    home = tmp_path_factory.mktemp("ashby")
    file = ashby(home / "theirs")
    return file, home / "ours", imported(file, home / "ours")


def test_both_scenarios_run_as_written_and_agree_with_swmm_alone(town, tmp_path):
    file, folder, summary = town
    theirs = swmm_alone(file, tmp_path)
    swmm, fast = both(folder)
    assert summary["plants"] == ["works"]
    assert summary["warnings"] == summary["left_out"] == fast.warnings == []
    spilled = sum(theirs.values()) - theirs["works"]
    assert spilled > 500
    assert swmm.criteria["overflow"]["volume"] == pytest.approx(spilled, rel=0.02)
    assert fast.criteria["overflow"]["volume"] == pytest.approx(spilled, rel=0.2)
    assert fast.criteria["network"]["V_works"] == pytest.approx(theirs["works"], rel=0.05)
    assert max(map(abs, fast.balance.values())) < 1e-9


def test_nothing_is_written_beside_the_file(town):
    assert list(town[0].parent.iterdir()) == [town[0]]
    assert town[0].read_text() == ASHBY.read_text()


def test_the_storm_tank_holds_back_its_weir_and_the_rules_are_kept(town):
    network = tomllib.loads((town[1] / "fast.toml").read_text())["units"]["network"]
    assert "backwater" in network["stores"]["chamber"]["outflows"]["storm_weir"]
    assert network["rules"]["stop_emptying"]["when"] == [["chamber.depth > 0.9 m", "storm_tank.depth < 0.05 m"]]


def test_every_node_is_in_one_store_and_on_the_page(town):
    nodes = [node for members in town[2]["stores"].values() for node in members]
    assert len(nodes) == len(set(nodes)) == town[2]["nodes"] - 4
    page = (town[1] / "report.html").read_text(encoding="utf-8")
    assert all(f"{node} in " in page for node in nodes)


def test_the_fast_model_runs_without_swmm(town, tmp_path):
    program = (
        "import sys; sys.modules['pyswmm'] = sys.modules['swmm'] = None; import cosim_master;"
        "print(cosim_master.run(sys.argv[1], report=False).status)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, town[1] / "fast.toml"], capture_output=True, text=True, check=False
    )
    assert done.stdout.strip() == "complete", done.stderr


def test_a_larger_tank_spills_less_in_both_models(town, tmp_path):
    """An edit to the fast model has the effect that it has in SWMM."""
    volume = float(
        tomllib.loads((town[1] / "fast.toml").read_text())["units"]["network"]["stores"]["north_tank"][
            "volume"
        ].split()[0]
    )
    theirs = swmm_alone(ashby(tmp_path, {"0 0 250": "0 0 300"}), tmp_path)["north_cso"]
    larger = {"network.stores.north_tank.volume": f"{volume + 50 * 4} m3"}
    ours = run(town[1] / "fast.toml", set=larger, report=False).criteria["network"]["V_north_cso"]
    before = swmm_alone(town[0], tmp_path)["north_cso"]
    assert before - ours == pytest.approx(before - theirs, rel=0.2)


def test_an_import_repeats_exactly_and_needs_force(town):
    file, folder, _ = town
    digest = hashlib.sha256((folder / "fast.toml").read_bytes()).digest()
    refused = cosim("import", "swmm", file, "--out", folder)
    assert refused.returncode == 2
    assert "--force" in refused.stderr
    imported(file, folder.with_name("again"), "--jobs", "1")
    assert hashlib.sha256((folder.with_name("again") / "fast.toml").read_bytes()).digest() == digest


def test_odd_names_a_windows_file_and_missing_rain(town, tmp_path):
    names = {
        "north_tank": '"Bassin Nørre"',
        "north_cso": "CSO@1.a",
        "north_gate": '"gate <b>"',
        "works ": "Klärwerk ",
        r"\bN3\b": "n-3",
    }
    edits = {"works_gate": "inlet", "TIMESERIES june": r'FILE "C:\\rain\\june 1.dat" 7 MM', **SHORT, **names}
    file = ashby(tmp_path / "my model", edits, "by og å.inp", "cp1252", "\r\n")
    refused = cosim("import", "swmm", file, "--out", tmp_path / "out")
    assert refused.returncode == 2
    assert "--rain" in refused.stderr
    assert not (tmp_path / "out").exists()
    (tmp_path / "rain.csv").write_text(
        "time;rain (mm)\n2025-06-02 10:00;0\n2025-06-02 11:00;12,5\n2025-06-02 12:00;14\n2025-06-02 13:00;0\n"
    )
    summary = imported(file, tmp_path / "out", "--rain", tmp_path / "rain.csv", "--stamp", "start")
    assert summary["plants"] == ["Klärwerk"]
    swmm, fast = both(tmp_path / "out")
    assert fast.criteria["rain"]["depth_mm"] == swmm.criteria["rain"]["depth_mm"] == pytest.approx(26.5)
    assert fast.criteria["overflow"]["CSO@1.a.volume"] == pytest.approx(
        swmm.criteria["overflow"]["CSO@1.a.volume"], rel=0.15
    )


def test_a_tide_a_routed_outfall_direct_runoff_and_a_pid_rule(tmp_path):
    edits = {
        "main_cso   11.0  FREE": "main_cso 11.0 FIXED 11.5 YES",
        "south_cso  18.0  FREE": "south_cso 18.0 FREE NO centre",
        "quay     gauge  L1": "quay gauge north_cso",
        "north_gate SETTING = 0.5": "north_gate SETTING = PID -1 0 0",
        "IF SIMULATION TIME >= 0": "IF NODE north_tank DEPTH <> 2",
        "06/15/2025": "06/09/2025",
    }
    summary = imported(ashby(tmp_path / "in", edits), tmp_path / "out", "--plant", "WORKS,main_cso")
    said = " ".join(summary["left_out"])
    assert all(words in said for words in ("Tides: main_cso", "fixed_gates", "PID"))
    assert summary["plants"] == ["works", "main_cso"]
    swmm, fast = (results.criteria["overflow"] for results in both(tmp_path / "out"))
    assert "south_cso.volume" not in fast
    assert fast["north_cso.volume"] == pytest.approx(swmm["north_cso.volume"], rel=0.15)


@pytest.mark.parametrize(
    ("edits", "options", "words"),
    [
        ({"n2     N2": "n2 nowhere"}, (), ("ERROR 209", "line 78", "nowhere")),
        (
            {},
            ("--steer", "north_gate,n1"),
            ("n1 cannot be steered: it is a conduit", "quay_pump, storm_pump, north_gate"),
        ),
        ({}, ("--steer", "nort_gate"), ("no link 'nort_gate'", "north_gate")),
        ({}, ("--plant", "work"), ("no outfall 'work'", "works")),
        ({}, ("--rain", "gage=x.csv"), ("no gauge 'gage'", "gauge")),
        ({}, ("--rain", "absent.csv"), ("absent.csv",)),
        ({}, ("--unit", "mm"), ("--unit", "--rain")),
        ({r"(?s).*": ""}, (), ("has no nodes",)),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, edits, options, words):
    done = cosim("import", "swmm", ashby(tmp_path, edits), "--out", tmp_path / "out", *options)
    assert done.returncode == 2
    assert all(word in " ".join(done.stderr.split()) for word in words), done.stderr
    assert not (tmp_path / "out").exists()


def test_a_pump_under_rules_in_us_units_without_rain(tmp_path):
    """EPA's Example 3 sends 68,392 ft3 to its outfall, and spills none."""
    summary = imported(shared("swmm/epa_example3.inp"), tmp_path)
    assert "no rain" in summary["warnings"][0]
    fast = run(tmp_path / "fast.toml", report=False)
    assert fast.criteria["network"]["V_KRO2005"] == pytest.approx(68392 * 0.3048**3, rel=0.01)
    assert fast.criteria["overflow"]["volume"] == 0


def test_astlingen_spills_as_in_swmm(tmp_path):
    summary = imported(shared("astlingen/astlingen_57d.inp"), tmp_path)
    assert abs(summary["check"]["totals"]["all overflow"]["error"]) < 10
    found = run(tmp_path / "fast.toml", report=False).criteria["overflow"]
    assert found["volume"] == pytest.approx(298_601, rel=0.05)
    for point, volume in {"T1": 92820, "T2": 42584, "T3": 38833, "T6": 69487, "CSO8": 15961}.items():
        assert found[f"{point}.volume"] == pytest.approx(volume, rel=0.15)


LONE_TANK = """[OPTIONS]
FLOW_UNITS LPS
FLOW_ROUTING DYNWAVE
START_DATE 01/01/2025
END_DATE 01/25/2025
END_TIME 00:00
ROUTING_STEP 30
[JUNCTIONS]
lift 9 2
[STORAGE]
tank 10 6 0 FUNCTIONAL 0 0 500
[OUTFALLS]
works 0 FREE
cso 0 FREE
[PUMPS]
ideal lift tank * ON
[ORIFICES]
gate tank works SIDE 0 0.65
[WEIRS]
weir tank cso TRANSVERSE 5 1.84
[XSECTIONS]
gate CIRCULAR 0.1 0 0 0
weir RECT_OPEN 1 4 0 0
[INFLOWS]
lift FLOW pulse FLOW 1 1 5
[TIMESERIES]
pulse 0 0 480 0 482 {peak} 490 {peak} 492 0 600 0
"""


@pytest.mark.parametrize(("probed", "tolerance"), [(200, 0.05), (60, 0.2)])
def test_a_late_inflow_through_an_ideal_pump_reaches_a_weir(tmp_path, probed, tolerance):
    """With the lower peak no probe reaches the weir, which must be there all the same."""
    for peak in {probed, 200}:
        (tmp_path / f"{peak}.inp").write_text(LONE_TANK.format(peak=peak))
    summary = imported(tmp_path / f"{probed}.inp", tmp_path / "out")
    assert any("crest of weir" in note for note in summary["left_out"]) == (probed < 200)
    [series] = (tmp_path / "out").glob("*.csv")
    series.write_text(series.read_text().replace(f",{probed * 86.4:g}", f",{200 * 86.4:g}"))
    found = run(tmp_path / "out/fast.toml", report=False).criteria["overflow"]
    assert found["volume"] == pytest.approx(swmm_alone(tmp_path / "200.inp", tmp_path)["cso"], rel=tolerance)
    assert found["OQI"] > 0


def test_a_users_own_file_in_the_folder_is_never_replaced(tmp_path):
    (tmp_path / "rain.csv").write_text("mine")
    done = cosim("import", "swmm", ashby(tmp_path), "--out", tmp_path, "--force")
    assert done.returncode == 2
    assert (tmp_path / "rain.csv").read_text() == "mine"


def test_steered_weirs_do_not_trade_a_spill_for_a_flood(tmp_path):
    need_module("highspy", "optimizer")
    imported(
        ashby(tmp_path, {"06/15/2025": "06/09/2025"}), tmp_path / "out", "--steer", "north_weir,south_weir,main_weir"
    )
    assert "exact forecast" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    today, steered = (run(tmp_path / f"out/{name}.toml", report=False).criteria for name in ("swmm", "control"))
    assert steered["overflow"]["volume"] < today["overflow"]["volume"]
    assert steered["network"]["V_flooded"] < 0.02 * today["overflow"]["volume"]


def test_ponded_water_is_reported_and_not_counted(tmp_path):
    edits = {
        "VARIABLE_STEP": "ALLOW_PONDING YES\nVARIABLE_STEP",
        "N1       28.0    3.0": "N1 28 1 0 0 500",
        "n1  CIRCULAR  0.7": "n1 CIRCULAR 0.2",
    }
    results = run("ashby", set={"network.file": str(ashby(tmp_path, edits))}, duration="2 d", report=False)
    assert results.criteria["network"]["V_ponded"] > 100
    assert results.criteria["overflow"]["flooding.volume"] == 0
    assert any("V_ponded" in warning for warning in results.warnings)


def test_a_node_that_floods_stands_at_its_rim(town):
    stores = tomllib.loads((town[1] / "fast.toml").read_text())["units"]["network"]["stores"]
    filling, depth = stores["wet_well"]["depths"]["wet_well"][-1]
    assert depth == 4.0
    assert filling <= 1
