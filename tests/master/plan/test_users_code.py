"""Units in a user's own files, notebooks and functions."""

import subprocess
import sys

import numpy as np
import pytest

from cosim import InputError, Output, RunError, StepUnit
from cosim_master import Simulation, check, run
from cosim_master.running.attempt import Attempt

UNIT = """
from cosim import Output, StepUnit
{top}
class Mine(StepUnit):
    outputs = {{"y": Output()}}
    def step(self, time):
        {inner}
        return {{"y": VALUE}}
"""
IMPORTS = [
    ("from helper import VALUE", "pass"),
    ("", "import helper; VALUE = helper.VALUE"),
    ("import parts.inner", "VALUE = parts.inner.VALUE"),
]


def project(folder, value, top=IMPORTS[0][0], inner="pass"):
    (folder / "parts").mkdir(parents=True, exist_ok=True)
    (folder / "unit.py").write_text(UNIT.format(top=top, inner=inner))
    (folder / "helper.py").write_text(f"VALUE = {value}\n")
    (folder / "parts" / "inner.py").write_text("from helper import VALUE\n")
    return {"type": f"{folder / 'unit.py'}:Mine"}


def values(units, **options):
    return run({"run": {"duration": "1 h"}, "units": units}, report=False, **options).series().iloc[0].tolist()


@pytest.mark.parametrize(("top", "inner"), IMPORTS)
def test_each_folder_has_its_own_modules_and_an_edit_is_seen(tmp_path, monkeypatch, top, inner):
    a, b = project(tmp_path / "a", 1, top, inner), project(tmp_path / "b", 2, top, inner)
    monkeypatch.syspath_prepend(tmp_path / "a")  # As if the user's script were there.
    assert (
        values({"u": a}) + values({"u": b}) == values({"a": a, "b": b}) == values({"a": a, "b": b}, workers=1) == [1, 2]
    )
    assert values({"u": project(tmp_path / "b", 3, top, inner)}) == [3]


def test_an_import_by_name_finds_the_folders_module(tmp_path):
    top = "import importlib; VALUE = importlib.import_module('helper').VALUE"
    assert [values({"u": project(tmp_path / str(value), value, top)}) for value in (1, 2)] == [[1], [2]]


def test_a_resume_notices_an_edited_helper(tmp_path, monkeypatch):
    scenario = {"run": {"duration": "90 d", "checkpoint": "1 ns"}, "units": {"u": project(tmp_path, 1, *IMPORTS[2])}}
    save = Attempt._save

    def save_and_stop(attempt, master):
        save(attempt, master)
        raise KeyboardInterrupt

    monkeypatch.setattr(Attempt, "_save", save_and_stop)
    with pytest.raises(KeyboardInterrupt):
        run(scenario, tmp_path / "out")
    project(tmp_path, 2, *IMPORTS[2])
    with pytest.raises(InputError, match="has changed: the module helper.py of u"):
        run(scenario, tmp_path / "out", resume=True)


DYE = """
from cosim import ComponentSet, StepUnit, Water, water_output
DYE = ComponentSet("dye", {"red": "g/m3"}, {"dye": {"red": 1.0}})
class Source(StepUnit):
    outputs = {"out": water_output(DYE)}
    def step(self, time):
        return {"out": Water(1000, {"red": 5})}
"""


@pytest.mark.parametrize("workers", [0, "each"])
def test_a_users_component_set_passes_our_units(tmp_path, workers):
    (tmp_path / "dye.py").write_text(DYE)
    units = {"source": {"type": f"{tmp_path / 'dye.py'}:Source"}, "tank": {"type": "storage", "volume": 50}}
    links = [{"from": "source.out", "to": "tank.in"}, {"from": "tank.out", "to": "pipe.in"}]
    units["tank"] |= {"max_outflow": 2000}
    scenario = {"run": {"duration": "2 d"}, "units": units | {"pipe": {"type": "sewer"}}, "links": links}
    scenario["record"] = {"signals": ["pipe.out"]}
    assert run(scenario, workers=workers, report=False).series()["pipe.out.red"].iloc[-1] == pytest.approx(5)
    with pytest.raises(InputError, match="converter does not know the set dye"):
        check(scenario, set={"pipe.components": "sewage"})


def test_a_class_from_a_script_runs_in_the_master(tmp_path):
    scenario = '{"run": {"duration": "1 h"}, "units": {"u": {"type": Mine, "worker": "far"}}}'
    script = (
        UNIT.format(top="VALUE = 1", inner="pass")
        + f"import cosim_master; print(cosim_master.run({scenario}).warnings)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path)
    assert "u: it runs in the master's process" in done.stdout, done.stderr


def made(result):
    class Made(StepUnit):
        outputs = {"y": Output()}

        def step(self, time):
            return {"y": result()}

    return {"type": Made}


def test_classes_from_a_function_stay_apart_and_one_number_may_come_in_an_array():
    assert values({"a": made(lambda: np.array([0.5])), "b": made(lambda: [[2]])}, workers="each") == [0.5, 2]
    echo = {"run": {"duration": "2 min"}, "units": {"e": {"type": "toy_units:Echo"}}}
    with Simulation(echo, inputs=["e.drive"], report=False) as simulation:
        for step in simulation:
            step["e.drive"] = np.array([0.5])
    assert simulation.results.series()["e.drive_out"].tolist() == [0.5, 0.5]


def test_a_units_exception_is_the_cause_of_the_runs():
    with pytest.raises(RunError) as caught:
        values({"u": made(lambda: 1 / 0)})
    cause = caught.value.__cause__
    assert isinstance(cause, ZeroDivisionError) and cause.__traceback__ is not None


@pytest.mark.parametrize(
    ("changes", "said", "not_said"),
    [
        ({"run.duration": "1 d"}, "--set run.duration: run.duration: 1 d leaves nothing after the warm-up of", ".toml"),
        ({"run.finish": "1 d"}, "Choose from: start, duration", "Did you mean"),
        ({"plant.type": "weir"}, "bypass", "Did you mean"),
        ({"plant.type": "plnat"}, "Did you mean 'plant'", "Choose"),
    ],
)
def test_a_hint_points_at_what_the_user_wrote_and_guesses_only_at_slips(changes, said, not_said):
    with pytest.raises(InputError) as caught:
        check("bsm1", set=changes)
    assert said in str(caught.value.problems[0]) and not_said not in str(caught.value.problems[0])
