"""What real tools export: units, delays, stop times, logs and limits."""

import zipfile

import numpy as np
import pytest

from cosim import InputError
from cosim_master import check, run
from fmu_kit import MODE, SAVES, column, gain, make_fmu, system, units

LITRES = units(lps='m="3" s="-1" factor="0.001"')


def alone(file, duration="2 s", step="1 s", events=(), **keys):
    scenario = system(duration, step, it={"file": file} | keys)
    return scenario | {"events": [{"at": 0, "set": one} for one in events]}


def last(scenario, name="it.y"):
    return column(run(scenario, report=False), name)[-1]


@pytest.mark.parametrize(
    ("unit", "size"),
    [("lps", 1e-3), ("cfs", 0.3048**3), ("mgd", 3785.411784 / 86400), ("gpm", 3.785411784e-3 / 60), ("mld", 1 / 86.4)],
)
def test_flow_units_without_a_definition(tmp_path, unit, size):
    source = {"file": gain(tmp_path / "a.fmu", y=f'unit="{unit}"'), "values": {"b": 250}}
    scenario = system("2 s", "1 s", [("a.y", "it.u")], a=source, it=gain(tmp_path / "b.fmu", u='unit="m3/s"'))
    assert last(scenario) == pytest.approx(250 * size, rel=1e-6)


def test_an_unknown_unit_draws_a_warning(tmp_path):
    assert any("firkin" in text for text in check(alone(gain(tmp_path / "a.fmu", y='unit="firkin"'))))


def test_a_bare_number_means_the_same_in_values_and_events(tmp_path):
    file = gain(tmp_path / "a.fmu", u='unit="lps"', b='unit="lps"', head=LITRES)
    assert last(alone(file, values={"b": 250})) == pytest.approx(250)
    assert last(alone(file, events=[{"it.u": 250}])) == pytest.approx(250)
    source = {"file": gain(tmp_path / "b.fmu", y='unit="lps"', head=LITRES), "values": {"b": 250}}
    raw = {"file": file, "variables": {"u": {"convert": False}}}
    assert last(system("2 s", "1 s", [("a.y", "it.u")], a=source, it=raw)) == pytest.approx(250)


@pytest.mark.parametrize("step", ["1 s", "3 s"])
def test_a_delay_equation(tmp_path, step):
    """x' = -x(t - 1), with x = 1 before 0, reaches -1/6 at 3."""
    variables = {"x": ("x", 1), "rate": ("l", 0, 'derivative="1"')}
    stored = "m->past[0][m->stored] = m->t; m->past[1][m->stored++] = x"
    parts = {"rates": "*rates = -recalled(m, m->t - 1, 1)", "completed": stored, "initialized": stored}
    file = make_fmu(tmp_path / "a.fmu", variables, states=1, past=20000, **parts)
    assert last(alone(file, "3 s", step, interface="model-exchange"), "it.x") == pytest.approx(-1 / 6, abs=2e-3)


def test_the_solver_stays_within_the_run(tmp_path):
    variables = {"x": ("x", 0), "rate": ("l", 0, 'derivative="1"')}
    file = make_fmu(tmp_path / "a.fmu", variables, states=1, rates='if (m->t > 2) FAIL("no more data"); *rates = 1')
    assert last(alone(file, interface="model-exchange"), "it.x") == pytest.approx(2)


def test_the_stop_time_and_the_tolerance_are_passed(tmp_path):
    head = '<DefaultExperiment tolerance="1e-4"/>'
    needs = 'if (isinf(m->stop)) FAIL("it needs a stop time")'
    file = make_fmu(
        tmp_path / "a.fmu", {"y": ("o", 0)}, outputs="y = m->stop + m->tolerance", initialized=needs, head=head
    )
    assert last(alone(file)) == pytest.approx(2.0001, abs=1e-12)


def test_a_fixed_step_fmu_at_another_step(tmp_path):
    file = gain(tmp_path / "a.fmu", flags=SAVES, head='<DefaultExperiment stepSize="0.5"/>')
    assert any("cannot vary its step" in text for text in check(alone(file)))


def test_clocks_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.fmu", "w") as fmu:
        fmu.writestr(
            "modelDescription.xml",
            """<fmiModelDescription fmiVersion="3.0" modelName="m" instantiationToken="m">
            <CoSimulation modelIdentifier="m"/>
            <ModelVariables><Float64 name="time" valueReference="0" causality="independent" variability="continuous"/>
            <Clock name="tick" valueReference="1" causality="input" intervalVariability="triggered"/></ModelVariables>
            <ModelStructure/></fmiModelDescription>""",
        )
    with pytest.raises(InputError, match=r"has clocks \(tick\)"):
        check(alone(tmp_path / "a.fmu"))


def test_an_unused_nan_and_a_false_claim_to_save_do_not_fail(tmp_path):
    variables = {"y": ("o", 0), "z": ("o", 0)}
    file = make_fmu(tmp_path / "a.fmu", variables, outputs="y = t; z = NAN", saving="return ERROR")
    results = run(alone(file), report=False)
    assert column(results, "it.y")[-1] == 2
    assert np.isnan(column(results, "it.z")).all()


def test_what_the_fmu_says_is_kept(tmp_path):
    file = gain(tmp_path / "a.fmu", step='SAY(ERROR, "table exceeded"); if (m->logging) SAY(OK, "all is well")')
    results = run(alone(file, log=True), report=False)
    assert any("table exceeded" in text for text in results.warnings)
    assert "all is well" in results.events.to_string()


def test_values_obey_limits_and_take_items(tmp_path):
    variables = {"y": ("o", 0), "k": ("p", 1, 'min="0"'), "gear": ("p", 1, 'Enumeration declaredType="Mode"')}
    file = make_fmu(tmp_path / "a.fmu", variables, outputs="y = k * gear", head=MODE)
    assert last(alone(file, values={"gear": "fast"})) == 3
    for name, value in (("k", -1), ("gear", 2)):
        with pytest.raises(InputError, match=f"values.{name}"):
            check(alone(file, values={name: value}))


def test_a_local_variable_is_recorded(tmp_path):
    file = make_fmu(tmp_path / "a.fmu", {"y": ("o", 0), "inner": ("l", 0)}, outputs="inner = 3 * t")
    assert last(alone(file) | {"record": {"signals": ["it.inner"]}}, "it.inner") == 6


def test_a_resource_keeps_its_execute_bit(tmp_path):
    tool = zipfile.ZipInfo("resources/tool")
    tool.external_attr = 0o100755 << 16
    loaded = 'char at[999]; b = !access(strcat(strcpy(at, resources), "/tool"), 1)'
    assert last(alone(gain(tmp_path / "a.fmu", loaded=loaded, files=[(tool, "#!/bin/sh")]))) == 1
