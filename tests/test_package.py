"""The built wheel, away from the checkout."""

import os
import subprocess
import sys
import zipfile

from cosim_master.scenario.examples import examples
from support import ROOT, cosim_command, need_module

CHECK_ALL = """
import sys, cosim, cosim_master, cosim_studies, cosim_units
from cosim_master.scenario.examples import examples
assert all(module.__file__.startswith(sys.argv[1]) for module in (cosim, cosim_master, cosim_studies, cosim_units))
for name, path in examples().items():
    assert str(path).startswith(sys.argv[1])
    try:
        cosim_master.check(name)
    except cosim.InputError as error:
        assert "uws-cosim[" in str(error), error
    print(name)
"""


def test_the_wheel_holds_every_example_and_runs_where_nothing_can_be_cached(tmp_path):
    need_module("hatchling", "test")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    site, blocked = tmp_path / "site", tmp_path / "blocked"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
        assert not [name for name in wheel.namelist() if "__pycache__" in name]
    # Root may write anywhere, so files stand where the caches' folders would go.
    for file in (blocked, *(init.with_name("__pycache__") for init in site.rglob("__init__.py"))):
        file.touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(site)} | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(blocked))

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert run(sys.executable, "-c", CHECK_ALL, str(site)).split() == list(examples())
    (tmp_path / "rain.toml").write_text('run.duration = "7 d"\nunits.rain.type = "rain"')
    assert "rain.depth_mm" in run(*cosim_command("run", "rain.toml"))
    assert (tmp_path / "results" / "rain" / "report.html").exists() and not list(site.rglob("*.nbi"))
