"""The working copy: its rain, its rules, and files as people save them."""

import csv
import datetime
import html

import numpy as np
import pytest

from cosim import InputError
from cosim_master import run
from cosim_units.external.swmm.network import Network
from cosim_units.external.swmm.rules import rules
from cosim_units.external.swmm.working_copy import WorkingCopy
from support import need_module, shared
from swmm_support import VILLAGE, changed, network, started, volume

need_module("pyswmm", "swmm")

START = datetime.datetime(2024, 7, 1)
RDII = "[HYDROGRAPHS]\nslow GAUGE\nslow All Short 0.1 0.5 1\n[RDII]\nmiddle slow 10\n[DWF]"


@pytest.mark.parametrize("interval", [45, 60, 420, 3600])
@pytest.mark.parametrize(("units", "area"), [("LPS", 1e4), ("CFS", 4046.856)])
def test_set_rain_reaches_rdii_and_needs_no_file(tmp_path, monkeypatch, units, area, interval):
    edits = {"[DWF]": RDII, "LPS": units, "TIMESERIES dry": 'FILE "C:\\my rain\\gone.dat" roof MM'}
    copy = WorkingCopy(Network(changed(tmp_path, edits)))
    rain = np.random.default_rng(interval).uniform(0, 20, 7200 // interval) * (np.arange(7200 // interval) % 3 != 1)
    copy.set_rain("gauge", START, 300, [99.0])
    copy.set_rain("gauge", START + datetime.timedelta(hours=1), interval, rain)
    assert len(copy.lines) == len(copy.network.lines)
    monkeypatch.chdir(tmp_path)
    with started(copy) as engine:
        engine.stride(3000)
        assert engine.totals()["infiltration"] == 0
        engine.stride(5 * 3600)
        assert engine.totals()["infiltration"] == pytest.approx(
            0.1 * 10 * area * rain.sum() * interval / 3.6e6, rel=0.01
        )
        assert [path.name for path in tmp_path.iterdir()] == ["changed.inp"]


def test_set_rain_refuses_what_cannot_fall():
    copy = WorkingCopy(Network(VILLAGE))
    with pytest.raises(InputError, match="no gauge 'gage'. Did you mean 'gauge'"):
        copy.set_rain("gage", START, 60, [1])
    for interval, value in [(0, 1), (60, -1), (60, np.nan)]:
        with pytest.raises(InputError, match="cannot fall"):
            copy.set_rain("gauge", START, interval, [value])


def test_the_parts_of_a_rule(tmp_path):
    text = "[CONTROLS]\nVARIABLE d = NODE well DEPTH\nRULE Night\nIF d > 1\nOR d < 0\nAND SIMULATION TIME > 1\n"
    text += "THEN PUMP pump STATUS = ON\nAND WEIR weir SETTING = 1\nelse PUMP pump STATUS = OFF\nPRIORITY 2.5\n"
    file = changed(tmp_path, {"[DWF]": text + "RULE b\nIF d > 2\nTHEN WEIR weir SETTING = 0\n[DWF]"})
    night, other = rules(Network(file))
    assert (night.name, night.priority, other.priority, other.otherwise) == ("Night", 2.5, 0, ())
    assert file.read_text().splitlines()[night.line - 1] == "RULE Night"
    parts = [[entry.word(0) for entry in part] for part in (night.conditions, night.then, night.otherwise)]
    assert parts == [["IF", "OR", "AND"], ["THEN", "AND"], ["ELSE"]]


@pytest.mark.parametrize(("freed", "other"), [("PUMP pump", "WEIR weir"), ("WEIR weir", "PUMP pump")])
def test_a_rule_that_is_left_with_its_else_acts_like_its_negation(tmp_path, freed, other):
    port, found = f"{freed.split()[1]}.setting", []
    for rule in (
        f"IF SIMULATION TIME < 2\nTHEN {freed} SETTING = 0\nELSE {other} SETTING = 0.1",
        f"IF SIMULATION TIME >= 2\nTHEN {other} SETTING = 0.1",
        f"IF SIMULATION TIME < 2\nTHEN {freed} SETTING = 0",
    ):
        file = changed(tmp_path, {"[DWF]": f"[CONTROLS]\nRULE r\n{rule}\n[DWF]", "OFF     1.0    0.3": "ON"})
        with network(file, {"rules": "remove"}, linked=frozenset({port, "gauge.rain"})) as rig:
            found.append(rig.advance(48, {port: [0.7] * 12 + [np.nan] * 36, "gauge.rain": 10})["well.depth"])
    assert found[0] == pytest.approx(found[1], rel=1e-12)
    assert np.abs(found[0] - found[2]).max() > 0.01


def runoff(file, **rain):
    linked = {f"{gauge}.rain": value for gauge, value in rain.items()}
    with network(file, linked=frozenset(linked)) as rig:
        rig.advance(48, linked)
        return rig.unit.engine.totals()["runoff"], str(rig.context.notes)


@pytest.mark.parametrize("series", ["dry 0:00 12\ndry 0:05 12", "dry FILE rain.dat"])
@pytest.mark.parametrize("linked", ["gauge", "twin"])
def test_two_gauges_on_one_series_are_separate(tmp_path, linked, series):
    (tmp_path / "rain.dat").write_text("0:00 12\n0:05 12\n")
    edits = {
        "TIMESERIES dry": "TIMESERIES dry\ntwin INTENSITY 0:05 1 TIMESERIES DRY",
        "dry  0:00  0": series,
        "[SUBAREAS]": "yard twin head 20 40 400 0.5 0\n[SUBAREAS]\nyard 0.013 0.1 1.5 5 25 OUTLET",
        "[JUNCTIONS]": "yard 75 10 4 7 0\n[JUNCTIONS]",
    }
    both = runoff(file := changed(tmp_path, edits))[0]
    assert both > 100
    assert runoff(file, **{linked: 0})[0] == pytest.approx(both / 2, rel=0.01)
    assert runoff(file, **{linked: np.nan})[0] == pytest.approx(both, rel=0.01)


@pytest.mark.parametrize(
    "edits", [{"dry  0:00  0": 'dry FILE "C:\\my rain\\gone.dat"'}, {"TIMESERIES dry": "FILE gone.dat roof MM"}]
)
def test_a_linked_gauge_needs_no_file(tmp_path, edits):
    file, rain = changed(tmp_path, edits), [np.nan] * 3 + [10] * 6 + [0] * 39
    found, notes = runoff(file, gauge=rain)
    assert found == pytest.approx(runoff(VILLAGE, gauge=rain)[0], rel=1e-9)
    assert "it is dry until 'gauge.rain' has a value" in notes
    with pytest.raises(InputError, match=r"gone\.dat, which is missing.*give other rain to the gauge gauge"):
        runoff(file)


def test_astlingen_as_published_runs_on_linked_rain():
    fallen = runoff(shared("astlingen/Astlingen_SWMM.inp"), **{f"RG{k}": [10] * 12 + [0] * 36 for k in range(1, 5)})
    assert fallen[0] == pytest.approx(180e4 * 0.01, rel=0.05)  # 10 mm on 180 paved hectares.


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"[DWF]": "[FILES]\nUSE RDII changed.inp\n" + RDII}, "would not reach the RDII, which line"),
        ({"[RAINGAGES]": "IGNORE_RAINFALL YES\n[RAINGAGES]"}, "has IGNORE_RAINFALL YES"),
        ({"[DWF]": "[FILES]\nUSE RUNOFF changed.inp\n[DWF]"}, "would not reach the subcatchments"),
    ],
)
def test_linked_rain_that_would_have_no_effect_is_refused(tmp_path, edits, message):
    with pytest.raises(InputError, match=message):
        runoff(changed(tmp_path, edits), gauge=1)


@pytest.mark.parametrize(
    ("written", "saved", "warns"),
    [
        ("data\\rain.dat", "data/rain.dat", False),
        ("C:\\My models\\Regen ä.dat", "Regen ä.dat", True),
        ("\\\\server\\share\\RAIN.DAT", "rain.dat", True),
        ("DATA\\Rain.dat", "data/rain.dat", None),  # Where the file system ignores case, it is simply there.
    ],
)
def test_a_rain_file_is_found_beside_the_input_file(tmp_path, monkeypatch, written, saved, warns):
    (tmp_path / "data").mkdir()
    (tmp_path / saved).write_text("".join(f"Süd 2024 7 1 0 {m} 10\n" for m in range(0, 30, 5)), encoding="cp1252")
    file = changed(tmp_path, {"TIMESERIES dry": f'FILE "{written}" Süd MM'}, "cp1252")
    before = set(tmp_path.rglob("*"))
    monkeypatch.chdir(tmp_path)
    with network(file) as rig:
        rig.advance(48)
        assert set(tmp_path.rglob("*")) == before
        found = rig.unit.engine.totals()["runoff"]
        assert warns in (None, "which is not there, so" in str(rig.context.notes))
    assert found == pytest.approx(runoff(VILLAGE, gauge=[10] * 6 + [0] * 42)[0], rel=0.01)


@pytest.mark.parametrize(
    ("name", "encoding", "stated"),
    [
        ("Очистные сооружения", "cp1251", None),
        ("下水処理場への放流口", "cp932", None),
        ("Rensningsanlæg", "utf-16-le", None),
        ("Oczyszczalnia Łódź", "cp1250", "cp1250"),
    ],
)
def test_other_encodings(tmp_path, name, encoding, stated):
    # In UTF-8 this comment is longer than a line that SWMM can read.
    file = changed(tmp_path, {"works": f'"{name}"', "[DWF]": f"; {name * (700 // len(name))}\n[DWF]"}, encoding)
    with network(file, {"encoding": stated} if stated else {}) as rig:
        assert volume(rig.advance(72)[name])[0] > 100


@pytest.mark.parametrize(
    ("brook", "well", "pump"),
    [("Bach 1.2", "Bach 1.2.Süd", "P@1-a/b"), ("flooding", "<b>&x,y", "=1+1 #"), ("flooded", "flooding", "a.flow")],
)
def test_odd_names_in_links_criteria_tables_and_the_report(tmp_path, brook, well, pump):
    def results(brook, well, pump, gauge, out):
        edits = {"brook": f'"{brook}"', "well ": f'"{well}" ', "gauge": f'"{gauge}"'}
        edits |= {"pump  ": f'"{pump}" ', "head": f'"{well}.head"', "upper  CIRCULAR   0.9": "upper CIRCULAR 0.4"}
        links = {
            "rain.out": f"sewer.{gauge}.rain",
            f"sewer.{well}.head.depth": "rule.depth",
            "rule.out": f"sewer.{pump}.setting",
            f"sewer.{brook}": f"overflow.{brook}",
            f"sewer.{well}.head.flood": f"overflow.{well}",
        }
        units = {
            "rain": {"type": "series", "constant": "30 mm/h"},
            "sewer": {"type": "swmm", "file": str(changed(tmp_path, edits)), "rules": "remove"},
            "rule": {"type": "rule", "cases": [{"when": "depth < 1 m", "then": 0.25}], "otherwise": 1},
            "overflow": {"type": "overflow-criteria"},
        }
        scenario = {"run": {"duration": "2 h", "step": "5 min"}, "units": units}
        scenario["links"] = [{"from": source, "to": target} for source, target in links.items()]
        scenario["record"] = {"signals": ["sewer.*", f"sewer.{pump}.flow", f"sewer.{brook}.depth"]}
        return run(scenario, out=out, report=out is not None)

    odd, plain = results(brook, well, pump, "Gauge no. 1", tmp_path / "out"), results("b", "w", "p", "g", None)
    for name, short in ((brook, "b"), (well, "w")):
        assert odd.criteria["overflow"][f"{name}.volume"] == plain.criteria["overflow"][f"{short}.volume"] > 100
    assert sorted(odd.criteria["sewer"].values()) == sorted(plain.criteria["sewer"].values())
    assert (odd.series(f"sewer.{pump}.flow").to_numpy() == plain.series("sewer.p.flow").to_numpy()).all()
    with (tmp_path / "out" / "spills.csv").open(encoding="utf-8-sig", newline="") as table:
        assert {brook, well} <= {cell for line in csv.reader(table) for cell in line}
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert html.escape(well) in page
    assert "<b>&x" not in page


def test_every_kind_of_node_and_link_can_be_read(tmp_path):
    more = "[DIVIDERS]\nfork 10.5 side OVERFLOW 3\n[ORIFICES]\nside fork well SIDE 0 0.6\n"
    more += "[OUTLETS]\nvent middle fork 0 FUNCTIONAL/DEPTH 20 0.5\n[XSECTIONS]\nside CIRCULAR 0.3 0 0 0\n[DWF]"
    found = Network(file := changed(tmp_path, {"[DWF]": more, "brook  8.5  FREE": "brook 8.5 FIXED 8.75"}))
    names = [*(f"{node}.depth" for node in found.nodes), *(f"{link}.flow" for link in found.links)]
    units = {"rain": {"type": "series", "constant": "10 mm/h"}, "sewer": {"type": "swmm", "file": str(file)}}
    scenario = {"run": {"duration": "6 h", "step": "5 min"}, "units": units}
    scenario["links"] = [{"from": "rain.out", "to": "sewer.gauge.rain"}]
    results = run(scenario | {"record": {"signals": [f"sewer.{name}" for name in names]}}, report=False)
    last = {name: results.series(f"sewer.{name}").to_numpy()[-1, 0] for name in names}
    steady = 8e4 * 0.01 * 24 + 12 * 86.4  # The rain on the paved area, and the dry-weather flow.
    for cut in (("upper",), ("lower", "vent"), ("lower", "side"), ("pump", "weir")):
        assert sum(last[f"{link}.flow"] for link in cut) == pytest.approx(steady, rel=0.01)
    assert last["vent.flow"] == pytest.approx(20 * 86.4 * last["middle.depth"] ** 0.5, rel=0.01)
    assert last["brook.depth"] == pytest.approx(0.25)
    assert min(last[f"{node}.depth"] for node in ("head", "fork", "well")) > 0


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"middle  11      3": '"mid dle" 11 x ; note'}, r'invalid number x at line 36 .*: "mid dle" 11 x ; note'),
        ({"middle  11      3": "middle 11 3 9"}, r"ERROR 138: Node middle .*\(line 36: middle 11 3 9\)"),
        ({"lower  CIRCULAR   0.9  0  0  0": ""}, r"ERROR 117: .* Link lower.*\(line 49: lower middle well"),
        ({"dry  0:00  0": "dry FILE changed.inp"}, r"ERROR \d+: .*\(line 21: dry FILE changed.inp\)"),
    ],
)
def test_swmms_errors_come_with_the_line_as_it_was_written(tmp_path, edits, message):
    with pytest.raises(InputError, match=message):
        runoff(changed(tmp_path, edits))
