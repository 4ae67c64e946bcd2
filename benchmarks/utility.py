"""An engineer's jobs as typed: ten years of a utility with its report, and the calibration of a real plant's inflow."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from benchmarks.harness import SHARED, Figure, peak_memory

CASE = Path(__file__).parent / "cases" / "plant-inflow.toml"
DATA = SHARED / "inflow"


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        run = "cosim_master", "run", "utility", "--out", folder, "--force", "--end"
        peak_memory(*run, "2024-01-02")  # The compiler's time and memory are not the run's.
        began, peak = perf_counter(), peak_memory(*run, "2033-12-31")
        yield Figure("utility, 10 years with the report", perf_counter() - began, "s", at_most=60)
        yield Figure("Its peak memory", peak, "MB", at_most=600)
    if not DATA.is_dir():
        print(f"The calibration is left out: it needs the inflow data in {DATA}.", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        files = "--set", f"rain.file={DATA / 'weather.csv'}", "--set", f"meter.file={DATA / 'plant_inflow.csv'}"
        periods, began = ("--fit", "2023-11-21..2024-07-31", "--check", "2024-08-01..2024-10-31"), perf_counter()
        command = [sys.executable, "-m", "cosim_master", "calibrate", "scenario", str(CASE), *files, *periods]
        subprocess.run([*command, "--out", folder], check=True, capture_output=True)
        yield Figure("Calibration of the plant's inflow", perf_counter() - began, "s", at_most=600)
        check = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))["criteria"]["check"]
        yield Figure("Its NSE in the check", check["meter.NSE"], "", at_least=0.75)
        yield Figure("The size of its volume error there", abs(check["meter.volume_error"]), "%", at_most=6)
