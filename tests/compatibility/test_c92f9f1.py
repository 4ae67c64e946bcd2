"""What commit c92f9f1 released keeps working. It wrote the fixtures itself: never regenerate them."""

import importlib
import shutil
import tomllib
import zipfile
from importlib.metadata import distribution, entry_points
from pathlib import Path

import fmpy
import numpy as np
import pytest

from cosim_master import Results, Simulation, run
from cosim_master.results.states import read_state_file
from public_names import public_names
from support import ROOT, need_module

FIXTURES = ROOT / "tests" / "fixtures" / "c92f9f1"
RELEASED = [line.split() for line in (FIXTURES / "entry-points.txt").read_text().splitlines()]
# Another platform may round differently. The plant is held to the tolerance of BSM1, since its solver may change.
TOLERANCES = {"plant": 5e-3, "bsm2": 5e-3, "optimizer": 1e-2, "small": 1e-2, "large": 1e-2, "discharge": 1e-2}
TOLERANCES |= {"river": 1e-2, "river_quality": 1e-2}  # The release's oxygen saturation was 0.5 % too low.


def test_every_public_name_is_still_there():
    assert set((FIXTURES / "names.txt").read_text(encoding="utf-8").splitlines()) - set(public_names()) == set()


@pytest.mark.parametrize(("group", "name", "value"), RELEASED, ids=[name for _, name, _ in RELEASED])
def test_an_entry_point_can_be_imported_by_its_released_module(group, name, value):
    module, attribute = value.split(":")
    assert getattr(importlib.import_module(module), attribute) is entry_points(group=group)[name].load()


def test_the_fixtures_hold_every_type_that_could_save_its_state():
    types = set()
    for case in ("every-unit", "fmu-state"):
        units = tomllib.loads((FIXTURES / case / "scenario.toml").read_text())["units"]
        checkpoint = read_state_file(FIXTURES / case / "unfinished" / "checkpoint.bin", "")["master"]["units"]
        final = read_state_file(FIXTURES / case / "finished" / "final-state.bin", "")["units"]
        types |= {units[name]["type"] for name in units.keys() & checkpoint.keys() & final.keys()}
    assert {name for group, name, _ in RELEASED if group == "cosim.units"} - types == {"swmm", "modbus", "opcua"}


@pytest.fixture(params=["every-unit", "fmu-state"])
def case(request, tmp_path):
    folder = shutil.copytree(FIXTURES / request.param, tmp_path / "case")
    if request.param == "every-unit":
        need_module("cvxpy", "optimizer")
    else:
        shutil.copy(request.getfixturevalue("reference") / "fmi2" / "VanDerPol.fmu", folder)
    return folder


def test_a_checkpoint_resumes_to_the_released_results(case):
    finished = Results(case / "finished")
    assert 0 < Results(case / "unfinished").summary["reached_s"] < finished.summary["duration_s"]
    resumed = run(case / "scenario.toml", case / "unfinished", resume=True, workers=0)
    for name in finished.units:
        expected, tolerance = finished.series(name).to_numpy(), TOLERANCES.get(name.partition(".")[0], 1e-6)
        np.testing.assert_allclose(resumed.series(name), expected, rtol=tolerance, atol=1e-9, err_msg=name)
    for name, criteria in finished.criteria.items():
        units = resumed.summary["criteria_units"][name]
        assert {key: units.get(key) for key in criteria} == finished.summary["criteria_units"][name]
        if name != "optimizer":  # Its criteria count solves and seconds.
            kept = {key: value for key, value in criteria.items() if "NH3" not in key}  # Its connector made ammonium.
            found = {key: resumed.criteria[name][key] for key in kept}
            assert found == pytest.approx(kept, rel=TOLERANCES.get(name, 1e-6), abs=1e-9), name
    assert resumed.event_rows() == finished.event_rows()
    assert max(resumed.balance.values()) < 1e-9


def test_a_run_starts_from_the_final_states(case):
    finished = Results(case / "finished")
    names = read_state_file(case / "finished" / "final-state.bin", "")["units"]
    starts = {f"{name}.start_from": finished.folder for name in names if name.isidentifier()}
    went_on = run(case / "scenario.toml", set=starts, workers=0, report=False)
    [states] = [list(table["signals"]) for table in finished.summary["series"].values() if table["timing"] == "after"]
    states = [name for name in states if name.count(".") == 1 or name.startswith("river")]
    np.testing.assert_allclose(went_on.series(*states).iloc[0], finished.series(*states).iloc[-1], rtol=1e-9)
    assert max(went_on.balance.values()) < 1e-9


def packed(name, version, folder):
    """The released FMU: its own files, and PythonFMU's, which are not ours to keep."""
    library = "pythonfmu" if version == 2 else "pythonfmu3"
    need_module(library, "dev")
    package, file = Path(distribution(library).locate_file(library)), folder / f"{name}.fmu"
    with zipfile.ZipFile(file, "w") as fmu:
        for path in (FIXTURES / "exported" / name).rglob("*.*"):
            fmu.write(path, path.relative_to(FIXTURES / "exported" / name))
        for path in package.glob("*.py"):
            fmu.write(path, f"resources/{library}/{path.name}")
        for path in (package / "resources" / "binaries").glob("*/*"):
            fmu.write(path, f"binaries/{path.parent.name}/{name}{path.suffix}")
    return file


def test_an_exported_unit_still_runs(tmp_path):
    short, tank = {"run.duration": "1 d"}, {"type": "fmu", "file": packed("tank", 2, tmp_path)}
    native = run("town", set=short, workers=0, report=False)
    imported = run({"extends": "town", "units": {"tank": tank}}, set=short, workers=0, report=False)
    np.testing.assert_allclose(imported.series("tank.level"), native.series("tank.level"), rtol=1e-9)


def test_an_exported_scenario_still_runs(tmp_path):
    levels = []
    with Simulation("town", inputs=["tank.valve"], outputs=["tank.level"], duration="1 d", report=False) as simulation:
        for step in simulation:
            step["tank.valve"] = 0.1
            levels.append(step["tank.level"])
    file, valve = str(packed("town", 3, tmp_path)), {"tank.valve": 0.1}
    found = fmpy.simulate_fmu(file, stop_time=23 * 3600, output_interval=3600, start_values=valve)
    assert levels[-1] > 0.5 and found["tank.level"] == pytest.approx(levels[::60], rel=1e-9)
