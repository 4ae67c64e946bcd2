"""The discharge criteria, and what the other units gained for the optimizer."""

import numpy as np
import pytest

from cosim import InputError, Water
from cosim.testing import Rig, contract_breaches
from cosim_units.criteria.discharge import DischargeCriteria
from cosim_units.influent.benchmark import BenchmarkInfluent
from cosim_units.storage.storage import Storage
from cosim_units.water.components import MONOD, SEWAGE
from optimizer_cases import links, quiet


def test_loads_and_norms_by_hand():
    def make():
        return Rig(DischargeCriteria, {"plants": ["a", "b"], "weights": {"NO2": 10}}, step="6 h")

    inputs = {
        "a": [MONOD.row(Water(1e6, {"BOD5": bod, "NO2": 2, "NO3": 19})) for bod in (10, 10, 10, 50)],
        "b": MONOD.row(Water(0)),
        "b_bypass": MONOD.row(Water(1e4, {"BOD5": 200})),
    }
    rig = make()
    assert rig.advance(4, inputs)["TN"][0].tolist() == [21, 0]
    found = {name: criterion.value for name, criterion in rig.unit.criteria().items()}
    expected = {"J": 22 + 10 * 2 + 19, "bypass": 1e4, "a.bypass": 0, "BOD5_max": 50, "a.BOD5_exceeded": 25}
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert contract_breaches(make, 4, inputs) == []


@pytest.mark.parametrize(
    "wrong",
    [{"plants": []}, {"plants": ["a", "a"]}, {"weights": {"TN": 1}}, {"weights": {"NO2": -1}}, {"limits": {"P": 1}}],
)
def test_bad_criteria_are_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Rig(DischargeCriteria, {"plants": ["a"]} | wrong)


def test_a_tank_holds_its_outflow_to_the_limit():
    def make():
        return Rig(Storage, {"volume": 1000, "max_outflow": 50_000})

    inputs = {"in": SEWAGE.row(Water(20_000, {"NH4": 20})), "limit": 8000}
    outputs = make().advance(400, inputs)
    assert outputs["out"][0, 0] < outputs["out"][:, 0].max() <= 8000
    assert (outputs["out"][-1, 0], outputs["overflow"][-1, 0]) == pytest.approx((8000, 12_000))
    assert contract_breaches(make, 400, inputs) == []


@pytest.mark.parametrize("hold", [False, True])
def test_an_influent_rehearses_and_then_starts_again(hold):
    def played(rows, **parameters):
        return Rig(BenchmarkInfluent, {"weather": "rain", "hold": hold} | parameters, step="5 min").advance(rows)["out"]

    plain = played(16 * 288)
    assert played(100 + 16 * 288, rehearsal="500 min") == pytest.approx(np.vstack([plain[:100], plain]))
    assert (plain[0::3] == plain[1::3]).all() == hold


def test_the_quality_index_is_the_plants_own():
    """With the same water bypassed, inside the plant or before it."""
    units = {
        "bsm": {"type": "benchmark-influent"},
        "again": {"type": "benchmark-influent"},
        "weir": {"type": "bypass", "limit": 20_000},
        "plant": {"type": "plant"},
        "whole": {"type": "plant", "bypass_above": 20_000},
        "discharge": {"type": "discharge-criteria", "plants": ["it"]},
    }
    wiring = links("bsm.out > weir.in", "weir.out > plant.in", "again.out > whole.in")
    wiring += links("plant.out > discharge.it", "weir.overflow > discharge.it_bypass")
    criteria = quiet({"run": {"duration": "2 d", "step": "15 min"}, "units": units, "links": wiring}).criteria
    assert criteria["discharge"]["bypass"] > 1000
    assert criteria["discharge"]["quality_index"] == pytest.approx(criteria["whole"]["EQI"], rel=0.005)
