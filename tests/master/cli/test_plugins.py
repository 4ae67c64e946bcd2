"""Another package adds a unit type and commands. It is built and installed as its author would."""

import subprocess
import sys

from support import cosim_command, cosim_environment, need_module

PROJECT = """
[project]
name = "weirs"
version = "1"
entry-points."cosim.units".weir = "weirs:Weir"
entry-points."cosim.commands" = { rate = "weirs:rate", "calibrate.weir" = "weirs:rate", lost = "weirs:gone" }
"""
MODULE = """
from cosim import Criterion, Output, StepUnit

class Weir(StepUnit):
    outputs = {"flow": Output("m3/d")}
    def step(self, time):
        return {"flow": 1.0}
    def criteria(self):
        return {"crest": Criterion(4.25, "m")}

def rate(head: float, width: float = 1.0):
    "The flow over a weir."
    print(1.5 * width * head**1.5)
"""


def test_a_package_adds_a_unit_type_and_commands(tmp_path):
    need_module("hatchling", "test")
    (tmp_path / "pyproject.toml").write_text(PROJECT)
    (tmp_path / "weirs.py").write_text(MODULE)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=tmp_path, check=True)
    [wheel], work = (tmp_path / "dist").iterdir(), tmp_path / "work"
    work.mkdir()
    (work / "weir.toml").write_text('run.duration = "1 h"\nunits.w.type = "weir"')

    def cosim(*words):
        environment = cosim_environment() | {"PYTHONPATH": str(wheel)}
        done = subprocess.run(cosim_command(*words), cwd=work, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    listed = cosim("--help")
    assert "The flow over a weir." in listed.stdout and "lost cannot be loaded" in listed.stderr
    for command in (["rate"], ["calibrate", "weir"]):
        assert cosim(*command, "4", "--width", "2").stdout == "24.0\n"
    assert "rain" in cosim("calibrate", "--help").stdout
    assert "4.25" in cosim("run", "weir.toml", "--no-report").stdout
