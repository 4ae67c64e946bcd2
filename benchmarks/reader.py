"""Ten years of rain at one minute, read by ``cosim inspect``, beside pandas when it is told the format."""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, peak_memory, run_json

DAYS = 3653
LAYOUTS = {"ISO stamps": ("%Y-%m-%d", ",", "."), "day first, decimal comma": ("%d.%m.%Y", ";", ",")}
_PANDAS = """
import sys, pandas
path, date, separator, mark = sys.argv[1:]
table = pandas.read_csv(path, sep=separator, decimal=mark)
pandas.to_datetime(table["time"], format=date + " %H:%M")
print('{"depth_mm": %r}' % float(table["rain_mm"].sum()))
"""


def write_record(path: Path, date: str, separator: str, mark: str) -> float:
    """Write the file, and return its depth."""
    random, tips = np.random.default_rng(1), 0
    clocks = [f" {minute // 60:02}:{minute % 60:02}{separator}" for minute in range(1440)]
    with path.open("w") as file:
        file.write(f"time{separator}rain_mm\n")
        for day in (np.datetime64("2010-01-01") + np.arange(DAYS)).tolist():
            counts, stamp = random.poisson(0.015, 1440), day.strftime(date)
            file.writelines(
                f"{stamp}{clock}0{mark}{count}\n" for clock, count in zip(clocks, counts.tolist(), strict=True)
            )
            tips += int(counts.sum())
    return tips / 10


def _timed(depth: float, *arguments: object) -> float:
    began = time.perf_counter()
    found = run_json(sys.executable, *arguments)["depth_mm"]
    if abs(found - depth) > 1e-6 * depth:
        raise RuntimeError(f"read {found} mm of {depth}")
    return time.perf_counter() - began


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rain.csv")
        for name, layout in LAYOUTS.items():
            depth = write_record(path, *layout)
            command = ("inspect", path, "--json", "--stamp", "end")
            yield Figure(f"5.3 million rows, {name}", _timed(depth, "-m", "cosim_master", *command), "s", at_most=10)
            yield Figure("  pandas, told the format", _timed(depth, "-c", _PANDAS, path, *layout), "s")
        yield Figure("Peak memory", peak_memory("cosim_master", *command[:2], "--stamp", "end"), "MB", at_most=1500)
