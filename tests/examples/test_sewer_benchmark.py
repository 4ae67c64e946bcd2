"""The sewer examples against Saagi et al. (2016), and against an independent implementation of the same model."""

import functools

import pytest

from cosim_master import run
from support import shared

RAIN = {
    "synthetic": ("rain_synthetic_1h.csv", "h", "364 d"),
    "stockholm": ("rain_stockholm_2012.csv", "min", "366 d"),
}
either_rain = pytest.mark.parametrize("rain", RAIN)


def assert_balanced(results):
    assert {"water", "CODsol", "CODpart", "NH4", "P"} <= set(results.balance)
    assert max(map(abs, results.balance.values())) < 1e-9


@functools.cache
def year(variant, rain):
    file, time_unit, duration = RAIN[rain]
    settings = {"rain.file": shared(f"catchment/{file}"), "rain.time_unit": time_unit, "rain.unit": "mm/h"}
    settings |= {"rain.stamp": "start", "run.step": "5 min", "record.signals": ["ST6.level"]}
    settings |= {f"SC{i}.domestic.daily": shared("catchment/domestic_day.csv") for i in range(1, 7)}
    settings["SC2.industry.weekly"] = shared("catchment/industrial_week.csv")
    results = run(f"sewer-{variant}", set=settings, duration=duration, workers=0, report=False)
    assert_balanced(results)
    return results.criteria["overflow"]


def change(variant, rain, name="V_ovf"):
    return 100 * (year(variant, rain)[name] / year("nc", rain)[name] - 1)


@pytest.mark.parametrize(
    ("name", "expected", "tolerance"),
    [
        ("V_ovf", 870_188, 0.03),
        ("BP.V_ovf", 578_167, 0.05),
        ("ST5.V_ovf", 275_086, 0.005),
        ("OQI", 3986, 0.05),
        ("BP.OQI", 2782, 0.05),
        ("N_ovf", 147, 0.1),
        ("T_ovf", 61, 0.1),
        ("BP.N_ovf", 107, 0.1),
        ("BP.T_ovf", 20.3, 0.1),
    ],
)
def test_no_control_matches_the_independent_implementation(name, expected, tolerance):
    assert year("nc", "synthetic")[name] == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("variant", "volume", "index"),
    [("c1", -1.1, -0.5), ("c1-hold", -21.0, -25), ("c2", -18.3, -17), ("s1", -10.0, -6), ("s2", -46.0, -55)],
)
def test_changes_match_the_independent_implementation(variant, volume, index):
    assert (change(variant, "synthetic"), change(variant, "synthetic", "OQI")) == pytest.approx((volume, index), abs=3)


def test_rule_c1_throttles_just_when_its_wording_says():
    settings = {"run.step": "5 min", "record.signals": ["ST6_rule.out", "ST6.level"]}
    settings["record.every"] = "5 min"
    series = run("sewer-c1", set=settings, duration="60 d", workers=0, report=False).series().dropna()
    throttled = series[series["ST6_rule.out"] == 0.65]
    assert set(series["ST6_rule.out"]) == {0.65, 1} and throttled["ST6.level"].max() < 4
    assert change("c1", "synthetic") < -0.5


@either_rain
def test_no_control_is_near_the_paper(rain):
    found = year("nc", rain)
    assert found["V_ovf"] == pytest.approx(830_192, rel=0.15)
    assert found["BP.V_ovf"] == pytest.approx(473_341, rel=0.3)
    assert found["ST5.V_ovf"] == pytest.approx(268_821, rel=0.1)
    assert found["OQI"] == pytest.approx(3110, rel=0.35)
    assert found["BP.V_ovf"] > found["ST5.V_ovf"] > max(found[f"ST{i}.V_ovf"] for i in (1, 2, 3, 4, 6))


@either_rain
def test_the_variants_move_as_in_the_paper(rain):
    assert -30 <= change("c1-hold", rain) <= -10
    assert -30 <= change("c2", rain) <= -10
    assert -18 <= change("s1", rain) <= -7
    assert change("s2", rain) <= -15
    assert change("c1-hold", rain, "BP.V_ovf") < 0
    assert change("c1-hold", rain, "BP.T_ovf") > 0
    assert change("c1-hold", rain, "ST6.V_ovf") > 0
    assert change("s1", rain, "ST5.V_ovf") < -95
    assert 15 <= year("s1", rain)["T_ovf"] <= 30


def test_nothing_spills_in_a_dry_year():
    settings = {"rain.dry_to_wet": 0, "run.step": "15 min", "record.signals": ["to_plant.out.flow"]}
    results = run("sewer-nc", set=settings, workers=0, report=False)
    assert_balanced(results)
    assert results.criteria["overflow"]["V_ovf"] == 0
    assert results.series("to_plant.out.flow").to_numpy().mean() == pytest.approx(18_755, rel=0.002)


@pytest.mark.parametrize("variant", ["nc", "c1", "c1-hold", "c2", "s1", "s2"])
def test_a_cloudburst_on_a_shut_valve(variant):
    events = [
        {"at": "6 h", "set": {"SC6.rain": "200 mm/h", "SC5.rain": "200 mm/h", "SC1.rain": "200 mm/h", "ST6.valve": 0}},
        {"at": "7 h", "set": {"SC6.rain": 0, "SC5.rain": 0, "SC1.rain": 0}},
    ]
    scenario = {"extends": f"sewer-{variant}", "events": events, "record": {"signals": ["*"], "every": "5 min"}}
    results = run(scenario, set={"rain.dry_to_wet": 0}, duration="1 d", workers=0, report=False)
    assert_balanced(results)
    assert results.warnings == []
    assert results.series("*").min().min() >= 0
    assert results.criteria["overflow"]["ST6.volume"] > 0.75 * 0.7 * 249e4 * 0.2
