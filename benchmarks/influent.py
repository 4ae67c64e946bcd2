"""DREAM on the influent model: 10,000 runs over four weeks at five minutes."""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, run_json

RUNS = 10_000
_COMMAND = (
    "import cosim_master.cli as c\ntry:\n    c.main()\nexcept SystemExit as e:\n    assert not e.code\nprint('{}')"
)


def write_record(path: Path) -> None:
    """An invented record, with two large storms and two small ones."""
    days, random = np.arange(8064) / 288, np.random.default_rng(1)
    storms = ((2, 11_000), (11, 1500), (18, 1800), (26, 9000))
    dry = 2300 + 600 * np.sin(2 * np.pi * days)
    flow = dry + sum(peak * np.exp(-(((days - day - 0.5) / 0.2) ** 2)) for day, peak in storms)
    ammonium = 40 * (dry / flow) ** 0.8 + random.normal(0, 2, len(days))
    np.savetxt(
        path, np.column_stack([days, flow, ammonium]), "%.8f", ",", header="t [d],Q [m3/h],NH4 [mg/l]", comments=""
    )


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        write_record(path := Path(folder, "plant.csv"))
        command = (sys.executable, "-c", _COMMAND, "calibrate", "influent", path, "--flow", "Q", "--value", "NH4")
        for form in ("causal", "offline"):
            options = ("--form", form, "--holdout", "27 d..", "--out", Path(folder, "fit"), "--force")
            run_json(*command, *options, "--runs", 300)  # Compiles the kernels.
            began = time.perf_counter()
            run_json(*command, *options, "--runs", RUNS)
            yield Figure(
                f"cosim calibrate influent, {RUNS:,} runs, {form}", time.perf_counter() - began, "s", at_most=10
            )
