import contextlib
import json
import re
import zipfile

import fmpy
import numpy as np
import pytest
from scipy.linalg import expm

from cosim import InputError, Output, RunError, Water
from cosim.testing import Rig, contract_breaches
from cosim_master import check, run
from cosim_units.external.fmu import Fmu
from cosim_units.water.components import SEWAGE
from support import cosim

POND_WATER = {"in": {"flow": "Qin", "NH4": "NH4in"}, "out": {"flow": "Qout", "NH4": "load"}}


@contextlib.contextmanager
def loaded(file, step, parameters=None, **options):
    rig = Rig(Fmu, {"file": file, **(parameters or {})}, step=f"{step} s", **options)
    try:
        yield rig
    finally:
        rig.unit.terminate()


def alone(file, duration="1 s", step="0.1 s", **keys):
    return {"run": {"duration": duration, "step": step}, "units": {"model": {"type": "fmu", "file": file, **keys}}}


def rewritten(source, target, change):
    """A copy of an archive in which ``change(name, data)`` gives each entry's new name and data, or None."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for entry in filter(None, (change(name, old.read(name)) for name in old.namelist())):
            new.writestr(*entry)
    return target


def assert_as_fmpy(file, step, n, interface="CoSimulation", tolerance=1e-12, inputs=None):
    exchange = interface == "ModelExchange"
    options = {"fmi_type": interface, "record_events": False, "relative_tolerance": 1e-9 if exchange else None}
    theirs = fmpy.simulate_fmu(
        file, validate=False, stop_time=n * step, output_interval=step, start_values=dict(inputs or {}), **options
    )
    keys = {"interface": "model-exchange", "tolerance": 1e-9} if exchange else {"interface": "co-simulation"}
    with loaded(file, step, keys) as rig:
        ours = rig.advance(n, inputs)
    assert ours
    assert len(theirs) == n + 1
    for name, rows in ours.items():
        np.testing.assert_allclose(rows, theirs[name][1:], rtol=tolerance, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("name", "step", "n"),
    [("Dahlquist", 0.1, 100), ("VanDerPol", 0.05, 200), ("BouncingBall", 0.05, 60), ("Stair", 0.4, 20)],
)
def test_the_reference_fmus_follow_fmpy(reference, version, name, step, n):
    file = reference / f"fmi{version}" / f"{name}.fmu"
    assert_as_fmpy(file, step, n)
    assert_as_fmpy(file, step, n, "ModelExchange", 1e-5)


@pytest.mark.parametrize(
    ("name", "inputs"),
    [
        ("add", {"u1": 2.0, "u2": 0.5}),
        ("ramp", {}),
        ("Mass_Damper", {"f": 3.0}),
        ("MassSpringSystem", {"k2": 2.0}),
        ("MassSpringSubSystem1", {}),
        ("MassSpringSubSystem2", {}),
    ],
)
def test_the_openmodelica_fmus_follow_fmpy(modelica, name, inputs):
    assert_as_fmpy(modelica / f"{name}.fmu", 0.01, 150, inputs=inputs)


def test_the_maplesim_and_python_fmus_follow_fmpy(reference, modelica):
    assert_as_fmpy(reference.parent / "CoupledClutches_CS_linux64.fmu", 0.01, 150, inputs={"inputs": 0.5})
    theirs = fmpy.simulate_fmu(
        modelica / "FMU3Model.fmu", stop_time=5, output_interval=1, start_values={"increment": 2}
    )
    ours = run(alone(modelica / "FMU3Model.fmu", "5 s", "1 s", values={"increment": 2}), report=False)
    assert ours.series("model.output").to_numpy().ravel().tolist() == theirs["output"].tolist()


@pytest.mark.parametrize("version", [2, 3])
def test_model_exchange_meets_analytic_solutions(reference, version):
    folder, exchange = reference / f"fmi{version}", {"interface": "model-exchange", "tolerance": 1e-10}
    with loaded(folder / "Dahlquist.fmu", 0.1, exchange | {"values": {"k": 2, "x": 3}}) as rig:
        np.testing.assert_allclose(rig.advance(20)["x"], 3 * np.exp(-0.2 * np.arange(1, 21)), rtol=1e-6)
    with loaded(folder / "BouncingBall.fmu", 0.7, exchange) as rig:
        since = 0.7 - (impact := (2 / 9.81) ** 0.5)
        assert rig.advance(1)["h"][0] == pytest.approx(0.7 * 9.81 * impact * since - 9.81 / 2 * since**2, rel=1e-6)
    with loaded(folder / "Stair.fmu", 0.5, exchange) as rig:
        assert rig.advance(22)["counter"].tolist() == [min(1 + k // 2, 10) for k in range(1, 23)]
        assert [(note.kind, note.time) for note in rig.context.notes] == [("stop", 9 * 10**9)]


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
@pytest.mark.parametrize("version", [2, 3])
def test_every_type_passes_through(reference, version, interface):
    with loaded(reference / f"fmi{version}/Feedthrough.fmu", 0.1, {"interface": interface}) as rig:
        names = [name for name in rig.context.inputs if name.endswith("_input")]
        given = {name: [1, 0, 1] if "Bool" in name else [2, 1, 2] if "Enum" in name else [7, 100, 3] for name in names}
        got = rig.advance(3, given)
        assert len(names) >= 5
        assert {name: got[name.replace("_input", "_output")].tolist() for name in names} == given
        assert rig.context.outputs["Int32_output"].discrete
        with pytest.raises(RunError, match=r"'Int32_input' got 3e\+09, which does not fit"):
            rig.advance(1, {"Int32_input": 3e9})


def test_arrays_and_their_sizes(reference):
    a = np.array([[-1.0, 2.0], [0.0, -3.0]])
    values = {"m": 2, "n": 2, "r": 2, "A": a, "B": np.eye(2), "C": np.eye(2), "D": 0, "x0": 0, "u": [1, 2]}
    parameters = {"values": {key: np.asarray(value).tolist() for key, value in values.items()}, "tolerance": 1e-10}
    with loaded(reference / "fmi3/StateSpace.fmu", 1, parameters | {"interface": "model-exchange"}) as rig:
        exact = np.linalg.solve(a, (expm(2 * a) - np.eye(2)) @ [1, 2])
        np.testing.assert_allclose(rig.advance(2)["y"][-1], exact, rtol=1e-6)
    assert_as_fmpy(reference / "fmi3/StateSpace.fmu", 1, 3)


@pytest.mark.parametrize("version", [2, 3])
def test_state_and_blocks_change_nothing(reference, version):
    def make():
        return Rig(Fmu, {"file": reference / f"fmi{version}/BouncingBall.fmu"}, step="0.02 s", linked=frozenset("e"))

    assert contract_breaches(make, 100, {"e": np.linspace(0.9, 0.5, 100)}) == []


def test_a_run_stops_when_the_fmu_asks_and_another_goes_on_from_a_state(reference, tmp_path):
    scenario = alone(reference / "fmi2/Stair.fmu", "20 s", "0.2 s")
    scenario["units"]["decay"] = {"type": "fmu", "file": reference / "fmi3/Dahlquist.fmu"}
    first = run(scenario, tmp_path / "first", report=False)
    assert first.summary["reached_s"] == 9
    assert "the FMU asked to stop" in str(first.warnings)
    del scenario["units"]["model"]
    later = run(scenario, set={"decay.start_from": tmp_path / "first"}, duration="1 s", report=False)
    np.testing.assert_allclose(later.series("decay.x").to_numpy().ravel(), 0.9 ** np.arange(90, 101, 2))


def test_an_fmu_for_model_exchange_only_takes_an_event(reference, tmp_path):
    def only_exchange(name, data):
        return name, re.sub(rb"(?s)<CoSimulation.*?</CoSimulation>", b"", data) if name.endswith(
            "Description.xml"
        ) else data

    scenario = alone(rewritten(reference / "fmi2/BouncingBall.fmu", tmp_path / "ball.fmu", only_exchange), "0.6 s")
    scenario |= {"events": [{"at": "0.2 s", "set": {"model.e": 0.5}}], "record": {"signals": ["model"]}}
    results = run(scenario, report=False)
    impact = (2 / 9.81) ** 0.5
    assert results.series("model.v").iloc[-1, 0] == pytest.approx(9.81 * (0.5 * impact - (0.6 - impact)), rel=1e-4)
    assert "bit-identical" in str(results.warnings)


def test_the_two_halves_converge_on_the_whole(modelica):
    stiffness = np.array([[0, 1, 0, 0], [-2, 0, 1, 0], [0, 0, 0, 1], [1, 0, -2, 0]])
    exact, errors = (expm(2 * stiffness) @ [0, 1, 1, 0])[::2], []
    units = {
        f"half{k}": {"type": "fmu", "file": modelica / f"MassSpringSubSystem{k}.fmu", "interface": "co-simulation"}
        for k in (1, 2)
    }
    links = [{"from": "half1.x1", "to": "half2.x1"}, {"from": "half2.x2", "to": "half1.x2"}]
    for step in (0.02, 0.002):
        results = run({"run": {"duration": "2 s", "step": f"{step} s"}, "units": units, "links": links}, report=False)
        ours = results.series("half1.x1", "half2.x2").to_numpy()
        whole = fmpy.simulate_fmu(modelica / "MassSpringSystem.fmu", stop_time=2, output_interval=step)
        # All three take one explicit Euler step, so at one step the halves are the whole.
        np.testing.assert_allclose(ours, np.c_[whole["x1"], whole["x2"]], atol=1e-12)
        errors.append(abs(ours[-1] - exact).max())
    assert errors[1] < 0.005
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize("version", [2, 3])
def test_a_discarded_step_is_taken_in_halves(ponds, version):
    flows = {"Qin": np.random.default_rng(0).uniform(0, 1, 300)}
    volumes = []
    for values in ({}, {"longest": 0.002, "discards_from": 2.9}):
        outputs = {"pond.volume": Output("m3")}
        with loaded(ponds[version], 900, {"values": values}, outputs=outputs) as rig:
            volumes.append(rig.advance(300, flows)["pond.volume"])
    np.testing.assert_allclose(*volumes, rtol=1e-10)
    with loaded(ponds[version], 900, {"values": {"longest": 0}}) as rig, pytest.raises(RunError, match="Discard"):
        rig.advance(1)


def test_water_units_and_days(ponds):
    with loaded(ponds[3], 3600, {"water": POND_WATER, "values": {"pond": {"lag": "3 h"}}}) as rig:
        assert set(rig.context.inputs) == {"in"}
        waters = [SEWAGE.water(row) for row in rig.advance(6, {"in": SEWAGE.row(Water(5000, {"NH4": 30}))})["out"]]
    held = 5000 * 3 / 24 * (1 - np.exp(-np.arange(7) / 3))
    np.testing.assert_allclose([water.flow for water in waters], 5000 - 24 * np.diff(held))
    assert (waters[-1].concentrations["NH4"], waters[-1].temperature) == pytest.approx((30, 15))


def test_a_crash_names_the_unit_and_an_error_gives_the_log(ponds, tmp_path):
    scenario = alone(ponds[2], "1 d", "1 h", values={"trouble_at": 0.5, "trouble": 1})
    with pytest.raises(RunError, match=r"model.*SIGABRT"):
        run(scenario, tmp_path / "out", report=False)
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["status"] == "failed"
    with pytest.raises(RunError, match=r"model.*12 h.*fmi2DoStep with Error.*the pond froze"):
        run(scenario, set={"model.values.trouble": 0}, report=False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"values": {"pond.lagg": 1}}, "no variable 'pond.lagg'. Did you mean 'pond.lag'"),
        ({"values": {"Qout": 1}}, "'Qout' cannot be set"),
        ({"values": {"pond.lag": "3 m"}}, "cannot be converted"),
        ({"values": {"longest": "3 h"}}, "the variable has none"),
        ({"values": {"longest": [1, 2]}}, "has 2 values"),
        ({"water": {"in": {"flow": "Qin", "NH4": "load"}}}, "mixes"),
        ({"water": {"in": {"flow": "NH4in"}}}, "cannot be converted"),
        ({"water": {"in": {"flow": "Qin", "NH4N": "NH4in"}}}, "Did you mean 'NH4'"),
        ({"interface": "model-exchange"}, "offers only co-simulation"),
        ({"time_unit": "m"}, "time_unit"),
    ],
)
def test_bad_keys(ponds, keys, message):
    with pytest.raises(InputError, match=message):
        check(alone(ponds[2], **keys))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda name, data: (f"pond/{name}", data), "zip the folder's content"),
        (lambda name, data: (name, data[:200]), "modelDescription.xml of bad.fmu cannot be read"),
        (lambda name, data: (name.replace("binaries", "../x"), data), "points outside"),
        (lambda name, data: (name.replace("binaries", "sources"), data), "fmpy compile"),
        (lambda name, data: (name, data.replace(b'Identifier="pond', b'Identifier="../x')), "not a plain name"),
    ],
)
def test_bad_archives(ponds, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        check(alone(rewritten(ponds[2], tmp_path / "bad.fmu", change)))


def test_cut_oversized_foreign_and_broken_fmus(ponds, reference, tmp_path):
    data = ponds[2].read_bytes()
    size = data.rindex(b"PK\1\2") + 24
    huge = data[:size] + (3 * 2**30).to_bytes(4, "little") + data[size + 4 :]
    for content, message in ((data[:-300], "cannot be unpacked"), (huge, "unpacks to 3,072 MB")):
        (tmp_path / "bad.fmu").write_bytes(content)
        with pytest.raises(InputError, match=message):
            check(alone(tmp_path / "bad.fmu"))
    with pytest.raises(InputError, match=r"binaries for win64, but this machine needs linux64\. Export it"):
        check(alone(reference.parent / "CoupledClutches_CS_win64.fmu"))
    broken = rewritten(ponds[2], tmp_path / "so.fmu", lambda name, data: (name, data if "xml" in name else b"x" * 99))
    with pytest.raises(InputError, match=r"cannot be loaded.*invalid ELF header"):
        Rig(Fmu, {"file": broken})
    with loaded(rewritten(ponds[2], tmp_path / "w.fmu", lambda name, data: (name.replace("/", "\\"), data)), 60) as rig:
        assert rig.advance(1, {"Qin": 1})["Qout"] > 0


def test_inspect_lists_the_variables(reference):
    file = reference / "fmi3/BouncingBall.fmu"
    found = json.loads(cosim("inspect", file, "--json").stdout)
    gravity = next(variable for variable in found["variables"] if variable["name"] == "g")
    assert (gravity["causality"], gravity["unit"], gravity["start"]) == ("parameter", "m/s2", "-9.81")
    assert "Interfaces: co-simulation, model-exchange" in cosim("inspect", file).stdout
