"""The 609 days of BSM2 as a whole command, report included, beside bsm2-python at the same step of one minute.

The peer would take half an hour or more. It is timed on its first three days, without compiling, and scaled up.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, peak_memory, peer_python, run_json

DAYS, PEER_DAYS, RUNS = 609, 3, 5
PEER = f"bsm2-python 0.0.16 with the same control, scaled from {PEER_DAYS} days"


def seconds(arguments: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "cosim_master", *arguments], check=True, capture_output=True)
    return time.perf_counter() - started


def measure() -> Iterator[Figure]:
    script = Path(__file__).parent / "peers" / "bsm2_bsm2python.py"
    with tempfile.TemporaryDirectory() as folder:
        for control in ("open", "default"):
            peer = run_json(peer_python("bsm2-python==0.0.16"), script, PEER_DAYS, control)
            command = [
                "benchmark",
                "bsm2",
                "--influent",
                peer["file"],
                "--control",
                control,
                "--out",
                folder,
                "--force",
            ]
            seconds(command)  # Compiles the kernels, if need be.
            ours = statistics.median(seconds(command) for _ in range(RUNS))
            name = f"BSM2, 609 days, --control {control}, whole command"
            yield Figure(name, ours, "s", DAYS * peer["seconds_a_day"], PEER, at_least=500)
        yield Figure("Its peak memory", peak_memory("cosim_master", *command), "MB", at_most=500)
