"""BSM1 beside bsm2-python, and the whole protocol as a command. Each time, ours or the peer's, is a median of three."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import SHARED, Figure, peer_python, run_json
from cosim_master import run
from cosim_units.influent.benchmark_file import read_influent
from cosim_units.plant.evaluation import quality_index
from cosim_units.plant.presets import BSM1
from cosim_units.water.components import ASM1
from cosim_units.water.measures import EFFLUENT_BOD

DRY = SHARED / "bsm1" / "dryinfluent.ascii"
PEER = "bsm2-python 0.0.16"
OPEN_LOOP = {"influent.file": DRY, "plant.control": "open"}


# In a process of its own, so that nothing that ran before has left the file or the steady state in memory.
_TIMED = """
import json, sys, time
from cosim_master import run
settings = json.loads(sys.argv[1])
run("bsm1", set={"plant.steady_start": False}, duration="8 d", workers=0, report=False)  # Loads the kernels.
seconds = []
for _ in range(2):
    started = time.perf_counter()
    results = run("bsm1", set=settings, workers=0, report=False)
    seconds.append(time.perf_counter() - started)
print(json.dumps({"first": seconds[0], "second": seconds[1], **results.criteria["plant"]}))
"""
RUNS = 3


def median(runs: list[dict[str, float]]) -> dict[str, float]:
    return {key: statistics.median(one[key] for one in runs) for key in runs[0]}


def timed(settings: dict[str, Any]) -> dict[str, float]:
    """The whole call, from reading the scenario to the closed results folder, and the criteria.

    The ``first`` reads the influent file and finds the steady state. The ``second`` has both, as the peer does.
    """
    written = json.dumps(OPEN_LOOP | settings, default=str)
    return median([run_json(sys.executable, "-c", _TIMED, written) for _ in range(RUNS)])


def run_peer(folder: Path) -> dict[str, float]:
    """From our steady state, on the same influent."""
    measured = {"plant.measure": [*ASM1.names, "settler_TSS"], "run.warmup": 0}
    start = run("bsm1", set=OPEN_LOOP | measured, duration="15 min", report=False).series("plant").iloc[0]
    record = read_influent(DRY)
    minutes = np.arange(14 * 1440 + 3) * 60e9
    np.savez(
        folder / "case.npz",
        tanks=np.array([[start[f"plant.{name}.{tank}"] for name in ASM1.names] for tank in range(1, 6)]),
        layers=np.array([start[f"plant.settler_TSS.{layer}"] for layer in range(1, 11)]),
        influent=np.array([np.interp(minutes, record.times, row, period=record.length) for row in record.rows.T]).T,
    )
    script = Path(__file__).parent / "peers" / "bsm1_bsm2python.py"
    answer = run_json(peer_python("bsm2-python==0.0.16"), script, folder / "case.npz")
    composites = BSM1.biology.composite_weights(EFFLUENT_BOD) @ np.array([*answer["loads"], 0.0])
    ammonium = answer["loads"][ASM1.names.index("S_NH")] / answer["flow"]
    return {"seconds": answer["seconds"], "EQI": quality_index(composites), "S_NH": ammonium}


def protocol_seconds(folder: Path) -> float:
    command = [sys.executable, "-m", "cosim_master", "benchmark", "bsm1", "--control", "default", "--force"]
    command += ["--dry", str(DRY), "--test", str(DRY.with_name("storminfluent.ascii")), "--out", str(folder)]
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started


def measure() -> Iterator[Figure]:
    if not DRY.exists():
        raise FileNotFoundError(f"needs BSM1's influent files in {DRY.parent}")
    run("bsm1", duration="8 d", report=False)  # Compiles or loads the kernels.
    ours = timed({})
    first, seconds = ours["first"], ours["second"]
    # Both programs tend to this solution as their steps shrink.
    fine = {"plant.internal_step": "1 s", "run.step": "5 s"}
    converged = run("bsm1", set=OPEN_LOOP | fine, report=False).criteria["plant"]
    with tempfile.TemporaryDirectory() as folder:
        peer = median([run_peer(Path(folder)) for _ in range(RUNS)])
        yield Figure("BSM1, 14 dry days through the master", seconds, "s", peer["seconds"], PEER, at_least=150)
        yield Figure("The same, reading the file and finding the steady state too", first, "s", peer["seconds"], PEER)
        for name in ("EQI", "S_NH"):
            error, theirs = (100 * abs(got[name] / converged[name] - 1) for got in (ours, peer))
            yield Figure(f"Error in {name}, against a 1 s step", error, "%", theirs, PEER, at_least=1)
        yield Figure("BSM1, 14 dry days with both loops closed", timed({"plant.control": "default"})["second"], "s")
        whole = statistics.median(protocol_seconds(Path(folder) / "protocol") for _ in range(RUNS))
        yield Figure("BSM1 protocol, closed loop, whole command", whole, "s", at_most=5)
