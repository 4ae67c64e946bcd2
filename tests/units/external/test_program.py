import subprocess
import sys

import pytest

from cosim import InputError, RunError
from cosim.testing import Rig
from cosim_master import check, run
from cosim_master.scenario.examples import examples
from cosim_studies.inspection.unit_check import check_unit
from cosim_units.external.program.unit import Program
from support import ROOT, cosim, need, need_program

# A running sum that breaks the protocol, or the contract, in the way that its argument names.
FAULTY = """
import os, sys, time, msgspec, numpy, zmq
fault, total = sys.argv[1], 0.0
socket = zmq.Context().socket(zmq.DEALER)
socket.connect(os.environ["COSIM_ADDRESS"])
name = "someone" if fault == "stranger" else os.environ["COSIM_NAME"]
socket.send(msgspec.msgpack.encode({"is": "hello", "protocol": 2 if fault == "newer" else 1, "name": name}))
while (request := msgspec.msgpack.decode(socket.recv()))["is"] == "request":
    call, notes = request["calls"][0], []
    answer = {
        "describe": {"is": "described", "inputs": {"x": {}}, "outputs": {"y": {"timing": "after"}}},
        "initialize": {"is": "started", "outputs": {}, "cannot_save": "it forgets"},
        "report": {"is": "reported"},
    }.get(call["is"], {"is": "done"})
    if call["is"] == "step" and fault != "wrong":
        sums = numpy.cumsum([total, *numpy.frombuffer(call["inputs"]["x"])])[1:]
        total = 0.0 if fault == "blocks" else sums[-1]
        answer = {"is": "stepped", "outputs": {"y": sums[fault == "short":].tobytes()}}
        notes = [{"kind": "warning", "unit": "", "text": "take care"}]
        if fault == "dies": os._exit(3)
        if fault == "hangs": time.sleep(60)
        if fault == "garbles": socket.send(b"hello")
    reply = {"is": "reply", "run": 1, "number": request["number"], "answers": [answer], "notes": notes}
    socket.send(msgspec.msgpack.encode(reply))
"""


@pytest.fixture(scope="module")
def valve(tmp_path_factory):
    program, compiler = tmp_path_factory.mktemp("c") / "valve", need_program("cc")
    probe = subprocess.run([compiler, "-E", "-"], input=b"#include <zmq.h>", capture_output=True)
    need(probe.returncode == 0, "needs libzmq's headers")
    source = examples()["c-unit"].with_name("valve.c")
    subprocess.run([compiler, "-Wall", "-Wextra", "-Werror", "-o", program, source, "-lzmq"], check=True)
    return program


@pytest.fixture
def faulty(tmp_path):
    (tmp_path / "faulty.py").write_text(FAULTY)
    return ["python", str(tmp_path / "faulty.py")]


def test_the_c_unit_gives_the_town_of_the_built_in_rule(valve):
    low = {"run.duration": "7 d", "tank.volume": "500 m3"}
    native = run("town", set=low | {"rule.settings.full": "0.4 m"}, workers=0, report=False)
    ours = run("c-unit", set=low | {"rule.values.full": 0.4}, workers=0, report=False)
    assert ours.digest == native.digest
    assert ours.criteria["rule"]["switches"] > 4


def test_check_unit_passes_it_and_prints_its_table(valve):
    done = cosim("check-unit", "./valve", "--range", "level=0:6", "--set", "full=3", cwd=valve.parent)
    assert done.returncode == 0, done.stderr
    assert 'inputs.level = { unit = "m", measurement = true }' in done.stdout


def test_a_scenario_that_disagrees_with_the_program(valve):
    for change, message in (
        ({"rule.inputs.level.unit": "cm"}, r'Write inputs\.level = \{ unit = "m", measurement = true \}'),
        ({"rule.values.ful": 1}, "it takes only full and hysteresis"),
    ):
        with pytest.raises(InputError, match=message):
            run("c-unit", set={"rule.command": [str(valve)], **change}, workers=0, report=False)
    with pytest.raises(InputError, match="'valve --fast' is not a program"):
        check("c-unit", set={"rule.command": ["valve --fast"]})


def test_the_program_leaves_when_its_input_closes(valve):
    with subprocess.Popen(
        [valve], stdin=subprocess.PIPE, env={"COSIM_ADDRESS": "inproc://x", "COSIM_NAME": "x"}
    ) as alone:
        alone.stdin.close()
        assert alone.wait(30) == 0


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("dies", "ended with status 3, and did not answer 'step'"),
        ("hangs", "did not answer 'step' within the timeout"),
        ("garbles", "sent something else"),
        ("short", "gave 2 numbers for its output 'y', instead of 3"),
        ("wrong", "answered 'step' with 'done'"),
        ("newer", "speaks protocol 2"),
    ],
)
def test_a_program_that_breaks_the_protocol(faulty, fault, message):
    ports = {"inputs": {"x": {}}, "outputs": {"y": {"timing": "after"}}}
    with pytest.raises(RunError, match=message):
        rig = Rig(Program, {"command": [*faulty, fault], **ports})
        try:
            rig.unit.program._timeout = 0.5 if fault == "hangs" else 60
            rig.advance(3, {"x": 1})
        finally:
            rig.unit.terminate()


def test_only_the_started_program_is_heard(faulty):
    with pytest.raises(RunError, match="did not say hello with the name in COSIM_NAME"):
        Rig(Program, {"command": [*faulty, "stranger"], "timeout": "1.5 s"})


def test_check_unit_finds_a_dependence_on_blocks(faulty):
    sound = check_unit([*faulty, "none"], {}, {}, "1 min", 20)
    assert sound.breaches == []
    assert "it forgets" in sound.remarks[0]
    done = cosim("check-unit", "--", sys.executable, faulty[1], "blocks")
    assert done.returncode == 1
    assert "the block length changes 'y'" in done.stderr


def test_check_unit_takes_types_and_classes(tmp_path):
    assert check_unit(["storage"], {"volume": "500 m3", "max_outflow": 9000}, {}, "1 min", 50).breaches == []
    own = ROOT / "examples" / "town" / "own_unit.py"
    assert check_unit([f"{own}:SlowValve"], {}, {"level": "0:6"}, "5 min", 50).breaches == []
    (tmp_path / "leaky.py").write_text(own.read_text() + "\n\nclass Leaky(SlowValve):\n    saved = ()\n")
    [breach] = check_unit([f"{tmp_path}/leaky.py:Leaky"], {}, {"level": "0:6"}, "5 min", 50).breaches
    assert breach.startswith("saving and restoring the state changes")
    with pytest.raises(InputError, match="Did you mean 'storage'"):
        check_unit(["storag"], {}, {}, "1 min", 50)
