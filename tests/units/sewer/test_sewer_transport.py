import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from cosim import FLOW, HEAT, InputError, Water
from cosim.testing import Rig, contract_breaches
from cosim_units.sewer.sewer import Sewer
from cosim_units.water.components import ASM1, SEWAGE

COD_PART = SEWAGE.column("CODpart")
FLUSH = {"capacity": "2490 kg", "flow": "29820 m3/d"}


@pytest.mark.parametrize(
    ("reservoirs", "step", "time_constant"),
    [(1, 1, 6), (17, 1, 6), (5, 60, 6), (3, 1440, 2), (400, 15, 1), (2, 1, 5000)],
)
def test_step_response_is_the_mean_of_the_gamma_distribution_function(reservoirs, step, time_constant):
    rig = Rig(Sewer, {"reservoirs": reservoirs, "time_constant": f"{time_constant} min"}, step=f"{step} min")
    out = rig.advance(200, {"in": SEWAGE.row(Water(1000.0, {"NH4": 30.0}, 12.0))})["out"]
    t = np.arange(201) * step / time_constant
    volume = t * stats.gamma.cdf(t, reservoirs) - reservoirs * stats.gamma.cdf(t, reservoirs + 1)
    np.testing.assert_allclose(out[:, FLOW], 1000 * np.diff(volume) / np.diff(t), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(out[:, [SEWAGE.column("NH4"), HEAT]], out[:, [FLOW]] * [30, 12], atol=1e-9)


def storm(n):
    flow = 6000 + 60000 * np.exp(-(((np.arange(n) - n / 3) / 40) ** 2))
    return np.array([SEWAGE.row(Water(q, {"CODpart": 4e6 / q, "NH4": 2e5 / q})) for q in flow])


@pytest.mark.parametrize("share", [0.011, 0.001])
def test_phosphorus_settles_and_lifts_with_the_solids(share):
    inflow, phosphorus = storm(900), SEWAGE.column("PO4")
    inflow[:, phosphorus] = share * inflow[:, COD_PART]
    keys = {"first_flush": FLUSH | {"phosphorus": 0.011}}
    out, plain = (Rig(Sewer, one).advance(900, {"in": inflow})["out"] for one in (keys, {"first_flush": FLUSH}))
    assert contract_breaches(lambda: Rig(Sewer, keys), 900, {"in": inflow}) == [] and out.min() >= 0
    if share == 0.011:
        np.testing.assert_allclose(out[:, [COD_PART, phosphorus]], plain[:, [COD_PART]] * [1, share], rtol=1e-9)
    with pytest.raises(InputError, match="first_flush.phosphorus: needs sewage"):
        Rig(Sewer, {"components": "asm1", "first_flush": keys["first_flush"] | {"component": "X_S"}})


def test_first_flush_follows_the_stiff_equations():
    inflow = storm(900)
    rig = Rig(Sewer, {"reservoirs": 2, "first_flush": FLUSH})
    out = rig.advance(900, {"in": inflow})["out"]

    def rates(t, y):
        (v1, v2, m1, m2, deposit, _), row = y, inflow[min(int(t * 1440), 899)]
        ratio, settling = (240 * v2 / 29820) ** 15, 0.25 * 240 * m2
        growth = settling * (1 - deposit / 2.49e6) - ratio / (1 + ratio) * 2500 * deposit
        cascade = [row[FLOW] - 240 * v1, 240 * (v1 - v2), row[COD_PART] - 240 * m1, 240 * (m1 - m2)]
        return [*cascade, growth, 240 * m2 - growth]

    hours = np.arange(16) / 24
    exact = integrate.solve_ivp(
        rates, (0, hours[-1]), [0, 0, 0, 0, 2.49e6, 0], "LSODA", hours, max_step=1e-3, rtol=1e-7
    )
    hourly = out[:, COD_PART].reshape(15, 60).sum(axis=1) / 1440
    np.testing.assert_allclose(hourly, np.diff(exact.y[-1]), rtol=0.01)
    assert hourly.max() > 10 * hourly[1] and hourly[-1] < 0.85 * hourly[1]


def test_a_long_step_takes_five_minute_steps_over_the_deposit():
    inflow = storm(900)[::60]
    long = Rig(Sewer, {"first_flush": FLUSH}, step="1 h").advance(15, {"in": inflow})["out"]
    short = Rig(Sewer, {"first_flush": FLUSH}, step="5 min").advance(180, {"in": inflow.repeat(12, axis=0)})["out"]
    np.testing.assert_allclose(long, short.reshape(15, 12, -1).mean(axis=1), rtol=1e-12)


@settings(max_examples=25)
@given(st.integers(1, 30), st.sampled_from(["1 s", "1 min", "7 min", "1 d"]), st.integers(0, 999))
def test_any_sewer_keeps_the_contract_and_stays_positive(reservoirs, step, seed):
    random = np.random.default_rng(seed)
    inflow = random.gamma(0.3, 1e5, (40, ASM1.width)) * (random.random((40, 1)) < 0.6)
    parameters = {"reservoirs": reservoirs, "components": "asm1", "first_flush": FLUSH | {"component": "X_S"}}
    assert contract_breaches(lambda: Rig(Sewer, parameters, step=step), 40, {"in": inflow}) == []
    rig = Rig(Sewer, parameters, step=step)
    assert rig.advance(40, {"in": inflow})["out"].min() >= 0
    assert min(array.min() for array in rig.unit.get_state().values()) >= 0


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"reservoirs": 0}, "reservoirs: 0 is out of range"),
        ({"reservoirs": 10**9}, "at most 1000"),
        ({"time_constant": "0 min"}, "time_constant"),
        ({"first_flush": FLUSH | {"settleable": 1.2}}, "first_flush.settleable"),
        ({"first_flush": FLUSH, "components": "asm1"}, "first_flush.component: 'CODpart' is not a component of asm1"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(InputError, match=message):
        Rig(Sewer, parameters)
