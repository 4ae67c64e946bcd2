import shutil
from pathlib import PureWindowsPath

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu

from cosim import InputError, RunError, Water
from cosim.testing import Rig, contract_breaches
from cosim_master import Simulation, run
from cosim_master.scenario.examples import examples
from cosim_studies.export.fmu.build import export_fmu, packed_names
from cosim_units.external.fmu import Fmu
from cosim_units.water.components import SEWAGE
from support import cosim, need_module

need_module("ziglang", "export")


def assert_same(native, imported, *signals):
    expected, found = native.series(*signals), imported.series(*signals)
    assert list(found) == list(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_the_example_gives_the_town_back(tmp_path):
    assert cosim("export-fmu", "town", "--unit", "plant", cwd=tmp_path).returncode == 0
    assert validate_fmu(str(tmp_path / "plant.fmu")) == []
    scenario = shutil.copy(examples()["hil"].with_name("_plant-fmu.toml"), tmp_path)
    native, imported = (run(one, duration="3 d", workers=0, report=False) for one in ("town", scenario))
    assert_same(native, imported, "plant.out", "river")


def test_the_activated_sludge_plant_comes_back_the_same(tmp_path):
    short = {"run.duration": "2 d", "run.warmup": "0 s"}
    file, _ = export_fmu("bsm1", tmp_path / "2 plants.fmu", short, unit="plant", version=3)
    assert validate_fmu(str(file)) == []
    imported = run({"extends": "bsm1", "units": {"plant": {"type": "fmu", "file": file}}}, set=short, report=False)
    assert_same(run("bsm1", set=short, report=False), imported, "plant.out", "plant.S_NH")


@pytest.mark.parametrize("version", [2, 3])
def test_an_exported_unit_has_state_and_parameters(tmp_path, version):
    file, _ = export_fmu("town", tmp_path / "tank.fmu", {}, unit="tank", version=version)
    inputs = {"in": SEWAGE.row(Water(14400, {"NH4": 20})), "valve": 0}
    if version == 2:  # At a step that cuts the tank's own.
        assert contract_breaches(lambda: Rig(Fmu, {"file": file}, step="25 s"), 9, inputs) == []
    else:
        assert contract_breaches(lambda: Rig(Fmu, {"file": file}), 6, inputs) == []
    with pytest.raises(InputError, match="the FMU ends at 28 d"):
        Rig(Fmu, {"file": file}, duration="29 d")
    impossible = Rig(Fmu, {"file": file, "values": {"parameters.volume": -5}})
    with pytest.raises(RunError, match="with Error.*volume: -5 m3 is out of range"):
        impossible.advance(1, inputs)
    impossible.unit.terminate()
    start = {"in.flow": 14400, "valve": 0, "parameters.volume": 1000}
    levels = fmpy.simulate_fmu(file, stop_time=1800, output_interval=600, start_values=start)["level"]
    np.testing.assert_allclose(levels, [0, 0.5, 1, 1.5], atol=1e-9)


@pytest.mark.parametrize("version", [2, 3])
def test_a_whole_scenario_takes_its_files_along(tmp_path, version):
    (source := tmp_path / "source").mkdir()
    (source / "rain.csv").write_text(
        "time,rain (mm/h)\n" + "".join(f"2024-07-01 {h:02}:00,{h % 5}\n" for h in range(24))
    )
    settings = {"rain.file": source / "rain.csv", "rain.stamp": "start", "run.duration": "6 h"}
    ports = {"inputs": ["tank.valve"], "outputs": ["tank.level", "tank.out.flow"]}
    with Simulation("town", set=settings | {"run.duration": "7 h"}, report=False, **ports) as sim:
        levels = []
        for step in sim:
            step["tank.valve"] = 0.2
            levels.append(step["tank.level"])
    file, _ = export_fmu("town", tmp_path / "town.fmu", settings, version=version, **ports)
    shutil.rmtree(source)
    assert validate_fmu(str(file)) == []
    found = fmpy.simulate_fmu(file, output_interval=600, start_values={"tank.valve": 0.2})
    assert found["tank.level"].tolist() == levels[:361:10]
    assert levels[360] > 0.5


def test_what_cannot_be_exported(tmp_path):
    (kept := tmp_path / "kept.fmu").write_text("mine")
    for options, message in (
        ({"unit": "plnt"}, "Did you mean 'plant'"),
        ({"unit": "tank", "outputs": ["levle"]}, "Did you mean 'level'"),
        ({"inputs": ["tank.in"]}, "not a plain signal"),
        ({"unit": "tank"}, "add --force"),
    ):
        with pytest.raises(InputError, match=message):
            export_fmu("town", kept, {}, **options)
    assert kept.read_text() == "mine"


def test_files_on_two_drives_keep_their_neighbours():
    files = [r"C:\models\a\unit.py", r"D:\data\rain.csv", r"c:\models\b\net.inp", r"\\server\share\rain.csv"]
    names = packed_names(map(PureWindowsPath, files))
    assert list(names.values()) == ["drive1/a/unit.py", "drive1/b/net.inp", "drive2/rain.csv", "drive3/rain.csv"]
