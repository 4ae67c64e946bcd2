"""The Paris case. The expected figures are from a separate implementation of it; the paper gives none."""

import functools
import json

import pytest

from cosim_master import run
from support import cosim, need_module, shared

need_module("cvxpy", "optimizer")

PLANTS, SPECIES = ("SEC", "SAV", "SEG"), ("BOD5", "NH4", "NO2", "NO3")


@functools.cache
def paris(example, weather, **optimizer):
    """`weather` is generated, or with a star the file of BSM1."""
    settings = {f"optimizer.{key.replace('__', '.')}": value for key, value in optimizer.items()}
    if weather.endswith("*"):
        settings["influent.file"] = str(shared(f"bsm1/{weather[:-1]}influent.ascii"))
    else:
        settings["influent.weather"] = weather
    return run(example, set=settings, workers=0, report=False)


def discharge(*case, **optimizer):
    return paris(*case, **optimizer).criteria["discharge"]


def last_concentrations(settings):
    scenario = {"extends": "paris-fixed", "run": {"warmup": "0 s"}, "record": {"signals": ["*.concentrations"]}}
    last = run(scenario, set=settings, duration="7 d", workers=0, report=False).series().iloc[-1]
    return [last[f"{plant}.concentrations.{name}"] for plant in PLANTS for name in SPECIES]


def test_the_state_after_the_warm_up():
    found = last_concentrations({"influent.file": str(shared("bsm1/raininfluent.ascii"))})
    expected = [8.331, 2.966, 2.785, 10.479, 13.334, 5.395, 2.274, 11.441, 2.659, 0.564, 0.767, 5.067]
    assert found == pytest.approx(expected, rel=0.005)


def test_the_steady_state():
    found = last_concentrations({"influent.weather": "constant", "influent.rehearsal": "0 s"})
    expected = [8.089, 2.518, 2.296, 12.781, 13.159, 4.800, 1.901, 12.789, 9.755, 1.439, 2.603, 11.093]
    assert found == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("example", "weather", "load", "bypass"),
    [
        ("paris-fixed", "dry*", 1212.1, 0),
        ("paris-fixed", "rain*", 1307.5, 758e3),
        ("paris-fixed", "storm*", 1309.1, 622e3),
        ("paris-rule", "storm*", 1311.9, 620e3),
    ],
)
def test_without_the_optimizer(example, weather, load, bypass):
    found = discharge(example, weather)
    assert found["J"] == pytest.approx(load, abs=0.1)
    assert found["bypass"] == pytest.approx(bypass, abs=1000)


def test_the_command_in_rain(tmp_path):
    done = cosim("run", "paris", "--set", f"influent.file={shared('bsm1/raininfluent.ascii')}", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    criteria = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))["criteria"]
    found, fixed = criteria["discharge"], discharge("paris-fixed", "rain*")
    assert found["J"] < 0.93 * fixed["J"] and found["bypass"] < 0.85 * fixed["bypass"]
    assert found["J"] == pytest.approx(1196.0, rel=0.001)  # A local optimum of the nonlinear problem, by IPOPT.
    assert (criteria["optimizer"]["plans"], criteria["optimizer"]["fallbacks"]) == (14 * 24, 0)
    assert criteria["optimizer"]["gap_max"] < 1e-3
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for signal in ("optimizer.command.y1", "transfer.P4.flow", "SAV_inlet.overflow.flow", "discharge.TN.SAV"):
        assert signal in page


def test_a_one_shot_plan_in_generated_weather():
    results, fixed = paris("paris-plan", "storm"), discharge("paris-fixed", "storm")
    assert results.criteria["discharge"]["J"] < 0.93 * fixed["J"]
    status = results.series("optimizer.status").to_numpy().ravel().tolist()
    assert status == [0] * 168 + [2] + [1] * 335 + [0] * 48


def test_nitrite_weights_cut_nitrite_and_much_more_if_bypass_is_free():
    daily = {"every": "12 h", "passes": 2}
    equal = discharge("paris", "rain", **daily)
    assert discharge("paris-nitrite", "rain", **daily)["NO2"] < 0.99 * equal["NO2"]
    free = discharge("paris-nitrite", "rain", **daily, prices__overflow=0)
    assert free["NO2"] < 0.9 * equal["NO2"] and free["bypass"] > 1.5 * equal["bypass"]


def test_noisy_sensors_and_no_forecast():
    assert discharge("paris-sensors", "rain", every="4 h")["J"] < 0.95 * discharge("paris-fixed", "rain")["J"]


def test_the_papers_relaxation_is_slack_and_promises_too_much():
    tangent, secant = (paris("paris", "dry", stop="170 h", relaxation=kind) for kind in ("tangent", "secant"))
    assert tangent.criteria["optimizer"]["gap_max"] < 1e-3 < 0.1 < secant.criteria["optimizer"]["gap_max"]
    promised = [results.series("optimizer.predicted_cost").to_numpy().max() for results in (secant, tangent)]
    assert promised[0] < 0.95 * promised[1]


@pytest.mark.parametrize(("example", "score"), [("full-pipes", "J"), ("free-surface", "J"), ("asm1", "quality_index")])
def test_two_days_with_real_pipes_or_plants_beat_fixed_splits(example, score):
    """The whole runs, beside the schedules, are the benchmark `paris`."""
    days = {"run.warmup": "2 d", "run.duration": "6 d"}
    active = {"optimizer.start": "2 d", "optimizer.stop": "4 d", "optimizer.every": "8 h"}
    fixed = run(f"paris-{example}-fixed", set=days, workers=0, report=False)
    optimized = run(f"paris-{example}", set=days | active, workers=0, report=False)
    assert optimized.criteria["discharge"][score] < 0.995 * fixed.criteria["discharge"][score]
    assert not optimized.warnings and max(optimized.balance.values()) < 1e-9


@pytest.mark.parametrize(
    ("example", "score", "gain"),
    [
        ("paris", "J", 6),
        ("paris-free-surface", "J", 4),
        ("paris-full-pipes", "J", 1),
        ("paris-asm1", "quality_index", 2),
    ],
)
def test_the_schedules_are_tuned(example, score, gain):
    schedule, fixed = (paris(f"{example}-{twin}", "rain") for twin in ("schedule", "fixed"))
    assert schedule.criteria["discharge"][score] < (1 - gain / 100) * fixed.criteria["discharge"][score]
    assert not schedule.warnings and not fixed.warnings
