"""No command loses a file."""

import codecs
import json
import shutil
import sys

import pytest

from cosim import InputError, Output, RunError, StepUnit
from cosim_master import Results, run
from cosim_master.results import folder as layout
from cosim_master.results.sheets import write_csv
from support import ROOT, cosim

DESIGN = '[run]\nduration = "1 h"\n[units.ramp]\ntype = "toy_units:Ramp"\n'
RAIN = "time,rain [mm]\n" + "".join(
    f"2024-01-{1 + hour // 24:02} {hour % 24:02}:00,{hour * 7 % 5 * (hour % 11 < 3)}\n" for hour in range(720)
)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refused(folder, message, *arguments):
    before, done = contents(folder), cosim(*arguments, cwd=folder)
    assert done.returncode == 2 and message in done.stderr, done.stderr
    assert contents(folder) == before


@pytest.fixture
def design(tmp_path):
    (path := tmp_path / "design.toml").write_text(DESIGN)
    return path


def test_force_picks_only_the_folder_of_the_same_job(tmp_path, design):
    (tmp_path / "other").mkdir()
    for copy in ("design-2.toml", "other/design.toml"):
        shutil.copy(design, tmp_path / copy)

    def folder_of(*arguments):
        return cosim("run", *arguments, "--no-report", cwd=tmp_path).stdout.split()[-1].replace("\\", "/")[8:]

    assert [folder_of(name) for name in ("design.toml", "design-2.toml")] == ["design", "design-2"]
    assert folder_of("design.toml", "--force", "--seed", "1") == "design"
    assert folder_of("other/design.toml", "--force") == "design-3"
    assert folder_of("design.toml", "--seed", "2") == "design-4"
    assert folder_of("design.toml", "--force", "--seed", "1") == "design"
    assert folder_of("design.toml", "--force", "--seed", "3") == "design-5"


def test_force_leaves_inputs_and_other_peoples_files(tmp_path, design):
    out = run(design, tmp_path / "out", report=False).folder
    theirs = [out / "series" / "gauge.csv", out / "notes.txt", next(out.glob("series/*/")) / "part-mine.parquet"]
    for path in theirs:
        path.write_text(RAIN)
    rain = {"units.rain": {"type": "rain", "file": theirs[0]}, "run.start": "2024-01-01", "run.step": "30 min"}
    assert len(run(design, out, set=rain, force=True, report=False).series("ramp.out")) == 2
    assert [path.read_text() for path in theirs] == [RAIN] * 3
    for scenario, changes in ((out / "scenario.toml", {}), (design, {"ramp.start_from": out})):
        before = contents(out)
        with pytest.raises(InputError, match="is one of the inputs"):
            run(scenario, out, set=changes, force=True)
        assert contents(out) == before
    refused(tmp_path, "is one of the inputs", "export", out, theirs[0], "--force")
    refused(tmp_path, "is one of the inputs", "export", out, out / "events.csv", "--force")


@pytest.mark.parametrize("mark", ["page.json", "summary.json"])
@pytest.mark.parametrize("content", ["{}", '{"format": 1, "status": "complete", "title": "Mine"}', "[1]"])
def test_a_strangers_folder_is_never_taken_for_ours(tmp_path, design, mark, content):
    (out := tmp_path / "site").mkdir()
    (out / mark).write_text(content)
    (out / "report.html").write_text("mine")
    before = contents(out)
    with pytest.raises(InputError, match="of its own"):
        run(design, out, force=True)
    assert contents(out) == before


def test_a_manifest_cannot_name_files_outside_its_folder(tmp_path, design):
    out = run(design, tmp_path / "out", report=False).folder
    manifest = json.loads((out / ".cosim.json").read_text())
    (out / ".cosim.json").write_text(json.dumps(manifest | {"files": [*manifest["files"], "../x", "..", ""]}))
    (tmp_path / "x").write_text("mine")
    run(design, out, force=True, report=False)
    assert (tmp_path / "x").exists()


def test_a_study_replaces_only_its_own_files_and_only_when_asked(tmp_path):
    (tmp_path / "gauge.csv").write_text(RAIN)
    (tmp_path / "rain.toml").write_text("mine")
    refused(tmp_path, "rain.toml of its own", "calibrate", "rain", "gauge.csv", "--out", ".", "--force")
    command = "calibrate", "rain", "gauge.csv", "--out", "fit"
    assert cosim(*command, cwd=tmp_path).returncode == 0
    refused(tmp_path, "--force", *command)
    (tmp_path / "fit" / ".cosim.json").unlink()  # As release 0.1.0 left it.
    assert cosim(*command, "--force", cwd=tmp_path).returncode == 0


def test_a_sweep_leaves_a_table_that_is_not_its_own(tmp_path, design):
    (tmp_path / "runs.csv").write_text("mine")
    refused(tmp_path, "runs.csv of its own", "sweep", design, "--seeds", "2", "--out", ".")


def test_a_drawing_replaces_nothing_unasked(tmp_path, design):
    refused(tmp_path, "is one of the inputs", "check", design, "--out", design, "--force")
    (mine := tmp_path / "design-graph.html").write_text("mine")
    refused(tmp_path, "--force", "check", design, "--out", mine)
    for _ in range(2):
        assert "design-graph-2.html" in cosim("check", design, "--graph", cwd=tmp_path).stdout
    assert "graph-2" in cosim("check", design, "--graph", "--force", "--set", "ramp.step=2 min", cwd=tmp_path).stdout
    assert cosim("check", design, "--out", mine, "--force").returncode == 0 and "ramp" in mine.read_text("utf-8")


def test_keys_and_reports_keep_what_they_did_not_make(tmp_path, design):
    (tmp_path / "master.key_secret").write_text("mine")
    refused(tmp_path, "master.key_secret exists", "keys", ".", "a")
    (run(design, tmp_path / "out", report=False).folder / "report.html").write_text("mine")
    refused(tmp_path, "report.html of its own", "report", "out")


def test_a_released_folder_is_replaced_with_force(tmp_path, design):
    for number, summary in enumerate((ROOT / "tests" / "fixtures").rglob("summary.json")):
        out = shutil.copytree(summary.parent, tmp_path / str(number))
        assert list(run(design, out, force=True, report=False).units) == ["ramp.out", "ramp.pair.up", "ramp.pair.down"]
        assert len(list(out.glob("series/*/*"))) == 1
    assert number >= 1


class Stopped(StepUnit):
    outputs = {"y": Output()}

    def step(self, time):
        if time > 3 * 86400e9:
            raise KeyboardInterrupt
        return {"y": 1}


def test_an_unfinished_run_is_not_wiped(tmp_path, design):
    stopped = {"run": {"duration": "9 d"}, "units": {"u": {"type": Stopped}}}
    with pytest.raises(KeyboardInterrupt):
        run(stopped, tmp_path / "out", report=False)
    before = contents(tmp_path / "out")
    for scenario, resume in ((stopped, False), (design, False), (design, True)):
        with pytest.raises(InputError, match="unfinished run"):
            run(scenario, tmp_path / "out", resume=resume)
    assert contents(tmp_path / "out") == before


def test_a_folder_that_cannot_be_cleared_stays_whole(tmp_path, design):
    out = run(design, tmp_path / "out", report=False).folder
    with (out / "events.csv").open() as _:  # That is enough on Windows.
        if sys.platform != "win32":
            (out / ".events.csv.replaced" / "in the way").mkdir(parents=True)
        before = contents(out)
        with pytest.raises(InputError, match="events.csv cannot be replaced"):
            run(design, out, force=True)
    assert contents(out) == before and len(Results(out).series()) == 60


class Talkative(StepUnit):
    outputs = {"y": Output()}

    def step(self, time):
        self.context.warn(f"Pumpe Süd\rnumber {time}", time)
        return {"y": 0}


def test_the_event_log_opens_in_a_spreadsheet_and_says_when_it_is_cut_short():
    results = run({"run": {"duration": "10 h"}, "units": {"u": {"type": Talkative}}}, report=False)
    log = (results.folder / "events.csv").read_bytes()
    assert log.startswith(codecs.BOM_UTF8) and len(log.splitlines()) == 502 == len(results.event_rows()) + 1
    assert "the rest are left out" in results.warnings[-1]


def test_a_table_is_marked_as_utf_8_wherever_its_text_needs_it(tmp_path):
    write_csv(path := tmp_path / "t.csv", ["name"], [["a"]] * 5000 + [["Süd"]])
    assert path.read_bytes() == codecs.BOM_UTF8 + b"name\r\n" + b"a\r\n" * 5000 + "Süd\r\n".encode()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_names_the_file(tmp_path, design):
    (out := tmp_path / "out").mkdir()
    (out / f".{layout.FINAL_STATE}.partial").symlink_to("/dev/full")
    done = cosim("run", design, "--out", out)
    assert done.returncode == 1 and f"{out / layout.FINAL_STATE}: No space left on device. Free some" in done.stderr
    with pytest.raises((InputError, RunError)):
        run(design, out)
    assert run(design, out, resume=True, report=False).status == "complete"
