import pytest

from cosim import InputError, RunError
from cosim_master import check, run
from fmu_kit import VARIES, gain
from rollout_cases import estimating, link, system
from support import cosim_command, free_address, started

OWN = """
from cosim import *
class Own(StepUnit):
    inputs, outputs = {"u": Input(None)}, {"y": Output("m3/d")}
    def initialize(self):
        self.kept = %s
    def step(self, time, u):
        return {"y": u}
"""


def through(unit):
    """The outflow passes this unit of the model on its way to the cost."""
    scenario = system(model=["town", "sewer", "tank", "rule", "meter"])
    scenario["units"]["meter"] = unit
    link(scenario, "mpc.outflow")["from"] = "meter.y"
    scenario["links"].append({"from": "tank.out.flow", "to": "meter.u"})
    return scenario


def own(tmp_path, kept):
    (tmp_path / "own.py").write_text(OWN % kept)
    return {"type": f"{tmp_path / 'own.py'}:Own"}


def test_a_users_unit_that_cannot_save_its_state_is_named(tmp_path):
    with pytest.raises(InputError, match=r"units.mpc.model: meter cannot save its state \(a set is not plain data"):
        check(through(own(tmp_path, "set()")))


def test_so_is_an_fmu(tmp_path):
    with pytest.raises(InputError, match=r"meter cannot save its state \(the FMU does not offer"):
        check(through({"type": "fmu", "file": gain(tmp_path / "gain.fmu", flags=VARIES)}))


def test_code_in_a_model_needs_a_worker_that_allows_it(tmp_path):
    scenario, address = through(own(tmp_path, "0")), free_address()
    scenario["units"]["mpc"]["worker"], scenario["run"]["duration"] = "far", "12 h"
    far, options = ("worker", "--connect", address, "--name", "far"), {"listen": address, "remote": ["far"]}
    with started(cosim_command(*far)), pytest.raises(InputError, match="units.mpc: .*--allow-code"):
        run(scenario, report=False, **options)
    with started(cosim_command(*far, "--allow-code")):
        assert run(scenario, report=False, **options).digest == run(scenario, workers=0, report=False).digest


def changed(to, **keys):
    scenario = system()
    link(scenario, to).update(keys)
    return scenario


def added(section, entry):
    scenario = system()
    scenario.setdefault(section, []).append(entry)
    return scenario


def without(to, scenario=None):
    scenario = scenario or system()
    scenario["links"].remove(link(scenario, to))
    return scenario


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (changed("mpc.forecast.rain.out", ahead="6 h"), "forecast.rain.out looks 6 h ahead, less than the horizon"),
        (system(model=["tank", "rule"]), "stands for nothing that enters the model"),
        (changed("mpc.forecast.rain.out", **{"from": "town.out"}), "is not of the kind of rain.out"),
        (added("links", {"from": "rule.out", "to": "tank.limit"}), "tank.limit has a link already"),
        (added("events", {"at": "1 h", "set": {"tank.limit": 900}}), "drives tank.limit, which .* also sets"),
        (system(model=["twon"]), "model: there is no other unit 'twon'. Did you mean 'town'"),
        (system(model=["town", "sewer", "rule"]), "command.limit sets tank, but nothing in the model"),
        (system(period="20 min"), "period: must be a whole number of its steps"),
        (system(hold="9 h"), "hold: must lie between period and horizon"),
        (system(cost={"a": "spill + outflow"}), "cost.a: gives .* not a plain number"),
        (system(cost={"a": "__import__('os')", "b": "spill / outflow"}), "cost.a"),
        (system(cost={"a": "spill / outflow + level"}), "nothing gives level a value"),
        (system(handles={"limit": ["5 m3/d", "5 m"]}), "handles.limit"),
        (system(handles={"limit": []}), "handles.limit: has 0 choices"),
        (system(handles={"limit": ["5000 m3/d"], "air": [{"a": 1}, {"b": 1}]}), "name different commands"),
        (system(handles={"limit": ["5000 m3/d"], "air": [1]}), "the command 'air' sets nothing"),
        (system(handles={"limit": ["5000 m3/d", "release"]}), "may have missing values"),
        (system(differences={"tank.volum": 5}), "differences: .*volum.*Did you mean 'volume'"),
        (system(differences={"rain.interval": "1 h"}), "differences.rain: is no unit of the model"),
        (system(differences={"town.step": "90 min"}), "town has a step of .* cannot stop where a plan does"),
        (without("mpc.measured.rain.out", estimating()), "needs a measurement of rain.out"),
        (estimating(corrections={"level": {"error": "1 m", "shifts": "spill"}}), "corrections.level"),
    ],
)
def test_check_names_what_is_wrong(scenario, message):
    with pytest.raises(InputError, match=message):
        check(scenario)


def test_the_model_keeps_the_systems_ports():
    scenario = through({"type": "formula", "expression": "u", "unit": "m3/d"})
    link(scenario, "mpc.outflow")["from"], scenario["units"]["mpc"]["differences"] = "meter.out", {"meter.unit": "L/s"}
    with pytest.raises(InputError, match="differences: they change the unit or the shape of meter.out"):
        check(scenario)


def test_a_state_that_does_not_fit_fails_the_run():
    with pytest.raises(RunError, match="the state of sewer does not fit its copy"):
        run(system(differences={"sewer.reservoirs": 9}), workers=0, report=False)


def test_an_earlier_run_starts_the_modelled_units_and_their_copies(tmp_path):
    run(estimating(), tmp_path, duration="9 h", workers=0, report=False)
    with pytest.raises(InputError, match="units.mpc.start_from: .* starts afresh"):
        check(estimating(start_from=tmp_path))
    settings = {f"{name}.start_from": tmp_path for name in ("town", "sewer", "tank")}
    scenario = estimating()
    scenario["units"]["mpc"]["step"] = scenario["units"]["rule"]["step"] = "5 min"
    assert run(scenario, set=settings, duration="9 h", workers=0, report=False).criteria["mpc"]["outflow.error"] < 1e-7


@pytest.mark.parametrize(
    ("scenario", "warning"),
    [
        (added("events", {"at": "1 h", "set": {"mpc.rule.limit": 900}}), "its model does not know that"),
        (system(forecast_error={"timing": "1 min"}), "forecast_error.timing"),
        (without("mpc.forecast.rain.out", system(model=["*"], forecast_error={"depth": 1})), "forecast_error"),
        (estimating(), "corrections.level"),
    ],
)
def test_what_the_model_would_ignore_is_said(scenario, warning):
    assert warning in "\n".join(check(scenario))


def test_what_has_no_effect_is_said():
    scenario = without("mpc.rule.limit", system(constants={"k": 1}, measured_factors=[2]))
    said = "\n".join(check(scenario))
    assert "model: rule is left out" in said and "constants.k" in said and "measured_factors" in said
