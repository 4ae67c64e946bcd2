import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cosim import InputError
from cosim.series import SeriesOptions, read_series
from cosim.testing import Rig
from cosim_master import run
from cosim_master.results.sheets import write_csv, write_xlsx
from cosim_studies.export.formats import export
from cosim_studies.export.reshaping import Reshaping
from cosim_units.sources.water_series import WaterSeriesSource
from cosim_units.water.components import ASM1
from support import cosim, need_module

SWMM_MODEL = """[OPTIONS]
FLOW_UNITS CMS
START_DATE 07/01/2024
END_DATE 07/01/2024
END_TIME 05:00
ROUTING_STEP 10
[OUTFALLS]
end 0 FREE
[INFLOWS]
end FLOW sewage
[TIMESERIES]
sewage FILE "flow.dat"
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    concentrations = {"CODsol": 100, "CODpart": 400, "NH4": 30, "NO3": 1}
    units = {
        "source": {"type": "water-series", "flow": "8640 m3/d", "concentrations": concentrations},
        "asm": {"type": "converter", "to": "asm1"},
        "level": {"type": "series", "values": [1.5, 2.5], "interval": "3 h", "unit": "m"},
    }
    links = [{"from": "source.out", "to": "asm.in"}]
    scenario = {
        "run": {"start": "2024-07-01T00:00+02:00", "duration": "6 h", "step": "15 min"},
        "units": units,
        "links": links,
    }
    return run(scenario, tmp_path_factory.mktemp("results"), workers=0, report=False)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_tables_read_back(results, tmp_path, suffix):
    export(results, path := tmp_path / f"all.{suffix}", None, (), Reshaping())
    frame = pd.read_csv(path) if suffix == "csv" else pd.read_excel(path, engine="openpyxl")
    assert frame["level.out [m]"].tolist() == [1.5] * 12 + [2.5] * 12
    flow = read_series(SeriesOptions(file=path, value="source.out.flow"))
    assert (flow.unit, flow.clock.show(flow.times[0]), flow.values[0]) == ("m3/d", "2024-07-01T00:00:00+02:00", 8640)


def test_text_stays_text(tmp_path):
    write_csv(tmp_path / "a.csv", ["=1+1"], [["@SUM(A1)"], [-1.5]])
    assert (tmp_path / "a.csv").read_text().split() == ["'=1+1", "'@SUM(A1)", "-1.5"]
    write_xlsx(tmp_path / "a.xlsx", {"one": (["=1+1"], [["=2+2"]])})
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=1+1", "s"), ("=2+2", "s")]


@pytest.mark.parametrize("port", ["source.out", "asm.out"])
def test_influent_files(results, tmp_path, port):
    for form in ("bsm", "bsm2", "west"):
        export(results, tmp_path / form, form, [port], Reshaping())
    assert np.loadtxt(tmp_path / "bsm")[1] == pytest.approx(
        [1 / 96, 70, 40, 287.2, 72.8, 30, 30, 4.2484, 12.9516, 8640]
    )
    assert np.loadtxt(tmp_path / "bsm2")[0, 13:] == pytest.approx([7, 300, 8640, 15, 0, 0, 0, 0, 0])
    rig = Rig(WaterSeriesSource, {"file": tmp_path / "west", "components": "asm1"}, duration="6 h")
    recorded = results.series("asm.out").iloc[0]
    played = ASM1.water(rig.advance(1)["out"][0]).concentrations
    assert played == pytest.approx({name: recorded[f"asm.out.{name}"] for name in ASM1.names})


def test_swmm_reads_the_series(results, tmp_path):
    need_module("pyswmm", "swmm")
    export(results, tmp_path / "flow.dat", "swmm", ["source.out.flow"], Reshaping())
    (tmp_path / "model.inp").write_text(SWMM_MODEL)
    code = "from pyswmm import *\nwith Simulation('model.inp') as s:\n for _ in s: q = Nodes(s)['end'].lateral_inflow"
    code += "\nprint(q)"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert float(printed.split()[-1]) == pytest.approx(0.1)


def test_refusals(results, tmp_path):
    with pytest.raises(InputError, match="one water port, not 2"):
        export(results, tmp_path / "x", "west", (), Reshaping())
    (tmp_path / "mine.csv").write_text("mine")
    assert "--force" in cosim("export", results.folder, tmp_path / "mine.csv").stderr
    assert (tmp_path / "mine.csv").read_text() == "mine"
    assert cosim("export", results.folder, tmp_path / "mine.csv", "--force", "--signal", "level").returncode == 0
    assert (tmp_path / "mine.csv").read_text().startswith("time (UTC+02:00),level.out [m]\n2024-07-01 00:00:00,1.5")
