"""Stops at random moments, as a batch system or a power cut makes them. Every run must end in the unbroken digest."""

import contextlib
import random
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.harness import Figure
from cosim_master import Results

STOPS = 200
SCENARIO = """
extends = "town"
run = { duration = "1460 d", checkpoint = "0.2 s" }
record = { every = "1 h" }
events = [{ at = "1 d", every = "3 d", set = { "tank.valve" = 0.2 }, lasts = "2 d" }]
"""


def stop(master: int, draw: random.Random) -> None:
    """SIGTERM or SIGKILL to all of the run's processes at once, or a kill of one of them."""
    family = [psutil.Process(master), *psutil.Process(master).children(recursive=True)]
    number, victims = draw.choice(
        [(signal.SIGTERM, family), (signal.SIGKILL, family), (signal.SIGKILL, [draw.choice(family)])]
    )
    for process in victims:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def measure() -> Iterator[Figure]:
    draw, stops, resumed = random.Random(1), 0, 0
    digests: list[str] = []
    with tempfile.TemporaryDirectory() as folder:
        (scenario := Path(folder, "long.toml")).write_text(SCENARIO)
        command = [sys.executable, "-m", "cosim_master", "run", str(scenario), "--no-report", "--resume", "--out"]
        subprocess.run([*command, f"{folder}/whole", "--workers", "1"], check=True, capture_output=True)
        timing = Results(f"{folder}/whole").summary["timing"]
        while stops < STOPS:
            out = Path(folder, str(len(digests)))
            while not (out / "summary.json").exists() or Results(out).status != "complete":
                resumed += (out / "checkpoint.bin").exists()
                options = [str(out), "--workers", draw.choice("011")]
                with subprocess.Popen(
                    [*command, *options], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
                ) as master:
                    try:
                        said = master.communicate(
                            timeout=draw.uniform(0, timing["setup_s"] + 2) if stops < STOPS else None
                        )[1]
                        if master.returncode:
                            raise RuntimeError(f"a resume failed: {said.decode()}")
                    except subprocess.TimeoutExpired:
                        stop(master.pid, draw)
                        master.communicate()
                        stops += 1
            digests.append(Results(out).digest)
        wrong = sum(digest != Results(f"{folder}/whole").digest for digest in digests)
    yield Figure("Kills and SIGTERMs at random moments", stops, "", at_least=STOPS)
    yield Figure("Resumes from a checkpoint", resumed, "", at_least=STOPS / 2)
    yield Figure(f"Of {len(digests)} runs, those without the unbroken digest", wrong, "", at_most=0)
