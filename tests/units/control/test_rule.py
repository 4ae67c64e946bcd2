import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import InputError, Quantity
from cosim.testing import Rig, contract_breaches
from cosim_units.control.rule import Rule

C1 = {
    "settings": {"full": "4 m", "throttled": 0.65},
    "cases": [{"when": "level < full and inflow > 60000 m3/d", "then": "throttled"}],
    "otherwise": 1,
}
OPERATORS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def commands(rig, **readings):
    return rig.advance(max(map(np.size, readings.values())), readings)["out"].tolist()


comparisons = st.tuples(st.sampled_from("abc"), st.sampled_from(list(OPERATORS)), st.integers(-2, 2))


@settings(max_examples=60)
@given(st.lists(st.lists(comparisons, min_size=1, max_size=3), max_size=4))
def test_the_first_case_that_holds_decides(table):
    cases = [{"when": " and ".join("{} {} {}".format(*c) for c in case), "then": i} for i, case in enumerate(table)]
    rig = Rig(Rule, {"cases": cases, "otherwise": -1})
    random = np.random.default_rng(0)
    readings = {name: random.integers(-3, 4, 50) for name in rig.description.inputs}
    expected = [
        next((i for i, case in enumerate(table) if all(OPERATORS[op](readings[x][k], y) for x, op, y in case)), -1)
        for k in range(50)
    ]
    assert rig.advance(50, readings)["out"].tolist() == expected


def test_hysteresis_delays_only_the_way_back():
    rig = Rig(Rule, C1 | {"hysteresis": {"level": "20 cm"}})
    assert commands(rig, level=[4.1, 3.9, 4.1, 4.21, 4.1, 3.9], inflow=7e4) == [1, 0.65, 0.65, 1, 1, 0.65]


def test_the_output_is_held_while_a_measurement_is_missing():
    levels, inflows = [np.nan, 3, np.nan, 5, 5], [7e4, 7e4, 0, np.nan, 0]
    assert commands(Rig(Rule, C1), level=levels, inflow=inflows) == [1, 0.65, 0.65, 0.65, 1]


def test_ports_take_the_first_unit_written_for_them():
    rig = Rig(Rule, {"cases": [{"when": "level>1 m AND level ≤ 250cm", "then": "8640 m3/d"}], "otherwise": "1 L/s"})
    assert (rig.description.inputs["level"].unit, rig.description.outputs["out"].unit) == ("m", "m3/d")
    assert commands(rig, level=[1, 2.5, 2.6]) == pytest.approx([86.4, 8640, 86.4])


def test_a_curve_interpolates():
    curve = {"input": "level", "points": [["1 m", 1], ["200 cm", "least"], ["4 m", 0.8]]}
    rig = Rig(Rule, {"cases": [{"when": "level > 5 m", "then": 0}], "otherwise": curve, "settings": {"least": 0.4}})
    levels = np.linspace(0, 5, 51)
    assert commands(rig, level=levels) == pytest.approx(np.interp(levels, [1, 2, 4], [1, 0.4, 0.8]))
    assert commands(rig, level=5.1) == [0]


def test_settings_can_change_during_a_run_and_in_another_unit():
    rig = Rig(Rule, C1)
    rig.unit.set_parameter("settings", {"full": Quantity(300, "cm"), "throttled": Quantity(0.5)})
    assert commands(rig, level=[2.9, 3.1], inflow=7e4) == [0.5, 1]
    with pytest.raises(InputError, match="'kg' cannot be converted to 'm'"):
        rig.unit.set_parameter("settings", {"full": Quantity(3, "kg"), "throttled": Quantity(0.5)})


def test_contract():
    random = np.random.default_rng(0)
    readings = {"level": random.choice([3.9, 4.1, 4.5, np.nan], 200), "inflow": random.uniform(5e4, 9e4, 200)}
    assert contract_breaches(lambda: Rig(Rule, C1 | {"hysteresis": {"level": 0.2}}), 200, readings) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cases": [{"when": "level < ful", "then": 1}]}, r"cases\[1\].when: 'ful'.*Did you mean 'full'"),
        ({"cases": [{"when": "level = 4 m", "then": 1}]}, "is not a comparison"),
        ({"cases": [{"when": "1 m < level < 4 m", "then": 1}]}, "is not a comparison"),
        ({"cases": [{"when": "level < 1 m or level > 4 m", "then": 1}]}, "one case for each alternative"),
        ({"cases": [{"when": "level < __import__('os')", "then": 1}]}, "is not a quantity"),
        ({"cases": [{"when": "level < 4 blorp", "then": 1}]}, "'blorp' is not a known unit"),
        ({"cases": [{"when": "level < 4 m and level > 1 kg", "then": 1}]}, "'kg' cannot be converted to 'm'"),
        ({"otherwise": {"input": "level", "points": [[2, 1], [1, 0]]}}, "otherwise.points: is not a curve"),
        ({"hysteresis": {"levle": 1}}, "hysteresis.levle.*Did you mean 'level'"),
        ({"hysteresis": {"level": "-1 m"}}, "hysteresis.level: -1 m is out of range"),
        ({"settings": C1["settings"] | {"ful": "3 m"}}, "settings.ful: is used nowhere. Did you mean 'full'"),
    ],
)
def test_bad_rules_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Rig(Rule, C1 | change)
