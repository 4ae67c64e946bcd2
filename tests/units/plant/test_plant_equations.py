"""The kernels against the papers' equations, written out afresh and solved by SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cosim import Water
from cosim.testing import Rig
from cosim_units.plant.clarifiers import exp_of_minus
from cosim_units.plant.plant import Plant
from cosim_units.plant.presets import BSM1_INFLUENT, BSM2
from cosim_units.water.components import ASM1

SOLUBLE, PARTICULATE = [0, 1, 7, 8, 9, 10, 12], [2, 3, 4, 5, 6, 11]
LAYERED = [f"settler_{ASM1.names[i]}" for i in SOLUBLE] + ["settler_TSS"]
YH, YA, FP, IXB, IXP = 0.67, 0.24, 0.08, 0.08, 0.06
PETERSEN = np.zeros((8, 13))
PETERSEN[0, [1, 4, 7, 9, 12]] = -1 / YH, 1, -(1 - YH) / YH, -IXB, -IXB / 14
PETERSEN[1, [1, 4, 8, 9, 12]] = -1 / YH, 1, -(1 - YH) / (2.86 * YH), -IXB, (1 - YH) / (14 * 2.86 * YH) - IXB / 14
PETERSEN[2, [5, 7, 8, 9, 12]] = 1, -(4.57 - YA) / YA, 1 / YA, -IXB - 1 / YA, -IXB / 14 - 1 / (7 * YA)
PETERSEN[3, [3, 4, 6, 11]] = PETERSEN[4, [3, 5, 6, 11]] = 1 - FP, -1, FP, IXB - FP * IXP
PETERSEN[5, [9, 10, 12]] = 1, -1, 1 / 14
PETERSEN[6, [1, 3]] = PETERSEN[7, [10, 11]] = 1, -1


def reactions(c, kla, celsius):
    pairs = ((4, 3), (0.3, 0.2), (0.5, 0.3), (0.05, 0.03), (3, 2.5), (0.05, 0.04))
    mu_h, b_h, mu_a, b_a, k_h, k_a = (warm * (warm / cold) ** ((celsius - 15) / 5) for warm, cold in pairs)
    _, ss, _, xs, xbh, xba, _, so, sno, snh, snd, xnd, _ = np.maximum(c, 0)
    aerobic, anoxic = so / (0.2 + so), 0.8 * 0.2 / (0.2 + so) * sno / (0.5 + sno)
    growth, hydrolysis = mu_h * ss / (10 + ss) * xbh, k_h * (xs / xbh) / (0.1 + xs / xbh) * (aerobic + anoxic) * xbh
    nitrification = mu_a * snh / (1 + snh) * so / (0.4 + so) * xba
    rates = [growth * aerobic, growth * anoxic, nitrification, b_h * xbh, b_a * xba, k_a * snd * xbh]
    change = np.array([*rates, hydrolysis, hydrolysis * xnd / xs]) @ PETERSEN
    theta = (celsius + 273.15) / 100
    saturation = 0.9997743214 * 8 / 10.5 * 6791.5 * 56.12 * np.exp(-66.7354 + 87.4755 / theta + 24.4526 * np.log(theta))
    change[7] += kla * 1.024 ** (celsius - 15) * (saturation - c[7])
    return change


def settler(layers, feed, q_feed, q_under):
    x, x_feed = layers[:, -1], 0.75 * feed[2:7].sum()
    excess = x - 0.00228 * x_feed
    flux = x * np.clip(474 * (np.exp(-0.000576 * excess) - np.exp(-0.00286 * excess)), 0, 250)
    down = [flux[i] if i < 4 and x[i + 1] <= 3000 else min(flux[i], flux[i + 1]) for i in range(9)]
    rising = (q_feed - q_under) * (layers[1:5] - layers[:4])
    entering = q_feed * (np.r_[feed[SOLUBLE], x_feed] - layers[4])
    change = np.vstack([rising, entering, q_under * (layers[4:9] - layers[5:])]) / 1500
    change[:, -1] -= np.diff([0, *down, 0])
    underflow = feed * x[-1] / x_feed
    underflow[SOLUBLE] = layers[-1, :-1]
    return change / 0.4, underflow


@pytest.mark.parametrize("celsius", [15, 9.5])
def test_an_unusual_layout_under_a_shock_load_agrees_with_scipy(celsius):
    volumes, kla, shares, carbon = [800, 1200, 1500, 2000], [30, 0, 200, 150], [0.5, 0.3, 0, 0.2], [0, 1.5, 0, 0]
    layout = {"volumes": volumes, "kla": kla, "feed": shares, "carbon": carbon, "recycle_from": 3, "recycle_to": 2}
    options = {"control": "open", "steady_start": False, "temperature": celsius, "measure": [*ASM1.names, *LAYERED]}
    rig, raw = Rig(Plant, layout | options, step="1 h"), Water(40_000.0, BSM1_INFLUENT.concentrations)
    c_in = ASM1.row(raw)[1:-1] / raw.flow

    def state(values):
        return np.r_[
            np.array([values[n] for n in ASM1.names]).T.ravel(), np.array([values[n] for n in LAYERED]).T.ravel()
        ]

    def slopes(_, y):
        tanks, layers = y[:52].reshape(4, 13), y[52:].reshape(10, 8)
        settling, upstream = settler(layers, tanks[3], raw.flow + 1.5 + 18_446, 18_446 + 385)
        changes, flow = [], 18_446
        for k in range(4):
            recycled = 55_338 * (k == 1)
            load = flow * upstream + shares[k] * raw.flow * c_in + recycled * tanks[2] + 4e5 * carbon[k] * np.eye(13)[1]
            flow += shares[k] * raw.flow + recycled + carbon[k]
            changes.append((load - flow * tanks[k]) / volumes[k] + reactions(tanks[k], kla[k], celsius))
            flow, upstream = flow - 55_338 * (k == 2), tanks[k]
        return np.r_[np.ravel(changes), settling.ravel()]

    exact = solve_ivp(slopes, (0, 0.125), state(rig.unit.start_values()), "RK45", rtol=1e-8, atol=1e-10).y[:, -1]
    checked = np.r_[:60, -8:0]  # The tanks, the effluent and the underflow.
    for step, within in (("30 s", 1e-3), ("1 s", 1e-5)):
        rig = Rig(Plant, layout | options | {"internal_step": step}, step="1 h")
        ours = state({name: rows[-1] for name, rows in rig.advance(3, {"in": ASM1.row(raw)}).items()})
        assert ours[checked] == pytest.approx(exact[checked], rel=within)


def test_the_settlers_exponential():
    x = np.linspace(0, 100, 2001)
    assert [exp_of_minus(value) for value in x] == pytest.approx(np.exp(-x), abs=2e-13, rel=0)


def test_primary_clarifier_removes_the_share_worked_out_for_bsm2():
    raw = Water(21_086.0, BSM2.steady_influent.concentrations)
    out = Rig(Plant, {"preset": "bsm2"}, step="1 d").advance(3, {"in": ASM1.row(raw)})
    sludge = ASM1.water(out["primary_sludge"][-1])
    assert sludge.flow == pytest.approx(0.007 * raw.flow)
    thickening = sludge.concentrations["X_S"] / raw.concentrations["X_S"]
    assert (thickening - 1) / (1 / 0.007 - 1) == pytest.approx(0.477, abs=5e-4)
    assert sludge.concentrations["S_NH"] == pytest.approx(raw.concentrations["S_NH"])


def test_bypassed_water_joins_the_effluent_and_counts_as_raw():
    def one_day(flow):
        rig = Rig(Plant, {"preset": "bsm2"}, step="1 h")
        out = rig.advance(24, {"in": ASM1.row(Water(flow, BSM2.steady_influent.concentrations))})
        return out, {name: item.value for name, item in rig.unit.criteria().items()}

    (full, at_limit), (over, beyond) = one_day(60_000.0), one_day(90_000.0)
    assert (at_limit["V_bypass"], beyond["V_bypass"]) == (0, pytest.approx(30_000))
    assert beyond["EQI"] - at_limit["EQI"] == pytest.approx(beyond["IQI"] / 3)
    assert over["S_NH"] == pytest.approx(full["S_NH"])
    assert over["effluent"][-1, 0] == pytest.approx(ASM1.water(over["out"][-1]).concentrations["S_NH"], rel=0.01)


def test_rates_follow_the_tanks_or_the_inflow():
    def rate(temperature, hours):
        rig = Rig(Plant, {"temperature": temperature, "steady_start": False, "measure": ["respiration"]}, step="1 h")
        cold = ASM1.row(Water(18_446.0, BSM1_INFLUENT.concentrations, 10.0))
        return rig.advance(hours, {"in": cold})["respiration"][-1, 0]

    assert rate("inflow", 1) == rate(10, 1) != pytest.approx(rate("mixed", 1), rel=0.02)
    assert rate("mixed", 2400) == pytest.approx(rate(10, 2400), rel=1e-3)


def test_the_aeration_actuator_is_two_lags():
    rig = Rig(Plant, {"control": "open", "measure": ["kla"]}, step="1 s", linked=frozenset({"kla_5"}))
    applied = rig.advance(480, {"in": ASM1.row(BSM1_INFLUENT), "kla_5": 184})["kla"][:, 4]
    x = (np.arange(480) + 0.5) / (240 / 3.89)
    assert applied == pytest.approx(184 - 100 * (1 + x) * np.exp(-x), abs=2e-3)
