import numpy as np
import pytest
from scipy import signal

from cosim import InputError, Quantity
from cosim.testing import Rig, contract_breaches
from cosim_units.control.pid import Pid

PI = {"setpoint": "2 m", "gain": 0.5, "integral_time": "10 min"}
UNLIMITED = {"minimum": "-inf", "maximum": "inf"}


def commands(rig, measurements, **inputs):
    return rig.advance(len(measurements), {"measurement": measurements, **inputs})["out"]


def test_it_follows_the_continuous_transfer_function():
    t = np.arange(36000) / 600
    measurement = np.sin(t / 3) * t / 60
    rig = Rig(Pid, PI | UNLIMITED | {"setpoint": 0, "derivative_time": "2 min"}, step="100 ms")
    ti, td, lag = 10, 2, 0.2
    _, expected, _ = signal.lsim(([ti * (lag + td), ti + lag, 1], [ti * lag, ti, 0]), -0.5 * measurement, t)
    np.testing.assert_allclose(commands(rig, measurement), expected, atol=5e-4)


def test_proportional_control_with_units_and_limits():
    parameters = {"setpoint": "2 m", "gain": "-1 (L/s)/cm", "bias": "100 L/s", "maximum": "20000 m3/d"}
    rig = Rig(Pid, parameters)
    assert commands(rig, [2, 2.5, 0, 9, 2]) == pytest.approx([8640, 12960, 0, 20000, 8640])
    assert rig.description.outputs["out"].unit == "m3/d"
    criteria = rig.unit.criteria()
    assert (criteria["error_mean"].value, criteria["saturated"].value) == pytest.approx((1.9, 40))


def test_the_integral_removes_the_offset_in_a_closed_loop():
    rig, level = Rig(Pid, PI | {"gain": -0.5}), 0.0
    for _ in range(600):
        valve = commands(rig, [level])[0]
        level += 0.3 * (0.4 - valve)
    assert (level, valve) == pytest.approx((2, 0.4))


def test_a_long_saturation_does_not_wind_up():
    rig = Rig(Pid, PI)
    assert commands(rig, [0] * 5000)[-1] == 1
    assert commands(rig, [2.2]) == pytest.approx([0.9])


def test_a_step_in_the_set_point_gives_no_derivative_kick():
    rig = Rig(Pid, UNLIMITED | {"setpoint": 0, "gain": 2, "derivative_time": "1 h"})
    assert commands(rig, [1, 1, 1], setpoint=[1, 3, 3]).tolist() == [0, 4, 4]


def test_output_and_integral_are_held_while_the_measurement_is_missing():
    out = commands(Rig(Pid, PI | {"bias": 0.1, "derivative_time": "5 min"}), [np.nan, 1, 1, np.nan, np.nan, 1.5])
    assert out == pytest.approx([0.1, 0.6, 0.65, 0.65, 0.65, 0.45])


def test_a_new_gain_leaves_the_integral_as_it_is():
    rig = Rig(Pid, PI)
    commands(rig, [1] * 4)
    rig.unit.set_parameter("gain", Quantity(5))
    assert commands(rig, [2, 1.9]) == pytest.approx([0.2, 0.7])


def test_contract():
    measurement = np.random.default_rng(0).choice([0, 1.5, 2.5, 4, np.nan], 200)
    assert (
        contract_breaches(lambda: Rig(Pid, PI | {"derivative_time": "2 min"}), 200, {"measurement": measurement}) == []
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"minimum": 2}, "minimum: 2 is above the maximum of 1"),
        ({"gain": "1 kg"}, "gain: 'kg' cannot be converted"),
        ({"gain": "inf"}, "gain: inf is not a finite number"),
        ({"maximum": "5 m3/d", "bias": "1 m"}, "bias: 'm' cannot be converted"),
        ({"integral_time": "-1 h"}, "integral_time"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Rig(Pid, PI | change)
