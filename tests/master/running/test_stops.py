"""Ordinary stops and pauses, and what the library leaves alone."""

import gc
import os
import signal
import sys
import time

import psutil
import pytest
import tomli_w

from cosim import Output, RunError, StepUnit
from cosim_master import Results, Simulation, run
from support import cosim_command, free_address, started, wait_until

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def scenario(notes, worker="far", **faulty):
    slow = {"type": "toy_units:Faulty", "at": "1 h", "pause": 0.0005, "notes": str(notes)} | faulty
    units = {"ramp": {"type": "toy_units:Ramp"}, "slow": slow | ({"worker": worker} if worker else {})}
    return {
        "run": {"duration": "20 d", "step": "5 min"},
        "units": units,
        "links": [{"from": "ramp.out", "to": "slow.u"}],
    }


def command(notes, *options, **faulty):
    (path := notes / "s.toml").write_text(tomli_w.dumps(scenario(notes, **faulty)))
    return cosim_command("run", path, "--out", notes / "out", "--no-report", *options)


def family(process):
    return [*psutil.Process(process.pid).children(recursive=True), psutil.Process(process.pid)]


@posix
@pytest.mark.parametrize(("names", "restarts"), [(["SIGTERM"], 0), (["SIGTERM", "SIGHUP"], 3), (["SIGHUP"], 0)])
def test_a_signal_to_every_process_leaves_a_checkpoint(tmp_path, names, restarts):
    with started(command(tmp_path, "--set", f"run.restarts={restarts}")) as master:
        wait_until((tmp_path / "struck").exists)
        for process in family(master):
            for name in names:
                process.send_signal(getattr(signal, name))
        said = master.communicate(timeout=60)[0]
    out = tmp_path / "out"
    assert (master.returncode, Results(out).status) == (130, "interrupted") and (out / "checkpoint.bin").exists(), said
    whole = run(scenario(tmp_path, pause=0), workers=0, report=False)
    assert run(tmp_path / "s.toml", out, resume=True, workers=0, report=False).digest == whole.digest


@posix
def test_a_signal_to_a_worker_alone_fails_the_run_by_its_name(tmp_path):
    with started(command(tmp_path, "--duration", "3000 d")) as master:
        wait_until((tmp_path / "struck").exists)
        family(master)[0].terminate()
        assert "its worker 'far' was killed by SIGTERM" in master.communicate(timeout=60)[0]


@posix
def test_a_run_under_nohup_outlives_its_terminal(tmp_path):
    with started(
        command(tmp_path, worker=None), preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)
    ) as master:
        wait_until((tmp_path / "struck").exists)
        master.send_signal(signal.SIGHUP)
        assert master.wait(60) == 0


@posix
@pytest.mark.parametrize("worker", ["far", None])
def test_a_pause_does_not_count_against_the_deadline(tmp_path, worker):
    options = "--deadline", "3 s", "--duration", "10 min"
    with started(command(tmp_path, *options, worker=worker, pause=1.0, at="0 s")) as master:
        wait_until((tmp_path / "struck").exists)
        time.sleep(0.5)
        for process in (paused := family(master)):
            process.suspend()
        time.sleep(4)
        for process in reversed(paused):
            process.resume()
        said = master.communicate(timeout=60)[0]
    assert master.returncode == 0, said


@posix
def test_native_code_that_holds_the_interpreter_has_until_the_deadline(tmp_path):
    address = free_address()
    options = "--set", "run.timeout=5 s", "--duration", "2 h", "--set", "units.near=" + '{type="toy_units:Faulty"}'
    options += "--set", "near.worker=near", "--set", "near.how=native", "--listen", address, "--remote", "far"
    with (
        started(cosim_command("worker", "--connect", address, "--name", "far", "--allow-code")) as worker,
        started(command(tmp_path, *options, how="native", at="0 s")) as master,
    ):
        said = master.communicate(timeout=90)[0]
        assert master.returncode == 0 == worker.wait(30), said


class Onlooker(StepUnit):
    outputs = {"untouched": Output()}

    def step(self, time):
        return {"untouched": host_state() == BEFORE[0]}


BEFORE = []


def host_state():
    return (
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        gc.get_freeze_count(),
        gc.get_threshold(),
    )


def test_the_library_leaves_signals_and_the_collector_alone():
    BEFORE[:] = [host_state()]
    onlooker = {"run": {"duration": "5 min"}, "units": {"u": {"type": Onlooker}}}
    assert run(onlooker, report=False).series()["u.untouched"].all()
    with Simulation(onlooker, report=False) as simulation:
        assert all(host_state() == BEFORE[0] for _ in simulation)


def test_a_frozen_unit_is_stopped_without_the_hosts_handler(tmp_path):
    calls = []
    before = signal.signal(signal.SIGINT, lambda *_: calls.append(os.getpid()))
    try:
        with pytest.raises(RunError, match="deadline"):
            run(scenario(tmp_path, worker=None, how="spin"), set={"run.deadline": "1 s"}, report=False)
    finally:
        signal.signal(signal.SIGINT, before)
    assert not calls
