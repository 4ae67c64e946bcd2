"""Runs peers and measured commands in processes of their own."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared" / "data"
"""Third-party data that the project may not distribute. A benchmark that needs a missing file says so and stops."""

# The child reports its own peak and that of its largest finished child, in kB on Linux and bytes on macOS.
_MEASURED = """
import atexit, resource, runpy, sys
def report():
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(peak / (2**20 if sys.platform == "darwin" else 2**10))
atexit.register(report)
sys.argv.pop(0)
runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
"""
# A new process starts with its parent's peak, so a small one stands between the benchmark and the measured command.
_BETWEEN = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:]))"


def peer_python(*requirements: str) -> Path:
    """The interpreter of an environment that has ``requirements`` and not this project. It is kept for later runs."""
    folder = ROOT / "benchmarks" / ".peers" / "+".join(requirements).replace("==", "-")
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not (folder / "installed").exists():
        print(f"Installing {', '.join(requirements)}", file=sys.stderr)
        venv.create(folder, with_pip=True, clear=True)
        _output(python, "-m", "pip", "install", "--quiet", *requirements)
        (folder / "installed").touch()
    return python


def run_json(*command: object) -> Any:
    """Run a program and decode the last line it prints that starts with a brace."""
    return json.loads([line for line in _output(*command).splitlines() if line.startswith("{")][-1])


def peak_memory(module: str, *arguments: object) -> float:
    """Run ``python -m module arguments`` and give the peak resident memory (MB) of its largest process."""
    command = (sys.executable, "-c", _BETWEEN, sys.executable, "-c", _MEASURED, module, *arguments)
    return float(_output(*command).splitlines()[-1])


def _output(*command: object) -> str:
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, cwd=ROOT, timeout=3600)
    if done.returncode:
        raise RuntimeError(f"{command[0]} ended with status {done.returncode}:\n{done.stderr[-2000:]}")
    return done.stdout
