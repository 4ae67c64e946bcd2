"""BSM1 beside bsm2-python, and the whole protocol as a command."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import SHARED, Figure, peer_python, run_json
from cosim_master import Results, run
from cosim_units.influent.benchmark_file import read_influent
from cosim_units.plant.evaluation import quality_index
from cosim_units.plant.machine import composite_weights
from cosim_units.plant.presets import BSM1
from cosim_units.water.components import ASM1
from cosim_units.water.measures import EFFLUENT_BOD

DRY = SHARED / "bsm1" / "dryinfluent.ascii"
PEER = "bsm2-python 0.0.16"
OPEN_LOOP = {"influent.file": DRY, "plant.control": "open"}


def timed(settings: dict[str, Any]) -> tuple[float, Results]:
    """The whole call, from reading the scenario to the closed results folder: the best of seven.

    After the first, the influent file and the steady state are in memory. The peer is handed both as well.
    """
    best = np.inf
    for _ in range(7):
        started = time.perf_counter()
        results = run("bsm1", set=OPEN_LOOP | settings, workers=0, report=False)
        best = min(best, time.perf_counter() - started)
    return best, results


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
    composites = composite_weights(BSM1.kinetics, EFFLUENT_BOD) @ np.array([*answer["loads"], 0.0])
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
    started = time.perf_counter()
    run("bsm1", set=OPEN_LOOP, workers=0, report=False)
    first = time.perf_counter() - started
    seconds, results = timed({})
    # Both programs tend to this solution as their steps shrink.
    fine = {"plant.internal_step": "1 s", "run.step": "5 s"}
    converged = run("bsm1", set=OPEN_LOOP | fine, report=False).criteria["plant"]
    with tempfile.TemporaryDirectory() as folder:
        peer = run_peer(Path(folder))
        yield Figure("BSM1, 14 dry days through the master", seconds, "s", peer["seconds"], PEER, at_least=150)
        yield Figure("The same, reading the file and finding the steady state too", first, "s", peer["seconds"], PEER)
        for name in ("EQI", "S_NH"):
            ours, theirs = (100 * abs(got[name] / converged[name] - 1) for got in (results.criteria["plant"], peer))
            yield Figure(f"Error in {name}, against a 1 s step", ours, "%", theirs, PEER, at_least=1)
        yield Figure("BSM1, 14 dry days with both loops closed", timed({"plant.control": "default"})[0], "s")
        best = min(protocol_seconds(Path(folder) / "protocol") for _ in range(3))
        yield Figure("BSM1 protocol, closed loop, whole command", best, "s", at_most=5)
