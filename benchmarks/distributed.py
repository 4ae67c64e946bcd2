"""What workers and sweeps gain, what checkpoints cost, and how much the master can pass on."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.harness import Figure
from benchmarks.workloads.loads import Heavy, Pass
from cosim_master import run

_PAIRS, _WIDTH = 4, 1000


def measure() -> Iterator[Figure]:
    heavy = _scenario({"a": {"type": Heavy}, "b": {"type": Heavy}}, [], 80_000)
    _seconds(heavy | {"run": {"duration": "1 min"}}, 0)
    yield Figure(
        "Two heavy units on two workers", _seconds(heavy, 2), "s", _seconds(heavy, 0), "one process", at_least=1.6
    )

    (one, table), (two, same) = _sweep(1), _sweep(2)
    if table != same:
        raise RuntimeError("the sweep's table depends on the number of cores")
    yield Figure("64 runs of 91 days of town, two cores", two, "s", one, "one core", at_least=1.7)

    timing = run("town", duration="730 d", set={"run.checkpoint": "1 s"}, report=False).summary["timing"]
    share = 100 * timing["checkpoints_s"] / timing["run_s"]
    yield Figure("A checkpoint of town every second (default: every minute)", share, "% of the run", at_most=5)

    # Several independent loops keep the master busy, so that it is the limit and not the round trip.
    units = {f"{side}{n}": {"type": Pass} for n in range(_PAIRS) for side in "ab"}
    links = [{"from": f"a{n}.y", "to": f"b{n}.u"} for n in range(_PAIRS)]
    links += [{"from": f"b{n}.y", "to": f"a{n}.u", "delay": "1 s"} for n in range(_PAIRS)]
    messages = 2 * len(units) * 2000
    yield Figure("Master's ceiling, small messages", messages / _seconds(_scenario(units, links, 2000), "each"), "1/s")
    wide = {name: {"type": Pass, "width": _WIDTH} for name in "ab"}
    seconds = _seconds(_scenario(wide, [{"from": "a.y", "to": "b.u"}], 100_000), "each")
    yield Figure("Master's ceiling, large messages", 2 * 8 * _WIDTH * 100_000 / 1e6 / seconds, "MB/s")


def _scenario(units: dict[str, Any], links: list[dict[str, str]], steps: int) -> dict[str, Any]:
    return {"run": {"duration": f"{steps} s", "step": "1 s"}, "record": {"signals": []}, "units": units, "links": links}


def _seconds(scenario: dict[str, Any], workers: Any) -> float:
    return float(run(scenario, workers=workers, report=False).summary["timing"]["run_s"])


def _sweep(jobs: int) -> tuple[float, bytes]:
    """The whole command's time, the start of its processes included, and its table."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cosim_master", "sweep", "town", "--duration", "91 d", "--out", folder]
        command += ["--vary", "tank.volume=1000..8000 m3:8", "--seeds", "8", "--jobs", str(jobs)]
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        seconds = time.perf_counter() - began
        if json.loads(Path(folder, "summary.json").read_bytes())["failed"]:
            raise RuntimeError("runs of the sweep failed")
        return seconds, Path(folder, "runs.csv").read_bytes()
