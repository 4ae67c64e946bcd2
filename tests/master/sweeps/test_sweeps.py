import csv
import json
import math
import shutil
import signal
import sys

import numpy as np
import pandas as pd
import psutil
import pytest

from cosim import InputError
from cosim_master import run
from cosim_master.sweeps.analysis import influence
from cosim_master.sweeps.design import design, parse_factor
from cosim_master.sweeps.job import Row
from cosim_master.sweeps.packing import side_effects
from support import ROOT, cosim, cosim_command, need_module, need_program, started, wait_until

BOWL = """
import os, time
from pathlib import Path
from typing import Annotated
from cosim import *

class Table(Parameters, frozen=True, kw_only=True):
    x: Annotated[float, Param("", "m", minimum=0)] = 0.0
    y: float = 0.0
    centre: Path
    calls: str

class Bowl(StepUnit):
    parameters: Table
    outputs = {"x": Output("m")}

    def step(self, _):
        with open(self.parameters.calls, "a") as file:
            file.write(f"{os.getpid()}\\n")
        time.sleep(self.parameters.y == 9 and 0.1)
        return {"x": self.parameters.x}

    def criteria(self):
        p = self.parameters
        return {"cost": Criterion((p.x - float(p.centre.read_text())) ** 2 + (p.y + 1) ** 2, "m2", "", True)}
"""


@pytest.fixture
def bowl(tmp_path):
    (tmp_path / "bowl.py").write_text(BOWL)
    (tmp_path / "centre.txt").write_text("2")
    unit = f"type = 'bowl.py:Bowl'\ncentre = 'centre.txt'\ncalls = '{tmp_path / 'calls'}'"
    (tmp_path / "bowl.toml").write_text(f'[run]\nduration = "1 min"\n[units.bowl]\n{unit}')
    return tmp_path / "bowl.toml"


def factors(*texts):
    return [parse_factor(text, {"units": {"a": {"count": 3}}}) for text in texts]


def test_a_design_crosses_lists_grids_and_samples():
    points = design(factors("a.v=1,2 m3", "a.count=1..9:3", "a.h=50 cm..1.5 m"), 10, seed=1)
    assert len(points) == 60 and {point["a.v"] for point in points} == {"1 m3", "2 m3"}
    assert {point["a.count"] for point in points} == {1, 5, 9}
    strata = {int((float(point["a.h"].removesuffix(" m")) - 0.5) * 10) for point in points}
    assert strata == set(range(10))
    assert sorted(point["a.count"] for point in design(factors("a.count=1..4"), 8, seed=1)) == [1, 1, 2, 2, 3, 3, 4, 4]


@pytest.mark.parametrize(
    ("texts", "samples"),
    [
        (["a.v"], None),
        (["a.v=3..1"], 5),
        (["a.v=1..2"], None),
        (["a.v=1..2:999"] * 2, None),
        (["a.v=1..2:999", "a.w=1..2:999"], None),
    ],
)
def test_a_bad_design_is_refused(texts, samples):
    with pytest.raises(InputError):
        design(factors(*texts), samples, 0)


def test_influence_finds_the_first_order_indices_of_the_ishigami_function():
    varied = factors(*(f"a.{name}={-math.pi}..{math.pi}" for name in "xyz"))
    rows = [
        Row(point, criteria={"f": math.sin(x) + 7 * math.sin(y) ** 2 + 0.1 * z**4 * math.sin(x)})
        for point in design(varied, 4000, seed=2)
        for x, y, z in [point.values()]
    ]
    found = influence(rows, varied, "f")
    assert list(found) == ["a.y", "a.x", "a.z"]
    assert [entry["share"] for entry in found.values()] == pytest.approx([0.4424, 0.3139, 0], abs=0.03)


def test_a_sweep_gives_a_row_for_each_run_and_for_each_failure(bowl, tmp_path):
    typo = cosim("sweep", bowl, "--vary", "bowl.z=1,2", cwd=tmp_path)
    assert typo.returncode == 2 and "--vary bowl.z" in typo.stderr
    done = cosim(
        "sweep",
        bowl,
        "--vary",
        "bowl.x=-1,0,3,6 m",
        "--vary",
        "bowl.y=0..1:2",
        "--band",
        "bowl.x",
        "--jobs",
        "1",
        cwd=tmp_path,
    )
    assert done.returncode == 0 and "2 of 8 runs failed" in done.stderr, done.stderr
    folder = tmp_path / "results" / "bowl-sweep"
    table, summary = pd.read_csv(folder / "runs.csv"), json.loads((folder / "summary.json").read_text())
    np.testing.assert_array_equal(table["bowl.cost [m2]"], [np.nan, np.nan, 5, 8, 2, 5, 17, 20])
    assert table["status"].tolist() == ["failed"] * 2 + ["complete"] * 6 and "out of range" in table["error"][0]
    assert table["digest"][7] == run(bowl, set={"bowl.x": 6, "bowl.y": 1}, report=False).digest
    assert summary["percentiles"]["bowl.cost"]["p50"] == 6.5
    assert summary["influence"]["bowl.cost"]["bowl.x"]["share"] == pytest.approx(42 / 44.25)
    page = (folder / "report.html").read_bytes()
    assert (
        b"25 to 75 %" in page
        and cosim("report", folder).returncode == 0
        and (folder / "report.html").read_bytes() == page
    )
    assert "--force" in cosim("sweep", bowl, "--seeds", "2", "--out", folder).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_sweep_survives_a_lost_worker_and_goes_on_after_ctrl_c(bowl, tmp_path):
    arguments = (
        "sweep",
        bowl,
        "--vary",
        "bowl.x=0..39:40",
        "--set",
        "bowl.y=9",
        "--jobs",
        "2",
        "--out",
        tmp_path / "out",
    )

    def lines(path):
        return path.read_text().splitlines() if path.exists() else []

    with started(cosim_command(*arguments)) as sweep:
        victim = psutil.Process(int(wait_until(lambda: lines(tmp_path / "calls"))[0]))
        assert victim in psutil.Process(sweep.pid).children(recursive=True)
        victim.kill()
        wait_until(lambda: len(lines(tmp_path / "out" / "runs.jsonl")) >= 12)
        sweep.send_signal(signal.SIGINT)
        said = sweep.communicate(timeout=60)[0]
    kept, calls = len(lines(tmp_path / "out" / "runs.jsonl")), len(lines(tmp_path / "calls"))
    assert sweep.returncode == 130 and kept < 40, said
    assert cosim(*arguments).returncode == 0
    assert len(lines(tmp_path / "calls")) == calls + 40 - kept
    assert pd.read_csv(tmp_path / "out" / "runs.csv")["bowl.cost [m2]"].tolist() == [
        (x - 2) ** 2 + 100 for x in range(40)
    ]


def test_tuning_finds_the_bottom_of_a_bowl(bowl, tmp_path):
    ranges = ("--vary", "bowl.x=0..5 m", "--vary", "bowl.y=-3..3")
    done = cosim(
        "tune",
        bowl,
        *ranges,
        "--minimize",
        "bowl.cost",
        "--candidates",
        "120",
        "--jobs",
        "1",
        "--out",
        tmp_path / "out",
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["before"] == 5 and summary["best"] < 0.01 and summary["warnings"] == []
    assert run(bowl, set=summary["settings"], report=False).criteria["bowl"]["cost"] == summary["best"]


def test_a_varied_key_acts_as_a_setting_does(tmp_path):
    (tmp_path / "helper.py").write_text("FACTOR = 3")
    (tmp_path / "unit.py").write_text(
        "from cosim import *\nfrom helper import FACTOR\nclass Mine(StepUnit):\n outputs = {'y': Output()}\n"
        " def step(self, time): return {'y': FACTOR * time}"
    )
    (path := tmp_path / "s.toml").write_text('[run]\nduration = "1 h"\n[units.u]\ntype = "unit.py:Mine"')
    done = cosim(
        "sweep", path, "--vary", "run.step=1 min,5 min", "--seeds", "2", "--jobs", "1", "--out", tmp_path / "out"
    )
    with (tmp_path / "out" / "runs.csv").open(encoding="utf-8-sig") as file:
        digests = [row["digest"] for row in csv.DictReader(file)]
    assert digests[::2] == [run(path, set={"run.step": step}, report=False).digest for step in ("1 min", "5 min")]
    assert "varying run.seed changed nothing" in done.stderr and "varying run.step" not in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
def test_a_program_keeps_its_files_and_its_execute_bit(tmp_path):
    need_program("gcc")
    for name in ("c-unit.toml", "valve.c", "pack.h", "build_valve.py"):
        shutil.copy(ROOT / "examples" / "interop" / name, tmp_path)
    (tmp_path / "start").write_text(f'#!/bin/sh\nexec "{sys.executable}" "$(dirname "$0")/build_valve.py"')
    (tmp_path / "start").chmod(0o755)
    changes = "--set", 'rule.command=["./start"]', "--set", 'rule.files=["valve.c", "pack.h", "build_valve.py"]'
    done = cosim("sweep", "c-unit.toml", *changes, "--seeds", "1", "--duration", "15 d", "--out", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_dask_cluster_gives_the_rows_of_the_local_pool(tmp_path):
    need_module("distributed", "cluster")
    from distributed import LocalCluster

    command = ["sweep", "utility-fit", "--vary", "centre.impervious=0.2,0.6"]
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        assert cosim(*command, "--scheduler", cluster.scheduler_address, "--out", tmp_path / "dask").returncode == 0
    assert cosim(*command, "--out", tmp_path / "local").returncode == 0
    rows = (tmp_path / "local" / "runs.csv").read_text().splitlines()
    assert len(rows) == 3
    assert rows == (tmp_path / "dask" / "runs.csv").read_text().splitlines()


def test_a_volume_that_also_moves_the_pump_is_named():
    volumes = [parse_factor("tank.volume=1000,2000 m3", {"units": {}})]
    units = {
        "source": {"type": "water-series", "flow": 100},
        "tank": {"type": "storage", "volume": 50, "outlet": "pump"},
    }
    scenario = {"run": {"duration": "1 d"}, "units": units, "links": [{"from": "source.out", "to": "tank.in"}]}
    [warning] = side_effects(scenario, {}, volumes)
    assert "tank.pump, from 4,000 to 8,000 m3/d" in warning
    assert side_effects(scenario, {"tank.max_outflow": 500}, volumes) == []
