"""RWQM1 in the river. The tables come from a separate implementation of the same equations."""

import contextlib
import datetime
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from cosim import RunError, Water
from cosim.testing import contract_breaches
from cosim_units.river.components import RWQM1
from river_waters import AS_PUBLISHED, BED, EFFLUENT, NOTHING, RAW, RUNOFF, connected, river, storm

M3_S = 86400.0
BATCH = {"ALK": 4, "TNH": 3, "TPO": 0.5, "S_S": 15, "S_I": 10, "S_NO2": 0.1, "S_NO3": 3, "S_O2": 8, "S_Ca": 60}
BATCH |= {"X_H": 5, "X_N1": 0.5, "X_N2": 0.2, "X_ALG": 2, "X_CON": 0.5, "X_S": 10, "X_I": 5}
LAMBRO = {"tanks": 47, "tank_length": 26000 / 47, "side_slope": 1.5, "bottom_width": 10, "alpha": 12.55, "gamma": 1.69}
AS_THE_REFERENCE = AS_PUBLISHED | {"saturation": 10.0342}  # Its polynomial at 15 degC.


def jar(concentrations, parameters, ph=7.8, temperature=15, **options):
    """One closed tank, 1 m deep."""
    upstream = {"concentrations": concentrations, "pH": ph, "temperature": temperature}
    table = {"tanks": 1, "side_slope": 0, "beta": 1, "reaeration": 0, "upstream": upstream}
    return river(table | parameters, read=[*RWQM1.names, "pH", "S_NH3"], **options)


@pytest.mark.parametrize(
    ("kla", "days", "expected", "ph"),
    [
        (0, 1, [3.7004, 1.9395, 0.25083, 2.5991, 0.37674, 0.12989, 51.271, 3.8652, 58.420, 13.945, 5.1135], 7.3834),
        (0, 2, [0.057696, 0.83510, 0.21831, 2.5797, 0.28538, 3.6607, 49.108, 3.7664, 57.913, 14.356, 12.855], 7.4674),
        (4, 1, [5.1805, 1.7480, 0.24295, 3.6777, 0.36581, 7.2187, 44.724, 3.6129, 55.178, 13.753, 5.0742], 7.8426),
        (4, 2, [0.056006, 0.34610, 0.16280, 4.6693, 0.25953, 11.078, 37.933, 3.1447, 49.080, 15.117, 12.600], 8.2473),
    ],
)
def test_the_full_model_in_a_batch(kla, days, expected, ph):
    parameters = {"model": "full", "kinetics": {"k_ads": 0.1, "k_des": 0.05}, "reaeration": kla * 1.024**5}
    rig = jar(BATCH, parameters | AS_THE_REFERENCE)
    start = rig.unit.start_values()
    assert [start[name][0] for name in ("TIC", "S_NH3", "pH")] == pytest.approx([49.674, 0.049778, 7.8], rel=2e-5)
    out = rig.advance(288 * days, {"light": 200})
    names = ("S_S", "TNH", "S_NO2", "S_NO3", "TPO", "S_O2", "TIC", "ALK", "S_Ca", "X_H", "X_ALG")
    assert [out[name][-1, 0] for name in names] == pytest.approx(expected, rel=1e-3, abs=1e-3)
    assert out["pH"][-1, 0] == pytest.approx(ph, abs=0.002)


@pytest.mark.parametrize(
    ("bed", "table"),
    [
        (
            {},
            {
                1: (0.2696, 9.196, 7.711, 4.582, 2.00, 8.299, 0.0548),
                24: (0.2618, 9.866, 8.149, 3.393, 5.67, 9.526, 0.1033),
                47: (0.2535, 10.003, 8.377, 2.690, 10.27, 9.764, 0.1359),
            },
        ),
        (
            BED,
            {
                1: (0.2646, 9.145, 7.707, 4.567, 2.00, 8.180, 0.0537),
                24: (0.1637, 9.387, 8.061, 3.051, 5.65, 7.980, 0.0594),
                47: (0.1006, 9.603, 8.265, 2.055, 10.23, 8.018, 0.0502),
            },
        ),
    ],
)
def test_a_bypass_travels_down_47_tanks(bed, table):
    rig = river(LAMBRO | {"upstream": {"flow": "4 m3/s"}, "bed": bed} | AS_THE_REFERENCE, step="1 min")
    effluent = connected(0.4 * M3_S, EFFLUENT, AS_PUBLISHED)
    before = rig.advance(2880, {"in": effluent, "light": 200})
    after = rig.advance(
        1440, {"in": effluent + storm(1440, connected(0.5 * M3_S, RAW, AS_PUBLISHED), 0, 120), "light": 200}
    )
    for tank, (ammonia, oxygen, ph, peak, hour, sag, free) in table.items():
        t = tank - 1
        found = before["TNH"][-1, t], before["S_O2"][-1, t], after["TNH"][:, t].max(), after["S_O2"][:, t].min()
        assert [*found, after["S_NH3"][:, t].max()] == pytest.approx([ammonia, oxygen, peak, sag, free], rel=0.02)
        assert before["pH"][-1, t] == pytest.approx(ph, abs=0.02)
        assert (after["TNH"][:, t].argmax() + 1) / 60 == pytest.approx(hour, abs=0.15)


@pytest.mark.parametrize(("alkalinity", "carbon"), [(3, 37), (0, 50), (10, 1), (0, 0), (7, 400), (0.01, 0.01)])
def test_ph_is_the_root_of_the_alkalinity_equation_from_a_far_start(alkalinity, carbon):
    def excess(ph):  # With the tabulated pK at 20 degC.
        h, k1, k2 = 10**-ph, 10**-6.382, 10**-10.381
        carbonate = carbon / 12 * k1 * (h + 2 * k2) / (h * h + k1 * h + k1 * k2)
        others = 5 / 14 / (1 + 10 ** (9.411 - ph)) + 1 / 31 / (1 + 10 ** (7.208 - ph))
        return carbonate + others + 1000 * (10 ** (ph - 14.165) - h) - alkalinity

    for guess in (3, 11):
        water = NOTHING | {"ALK": alkalinity, "TIC": carbon, "TNH": 5, "TPO": 1}
        start = jar(water, {}, ph=guess, temperature=20).unit.start_values()
        assert start["pH"][0] == pytest.approx(brentq(excess, 1, 14), abs=1e-3)


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        ("oconnor-dobbins", lambda u, h: 3.93 * u**0.5 / h**1.5),
        ("owens-gibbs", lambda u, h: 5.32 * u**0.67 / h**1.85),
        ("churchill", lambda u, h: 5.026 * u / h**1.67),
    ],
)
def test_reaeration_of_sterile_water(formula, law):
    upstream = {"flow": "2 m3/s", "concentrations": NOTHING, "temperature": 20}
    out = river({"tanks": 5, "reaeration": formula, "upstream": upstream}).advance(600)
    depth = (2 / 4.31) ** (1 / 1.74)
    area = depth * (2 * depth + 7)
    transfer = law(2 / area, area / (4 * depth + 7)) * 1000 * area / 2 / M3_S
    assert out["S_O2"][-1] == pytest.approx(9.092 * (1 - (1 + transfer) ** -np.arange(1, 6)), rel=1e-4)


@pytest.mark.parametrize("extinction", [0, 2.5])
def test_algae_follow_the_day_and_the_depth(extinction):
    water = NOTHING | {"X_ALG": 0.01, "TNH": 1e5, "TPO": 1e4, "ALK": 1000, "TIC": 1e4}
    parameters = {"kinetics": {"k_resp_ALG": 0, "k_death_ALG": 0}, "daylight": {"noon": 800, "extinction": extinction}}
    algae = jar(water, parameters, temperature=20, start=datetime.datetime(2024, 7, 1, 3)).advance(288)["X_ALG"][:, 0]

    def steele(hour):
        surface = 800 / 500 * math.sin(math.pi * (hour - 6) / 12)
        return quad(lambda z: surface * math.exp(1 - extinction * z - surface * math.exp(-extinction * z)), 0, 1)[0]

    assert algae[35] == pytest.approx(0.01)
    assert algae[36] > 0.01
    assert math.log(algae[-1] / 0.01) == pytest.approx(2 * quad(steele, 6, 18)[0] / 24, rel=1e-3)


def test_submodels_leave_out_what_they_say():
    tracer = river({"tanks": 1, "beta": 1, "model": "tracer", "upstream": {"concentrations": BATCH}}, read=["S_S"])
    assert tracer.advance(100)["S_S"] == pytest.approx(15)
    short = jar(BATCH, {"model": "oxygen-nitrogen"}).advance(100, {"light": 200})
    assert (short["pH"], short["X_ALG"]) == (pytest.approx(7.8), pytest.approx(2))
    standard = jar(BATCH, {}).advance(100, {"light": 200})
    assert (standard["X_CON"], standard["S_Ca"]) == (pytest.approx(0.5), pytest.approx(60))
    assert standard["X_ALG"][-1] > 2.5
    assert min(short["X_H"][-1], standard["X_H"][-1]) > 6


@pytest.mark.parametrize(("temperature", "tabulated"), [(0, 14.62), (10, 11.29), (25, 8.26), (35, 6.95), (45, 5.93)])
def test_sterile_water_ends_at_the_tabulated_saturation(temperature, tabulated):
    out = jar(NOTHING, {"reaeration": 50}, temperature=temperature).advance(288)
    assert out["S_O2"][-1, 0] == pytest.approx(tabulated, abs=0.005)


def test_temperature_mixes():
    rig = river({"tanks": 3, "upstream": {"flow": "3 m3/s", "temperature": 4}}, inlets=[2], read=["temperature"])
    warm = RWQM1.row(Water(M3_S, {}, 20))
    assert rig.advance(500, {"in_2": warm})["temperature"][-1] == pytest.approx([4, 8, 8])


LEAN = {"X_S": {"C": 0.5, "H": 0.07, "N": 0.0, "P": 0.0}, "X_ALG": {"C": 0.6, "H": 0.1, "N": 0.01, "P": 0.0}}
HARD_CASES = {
    "storm": ({"upstream": {"flow": 72500}, "bed": BED, "model": "full", "tanks": 35}, storm(400, [1], 10, 40), RAW),
    "dry": ({"bed": BED, "bottom_width": 0}, storm(400, [1], 10, 14), RAW),
    "anoxic": ({"upstream": {"flow": 5000}, "bed": {"X_H": 50}, "reaeration": 0.1}, np.ones((400, 1)), RAW),
    "no nitrogen": ({"upstream": {"flow": 100, "concentrations": NOTHING}, "bed": BED}, np.ones((400, 1)), RUNOFF),
    "lean matter": ({"upstream": {"flow": 5000}, "composition": LEAN, "model": "full"}, np.ones((400, 1)), RUNOFF),
    "flood": ({"upstream": {"flow": 72500}, "model": "oxygen-nitrogen"}, storm(400, [3000], 10, 20), RAW),
}


@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_cases_keep_the_contract_and_no_mass_turns_negative(case):
    parameters, pattern, water = HARD_CASES[case]
    inputs = {"in_2": pattern * connected(40_000, water)}

    def make():
        return river(parameters, inlets=[2], read=RWQM1.names, step="15 min")

    assert contract_breaches(make, 400, inputs) == []
    rig = make()
    out = rig.advance(400, inputs)
    assert min(out[name].min() for name in RWQM1.names if name != "ALK") >= 0
    if case == "anoxic":
        assert max(out["S_O2"][-1, -1], out["S_NO3"][-1, -1]) < 0.01
        assert rig.unit.ledger().booked["denitrification"]["N"] < -10


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_no_input_makes_the_kernel_loop_for_ever(value):
    parameters = {"tanks": 2, "weirs": [{"tank": 2}], "upstream": {"flow": 72500}}
    rows = [{"in": np.where(np.arange(RWQM1.width) == column, value, 1.0)} for column in range(RWQM1.width)]
    for inputs in rows:
        with pytest.raises(RunError, match="not finite"):
            river(parameters).advance(3, inputs)
    with contextlib.suppress(RunError):
        assert np.isfinite(river(parameters).advance(3, {"crest_2": value, "light": value})["out"]).all()
