"""The examples that end in a living river."""

import pytest

from cosim import InputError
from cosim_master import check, run

DAYS = "20 d"
FINE = {"run.step": "30 s", "plant.internal_step": "30 s", "river.internal_step": "150 s"}
FINE |= {f"{name}.step": "150 s" for name in ("inlet", "plant", "effluent", "countryside", "brook", "river")}
FINE |= {f"{name}_outfall.step": "150 s" for name in ("ST1", "ST2", "ST3", "ST4", "ST5", "ST6", "BP")}
FINE["river_quality.step"] = "150 s"


@pytest.fixture(scope="module")
def city():
    return run("city", duration=DAYS, workers=0, report=False)


def test_every_balance_closes_from_the_sources_to_the_rivers_end(city):
    assert city.criteria["overflow"]["V_ovf"] > 1e5
    assert city.warnings == []
    for substance in ("water", "COD", "N", "P"):
        entries = city.summary["accounts"][substance]["entries"]
        assert city.balance[substance] < 1e-9
        assert abs(sum(entries.values())) < 1e-9 * entries["SC6: domestic"]
        assert entries["left at river.out"] < 0
        assert not [name for name in entries if "not accounted for" in name]
    assert "plant: settler's change of make-up" in city.summary["accounts"]["N"]["entries"]


def test_with_asm2d_no_phosphorus_is_dropped_or_assumed():
    results = run("city-phosphorus", duration=DAYS, workers=0, report=False)
    entries = results.summary["accounts"]["P"]["entries"]

    def total(*words):
        return sum(amount for name, amount in entries.items() if any(word in name for word in words))

    sources = total("domestic", "industry", "runoff", "surface", "base flow")
    sinks = total("left at", "exchange with the bed", "taken from")
    assert max(results.balance.values()) < 1e-9
    assert not [
        name for name in entries if name.startswith(("inlet", "effluent", "brook", "plant")) or "outfall" in name
    ]
    assert sources + sinks == pytest.approx(0, abs=1e-9 * sources)
    assert results.criteria["plant"]["TP"] > results.criteria["plant"]["S_PO4"] > 0
    assert -total("sludge") > 0.6 * sources


def test_the_digest_does_not_depend_on_placement_or_blocks(city):
    assert run("city", duration=DAYS, report=False, max_block=97).digest == city.digest


def test_halving_the_steps_changes_little(city):
    fine = run("city", set=FINE, duration=DAYS, workers=0, report=False).criteria
    for unit, name in (("overflow", "V_ovf"), ("overflow", "OQI"), ("plant", "EQI"), ("river_quality", "C_min_DO")):
        assert fine[unit][name] == pytest.approx(city.criteria[unit][name], rel=0.02)


def test_the_river_acts_on_the_sewer_and_the_plant(city):
    controlled = run("city-river-control", duration=DAYS, workers=0, report=False)
    series = controlled.series("alarm.out", "plant.out.flow", "plant.S_O.4").dropna()
    alarmed = series[series["alarm.out"] == 1]
    assert 0 < len(alarmed) < len(series) / 2
    assert (series["alarm.out"].diff() > 0).sum() < 20  # The sensor's noise sets off no alarm.
    assert alarmed["plant.out.flow"].max() > 70_000 > 60_000 > city.series("plant.out.flow").max().item()
    assert alarmed["plant.S_O.4"].median() == pytest.approx(3, abs=0.3)
    assert controlled.criteria["overflow"]["V_ovf"] < city.criteria["overflow"]["V_ovf"]
    assert max(controlled.balance.values()) < 1e-9


def test_a_rule_helps_the_river_and_prediction_helps_more(city):
    rule, planned, blind = (
        run(name, set=settings, duration=DAYS, workers=0, report=False).criteria
        for name, settings in (
            ("city-wet-rule", {}),
            ("city-river-mpc", {}),
            ("city-river-mpc", {"mpc.forecast": False}),
        )
    )
    quality = [criteria["river_quality"] for criteria in (city.criteria, rule, planned)]
    assert quality[0]["T_exc_DO"] > quality[1]["T_exc_DO"] > quality[2]["T_exc_DO"]
    assert quality[0]["C_min_DO"] < quality[1]["C_min_DO"] < quality[2]["C_min_DO"]
    assert planned["plant"]["AE"] < rule["plant"]["AE"]
    assert planned["mpc"]["oxygen.error"] < 1e-9
    assert blind["river_quality"] == rule["river_quality"] and blind["plant"].items() >= rule["plant"].items()


def test_with_sensors_alone_the_model_stays_near_the_system():
    found = run("city-river-mpc-sensors", duration="4 d", workers=0, report=False).criteria["mpc"]
    assert found["overruled"] > 0 == found["fallbacks"]
    assert 0 < found["oxygen.error"] < 0.25  # The noise of its probe.


def test_the_upgrade_removes_the_lambros_ammonium_wave():
    old, new = (run(name, report=False) for name in ("lambro-old", "lambro-upgraded"))
    tanks = ("river.TNH.1", "river.TNH.24", "river.TNH.47")
    before, after = (results.series(*tanks).iloc[3 * 288 :] for results in (old, new))
    assert before.max().is_monotonic_decreasing
    assert before.idxmax().is_monotonic_increasing
    assert (after.max() < before.max() / 4).all()
    assert old.criteria["overflow"]["N_ovf"] > 300
    assert old.warnings == new.warnings == []


def test_an_inlet_beyond_the_last_tank_is_refused():
    with pytest.raises(InputError, match="the river has no tank 16"):
        check("city", set={"river.tanks": 15})
