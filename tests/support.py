"""What several test modules share."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def need(present, reason):
    """Skip where something optional is absent, except in CI, which must have everything."""
    if not present:
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason, allow_module_level=True)


def shared(relative):
    """The path of a file under ../shared/data."""
    path = ROOT.parent / "shared" / "data" / relative
    need(path.exists(), f"needs the shared data file {relative}")
    return path


def need_module(name, extra):
    need(importlib.util.find_spec(name), f"needs the extra '{extra}'")


def need_program(name):
    need(shutil.which(name), f"needs the program {name}")
    return shutil.which(name)


def cosim(*arguments, cwd=None, timeout=600):
    """Run the real command in a process of its own."""
    command = [sys.executable, "-m", "cosim_master", *map(str, arguments)]
    environment = os.environ | {"COLUMNS": "200", "PYTHONUTF8": "1"}
    return subprocess.run(command, cwd=cwd, capture_output=True, encoding="utf-8", timeout=timeout, env=environment)
