import json

import pytest

from cosim_master import Results, run
from support import cosim, shared


def test_the_town_runs_on_a_year_of_real_rain_over_zeromq(tmp_path):
    rain = shared("catchment/rain_stockholm_2012.csv")
    settings = (f"rain.file={rain}", "rain.time_unit=min", "rain.unit=mm/h", "rain.stamp=start")
    done = cosim("run", "town", *(f"--set={setting}" for setting in settings), "--duration", "366 d", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "results" / "town" / "summary.json").read_text())
    assert summary["criteria"]["rain"]["depth_mm"] == pytest.approx(765.1, abs=0.05)
    assert summary["status"] == "complete" and max(summary["balance"].values()) < 1e-9
    assert "overflow.V_ovf" in done.stdout and summary["digest"] in done.stdout
    results = Results(tmp_path / "results" / "town")
    spilled = results.series("*.overflow.flow").to_numpy().sum() / 288
    assert spilled * 365 / 366 == pytest.approx(results.criteria["overflow"]["V_ovf"], rel=1e-9)


def test_the_digest_depends_on_the_seed_alone():
    def outcome(**options):
        results = run("town", duration="4 d", report=False, **options)
        return results.digest, results.criteria, results.balance

    plain = outcome(workers=0)
    for options in (
        {"workers": 2},
        {"workers": "each"},
        {"workers": 0, "max_block": 1},
        {"workers": 0, "max_block": 7},
    ):
        assert outcome(**options) == plain, options
    assert outcome(workers=0, seed=2)[0] != plain[0]


def test_an_example_is_copied_out_and_never_over_an_edit(tmp_path):
    assert "own-unit" in cosim("examples").stdout
    assert cosim("examples", "own-unit", "--to", "mine", cwd=tmp_path).returncode == 0
    assert "Loop: tank, rule" in cosim("check", "mine/own-unit.toml", cwd=tmp_path).stdout.replace(
        "rule, tank", "tank, rule"
    )
    (tmp_path / "mine" / "town.toml").write_text("# edited")
    assert cosim("examples", "town", "--to", "mine", cwd=tmp_path).returncode == 2
    assert (tmp_path / "mine" / "town.toml").read_text() == "# edited"


def test_a_unit_type_is_described():
    shown = cosim("units", "storage").stdout
    assert all(word in shown for word in ("volume", "m3 (> 0)", "curve", "valve", "output, after"))
    assert "Did you mean 'storage'" in cosim("units", "storag").stderr
