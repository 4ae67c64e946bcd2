import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

from cosim import FLOW, HEAT, InputError
from cosim.testing import Rig, contract_breaches
from cosim_units.catchment import benchmark_profiles
from cosim_units.catchment.catchment import Catchment
from cosim_units.catchment.profiles import columns_of, profile_table
from cosim_units.water.components import SEWAGE
from support import shared

COD_SOL, COD_PART, NH4, PO4 = map(SEWAGE.column, ("CODsol", "CODpart", "NH4", "PO4"))
FLAT = {"daily": [1], "weekly": [1], "yearly": [1]}


def households(n, step, start=datetime.datetime(2024, 7, 1), seed=0, **domestic):
    """The outflow of 1 m3/d of domestic water."""
    parameters = {"area": 0, "population": 1, "domestic": FLAT | {"flow": 1} | domestic}
    return Rig(Catchment, parameters, step=step, start=start, seed=seed).advance(n)["out"]


def test_a_dry_year_gives_the_benchmarks_means():
    rig = Rig(Catchment, {"area": 540, "population": 80000, "industry": {"flow": 2500}}, step="1 d")
    out = rig.advance(365)["out"]
    flows = {name: criterion.value for name, criterion in rig.unit.criteria().items()}
    expected = {"Q_domestic": 12000, "Q_industry": 2500, "Q_runoff": 0, "Q_infiltration": 0.6 * 7100}
    assert flows == pytest.approx(expected, rel=0.002)
    loads = out.mean(axis=0)[[COD_SOL, COD_PART, NH4, PO4]] / 1000
    assert loads == pytest.approx([1931, 11508, 520.6, 130.1], rel=0.002)
    temperature = out[:, HEAT] / out[:, FLOW]
    season = 2 * np.pi * (np.arange(365) + 0.5) / 365 + 8.5 * np.pi / 24
    np.testing.assert_allclose(temperature, 15 + 5 * np.sin(season), atol=0.1)


@pytest.mark.parametrize("sewer", ["combined", "separate"])
def test_the_solids_of_every_source_bring_their_phosphorus(sewer):
    keys, rain = {"area": 50, "population": 900, "industry": {"flow": 50}, "sewer": sewer}, {"rain": [0, 0, 9, 1] * 6}
    bound = keys | {"solids_phosphorus": 0.011}
    plain, found = (Rig(Catchment, one, step="1 h").advance(24, rain) for one in (keys, bound))
    for name, rows in plain.items():
        rows[:, PO4] += 0.011 * rows[:, COD_PART]
        np.testing.assert_allclose(found[name], rows)
    assert contract_breaches(lambda: Rig(Catchment, bound, step="1 h"), 24, rain) == []


def test_runoff_wash_off_and_infiltration_follow_the_differential_equations():
    parameters = {"area": 100, "population": 0, "sewer": "separate", "soil": {"amplitude": 0, "permeability": 0.1}}
    rig, groundwater = Rig(Catchment, parameters, step="5 s"), 7100 / 5.4

    def rates(t, y, rain):
        solids, volume, mass, level = y[:4]
        washed, pervious = 24 * 0.3 * rain * solids, 0.7 * 25 * 240 * rain
        soaking, leaking = min(pervious, 0.1 * 25e4), 30 * groundwater * max(level - 2, 0) ** 0.5
        surface = [5e5 - 0.2 * solids - washed, 0.7 * 75 * 240 * rain - 240 * volume, washed - 240 * mass]
        soil = (groundwater + soaking - leaking - 0.2 * groundwater * level) / 25e4
        return [*surface, soil, 240 * volume, 240 * mass, leaking + pervious - soaking]

    state = np.array([0, 0, 0, 2.0004, 0, 0, 0])
    for hours, rain in ((48, 0), (0.25, 2), (0.25, 20), (6, 0)):
        out = rig.advance(int(hours * 720), {"rain": rain})
        state[4:] = 0
        state = integrate.solve_ivp(rates, (0, hours / 24), state, "Radau", args=(rain,), rtol=1e-9, atol=1e-9).y[:, -1]
        found = [out["storm"][:, FLOW].sum(), out["storm"][:, COD_PART].sum(), out["out"][:, FLOW].sum()]
        assert np.array(found) / 17280 == pytest.approx(state[4:], rel=2e-3, abs=1e-6)
        np.testing.assert_allclose(out["storm"][:, [COD_SOL, NH4]], out["storm"][:, [FLOW]] * [9, 0.56])
        assert not out["out"][:, 1:HEAT].any()


@pytest.mark.parametrize("start", ["2024-02-27T22:00", "2023-02-26T05:00+02:00", "1900-02-27", "2100-12-29T13:00"])
def test_profiles_follow_the_calendar(start):
    start = datetime.datetime.fromisoformat(start)
    daily, weekly, yearly = np.arange(1, 25), np.arange(1, 8), np.arange(1, 13)
    out = households(200, "1 h", start, daily=daily, weekly=weekly, yearly=yearly)
    moments = [start + datetime.timedelta(hours=hour) for hour in range(200)]
    expected = np.array([daily[t.hour] * weekly[t.weekday()] * yearly[t.month - 1] for t in moments])
    yearly_mean = np.mean([(datetime.date(2023, 1, 1) + datetime.timedelta(day)).month for day in range(365)])
    np.testing.assert_allclose(out[:, FLOW], expected / (12.5 * 4 * yearly_mean))


def test_a_profile_of_365_days_repeats_28_february_in_a_leap_year():
    out = households(4, "1 d", datetime.datetime(2024, 2, 27), yearly=np.arange(1, 366))
    np.testing.assert_allclose(out[:, FLOW] * 183, [58, 59, 59, 60])


def test_loads_without_a_profile_of_their_own():
    flow, ammonium = [1] * 12 + [3] * 12, [3] * 12 + [1] * 12
    out = households(2, "12 h", daily={"flow": flow, "NH4": ammonium})
    np.testing.assert_allclose(out[:, [COD_SOL, PO4]], [[0.5 * 19.31, 1.5 * 1.464], [1.5 * 19.31, 0.5 * 1.464]])


def test_noise_is_hourly_independent_and_seeded():
    out = households(8000, "30 min", noise=0.1)
    assert (out[::2, FLOW] == out[1::2, FLOW]).all()
    assert (out[:, FLOW].mean(), out[:, FLOW].std()) == pytest.approx((1, 0.1), abs=0.005)
    assert abs(np.corrcoef(out[:, FLOW], out[:, NH4])[0, 1]) < 0.05
    assert (households(8000, "30 min", seed=1, noise=0.1)[:, FLOW] != out[:, FLOW]).all()
    assert households(8000, "30 min", noise=1).min() == 0


@pytest.mark.parametrize(
    ("built_in", "period", "file", "error"),
    [
        (benchmark_profiles.DOMESTIC, "daily", "domestic_day.csv", 0.13),
        (benchmark_profiles.INDUSTRY, "weekly", "industrial_week.csv", 0.07),
    ],
)
def test_built_in_profiles_are_close_to_the_originals(built_in, period, file, error):
    original = profile_table(period, columns_of(shared(f"catchment/{file}")))
    assert np.sqrt(((profile_table(period, built_in[period]) - original) ** 2).mean(axis=0)).max() < error


catchments = st.fixed_dictionaries(
    {
        "area": st.sampled_from([0, 0.1, 249]),
        "population": st.sampled_from([0, 40000]),
        "impervious": st.sampled_from([0, 0.75, 1]),
        "sewer": st.sampled_from(["combined", "separate"]),
        "industry": st.sampled_from([{}, {"flow": 2500, "noise": 0.5}]),
        "soil": st.sampled_from([{}, {"groundwater": 0}, {"infiltration": 0}, {"amplitude": 1, "invert": 0}]),
        "surface": st.sampled_from([{}, {"decay": 0}, {"time_constant": "1 s", "wash_off": 0}]),
    }
)


@settings(max_examples=60)
@given(catchments, st.sampled_from(["1 min", "7 min", "1 d"]), st.integers(0, 999))
def test_any_catchment_keeps_the_contract_and_stays_positive(parameters, step, seed):
    rain = {"rain": np.random.default_rng(seed).choice([0, 0, 0.1, 5, 200], 20)}
    assert contract_breaches(lambda: Rig(Catchment, parameters, step=step), 20, rain) == []
    rig = Rig(Catchment, parameters, step=step)
    assert min(rows.min() for rows in rig.advance(20, rain).values()) >= 0
    assert min(rig.unit.ledger().stored.values()) >= 0


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"area": "-1 ha"}, "area: -1 ha is out of range"),
        ({"impervious": 75}, "impervious: 75 is out of range"),
        ({"domestic": {"daily": [1] * 23}}, "domestic.daily: has 23 values. A daily profile has 24, 48 or 96"),
        ({"industry": {"weekly": {"flow": [1] * 7, "NH4": [1] * 5}}}, "industry.weekly: 'NH4' has 5 values"),
        ({"domestic": {"yearly": [0] * 12}}, "domestic.yearly: has a mean of 0"),
        ({"domestic": {"weekly": [1, 1, -1, 1, 1, 1, 1]}}, r"domestic.weekly\[3\]: -1 is out of range"),
        ({"domestic": {"daily": {"flwo": [1]}}}, "domestic.daily.flwo: unknown key. Did you mean 'flow'"),
        ({"domestic": {"loads": {"TSS": 1}}}, "domestic.loads.TSS: is not a component"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(InputError, match=message):
        Rig(Catchment, {"area": 10, "population": 100} | parameters)


def test_negative_rain_is_refused():
    with pytest.raises(InputError, match=r"rain: the rain is negative \(-0.5 mm/h\) at 2 min"):
        Rig(Catchment, {"area": 10, "population": 100}).advance(4, {"rain": [0, 1, -0.5, 0]})
