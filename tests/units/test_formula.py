"""Formulas: units, the clock, and text that is never run."""

import numpy as np
import pytest

import cosim_master as master
from cosim import InputError, RunError

SOURCES = {"a": "20 L/s", "b": "36 m3/h", "level": "150 cm", "T": "12 degC"}


def formula(expression, unit="1", names=(), **keys):
    return {
        "run": {"start": "2024-02-28T00:00:00", "duration": "3 d", "step": "30 min"},
        "units": {name: {"type": "series", "constant": SOURCES[name]} for name in names}
        | {"f": {"type": "formula", "expression": expression, "unit": unit, **keys}},
        "links": [{"from": f"{name}.out", "to": f"f.{name}"} for name in names],
    }


def values(*arguments, **keys):
    return master.run(formula(*arguments, **keys), report=False).series()["f.out"]


@pytest.mark.parametrize(
    ("expression", "unit", "names", "wanted"),
    [
        ("a + 2 * b", "L/s", "ab", 40),
        ("max(b - a, 0) + min(a, '5 L/s')", "m3/d", "ab", 432),
        ("a * '30 mg/L'", "kg/d", "a", 51.84),
        ("'1.8 m^0.5/s' * '2 m' * level^1.5", "m3/s", ["level"], 3.6 * 1.5**1.5),
        ("1.07 ^ ((T - '20 degC') / '1 K')", "1", "T", 1.07**-8),
        ("b >= '10 L/s' and b <= '864 m3/d' and not a < b", "%", "ab", 100),
    ],
)
def test_units_are_converted(expression, unit, names, wanted):
    assert values(expression, unit, names).to_numpy() == pytest.approx(wanted)


def test_the_clock_is_the_calendars():
    found = values("hour + 100 * weekday + 1000 * month + 1e5 * day_of_year + k * time / '1 d'", constants={"k": 1e8})
    at = found.index
    wanted = at.hour + at.minute / 60 + 100 * (at.day_of_week + 1) + 1000 * at.month + 1e5 * at.day_of_year
    assert found.to_numpy() == pytest.approx(wanted + 1e8 * np.arange(144) / 48, rel=1e-12)
    assert values("'40 L/s' if 1 <= hour < 5 else 0", "L/s").sum() == pytest.approx(40 * 8 * 3)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("a + 5", "mixes"),
        ("a * a", "which is not 'L/s'"),
        ("a + c", "nothing gives 'c'"),
        ("a + 5 L/s", "in quotes"),
        ("a.real", "not arithmetic"),
        ("open(a)", "not a function"),
        ("[a for a in a]", "not arithmetic"),
        ("a" + " + a" * 300, "operations in a row"),
    ],
)
def test_anything_else_is_refused(expression, message):
    with pytest.raises(InputError, match=message):
        master.check(formula(expression, "L/s", "a"))


def test_a_division_by_zero_fails_the_run_with_its_time():
    with pytest.raises((InputError, RunError), match="gives inf at 2 h"):
        values("1 / (2 - hour) if hour > 1 else 0")
