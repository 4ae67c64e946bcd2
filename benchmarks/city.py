"""A year of the city beside 14 days of one plant in bsm2-python, and a river surrogate beside SWMM."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.harness import SHARED, Figure, peak_memory
from benchmarks.plant import DRY, PEER, run_peer
from cosim_master import Results, run

REACH = SHARED / "river" / "zwalm_like.inp"


def best_of(repeats: int, work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def command(*arguments: object) -> tuple[float, float]:
    """The seconds that ``cosim`` takes from its start to its end, and the peak memory of its largest process."""
    started = time.perf_counter()
    memory = peak_memory("cosim_master", *arguments)
    return time.perf_counter() - started, memory


def city(folder: Path) -> Iterator[Figure]:
    peer = run_peer(folder)["seconds"]
    run("city", duration="1 d", workers=0, report=False)  # Compiles or loads the kernels.
    seconds = best_of(2, lambda: run("city", workers=0, report=False))
    yield Figure("A year of city in one process, against 14 days of BSM1", seconds, "s", peer, PEER, at_least=4)
    alone, memory = command("run", "city", "--workers", 0, "--out", folder / "alone")
    yield Figure("The same as a whole command, with its report", alone, "s", peer, PEER, at_least=1)
    spread, most = command("run", "city", "--out", folder / "spread")
    yield Figure("The command with its four workers", spread, "s", alone, "one process", at_least=0.5)
    if Results(folder / "alone").digest != Results(folder / "spread").digest:
        raise RuntimeError("the city's digest depends on its placement")
    yield Figure("Memory of the largest process in either", max(memory, most), "MB", at_most=600)
    yield Figure("Size of the city's report", (folder / "alone" / "report.html").stat().st_size / 1e6, "MB", at_most=10)


def surrogate(folder: Path) -> Iterator[Figure]:
    import pyswmm

    calibration = [sys.executable, "-m", "cosim_master", "calibrate", "river", str(REACH), "--out", str(folder / "fit")]
    calibration += ["--warmup", "24 h", "--validate-from", "72 h", "--tracer", "TRACER", "--tanks", "7"]
    subprocess.run(calibration, check=True, capture_output=True)
    copy = shutil.copy(REACH, folder)

    def swmm() -> None:
        with pyswmm.Simulation(copy) as simulation:
            simulation.step_advance(86400)
            for _ in simulation:
                pass

    seconds = best_of(7, lambda: run(folder / "fit" / "scenario.toml", report=False))
    name = "A calibrated reach with a tracer, 10 days through the master"
    yield Figure(name, seconds, "s", best_of(2, swmm), "SWMM 5.2", at_least=20)


def measure() -> Iterator[Figure]:
    if not (DRY.exists() and REACH.exists() and importlib.util.find_spec("pyswmm")):
        raise FileNotFoundError(f"needs {DRY}, {REACH} and the extra 'swmm'")
    with tempfile.TemporaryDirectory() as folder:
        yield from city(Path(folder))
        yield from surrogate(Path(folder))
