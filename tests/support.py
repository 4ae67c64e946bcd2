"""What several test modules share."""

import contextlib
import importlib.util
import itertools
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
_WORKER, _PORTS = int(os.environ.get("PYTEST_XDIST_WORKER", "gw19")[2:]), itertools.count(37 * os.getpid())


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
    command, environment = cosim_command(*arguments), cosim_environment()
    return subprocess.run(command, cwd=cwd, capture_output=True, encoding="utf-8", timeout=timeout, env=environment)


def cosim_command(*arguments):
    return [sys.executable, "-m", "cosim_master", *map(str, arguments)]


def cosim_environment():
    """Wide, and with toy_units importable."""
    return os.environ | {"COLUMNS": "200", "PYTHONUTF8": "1", "PYTHONPATH": str(ROOT / "tests")}


@contextlib.contextmanager
def started(command, **options):
    """A process that is gone when the block ends. Its two streams come as one text."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "stdin": subprocess.DEVNULL}
    with subprocess.Popen(command, encoding="utf-8", env=cosim_environment(), **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=90):
    limit = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < limit, "what was waited for did not happen"
        time.sleep(0.02)
    return found


def free_address():
    """A port below those that systems hand out themselves, and from a block that no other test process uses."""
    while True:
        port = 10_000 + 1000 * (_WORKER % 20) + next(_PORTS) % 1000
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return f"127.0.0.1:{port}"
