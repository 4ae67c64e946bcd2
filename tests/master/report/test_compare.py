import json

import pytest

from cosim import InputError
from cosim_master import run
from cosim_master.report.comparison import compare
from support import cosim


def spill(folder, limit, duration="1 d", **units):
    """A steady 1,000 m3/d against a bypass."""
    households = {"flow": 1, "daily": [1], "weekly": [1], "yearly": [1]}
    units |= {
        "town": {"type": "catchment", "area": 0, "population": 1000, "domestic": households},
        "weir": {"type": "bypass", "limit": limit},
        "overflow": {"type": "overflow-criteria"},
    }
    links = [{"from": "town.out", "to": "weir.in"}, {"from": "weir.overflow", "to": "overflow.weir"}]
    run({"run": {"duration": duration, "step": "1 h"}, "units": units, "links": links}, folder, workers=0, report=False)
    return folder


def test_the_command_prints_changes_and_writes_a_page(tmp_path):
    spill(tmp_path / "base", 600), spill(tmp_path / "R&D [b]", 700), spill(tmp_path / "worse", 400)
    done = cosim("compare", "base", "R&D [b]", "worse", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    rows = [line.split() for line in done.stdout.splitlines()]
    assert ["overflow.volume", "m3", "400", "300", "-25.0", "600", "+50.0"] in rows
    assert ["weir.limit", "600", "700", "400"] in rows
    assert "R&D [b]" in done.stdout and "overflow.weir.V_ovf" not in done.stdout
    page = (tmp_path / "results" / "compare" / "report.html").read_text(encoding="utf-8")
    assert "R&amp;D [b]" in page and "overflow.weir.V_ovf" in page

    refused = cosim("compare", "base", "worse", "--out", "worse", "--force", cwd=tmp_path)
    assert refused.returncode == 2 and (tmp_path / "worse" / "summary.json").exists()


def test_unlike_runs(tmp_path):
    dry = spill(tmp_path / "a" / "run", 2000)
    longer = spill(tmp_path / "b" / "run", 600, "2 d", rain={"type": "rain"})
    comparison = compare([dry, longer])
    assert comparison.runs == ["a/run", "b/run"]
    assert comparison.warnings == ["b/run differs from a/run in its duration: 2 d against 1 d."]
    lines = comparison.chosen(["overflow.*V_ovf", "rain", "town.Q_runoff"])
    assert {line.name: line.changes for line in lines} == {
        "overflow.V_ovf": [None],
        "overflow.weir.V_ovf": [None],
        "rain.depth_mm": [None],
        "town.Q_runoff": [0],
    }
    with pytest.raises(InputError, match=r"Did you mean 'overflow\.V_ovf'"):
        comparison.chosen(["overflow.Vovf"])


def test_criteria_are_brought_to_one_physical_unit(tmp_path):
    for name, value, unit in (("a", 2.0, "m"), ("b", 300.0, "cm"), ("c", 1.0, "kg")):
        summary = {"format": 1, "status": "complete" if name == "a" else "failed"}
        summary |= {"criteria": {"pid": {"error": value}}, "criteria_units": {"pid": {"error": unit}}}
        (tmp_path / name).mkdir()
        (tmp_path / name / "summary.json").write_text(json.dumps(summary))
    comparison = compare([tmp_path / name for name in "abc"])
    assert comparison.lines[0].changes == [50, None]
    assert [header[2:] for header, _ in comparison.tables(comparison.lines, 40)] == [["a", "b", "%"], ["a", "c", "%"]]
    assert "b is not complete (failed)" in comparison.warnings[0] and "in kg, not in m" in comparison.warnings[-1]


def test_bad_folders(tmp_path):
    with pytest.raises(InputError, match="two results folders or more"):
        compare([tmp_path])
    with pytest.raises(InputError, match=r"(?s)one is not a results folder.*two is not a results folder"):
        compare([tmp_path / "one", tmp_path / "two"])
