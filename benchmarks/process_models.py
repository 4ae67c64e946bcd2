"""What it costs that process models are files: BSM1 beside the hand-written kernel, and the start of an edited file.

All times are CPU times. The hand-written kernel comes from this checkout's history.
"""

import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, run_json
from benchmarks.harness.processes import ROOT
from cosim_units.kinetics.reading import SHIPPED

HAND_WRITTEN = "1b6233a"
"""The last commit whose ASM1 was code."""
ROUNDS = 3

_PLANT = """
import json, sys, time
sys.path[:0] = [f"{sys.argv[1]}/{folder}" for folder in (".", "units", "master", "studies")]
from cosim.testing import Rig
from cosim_units.influent.benchmark import BenchmarkInfluent
from cosim_units.plant.plant import Plant
import numpy as np

def seconds(function, calls=1):
    found = []
    for _ in range(9):
        started = time.process_time()
        for _ in range(calls):
            function()
        found.append((time.process_time() - started) / calls)
    return min(found)

rows, times = Rig(BenchmarkInfluent, {"weather": "storm"}, duration="14 d").advance(14 * 1440, {})["out"], {}
for control in ("open", "default"):
    unit = Rig(Plant, {"control": control}).unit
    state, outputs = unit.get_state(), {k: np.empty((len(rows), *v.shape)) for k, v in unit.context.outputs.items()}
    times[control] = 1e3 * seconds(lambda: (unit.set_state(state), unit.do_step(0, len(rows), {"in": rows}, outputs)))
first, inputs = {name: value[:1] for name, value in outputs.items()}, {"in": rows[:1]}
times["step"] = 1e6 * seconds(lambda: unit.do_step(0, 1, inputs, first), 2000)
times["state"] = 1e6 * seconds(lambda: unit.set_state(unit.get_state()), 200)
print(json.dumps(times))
"""
_FIGURES = {
    "open": ("BSM1's plant, 14 days in open loop", "ms", 1),
    "default": ("The same with both loops closed", "ms", 1),
    "state": ("Saving and restoring its state", "µs", 1),
    "step": ("A call for one step", "µs", None),
}
# The shipped ASM1 goes first, which loads the kernels and the units' registry.
_START = """
import json, sys, time
from cosim.testing import Rig
from cosim_units.plant.plant import Plant
for model in ("asm1", sys.argv[1]):
    started = time.process_time()
    rig = Rig(Plant, {"model": model, "steady_start": False, "waste_flow": "16 m3/h"})
    rig.advance(1, {"in": 1.0})
print(json.dumps({"seconds": time.process_time() - started}))
"""


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("asm1", "asm2d"):
            edited = Path(folder) / f"edited-{name}.toml"
            text = SHIPPED[name].read_text(encoding="utf-8").replace('rate = "', 'rate = "1.01 * ')
            edited.write_text(text.replace("[components]\n", "[components]\ndye = {}\n"), encoding="utf-8")
            seconds = min(run_json(sys.executable, "-c", _START, edited)["seconds"] for _ in range(ROUNDS))
            yield Figure(f"Reading, checking and compiling an edited {name}", seconds, "s", at_most=1)

        archive, old = Path(folder) / "old.zip", Path(folder) / "old"
        subprocess.run(["git", "archive", "-o", str(archive), HAND_WRITTEN], cwd=ROOT, check=True, capture_output=True)
        with zipfile.ZipFile(archive) as packed:
            packed.extractall(old)
        rounds = [[run_json(sys.executable, "-c", _PLANT, tree) for tree in (ROOT, old)] for _ in range(ROUNDS)]
    for key, (name, unit, ratio) in _FIGURES.items():
        ours, theirs = (min(one[side][key] for one in rounds) for side in (0, 1))
        yield Figure(name, ours, unit, theirs, "hand-written ASM1", at_least=ratio)
