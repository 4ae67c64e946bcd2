import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import InputError, Water
from cosim.testing import Rig, contract_breaches
from cosim_master import run
from cosim_studies.calibration import dream
from cosim_studies.calibration.influent.repair import LINE, MEASURED, MODEL, fill_gaps
from cosim_units.influent.empirical import EmpiricalInfluent
from cosim_units.influent.presets import published
from cosim_units.influent.processes import concentrations
from cosim_units.influent.storms import LARGE, MEDIUM, SMALL, Storms
from cosim_units.influent.watch import InfluentWatch
from cosim_units.water.components import SEWAGE

MINUTES = np.arange(0, 5000, 5)
NH4, COD = published("eindhoven-stad", "NH4", 40), published("eindhoven-stad", "COD", 560)
UNIT = {
    "dry_flow": "2800 m3/h",
    "margin": 1,
    "event_volume": 5000,
    "medium_excess": "4000 m3/h",
    "large_flow": "10000 m3/h",
}
UNIT |= {"smoothing": 0, "substances": {"NH4": {"dry": 40}, "COD": {"dry": 560}, "CODsol": {"dry": 500}}}


def block(height, end):
    return np.where((MINUTES >= 600) & (end > MINUTES), height, 2000.0)


def storms_of(flow, level=0.0):
    thresholds = np.array([5000, 4000, 11.3, 10_000])
    return Storms.of(flow, np.full(len(flow), 2800.0), np.full(len(flow), level), thresholds, 5.0)


def rig(step="5 min", **changes):
    return Rig(EmpiricalInfluent, UNIT | changes, step=step, linked=frozenset({"in", "flow"}))


@pytest.mark.parametrize(
    ("form", "expected", "lowest_at"),
    [
        ("offline", [40.00, 30.92, 28.90, 17.58, 9.60, 9.60, 9.65, 24.05, 40.00], 1375),
        ("causal", [40.00, 40.00, 36.51, 21.06, 11.95, 9.60, 9.65, 24.05, 40.00], 1525),
    ],
)
def test_worked_example(form, expected, lowest_at):
    storms, dry = storms_of(block(14_000, 1200)), np.full(len(MINUTES), 40.0)
    assert [(event.size, round(event.volume)) for event in storms.events] == [(LARGE, 112_000)]
    steps = np.array([600, 620, 625, 660, 725, 1195, 1200, 2640, 4240]) // 5
    assert concentrations(NH4, storms, dry, form)[steps] == pytest.approx(expected, abs=0.005)
    dipped = concentrations(NH4, storms_of(block(4800, 900)), dry, form)
    assert (round(dipped.min(), 2), MINUTES[dipped.argmin()]) == (21.59, lowest_at)


def test_classes():
    cases = [(block(4800, 700), 0), (block(4800, 900), 0), (block(8000, 900), 0), (block(4800, 900), 11.4)]
    assert [[event.size for event in storms_of(*case).events] for case in cases] == [[], [SMALL], [MEDIUM], [LARGE]]
    for dip, count in ((55, 1), (60, 2)):
        assert len(storms_of(np.where((MINUTES >= 900) & (900 + dip > MINUTES), 0, block(8000, 1400))).events) == count


@pytest.mark.parametrize(("form", "first"), [("offline", 120), ("causal", 125)])
def test_first_flush(form, first):
    flush = concentrations(COD, storms_of(block(14_000, 1200)), np.zeros(len(MINUTES)), form)
    assert flush == pytest.approx(np.where(5 * first <= MINUTES, np.maximum(48 - 0.19 * (MINUTES - 5 * first), 0), 0))


@settings(max_examples=25)
@given(st.lists(st.floats(0, 20_000), min_size=2, max_size=20))
def test_the_unit_is_the_causal_form(levels):
    flow = np.repeat(levels, 15)
    out = rig().advance(len(flow), {"flow": 24 * flow})
    ammonium, total, soluble = out["concentration"].T
    assert ammonium == pytest.approx(concentrations(NH4, storms_of(24 * flow / 24), np.full(len(flow), 40.0)))
    assert (soluble <= total).all()
    assert out["out"].min() >= 0
    assert out["out"][:, 1:3].sum(axis=1) == pytest.approx(24 * flow * total)


def test_unit_keeps_the_contract():
    inflow = np.array([SEWAGE.row(Water(24 * q, {"NH4": 1, "NO3": 2}, 11)) for q in block(14_000, 1200)])
    assert contract_breaches(lambda: rig(smoothing="1 h"), len(inflow), {"in": inflow}) == []
    unit = rig()
    water = SEWAGE.water(unit.advance(len(inflow), {"in": inflow})["out"][0])
    assert (water.temperature, water.concentrations["NO3"], water.concentrations["CODpart"]) == (11, 2, 60)
    assert [unit.unit.criteria()[f"{size}_events"].value for size in ("small", "medium", "large")] == [0, 0, 1]


def test_long_steps_are_split_and_gaps_are_held():
    flow = 24 * block(14_000, 1200)[:996]
    fine = rig().advance(996, {"flow": flow})["concentration"]
    gappy = flow[::6].copy()
    gappy[25:30] = np.nan
    coarse = rig("30 min").advance(166, {"flow": gappy})
    assert coarse["concentration"][:, 0] == pytest.approx(fine[:, 0].reshape(-1, 6).mean(axis=1))
    assert np.flatnonzero(coarse["held"]).tolist() == list(range(25, 30))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dry_flow": [1] * 7}, "has 7 values"),
        ({"large_level": 2}, "only together"),
        ({"substances": {"NH4-N": {"dry": 1}}}, "'NH4'"),
    ],
)
def test_bad_parameters(changes, words):
    with pytest.raises(InputError, match=words):
        rig(**changes)


@pytest.mark.parametrize(("reading", "code", "delay"), [(np.nan, 1, 8), (0.0, 2, 8), (40.0, 3, 35), (70.0, 4, 8)])
def test_watch_unit(reading, code, delay):
    expected = 40 + 5 * np.sin(np.arange(200) / 10)
    inputs = {"expected": expected, "measured": np.where(np.arange(200) < 100, expected + 1, reading)}
    watch = Rig(InfluentWatch, {"deviation": 3}, step="5 min")
    faults = watch.advance(200, inputs)["fault"]
    assert (np.argmax(faults > 0), faults[100 + delay], watch.unit.criteria()["alarms"].value) == (100 + delay, code, 1)
    assert contract_breaches(lambda: Rig(InfluentWatch, {"deviation": 3}, step="5 min"), 200, inputs) == []


def test_filling():
    measured = np.full(3000, 12.0)
    measured[10:13], measured[13], measured[100:171], measured[500:] = np.nan, 16, np.nan, np.nan
    filled, flags = fill_gaps(measured, np.full(3000, 10.0), 5)
    assert filled[9:14].tolist() == [12, 13, 14, 15, 16]
    assert filled[135] == pytest.approx(10 + 4 * np.sinh(0.5) / np.sinh(1))
    assert filled[571] == pytest.approx(10 + 2 / np.e)
    assert flags[[9, 10, 135, 2999]].tolist() == [MEASURED, LINE, MODEL, MODEL]


def test_dream_recovers_a_normal():
    def log_likelihood(x):
        return -0.5 * ((x[0] - 1) ** 2 + ((x[1] + 2) / 0.5) ** 2)

    chains = dream.sample(log_likelihood, np.array([[-10.0, 10], [-10, 10]]), 12_000, 1, chains=8)
    assert chains.posterior.mean(axis=0) == pytest.approx([1, -2], abs=0.1)
    assert chains.posterior.std(axis=0) == pytest.approx([1, 0.5], rel=0.07)
    assert chains.convergence().max() < 1.05 < chains.convergence(10).max()


def test_dream_weighs_two_modes_and_avoids_failed_runs():
    def log_likelihood(x):
        return np.nan if x[0] > 8 else np.logaddexp(-2 * (x[0] + 4) ** 2, np.log(2) - 2 * (x[0] - 4) ** 2)

    posterior = dream.sample(log_likelihood, np.array([[-10.0, 10]]), 12_000, 2, chains=12).posterior
    assert (posterior > 0).mean() == pytest.approx(2 / 3, abs=0.08)
    assert posterior.max() <= 8


def test_example():
    results = run("empirical-influent", workers=0, report=False)
    assert max(map(abs, results.balance.values())) < 1e-6
    assert results.criteria["influent"]["large_events"] > 0
    alarms = results.series("watch.fault")["watch.fault"]
    assert "2024-10-27 00:00" < str(alarms.idxmax()) < "2024-10-27 01:01"
    assert results.criteria["watch"]["alarms"] == 1
