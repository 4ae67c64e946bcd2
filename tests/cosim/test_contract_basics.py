import math
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import signal, stats

from cosim import (
    DAY,
    MINUTE,
    SECOND,
    Duration,
    InputError,
    Output,
    Param,
    Parameters,
    Quantity,
    StepUnit,
    Water,
    random,
)
from cosim.clock import LONGEST, format_duration, parse_duration
from cosim.loading import dump_value, load_parameters
from cosim.quantities import conversion, parse_quantity
from cosim.sensors import Sensor, sense, sensor_array
from cosim.state import decode_state, encode_state
from cosim.testing import Rig, contract_breaches
from toy_units import SEWAGE, Mixer, Unsaveable


@given(st.integers(0, LONGEST))
def test_a_duration_reads_back_exactly(nanoseconds):
    assert parse_duration(format_duration(nanoseconds)) == nanoseconds


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("86.4 m³/d", "L/s", 1),
        ("1 L/s", "m3/d", 86.4),
        ("2 mg/l", "g/m3", 2),
        ("3 g COD/m3", "mg/L", 3),
        ("68 °F", "degC", 20),
        ("1 in/h", "mm/h", 25.4),
        ("1 MGD", "m3/d", 3785.411784),
        ("50 %", "1", 0.5),
        ("1 mg/(l h)", "g/m3/d", 24),
        ("2.4 1/d", "1/h", 0.1),
        ("1\xa0ha", "m2", 1e4),
    ],
)
def test_quantities_convert(text, unit, value):
    assert parse_quantity(text).to(unit) == pytest.approx(value, rel=1e-11)


@pytest.mark.parametrize("text", ["1,5 m3", "15 000 m3", "1.000.000 m3", "m3", "5 m", "5 zork", "1 m**9**9**9", True])
def test_a_doubtful_quantity_is_refused(text):
    with pytest.raises(InputError):
        parse_quantity(text).to("m3")


@given(st.text(max_size=20))
def test_any_text_is_a_unit_or_a_clear_error(text):
    try:
        scale, _ = conversion(text, "m3/d")
    except InputError as error:
        assert error.problems[0].mend
    else:
        assert scale > 0


class Inner(Parameters, frozen=True, kw_only=True):
    size: Annotated[float, Param("", "m", above=0)]


class Outer(Parameters, frozen=True, kw_only=True):
    lag: Annotated[Duration | None, Param(key="class")] = None
    flows: Annotated[float | list[float], Param("", "m3/d")] = 0.0
    parts: dict[str, Inner] = {}
    kind: Literal["one", "two"] = "one"
    level: Quantity = Quantity(0.0)
    file: Path | None = None


def test_parameters_load_and_survive_the_wire():
    written = {
        "class": "90 s",
        "flows": ["1 L/s", 2],
        "parts": {"a": {"size": "5 cm"}},
        "level": "2 ft",
        "file": __file__,
    }
    loaded = load_parameters(Outer, written)
    assert (loaded.lag, loaded.flows, loaded.parts["a"].size) == (90 * SECOND, [86.4, 2.0], 0.05)
    assert load_parameters(Outer, dump_value(Outer, loaded)) == loaded


def test_every_bad_parameter_is_reported_at_its_place():
    with pytest.raises(InputError) as caught:
        load_parameters(
            Outer, {"class": 5, "flows": [1, "2 kg"], "parts": {"a": {"size": -1}}, "kind": "tow", "levl": 1}
        )
    found = {problem.place: problem.mend for problem in caught.value.problems}
    assert found.keys() == {"class", "flows[2]", "parts.a.size", "kind", "levl"}
    assert (found["kind"], found["levl"]) == ("Did you mean 'two'?", "Did you mean 'level'?")


@given(arrays.arrays(st.sampled_from(["<f8", ">f8", "i4", "u8", "?"]), arrays.array_shapes(min_dims=0, min_side=0)))
def test_a_state_reads_back(array):
    back = decode_state(encode_state({"deep": [{"array": array, "scalar": np.float64(0.1)}]}))["deep"][0]
    np.testing.assert_array_equal(back["array"], array)
    assert back["array"].shape == array.shape and back["array"].flags.writeable and back["scalar"] == 0.1


def test_random_streams_have_their_distributions_and_are_independent():
    def draws(function, key, *more):
        return np.array([function(key, index, *more) for index in range(8000)])

    def fits(function, name, *shape):
        """One stream's p-value may be small by chance; those of many streams must be uniform."""
        chances = [stats.kstest(draws(function, key, *shape), name, shape).pvalue for key in range(20)]
        return stats.kstest(chances, "uniform").pvalue > 0.01

    # The first outputs of Vigna's splitmix64.c for the seed 1234567, less their lowest bit.
    assert [random.substream(1234567, n) for n in (1, 2)] == [6457827717110365317 >> 1, 3203168211198807973 >> 1]
    assert fits(random.uniform, "uniform") and fits(random.normal, "norm")
    assert fits(random.gamma, "gamma", 0.455) and fits(random.gamma, "gamma", 3.0)
    one, other = draws(random.normal, 4), draws(random.normal, 5)
    assert abs(np.corrcoef(one, other)[0, 1]) < 0.04 and abs(np.corrcoef(one[1:], one[:-1])[0, 1]) < 0.04


def readings(written, values, step=MINUTE, ramp=False):
    sensor = sensor_array(load_parameters(Sensor, written), "m", step, 0.0)
    firsts = [0.0, *values[:-1]] if ramp else values
    return np.array(
        [sense(sensor, 7, k * step, step, a, b) for k, (a, b) in enumerate(zip(firsts, values, strict=True))]
    )


def test_held_noise_keeps_each_value_for_its_minute():
    joined = readings({"noise": 1}, [0.0] * 40, MINUTE // 4)
    held = readings({"noise": 1, "noise_held": True}, [0.0] * 40, MINUTE // 4)
    assert held[3:39].tolist() == np.repeat(joined[3:39:4], 4).tolist()


@pytest.mark.parametrize(("kind", "minutes"), [("A", 1), ("B0", 10), ("B1", 10), ("C0", 20), ("C1", 20)])
def test_a_sensor_class_reaches_90_per_cent_in_its_response_time(kind, minutes):
    assert readings({"class": kind, "noise": 0}, [1.0] * 4 * minutes, 15 * SECOND)[-1] == pytest.approx(0.9, abs=2e-4)


@pytest.mark.parametrize("lags", range(1, 13))
def test_sensor_lags_match_scipy_for_any_input(lags):
    values = np.random.default_rng(lags).normal(size=40)
    system = signal.ZerosPolesGain(
        [], [-(rate := {2: 3.89, 8: 11.7724}.get(lags, stats.gamma.ppf(0.9, lags)) / 6)] * lags, rate**lags
    )
    _, expected, _ = signal.lsim(system, [0, *values], np.arange(41.0))
    np.testing.assert_allclose(
        readings({"response": "6 min", "lags": lags}, values.tolist(), ramp=True), expected[1:], atol=1e-6
    )


def test_class_d_shows_each_sample_half_an_hour_late():
    shown = readings({"class": "D", "noise": 0}, [float(minute) for minute in range(1, 121)], ramp=True)
    assert [shown[minute - 1] for minute in (29, 30, 59, 60, 89, 90, 120)] == [0, 0, 0, 30, 30, 60, 90]


def test_noise_follows_the_range_and_the_clock():
    written = {"class": "A", "response": 0, "range": ["0 m", "1000 cm"]}
    coarse, fine = readings(written, [5.0] * 4000), readings(written, [5.0] * 400, 15 * SECOND)
    assert np.std(coarse) == pytest.approx(0.25, rel=0.04)
    np.testing.assert_array_equal(fine[3::4], coarse[:100])
    assert readings(written, [0.0] * 100).min() == 0


def test_bias_and_drift():
    assert readings({"bias": "10 cm", "drift": "1 m"}, [1.0, 1.0], DAY // 2).tolist() == pytest.approx([1.6, 2.1])


def test_the_contract_test_passes_a_good_unit_and_catches_bad_ones():
    class CountsCalls(StepUnit):
        outputs = {"y": Output()}
        calls = 0

        def do_step(self, time, n, inputs, outputs):
            self.calls += 1
            outputs["y"][:] = self.calls

        def step(self, time):
            raise NotImplementedError

    class Forgets(Mixer):
        saved = ("held", "made", "total")

    inflow = {"in": SEWAGE.row(Water(100.0, {"NH4": 20.0}))}
    assert contract_breaches(lambda: Rig(Mixer), 50, inflow) == []
    assert "the block length changes 'y'" in contract_breaches(lambda: Rig(CountsCalls), 50)
    assert "saving and restoring the state changes 'state'" in contract_breaches(lambda: Rig(Forgets), 50)
    assert any(
        "water balance" in breach for breach in contract_breaches(lambda: Rig(Mixer, {"leak": 1e-6}), 50, inflow)
    )
    assert any("cannot be saved" in breach for breach in contract_breaches(lambda: Rig(Unsaveable), 5))
    assert math.isclose(SEWAGE.water(inflow["in"]).concentrations["NH4"], 20)
