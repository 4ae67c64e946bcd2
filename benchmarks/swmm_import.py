"""``cosim import swmm`` on four public networks, against SWMM on rain and rules that the import did not see."""

import datetime
import json
import os
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from benchmarks.harness import SHARED, Figure
from benchmarks.swmm_unit import astlingen
from cosim_master import Results
from cosim_studies.swmm_import.controls import Controls
from cosim_studies.swmm_import.layout import Layout
from cosim_units.criteria.scores import scores
from cosim_units.external.swmm.network import Network

CONTROLS = ("base", "equal filling", "all open")
ROWS_A_DAY = 288


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        yield from _astlingen(Path(name))
        for network, days, options in (
            ("hartfordville", 14, ()),
            ("bellinge", 4, ("--rain", "made-up")),
            ("epa_user2", 14, ()),
        ):
            yield from _other(Path(name) / network, days, *options)
        yield from _ten_years(Path(name))


def _astlingen(home: Path) -> Iterator[Figure]:
    base = home / "base" / "import"
    for control in CONTROLS:
        (folder := home / control).mkdir()
        seconds = _cosim("import", "swmm", file := astlingen(folder, control), "--out", folder / "import")
        swmm, _ = _run(folder / "import" / "swmm.toml")
        fast, typed = _run(folder / "import" / "fast.toml")
        theirs, ours = (results.criteria["overflow"] for results in (swmm, fast))
        large = [key for key, volume in theirs.items() if key.endswith(".volume") and volume > 0.05 * theirs["volume"]]
        label = f"Astlingen, {control}"
        yield Figure(f"{label}: the import", seconds, "s")
        yield _error(f"{label}: all spills", ours["volume"], theirs["volume"], 5)
        worst = max(large, key=lambda key: abs(ours[key] / theirs[key] - 1))
        yield _error(f"{label}: worst point with over 5 %", ours[worst], theirs[worst], 15)
        rules = Controls(Layout(Network(file))).rules
        scenario = _read(base / "fast.toml")
        scenario["units"]["network"]["rules"] = rules
        yield _error(
            f"{label}: all spills, by the base case's model",
            _spilled(_write(base, control, scenario)),
            theirs["volume"],
            5,
        )
        ours_other, theirs_other = (
            _spilled(_with_rain(folder / "import", model, {}, 120)) for model in ("fast", "swmm")
        )
        yield _error(f"{label}: all spills in 120 days of generated rain", ours_other, theirs_other, 10)
        # The best of three, since these runs are short and the machine is noisy.
        alone = min(_swmm_alone(file) for _ in range(3))
        run_s = min(_run(folder / "import" / "fast.toml")[0].summary["timing"]["run_s"] for _ in range(3))
        yield Figure(f"{label}: speed over SWMM alone, the run", alone / run_s, "times", at_least=20)
        yield Figure(f"{label}: the same as typed, with start-up and report", alone / typed, "times")


def _other(folder: Path, days: int, *options: str) -> Iterator[Figure]:
    """With Astlingen's first gauge, from 2 February."""
    name = folder.name
    yield Figure(
        f"{name}: the import", _cosim("import", "swmm", SHARED / "swmm" / f"{name}.inp", "--out", folder, *options), "s"
    )
    depths = np.loadtxt(SHARED / "astlingen" / "RG1_synthetic_year2000.txt", usecols=2)[32 * ROWS_A_DAY :]
    (folder / "other.csv").write_text(
        "time (min),rain (mm)\n" + "".join(f"{5 * at},{mm}\n" for at, mm in enumerate(depths))
    )
    rain = {"file": "other.csv", "stamp": "start"}
    (fast, typed), (swmm, theirs) = (_run(_with_rain(folder, model, rain, days)) for model in ("fast", "swmm"))
    plants = json.loads((folder / "summary.json").read_text())["plants"]
    to_plants = [sum(results.criteria["network"][f"V_{plant}"] for plant in plants) for results in (fast, swmm)]
    yield _error(f"{name}, {days} days of other rain: flow to {' and '.join(plants)}", to_plants[0], to_plants[1], 5)
    if name == "epa_user2":
        flows = [results.series(f"network.{plants[0]}.flow").to_numpy().ravel() for results in (swmm, fast)]
        yield Figure(f"{name}: its NSE", scores(*flows).NSE, "", at_least=0.85)
    else:
        yield _error(
            f"{name}: all spills", fast.criteria["overflow"]["volume"], swmm.criteria["overflow"]["volume"], 20
        )
    least = 200 if name == "bellinge" else None
    for label, ours in (("the run", fast.summary["timing"]["run_s"]), ("as typed", typed)):
        yield Figure(f"{name}: speed over swmm.toml, {label}", theirs / ours, "times", at_least=least)


def _ten_years(home: Path) -> Iterator[Figure]:
    """Astlingen's 57 days over and over, in SWMM alone and by the command as typed."""
    (folder := home / "long").mkdir()
    file, start = astlingen(folder, "base"), datetime.datetime(2000, 1, 1)
    stamps = [f"{start + datetime.timedelta(minutes=5 * at):%m/%d/%Y %H:%M}" for at in range(3653 * ROWS_A_DAY)]
    for gauge in folder.glob("RG*.txt"):
        depths = np.resize(np.loadtxt(gauge, usecols=2), len(stamps))
        gauge.write_text("".join(f"{stamps[at]} {depths[at]}\n" for at in np.flatnonzero(depths)))
    file.write_text(file.read_text().replace("02/27/2000", "01/01/2010"))
    _cosim("import", "swmm", file, "--out", folder / "import")
    typed = _run(folder / "import" / "fast.toml")[1]
    yield Figure("Astlingen, ten years, as typed", typed, "s")
    yield Figure("The same: speed over SWMM alone", _swmm_alone(file) / typed, "times", at_least=20)


def _error(label: str, ours: float, theirs: float, limit: float) -> Figure:
    return Figure(
        f"{label} ({ours:,.0f} m3 for SWMM's {theirs:,.0f}), error", 100 * abs(ours / theirs - 1), "%", at_most=limit
    )


def _processor_seconds(*command: object) -> float:
    before = os.times()
    subprocess.run([sys.executable, *map(str, command)], check=True, capture_output=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def _cosim(*arguments: object) -> float:
    return _processor_seconds("-m", "cosim_master", *arguments)


def _swmm_alone(file: Path) -> float:
    program = "import sys; from swmm.toolkit import solver; solver.swmm_run(*sys.argv[1:])"
    return _processor_seconds("-c", program, file, file.with_suffix(".rpt"), file.with_suffix(".out"))


def _run(scenario: Path) -> tuple[Results, float]:
    seconds = _cosim("run", scenario, "--out", scenario.with_suffix(""), "--force")
    return Results(scenario.with_suffix("")), seconds


def _spilled(scenario: Path) -> float:
    return _run(scenario)[0].criteria["overflow"]["volume"]


def _read(file: Path) -> dict[str, Any]:
    return tomllib.loads(file.read_text(encoding="utf-8"))


def _write(folder: Path, name: str, scenario: dict[str, Any]) -> Path:
    (file := folder / f"{name}.toml").write_text(tomli_w.dumps(scenario), encoding="utf-8")
    return file


def _with_rain(folder: Path, model: str, rain: dict[str, Any], days: int) -> Path:
    """One rain for all gauges."""
    scenario = _read(folder / f"{model}.toml")
    gauges = [link["to"] for link in _read(folder / "fast.toml")["links"] if link["to"].endswith(".rain")]
    scenario["units"] = {name: keys for name, keys in scenario["units"].items() if keys["type"] != "rain"}
    scenario["units"]["rain"] = {"type": "rain"} | rain
    scenario["links"] = [link for link in scenario["links"] if link["to"] not in gauges]
    scenario["links"] += [{"from": "rain.intensity", "to": gauge} for gauge in gauges]
    scenario["run"]["duration"] = f"{days} d"
    return _write(folder, f"{model}-other", scenario)
