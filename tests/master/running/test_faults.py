"""Units and processes that fail. Each run is a real command with real workers."""

import os
import signal
import sys

import psutil
import pytest
import tomli_w

from cosim import InputError, RunError
from cosim_master import Results, run
from support import cosim, cosim_command, started, wait_until

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def scenario(notes, loop=False, **faulty):
    units = {
        "ramp": {"type": "toy_units:Ramp"},
        "bad": {"type": "toy_units:Faulty", "at": "2 d 5 min", "notes": str(notes), "worker": "far"} | faulty,
        "next": {"type": "toy_units:Faulty", "notes": str(notes), "worker": "other"},
    }
    links = [{"from": "next.y" if loop else "ramp.out", "to": "bad.u"}, {"from": "bad.y", "to": "next.u"}]
    return {"run": {"duration": "30 d", "step": "5 min"}, "units": units, "links": links}


def alive(notes):
    pids = {int(path.name.removeprefix("pid-")) for path in notes.glob("pid-*")} - {os.getpid()}
    return [p for p in psutil.process_iter(["status"]) if p.pid in pids and p.info["status"] != psutil.STATUS_ZOMBIE]


@pytest.mark.parametrize(
    ("how", "workers", "loop", "cause"),
    [
        ("raise", 0, False, r"ZeroDivisionError: on purpose \(toy_units.py, line \d+\)"),
        ("raise", 0, True, "on purpose"),
        ("raise", None, False, "on purpose"),
        ("exit", 0, False, "SystemExit"),
        ("nan", 0, False, "NaN, or nothing, for its output 'y'"),
        ("nan", 0, True, "NaN"),
        ("nan", None, True, "NaN"),
        ("freeze", 0, True, "deadline of 2 s"),
        ("freeze", 1, True, "deadline of 2 s"),
        ("kill", None, True, "its worker 'far' (was killed|ended)"),
        pytest.param("pause", None, True, "deadline of 2 s", marks=posix),
    ],
)
def test_a_failing_unit_is_named_with_its_time_and_leaves_nothing_behind(tmp_path, how, workers, loop, cause):
    deadline = {"run.deadline": "2 s"} if "deadline" in cause else {}
    when = r"at or after " * (how in ("freeze", "kill", "pause")) or "at "
    # A process that can no longer speak was last seen at the start of its block of two steps.
    when += r"2 d \(2024-07-03 00:00:00\)" if how in ("kill", "pause") else r"2 d 5 min \(2024-07-03 00:05:00\)"
    with pytest.raises(RunError, match=f"unit 'bad' failed {when}: .*{cause}"):
        run(scenario(tmp_path, loop, how=how), tmp_path / "out", set=deadline, workers=workers, report=False)
    results = Results(tmp_path / "out")
    rows = results.series("ramp.out")["ramp.out"].tolist()
    assert results.status == "failed" and rows == list(range(len(rows))) and 0 < len(rows) <= 577
    assert not alive(tmp_path) and (tmp_path / "terminated-next").exists()


def test_the_command_fails_without_a_traceback_unless_asked(tmp_path):
    (path := tmp_path / "s.toml").write_text(tomli_w.dumps(scenario(tmp_path, how="raise")))
    done = cosim("run", path, "--workers", "0", cwd=tmp_path)
    assert done.returncode == 1 and "unit 'bad' failed" in done.stderr and "Traceback" not in done.stderr
    assert "This run failed" in (tmp_path / "results" / "s" / "report.html").read_text(encoding="utf-8")
    assert (
        'raise ZeroDivisionError("on purpose")' in cosim("run", path, "--workers", "0", "--debug", cwd=tmp_path).stderr
    )


@pytest.mark.parametrize(
    ("port", "returned", "message"),
    [
        ("Output()", "{'Y': 1}", "returned 'Y', which is no output. Did you mean 'y'"),
        ("Output()", "{}", "no value for y"),
        ("Output()", "5", "not a dict with the keys y"),
        ("Output()", "{'y': [1, 2]}", "takes 1 number"),
        ("water_output('sewage')", "{'y': 1}", "takes Water"),
        ("'m'", "{}", "Declare it as Output"),
        ("Output(shape=3)", "{}", "Give a tuple"),
        ("Output(", "{}", "SyntaxError.*mine.py, line"),
    ],
)
def test_the_author_of_a_unit_is_told_what_is_wrong(tmp_path, port, returned, message):
    source = (
        f"from cosim import *\nclass Mine(StepUnit):\n outputs = {{'y': {port}}}\n def step(self, _): return {returned}"
    )
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises((InputError, RunError), match=message):
        run({"run": {"duration": "1 h"}, "units": {"mine": {"type": f"{tmp_path / 'mine.py'}:Mine"}}}, report=False)


@posix
def test_ctrl_c_leaves_a_checkpoint_that_resumes_to_the_same_results(tmp_path):
    slow = scenario(tmp_path, pause=0.0005, at="1 h")
    (path := tmp_path / "s.toml").write_text(tomli_w.dumps(slow))
    with started(cosim_command("run", path, "--out", tmp_path / "out"), start_new_session=True) as master:
        wait_until((tmp_path / "struck").exists)
        os.killpg(master.pid, signal.SIGINT)  # As a terminal sends it.
        said = master.communicate(timeout=60)[0]
    assert master.returncode == 130 and "--resume" in said and not alive(tmp_path), said
    partial = Results(tmp_path / "out")
    assert partial.status == "interrupted" and len(partial.series("next.y")) == partial.summary["reached_s"] / 300 > 0
    assert "--resume" in cosim("run", path, "--out", tmp_path / "out").stderr
    changed = cosim("run", path, "--out", tmp_path / "out", "--resume", "--set", "bad.at=2 h")
    assert changed.returncode == 2 and "units.bad.at" in changed.stderr
    resumed = run(path, tmp_path / "out", resume=True, workers=0, report=False)
    assert resumed.digest == run(slow, set={"bad.pause": 0}, workers=0, report=False).digest


def test_workers_leave_when_the_master_is_killed(tmp_path):
    (path := tmp_path / "s.toml").write_text(tomli_w.dumps(scenario(tmp_path, how="freeze")))
    with started(cosim_command("run", path, "--out", tmp_path / "out")) as master:
        wait_until((tmp_path / "struck").exists)
        assert len(alive(tmp_path)) == 2
        assert "another run is writing" in cosim("run", path, "--out", tmp_path / "out").stderr
        master.kill()
        wait_until(lambda: not alive(tmp_path), 20)
    assert Results(tmp_path / "out").status == "interrupted" and (tmp_path / "terminated-bad").exists()


def test_restarts_are_bounded(tmp_path):
    with pytest.raises(RunError, match="worker 'far'"):
        run(
            scenario(tmp_path, how="kill", worker="far"),
            tmp_path / "out",
            set={"run.restarts": 2, "next.worker": "far"},
            report=False,
        )
    assert len(list(tmp_path.glob("pid-*"))) == 3


def test_a_reply_over_the_limit_is_refused_at_once(tmp_path):
    (tmp_path / "hoard.py").write_text(
        "import numpy\nfrom cosim import Output, StepUnit\n"
        "class Hoard(StepUnit):\n    outputs = {'y': Output()}\n"
        "    def step(self, time):\n        self.all = numpy.zeros(68_000_000)\n        return {'y': 0}\n"
    )
    hoard = {"type": f"{tmp_path / 'hoard.py'}:Hoard", "worker": "far"}
    with pytest.raises(RunError, match="passes the limit of 512 MB"):
        run({"run": {"duration": "1 min"}, "units": {"hoard": hoard}}, report=False)
