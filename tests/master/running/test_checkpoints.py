import contextlib
import errno
import random
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import tomli_w

from cosim import InputError
from cosim_master import Results, run
from cosim_master.report.run_page import write_report
from support import ROOT, cosim_command, started, wait_until

FIXTURES = ROOT / "tests" / "fixtures" / "format-1"


def test_twenty_kills_end_in_the_digest_of_the_unbroken_run(tmp_path, monkeypatch):
    # The clock only takes wall time, so that the run outlasts the kills on any machine.
    scenario = {
        "run": {"duration": "70 d", "seed": 3, "checkpoint": "20 ms", "restarts": 100},
        "record": {"every": "7 min"},
        "units": {
            "a": {"type": "toy_units:Mixer", "step": "7 min"},
            "b": {"type": "toy_units:Mixer", "step": "7 min", "worker": "far"},
            "clock": {"type": "toy_units:Faulty", "step": "7 min", "pause": 0.005},
        },
        "links": [
            {"from": "a.out", "to": "b.in", "delay": "52 min"},
            {"from": "b.state", "to": "a.probe", "delay": "3 h", "sensor": {"class": "B1", "range": [-5, 5]}},
        ],
        "events": [
            {"every": "5 h", "set": {"b.gain": 0.1}, "lasts": "1 h"},
            {
                "when": {"signal": "a.state", "above": 0.9, "period": "35 min"},
                "fault": {"b.drive": "stuck"},
                "lasts": "9 min",
            },
        ],
    }
    (path := tmp_path / "s.toml").write_text(tomli_w.dumps(scenario))
    whole, out, draw = run(path, set={"clock.pause": 0}, workers=0, report=False), tmp_path / "out", random.Random(8)
    checkpoint, kills = out / "checkpoint.bin", []

    def stamp():
        with contextlib.suppress(FileNotFoundError):
            return checkpoint.stat().st_mtime_ns

    while len(kills) < 20:
        with started(cosim_command("run", path, "--out", out, "--resume", "--no-report")) as master:
            while len(kills) < 20 and master.poll() is None:
                if draw.random() < 0.75:  # Otherwise the kill falls into the start-up.
                    before = stamp()
                    wait_until(lambda before=before: stamp() != before or master.poll() is not None)
                time.sleep(draw.uniform(0, 0.3))
                assert master.poll() is None, master.communicate()[0]
                workers = psutil.Process(master.pid).children()
                kills.append("worker" if workers and draw.random() < 0.6 else "master")
                with contextlib.suppress(psutil.NoSuchProcess):
                    (workers[0] if kills[-1] == "worker" else master).kill()
                if kills[-1] == "master":
                    break
    monkeypatch.setattr("toy_units.wall", SimpleNamespace(sleep=lambda _: None))
    resumed = run(path, out, resume=True, workers=0, report=False)
    assert {"worker", "master"} == set(kills)
    assert (resumed.digest, resumed.criteria, resumed.balance) == (whole.digest, whole.criteria, whole.balance)
    assert resumed.series().equals(whole.series()) and resumed.event_rows() == whole.event_rows()
    assert len(whole.event_rows()) > 1000 and not checkpoint.exists()


@pytest.mark.parametrize("file", ["checkpoint.bin", "part-"])
def test_a_full_disk_never_spoils_the_checkpoint_before(tmp_path, monkeypatch, file):
    options = {"set": {"run.checkpoint": "1 ns"}, "duration": "40 d", "workers": 0, "report": False}
    replace, written = Path.replace, []

    def fill_up(scratch, target):
        written.append(file in target.name)
        if sum(written) >= 5:
            scratch.write_bytes(scratch.read_bytes()[:100])
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(scratch, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(Path, "replace", fill_up)
        run("town", tmp_path, **options)
    assert (tmp_path / "checkpoint.bin").exists() and not list(tmp_path.rglob("*.partial"))
    assert run("town", tmp_path, resume=True, **options).digest == run("town", **options).digest


def unfinished(tmp_path):
    shutil.copytree(FIXTURES, tmp_path / "copy")
    return tmp_path / "copy" / "scenario.toml", tmp_path / "copy" / "unfinished"


def test_a_checkpoint_that_is_cut_short_or_has_other_data_is_refused(tmp_path):
    scenario, folder = unfinished(tmp_path)
    rain = scenario.with_name("rain.csv")
    rain.write_text(rain.read_text().replace(",8.5", ",8.6"))
    with pytest.raises(InputError, match="the file rain.csv of rain"):
        run(scenario, folder, resume=True)
    (folder / "checkpoint.bin").write_bytes((folder / "checkpoint.bin").read_bytes()[:-1])
    with pytest.raises(InputError, match="cut short"):
        run(scenario, folder, resume=True)


def test_results_of_format_1_open_whole(tmp_path):
    results = Results(shutil.copytree(FIXTURES / "finished", tmp_path / "finished"))
    assert results.status == "complete" and results.criteria["rain"]["depth_mm"] == pytest.approx(24.0)
    assert results.series("rain.intensity").to_numpy().sum() == pytest.approx(24.0)
    assert results.series().shape == (25, len(results.units)) and len(results.events) == 2
    assert "overflow.V_ovf" in write_report(results.folder).read_text(encoding="utf-8")
    went_on = run(FIXTURES / "scenario.toml", set={"tank.start_from": results.folder}, workers=0, report=False)
    assert went_on.series("tank.level").iloc[0, 0] == results.series("tank.level").iloc[-1, 0] > 0


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    scenario, folder = unfinished(tmp_path)
    assert 0 < Results(folder).summary["reached_s"] < 86400
    resumed, finished = run(scenario, folder, resume=True, workers=0), Results(FIXTURES / "finished")
    # Another platform may round differently, so this is no comparison of digests.
    for name, criteria in finished.criteria.items():
        assert {key: resumed.criteria[name][key] for key in criteria} == pytest.approx(criteria, rel=1e-6)
    assert resumed.series(*finished.units).to_numpy() == pytest.approx(
        finished.series().to_numpy(), rel=1e-6, nan_ok=True
    )
