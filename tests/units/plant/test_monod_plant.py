import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from cosim import InputError, Water
from cosim.testing import Rig, contract_breaches
from cosim_units.plant.monod import MonodPlant
from cosim_units.water.components import MONOD

SEWAGE = {"BOD5": 193.5, "NH4": 31.55}


@pytest.mark.parametrize(
    ("preset", "share", "expected"),
    [
        ("SEC", 0.12, (8.089, 2.518, 2.296, 12.781)),
        ("SAV", 0.80, (13.159, 4.800, 1.901, 12.789)),
        ("SEG", 0.08, (9.755, 1.439, 2.603, 11.093)),
    ],
)
def test_steady_states_of_the_paris_plants(preset, share, expected):
    out = Rig(MonodPlant, {"preset": preset}, step="1 h").advance(240, {"in": MONOD.row(Water(1.8e6 * share, SEWAGE))})
    assert out["concentrations"][-1] == pytest.approx(expected, rel=5e-4)
    assert out["out"][-1, 1:5] / out["out"][-1, 0] == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize("minutes", [1, 15, 60])
def test_transient_agrees_with_scipy(minutes):
    mu, half, flow = np.array([2.56, 0.83, 1.27, 1.38]), np.array([11.65, 14.98, 1.15, 2.69]), 2.5e6

    def slope(_, y):
        r = mu * 450 * y[:4] / (half + y[:4])
        made = [0, 0, r[1] / 0.25, r[2] / 0.64]
        return [*(flow / 425_000 * ([193.5, 31.55, 0, 0] - y[:4]) - r + made), *(flow * y[:4])]

    n = 720 // minutes
    times = np.arange(n + 1) * minutes / 1440
    exact = solve_ivp(slope, (0, 0.5), [10] * 4 + [0] * 4, "LSODA", times, rtol=1e-11, atol=1e-11).y.T
    out = Rig(MonodPlant, {"preset": "SAV"}, step=f"{minutes} min").advance(n, {"in": MONOD.row(Water(flow, SEWAGE))})
    assert out["concentrations"] == pytest.approx(exact[1:, :4], rel=2e-5)
    assert out["out"][:, 1:5] == pytest.approx(np.diff(exact[:, 4:], axis=0) * 1440 / minutes, rel=2e-5)


def test_conserving_yields_keep_nitrogen_without_denitrification():
    rig = Rig(MonodPlant, {"yields": "conserving", "rates": [4, 1, 2, 0]}, step="1 h")
    out = rig.advance(240, {"in": MONOD.row(Water(2e5, SEWAGE, 9.0))})
    assert out["concentrations"][-1, 1:].sum() == pytest.approx(31.55)
    assert MONOD.water(out["out"][-1]).temperature == pytest.approx(9.0)


def test_biomass_can_be_changed_and_criteria_reset():
    rig, inputs = Rig(MonodPlant, step="1 h"), {"in": MONOD.row(Water(2e5, SEWAGE))}
    rig.unit.set_parameter("biomass", 0.0)
    rig.advance(240, inputs)
    rig.unit.reset_criteria()
    rig.advance(24, inputs)
    criteria = rig.unit.criteria()
    assert criteria["BOD5"].value == pytest.approx(193.5)
    assert criteria["NH4_load"].value == pytest.approx(200 * 31.55)


@settings(max_examples=20)
@given(st.lists(st.sampled_from([0.0, 1e3, 2e5, 5e7]), min_size=20, max_size=20), st.sampled_from(["1 min", "6 h"]))
def test_contract_and_positivity(flows, step):
    inputs = {"in": [MONOD.row(Water(flow, SEWAGE)) for flow in flows]}
    assert contract_breaches(lambda: Rig(MonodPlant, step=step), 20, inputs) == []
    assert Rig(MonodPlant, step=step).advance(20, inputs)["concentrations"].min() >= 0


def test_unknown_component_is_refused():
    with pytest.raises(InputError, match=r"initial\.BOD.*Did you mean 'BOD5'"):
        Rig(MonodPlant, {"initial": {"BOD": 3}})
