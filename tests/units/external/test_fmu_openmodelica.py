"""Models that OpenModelica builds here, against its own simulation and against closed forms."""

import shutil
import subprocess

import numpy as np
import pytest

from cosim import RunError
from cosim_master import run
from fmu_kit import column, system
from support import ROOT, need_program

MODELS = {
    "Store": """
        parameter Real k = 1/3600;
        input Real Qin(unit="m3/s", start=0.1);
        output Real V(start=0, fixed=true), Qout(unit="m3/s") = k*V, T(unit="degC") = 12;
        equation der(V) = Qin - Qout;""",
    "Well": """
        input Real Qin(unit="m3/s", start=0.025);
        output Real level(start=1, fixed=true), V(unit="m3") = 12*level, Qout(unit="m3/s") = if on then 0.125 else 0;
        Boolean on(start=false, fixed=true);
        equation 12*der(level) = Qin - Qout; on = level > 1.5 or pre(on) and level > 0.5;""",
    "Reactor": """
        parameter Real limit = 1e9;
        input Real feed(start=50), late(start=0);
        output Real c(start=100, fixed=true), X(start=20, fixed=true), delayed = delay(late, 1000);
        equation der(c) = (feed - c)/3600 - 0.02*X*c/(c + 0.5); der(X) = 0.01*X*c/(c + 0.5) - X/7200;
        assert(X < limit, "the sludge has left the tank");""",
}


def omc(folder, script):
    done = subprocess.run([need_program("omc"), script], cwd=folder, capture_output=True, text=True, check=True)
    assert "Error" not in done.stdout, done.stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("modelica")
    script = 'setCompiler("gcc"); setCXXCompiler("g++"); setCommandLineOptions("-d=fmuExperimental");'
    for name, text in MODELS.items():
        (folder / f"{name}.mo").write_text(f"model {name} {text} end {name};")
        script += f"""loadFile("{name}.mo"); buildModelFMU({name}, version="2.0", fmuType="me_cs");
            simulate({name}, stopTime=86400, numberOfIntervals=288, outputFormat="csv", simflags="-noEventEmit");
            getErrorString();"""
    (folder / "build.mos").write_text(script)
    omc(folder, "build.mos")
    return folder


def a_day(built, name, *events, **keys):
    scenario = system("1 d", "5 min", it={"file": built / f"{name}.fmu"} | keys)
    return run(scenario | {"events": [{"at": 0, "set": one} for one in events]}, report=False)


@pytest.mark.parametrize(("name", "signal"), [("Store", "V"), ("Well", "level"), ("Reactor", "c"), ("Reactor", "X")])
def test_the_defaults_follow_its_own_simulation(built, name, signal):
    theirs = np.genfromtxt(built / f"{name}_res.csv", delimiter=",", names=True)
    expected = np.interp(np.arange(289) * 300, theirs["time"], theirs[signal])
    assert column(a_day(built, name), f"it.{signal}") == pytest.approx(expected, rel=0.01, abs=1e-6)


def test_celsius_without_its_offset(built):
    results = a_day(built, "Store", water={"out": {"flow": "Qout", "temperature": "T"}})
    assert column(results, "it.out.temperature") == pytest.approx(12)
    assert any("degC" in text for text in results.warnings)


def test_a_switching_pump_conserves_water(built):
    results = a_day(built, "Well", water={"out": {"flow": "Qout"}})
    stored = 12 * (column(results, "it.level")[-1] - 1)
    assert column(results, "it.out.flow").mean() + stored == pytest.approx(2160, rel=1e-5)


def test_its_co_simulation_draws_a_warning(built):
    assert any("Euler" in text for text in a_day(built, "Store", interface="co-simulation").warnings)


def test_a_delay_starts_full_of_its_linked_input(built):
    scenario = system("1 h", "5 min", [("store.T", "it.late")], store=built / "Store.fmu", it=built / "Reactor.fmu")
    assert column(run(scenario, report=False), "it.delayed") == pytest.approx(12)


def test_a_failed_assert_is_in_the_error(built):
    with pytest.raises(RunError, match="the sludge has left the tank"):
        a_day(built, "Reactor", values={"limit": 30})


def test_a_state_is_set_by_its_outputs_name(built):
    assert column(a_day(built, "Reactor", values={"c": 7}), "it.c")[0] == 7


def test_a_saved_state_comes_back_whole(built, tmp_path):
    scenario = system("1 h", "5 min", it=built / "Store.fmu")
    run(scenario, out=tmp_path / "first", report=False)
    later = run(scenario, set={"it.start_from": str(tmp_path / "first")}, report=False)
    assert column(later, "it.V")[-1] == pytest.approx(360 * (1 - np.exp(-2)), rel=1e-4)


def test_the_pumping_station_takes_the_place_of_the_tank(tmp_path):
    for name in ("PumpingStation.mo", "PumpingStation.mos", "_pumping-station.toml"):
        shutil.copy(ROOT / "examples" / "interop" / name, tmp_path)
    omc(tmp_path, "PumpingStation.mos")
    results = run(tmp_path / "_pumping-station.toml", duration="4 d", workers=0, report=False)
    assert abs(results.balance["water"]) < 1e-6
    assert 0.3 - 1e-6 <= column(results, "tank.level").min() < column(results, "tank.level").max() < 5.5
