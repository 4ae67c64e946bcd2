"""The unit ``swmm``: Astlingen's ten spills as water, and what flooding costs on a network of 1,020 nodes."""

import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.harness import SHARED, Figure
from cosim import water_output
from cosim.testing import Rig
from cosim_master import run
from cosim_units.external.swmm import Swmm
from cosim_units.external.swmm.network import Network

UNSTEERED = {"T5": 14921, "CSO7": 3927, "CSO8": 15961, "CSO9": 3974, "CSO10": 4743}
SPILLS = {
    "base": {"T1": 92820, "T2": 42584, "T3": 38833, "T4": 11351, "T6": 69487} | UNSTEERED,
    "equal filling": {"T1": 112167, "T2": 25544, "T3": 27573, "T4": 9526, "T6": 43647} | UNSTEERED,
}
"""m3 in the 57 days, from SWMM 5.2.4 run by itself."""


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        for control, expected in SPILLS.items():
            scenario = {
                "run": {"start": "2000-01-01T00:00:00", "duration": "57 d", "step": "5 min"},
                "units": {
                    "sewer": {"type": "swmm", "file": str(astlingen(Path(folder), control))},
                    "overflow": {"type": "overflow-criteria"},
                },
                "links": [{"from": f"sewer.{node}.flood", "to": f"overflow.{node}"} for node in expected],
            }
            found = run(scenario, report=False).criteria["overflow"]
            worst = max(abs(found[f"{node}.volume"] / volume - 1) for node, volume in expected.items())
            yield Figure(f"Astlingen, {control}: all spills", found["volume"], "m3")
            yield Figure(f"Astlingen, {control}: largest error of ten spills", 100 * worst, "%", at_most=0.5)
    share, growth = _overhead()
    yield Figure("Bellinge in a storm, steps of 1 min: time spent outside SWMM", share, "%", at_most=5)
    yield Figure("The same: growth of memory in a step", growth, "kB", at_most=10)


def astlingen(folder: Path, control: str) -> Path:
    for rain in (SHARED / "astlingen").glob("RG*.txt"):
        shutil.copyfile(rain, folder / rain.name)
    text = (SHARED / "astlingen" / "astlingen_57d.inp").read_text()
    if control == "all open":
        text = re.sub(r"(SETTING\s*=\s*)[\d.]+", r"\g<1>1", text)
    elif control != "base":
        rules = (SHARED / "astlingen" / "EFD_Control.txt").read_text()
        text = f"{text[: text.index('[CONTROLS]')]}[CONTROLS]\n{rules}\n{text[text.index('[DWF]') :]}"
    (file := folder / "astlingen.inp").write_text(text)
    return file


def _overhead() -> tuple[float, float]:
    """With one node's flooding linked, so that every node's total is read in each step with a loss."""
    file, rain = SHARED / "swmm" / "bellinge.inp", {"rg5425.rain": 40.0, "rg5427.rain": 40.0}
    node = Network(file).losing_nodes()[0]
    rig = Rig(Swmm, {"file": file}, outputs={f"{node}.flood": water_output("sewage")}, linked=frozenset(rain))
    try:
        assert isinstance(rig.unit, Swmm)
        assert rig.unit.engine is not None
        stride, inside = rig.unit.engine.stride, []

        def timed(seconds: int) -> None:
            started = time.process_time()
            stride(seconds)
            inside.append(time.process_time() - started)

        rig.advance(30, rain)
        memory = psutil.Process().memory_info().rss
        rig.unit.engine.stride, started = timed, time.process_time()  # type: ignore[method-assign]
        if not rig.advance(30, rain)["flooding"][:, 0].all():
            raise RuntimeError("the storm does not flood Bellinge in every step")
        share = 100 * (1 - sum(inside) / (time.process_time() - started))
        return share, (psutil.Process().memory_info().rss - memory) / 1000 / len(inside)
    finally:
        rig.unit.terminate()
