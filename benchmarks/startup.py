"""How long a user waits for the command, from the start of Python to its end."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.harness import Figure


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        yield Figure("cosim --help", min(_seconds(folder, "--help") for _ in range(3)), "s", at_most=0.4)
        yield Figure("First cosim run town, compiling included", _seconds(folder, "run", "town"), "s", at_most=60)
        yield Figure("Later cosim run town, four workers", _seconds(folder, "run", "town"), "s", at_most=6)


def _seconds(folder: str, *arguments: str) -> float:
    began, command = time.perf_counter(), [sys.executable, "-m", "cosim_master", *arguments]
    subprocess.run(command, cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True, capture_output=True)
    return time.perf_counter() - began
