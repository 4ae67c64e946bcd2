"""Exported FMUs in other people's hosts: one in C, libcosim, and FMPy call by call."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import fmpy
import numpy as np
import psutil
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from cosim import Water
from cosim.testing import Rig
from cosim_master import run
from cosim_master.plan.registry import find_type
from cosim_master.scenario.planner import make_plan
from cosim_studies.export.fmu.build import export_fmu
from fmu_kit import column, gain, system
from support import ROOT, need, need_module, need_program

need_module("ziglang", "export")
need(sys.platform == "linux", "the hosts are built on Linux")
TOWN = ["tank.level", "plant.out.flow", "plant.out.NH4"]
INFLOW = {"in.flow": 9000.0, "in.BOD5": 200.0, "in.NH4": 30.0, "in.temperature": 15.0}
LOGGERS = []
"""FMPy has one logger for the whole process, and later tests would call one that has been freed."""
LIBCOSIM = """
import json, sys
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimManipulator import CosimManipulator
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave

file, step, steps, outputs, inputs = json.loads(sys.argv[1])
for _ in range(2):
    execution = CosimExecution.from_step_size(step * 10**9)
    index = execution.add_local_slave(slave := CosimLocalSlave(file, "guest"))
    execution.add_observer(observer := CosimObserver.create_last_value())
    execution.add_manipulator(manipulator := CosimManipulator.create_override())
    if inputs:
        manipulator.slave_real_values(index, *map(list, zip(*inputs)))
    for _ in range(steps):
        assert execution.step(1)
        print(*observer.last_real_values(index, outputs))
    del execution, slave, observer, manipulator
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The town and its plant by version, with what they should give, and the host in C."""
    folder, found = tmp_path_factory.mktemp("my FMUs é"), {}
    every = {"run.duration": "1 d", "record.every": "1 h"}
    town = run("town", set=every, workers=0, report=False)
    node = make_plan("town").nodes["plant"]
    rig, port = Rig(find_type(node.type), node.parameters), node.context.inputs["in"]
    inflow = port.components.row(Water(9000.0, {"BOD5": 200.0, "NH4": 30.0}))
    means = rig.advance(1440, {"in": inflow})["out"].reshape(24, 60, -1).mean(axis=1)
    plant = [(water.flow, water.concentrations["NH4"]) for water in map(port.components.water, means)]
    for version in (2, 3):
        found["town", version] = (
            export_fmu("town", folder / f"town{version}.fmu", {}, version=version)[0],
            TOWN,
            {},
            np.column_stack([column(town, name)[-24:] for name in TOWN]),
        )
        file = export_fmu("town", folder / f"plant{version}.fmu", {}, unit="plant", version=version)[0]
        found["plant", version] = file, ["out.flow", "out.NH4"], INFLOW, np.array(plant)
        headers, host = Path(fmpy.__file__).with_name("c-code"), folder / f"host{version}"
        source = ROOT / "tests" / "fmi_host.c"
        subprocess.run([need_program("cc"), f"-DFMI={version}", f"-I{headers}", source, "-o", host, "-ldl"], check=True)
    return found


def references(file):
    return {one.name: one.valueReference for one in fmpy.read_model_description(file).modelVariables}


def in_c(file, outputs, inputs, steps=24, environment=(), python=None, token=None):
    """The host's exit status, rows and log."""
    folder, described, known = file.with_suffix(""), fmpy.read_model_description(file), references(file)
    shutil.rmtree(folder, ignore_errors=True)
    version, resources = int(described.fmiVersion[0]), Path(fmpy.extract(file, folder), "resources")
    if python is not None:
        (resources / "python.txt").write_text(python)
    words = [next(folder.glob("binaries/*/*.so")), resources.as_uri() if version == 2 else f"{resources}/"]
    words += [token or described.guid, 0, 3600, steps, ",".join(str(known[name]) for name in outputs)]
    words += [f"{known[name]}={value}" for name, value in inputs.items()]
    command = [file.with_name(f"host{version}"), *map(str, words)]
    done = subprocess.run(command, env=dict(environment), capture_output=True, text=True, timeout=300, cwd="/")
    assert done.stderr == ""
    assert not [
        one for one in psutil.process_iter(["cmdline"]) if str(resources) in " ".join(one.info["cmdline"] or ())
    ]
    lines = done.stdout.splitlines()
    rows = np.array([line.split() for line in lines if line[0] != "#"], dtype=float)
    return done.returncode, rows, "\n".join(line for line in lines if line[0] == "#")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("name", ["town", "plant"])
def test_a_host_in_c_with_an_empty_environment(made, name, version):
    file, outputs, inputs, native = made[name, version]
    assert validate_fmu(str(file)) == []
    assert fmpy.supported_platforms(file) == ["linux64", "win64"]
    status, rows, log = in_c(file, outputs, inputs)
    assert status == 0, log
    np.testing.assert_allclose(rows, np.tile(native, (4, 1)), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", ["town", "plant"])
def test_libcosim(made, name):
    need_module("libcosimpy", "dev")
    file, outputs, inputs, native = made[name, 2]
    known = references(file)
    orders = [
        str(file),
        3600,
        24,
        [known[one] for one in outputs],
        [(known[one], value) for one, value in inputs.items()],
    ]
    command = [sys.executable, "-c", LIBCOSIM, json.dumps(orders)]
    done = subprocess.run(command, env={}, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    rows = np.array([line.split() for line in done.stdout.splitlines() if line[0].isdigit()], dtype=float)
    np.testing.assert_allclose(rows, np.tile(native, (2, 1)), rtol=1e-9, atol=1e-12)


def test_it_looks_in_the_variable_then_the_exporter_then_path_and_says_so(made, tmp_path):
    file, outputs, _, _ = made["plant", 2]
    wrong = tmp_path / "python3"
    wrong.write_text("#!/bin/sh\necho 'No module named cosim_master' >&2\n")
    wrong.chmod(0o755)
    status, _, log = in_c(file, outputs, {}, 0, {"COSIM_PYTHON": "/nowhere", "PATH": str(tmp_path)}, python="/gone")
    assert status == 2
    assert log == (
        "# 3 This FMU needs uws-cosim. Install it, and set COSIM_PYTHON to its Python. Tried COSIM_PYTHON /nowhere: "
        "cannot be started; the exporting Python /gone: cannot be started; on PATH, cosim: cannot be started; "
        "on PATH, python3: No module named cosim_master; on PATH, python: cannot be started"
    )
    chosen = {"COSIM_PYTHON": sys.executable, "PYTHONHOME": "/the/hosts/own"}
    log = in_c(file, outputs, {}, 0, chosen, python="/gone", token="other")[2]
    assert f"Tried COSIM_PYTHON {sys.executable}: runs it\n# 3 the host's model description is not that" in log
    path = {"PATH": str(Path(shutil.which("cosim", path=Path(sys.executable).parent) or sys.executable).parent)}
    assert ": runs it" in in_c(file, outputs, {}, 0, path, python="/gone", token="other")[2].partition("on PATH")[2]


class Guest:
    """An FMI 2 FMU, by the names of its variables."""

    def __init__(self, fmu, known, log):
        self.fmu, self.known, self.log = fmu, known, log

    def __getitem__(self, name):
        return self.fmu.getReal([self.known[name]])[0]

    def __setitem__(self, name, value):
        self.fmu.setReal([self.known[name]], [value])

    def start(self, time=0.0, **inputs):
        self.fmu.reset()
        self.fmu.setupExperiment(startTime=time)
        self.fmu.enterInitializationMode()
        for name, value in inputs.items():
            self[name] = value
        self.fmu.exitInitializationMode()


@contextlib.contextmanager
def guest(file):
    log, described = [], fmpy.read_model_description(file)
    folder = fmpy.extract(file, file.with_suffix(""))
    fmu = fmpy.instantiate_fmu(folder, described, logger=lambda *said: log.append(said[-1].decode()))
    LOGGERS.append(fmu.callbacks)
    try:
        yield Guest(fmu, references(file), log)
    finally:
        fmu.freeInstance()


def test_any_step_keeps_the_levels_and_the_water(tmp_path):
    with guest(export_fmu("town", tmp_path / "tank.fmu", {}, unit="tank")[0]) as tank:
        for step in (1, 90, 0.7):
            tank.start(**{"in.flow": 14400, "valve": 0})
            for done in range(1, 100):
                tank.fmu.doStep((done - 1) * step, step)
                assert tank["level"] == pytest.approx(done * step / 6000, rel=1e-9)
        tank.start(valve=0.2)
        random, time, net = np.random.default_rng(1), 0.0, 0.0
        for step in [*random.uniform(1, 150, 60), None]:
            step = step or -time % 60
            tank["in.flow"] = inflow = random.uniform(30000, 40000)
            tank.fmu.doStep(time, step)
            time, net = time + step, net + (inflow - tank["out.flow"] - tank["overflow.flow"]) * step / 86400
        assert tank["level"] * 1000 == pytest.approx(net, rel=1e-9)
        with pytest.raises(FMICallException) as refused:
            tank.fmu.doStep(time + 600, 60)
        assert refused.value.status == 3
        assert "does not go on from" in tank.log[-1]


def test_any_start_time(made, tmp_path):
    hourly = {"run.duration": "3 d", "record.every": "1 h"}
    native = run("town", set=hourly, workers=0, report=False)
    for unit, name in ((None, "tank.level"), ("rain", "rain.intensity")):
        file = export_fmu("town", tmp_path / f"{unit}.fmu", {"run.duration": "1 d"}, unit=unit)[0]
        found = fmpy.simulate_fmu(file, start_time=86400, stop_time=3 * 86400, output_interval=3600)
        expected = column(native, name)[-48:]
        assert expected.max() > 0
        np.testing.assert_allclose(found[name.removeprefix(f"{unit}.")][1:], expected, rtol=1e-9, atol=1e-12)
    (tmp_path / "late.py").write_text(
        "from cosim import *\n"
        "class Late(Unit):\n"
        "    def describe(self): return Description(inputs={'u': Input(default=0.0)}, outputs={'day': Output()})\n"
        "    def do_step(self, time, n, inputs, outputs): outputs['day'][:] = time // DAY\n"
    )
    scenario = {"run": {"duration": "1 d"}, "units": {"late": {"type": f"{tmp_path / 'late.py'}:Late"}}}
    with guest(export_fmu(scenario, tmp_path / "late.fmu", {}, unit="late", inputs=["u"])[0]) as late:
        late.start(864000.5)
        late.fmu.doStep(864000.5, 60)
        assert late["day"] == 10


@pytest.mark.parametrize(("unit", "prefix"), [("g", ""), (None, "g.")])
def test_outputs_follow_the_inputs_in_initialization(tmp_path, unit, prefix):
    scenario = system("1 min", "1 s", g={"file": gain(tmp_path / "gain.fmu"), "values": {"k": 2}})
    file = export_fmu(scenario, tmp_path / "outer.fmu", {}, unit=unit, inputs=["g.u"])[0]
    assert [one.name for one in fmpy.read_model_description(file).outputs[0].dependencies] == [f"{prefix}u"]
    with guest(file) as outer:
        outer.fmu.setupExperiment()
        outer.fmu.enterInitializationMode()
        assert outer[f"{prefix}y"] == 0
        outer[f"{prefix}u"] = 5
        assert outer[f"{prefix}y"] == 10


def test_a_lost_child_is_an_error_and_not_the_hosts_end(made):
    file = made["plant", 2][0]
    assert [one.dependencies for one in fmpy.read_model_description(file).outputs if one.dependencies != []] == []
    with guest(file) as plant:
        plant.start()
        [child] = [one for one in psutil.Process(os.getpid()).children() if "serve-fmu" in one.cmdline()]
        child.kill()
        with pytest.raises(FMICallException):
            plant.fmu.doStep(0, 60)
        assert plant.log[-1] == "the cosim process behind this FMU has ended"
