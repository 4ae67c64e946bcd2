import datetime
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from cosim import DAY, HOUR, MINUTE, SECOND, InputError
from cosim.loading import load_parameters
from cosim.state import decode_state, encode_state
from cosim_units.hydrology import (
    DRY_WEATHER,
    RDII,
    RUNOFF,
    Hydrology,
    HydrologyParameters,
    Inflows,
    gauges_of,
    problems,
)

START = datetime.datetime(2024, 2, 29, 22, 20)
PAVED = {"gauge": "a", "area": 1, "width": 100}
LAWN = PAVED | {"impervious": 0, "pervious_roughness": 0}
SHARED = {
    "patterns": {"p": {"monthly": list(range(1, 13)), "hourly": list(range(24))}},
    "evaporation": {"rate": list(range(12))},
    "unit_hydrographs": {
        "u": {
            "gauge": "b",
            "short": [{"r": 0.1, "t": 0.3, "k": 2, "months": [2]}, {"r": 0.2, "t": 1, "k": 0, "months": [3]}],
            "long": {"r": 0.1, "t": 2, "k": 1, "abstraction": 2, "recovery": 9},
        }
    },
}
MIXED = PAVED | {"impervious": 0.4, "depression": 1, "bare": 0.25, "pervious_depression": 2}
STORES = [
    {
        "surfaces": [
            MIXED | {"horton": {"max_rate": 20, "min_rate": 2, "max_depth": 30}, "route_to": "pervious", "onto": "x"},
            MIXED | {"green_ampt": {"suction": 90, "conductivity": 3, "deficit": 0.2}, "name": "x", "gauge": "b"},
        ],
        "dry_weather": [{"flow": 10, "patterns": ["p"]}],
    },
    {},
    {"surfaces": [MIXED | {"curve_number": {"number": 80}}], "rdii": [{"area": 3, "hydrograph": "u"}]},
]


def model(*stores, shared=None, step=MINUTE):
    inflows = [load_parameters(Inflows, store) for store in stores]
    return Hydrology(load_parameters(HydrologyParameters, shared or {}), inflows, START, step)


def depths(store, rain, kind=RUNOFF, step=MINUTE, shared=None):
    """The mm on 1 ha in each step."""
    return model(store, shared=shared, step=step).advance(0, np.reshape(rain, (-1, 1)))[:, 0, kind] * step / DAY / 10


@pytest.mark.parametrize("step", [10 * SECOND, MINUTE, 150 * SECOND, HOUR])
@pytest.mark.parametrize("width", [5, 100, 3000, 1e6])
def test_the_reservoir_follows_its_equation(step, width):
    hourly, depth, expected, count = [6.0, 40, 0, 2, 0, 0], 0.0, [], HOUR // step
    alpha = width * 0.005**0.5 / (1e4 * 0.01)
    for rate in hourly:  # In metres and seconds.
        times = np.linspace(0, 3600, count + 1)
        slope = lambda _, d, rate=rate: rate / 3.6e6 - alpha * np.maximum(d - 0.0015, 0) ** (5 / 3)  # noqa: E731
        found = solve_ivp(slope, (0, 3600), [depth], "LSODA", times, rtol=1e-9, atol=1e-13).y[0]
        expected, depth = [*expected, *(rate / count - 1000 * np.diff(found))], found[-1]
    ours = depths({"surfaces": [PAVED | {"width": width, "depression": 1.5}]}, np.repeat(hourly, count), step=step)
    assert ours == pytest.approx(expected, abs=0.02 * max(expected))
    assert ours.sum() == pytest.approx(sum(expected), rel=1e-4)


@pytest.mark.parametrize("modified", [False, True])
def test_ponded_soil_takes_what_hortons_curve_gives(modified):
    soil = {"max_rate": 60, "min_rate": 5, "decay": 2, "modified": modified}
    hours = np.arange(1, 181) / 60
    soaked = 100 * hours - depths({"surfaces": [LAWN | {"horton": soil}]}, [100.0] * 180).cumsum()
    assert soaked == pytest.approx(5 * hours + 55 / 2 * (1 - np.exp(-2 * hours)))
    limited = depths({"surfaces": [LAWN | {"horton": soil | {"max_depth": 20}}]}, [100.0] * 180)
    filled_at = -np.log(1 - 20 / 27.5) / 2  # The modified method counts only what exceeds the lowest rate.
    assert 300 - limited.sum() == pytest.approx(20 + 5 * filled_at * modified, abs=20 / 60 * modified + 1e-9)


def test_green_ampt_ponds_and_infiltrates_as_mein_and_larson_found():
    soil, c = {"suction": 167, "conductivity": 6.5, "deficit": 0.34}, 167 * 0.34
    ponding = 6.5 * c / (50 - 6.5)
    total = brentq(lambda f: f - ponding - c * np.log((f + c) / (ponding + c)) - 6.5 * (1 - ponding / 50), ponding, 50)
    runoff = depths({"surfaces": [LAWN | {"green_ampt": soil}]}, [50.0] * 60)
    assert (np.argmax(runoff > 0), 50 - runoff.sum()) == (int(ponding / 50 * 60), pytest.approx(total, rel=1e-5))


def test_the_curve_number_gives_the_scs_runoff():
    retention = 25400 / 75 - 254
    runoff = depths({"surfaces": [LAWN | {"curve_number": {"number": 75}}]}, [30.0] * 120)
    assert runoff.sum() == pytest.approx(60**2 / (60 + retention))


@pytest.mark.parametrize("step", [MINUTE, 7 * MINUTE, 3 * HOUR])
@pytest.mark.parametrize(("t", "k", "delay"), [(1, 2, 0), (0.11, 7.3, 2.5), (0.5, 0, 0)])
def test_rdii_is_the_convolution_with_the_triangle(step, t, k, delay):
    shared = {"unit_hydrographs": {"u": {"gauge": "a", "medium": {"r": 0.2, "t": t, "k": k}, "delay": delay}}}
    hours, fine = step / HOUR, 400
    rain = np.append(np.random.default_rng(1).choice([0, 0, 1, 9.0], 30), np.zeros(int(3.5 / hours) + 3))
    times = np.arange(len(rain) * fine) * hours / fine - delay / 60
    triangle = np.interp(times, [0, t, t * (1 + k) + 1e-9], [0, 1, 0])
    size = 2 * len(times)
    flow = np.fft.irfft(np.fft.rfft(np.repeat(rain, fine), size) * np.fft.rfft(triangle / triangle.sum(), size))
    expected = 0.2 * hours * flow[: len(times)].reshape(-1, fine).mean(axis=1)
    ours = depths({"rdii": [{"area": 1, "hydrograph": "u"}]}, rain, RDII, step, shared)
    assert ours == pytest.approx(expected, abs=0.003 * expected.max())
    assert (ours.sum(), ours[-1]) == (pytest.approx(0.2 * hours * rain.sum(), rel=1e-9), 0)


@pytest.mark.parametrize("minutes", [1, 25, 1500])
def test_dry_weather_flow_is_the_mean_of_the_calendar(minutes):
    week = {"daily": [1, 2, 3, 4, 5, 6, 7], "weekend": [0.5] * 24}
    shared = {"patterns": SHARED["patterns"] | {"week": week}}
    moments = (START + datetime.timedelta(minutes=n) for n in range(7500))
    expected = [10 * m.month * m.isoweekday() * (0.5 if m.isoweekday() > 5 else m.hour) + 3 for m in moments]
    store = {"dry_weather": [{"flow": 10, "patterns": ["week", "p"]}, {"flow": 3}]}
    ours = model(store, shared=shared, step=minutes * MINUTE).advance(0, np.zeros((7500 // minutes, 0)))
    assert ours[:, 0, DRY_WEATHER] == pytest.approx(np.reshape(expected, (-1, minutes)).mean(axis=1))


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([20, 60, 300, 5000]), st.sets(st.integers(1, 1999), max_size=30))
def test_blocks_and_saved_states_change_no_bit(seed, seconds, cuts):
    random, step = np.random.default_rng(seed), seconds * SECOND
    rain = random.exponential(8, (2000, 2)) * np.repeat(random.random((40, 2)) < 0.15, 50, axis=0)
    whole, state = model(*STORES, shared=SHARED, step=step), None
    expected = whole.advance(0, rain)
    other = model(*STORES, shared=SHARED, step=step)
    for first, end in itertools.pairwise([0, *sorted(cuts), 2000]):
        state = encode_state(other.get_state())
        other.advance(first * step, rain[:40] + 5)  # A forecast that is thrown away.
        other.set_state(decode_state(state))
        assert other.advance(first * step, rain[first:end]).tobytes() == expected[first:end].tobytes()
    assert encode_state(other.get_state()) == encode_state(whole.get_state())
    assert (expected >= 0).all()


@given(
    st.fixed_dictionaries(
        dict.fromkeys(["impervious", "bare", "routed"], st.sampled_from([0, 1e-6, 0.3, 1]))
        | dict.fromkeys(["roughness", "pervious_roughness"], st.sampled_from([0, 1e-5, 0.02]))
        | {"route_to": st.sampled_from(["outlet", "pervious", "impervious"]), "width": st.sampled_from([300, 1e5])}
    ),
    st.lists(st.sampled_from([0, 1e-9, 0.1, 20, 900]), min_size=1, max_size=30),
)
def test_without_losses_all_rain_runs_off(keys, rain):
    store = {"surfaces": [PAVED | keys | {"onto": "below"}, PAVED | keys | {"name": "below"}]}
    runoff = depths(store, rain + [0.0] * 10000)
    assert runoff.min() >= 0
    assert runoff.sum() == pytest.approx(2 * sum(rain) / 60, abs=0.0021)  # Each ha keeps a film of 0.001 mm.


def test_problems_are_placed_at_their_store():
    shared = load_parameters(HydrologyParameters, SHARED)
    wrong = {
        "surfaces": [PAVED | {"onto": "y"}, PAVED | {"name": "x", "onto": "x"}],
        "rdii": [{"area": 1, "hydrograph": "U"}],
        "dry_weather": [{"flow": 1, "patterns": ["q"]}, {"flow": 1, "patterns": ["p", "p"]}],
    }
    stores = {name: load_parameters(Inflows, keys) for name, keys in {"good": STORES[2], "T1": wrong}.items()}
    keys = "surfaces[1].onto surfaces[2].onto dry_weather[1].patterns dry_weather[2].patterns rdii[1].hydrograph"
    assert {problem.place for problem in problems(shared, stores)} == {f"stores.T1.{key}" for key in keys.split()}
    assert gauges_of(shared, stores) == ("a", "b")


@pytest.mark.parametrize(
    ("store", "shared", "message"),
    [
        ({"surfaces": [LAWN | {"curve_number": {"number": 70}, "horton": {"max_rate": 2, "min_rate": 1}}]}, {}, "one"),
        ({}, {"patterns": {"p": {"daily": [1, 2]}}}, "patterns.p.daily: has 2 values"),
        ({}, {"evaporation": {"rate": [1, 2]}}, "evaporation.rate: has 2 values"),
        ({}, {"unit_hydrographs": {"u": {"gauge": "a", "long": [{"r": 1, "t": 1, "k": 1}] * 2}}}, "month 1 twice"),
        (STORES[2], {"unit_hydrographs": {"u": {"gauge": "a", "long": {"r": 1, "t": 1e9, "k": 1}}}}, "lasts over"),
    ],
)
def test_bad_parameters_are_refused(store, shared, message):
    with pytest.raises(InputError, match=message):
        model(store, shared=shared)
