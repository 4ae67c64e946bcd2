"""Each kind of reading. The tank ``a`` gains 1 m3 and 1 cm a minute, and ``b`` rests at 50 cm."""

import datetime

import numpy as np
import pytest

from cosim import InputError
from networks import network, steady

START = datetime.datetime(2024, 12, 31, 23)
"""A Tuesday, and day 366."""
GATE = {"to": "out", "capacity": 1000, "settings": [1], "curve": [[0.001, 1], [1, 1]]}
STORES = {
    "a": {"volume": 200, "depths": {"a": [[1, 2]]}} | steady(1440),
    "b": {"volume": 10, "initial": 0.5, "depths": {"b 1.x": [[0, 0.25], [1, 0.75]]}},
    "lake": {
        "volume": 1e6,
        "initial": 1,
        "outflows": {"g": GATE, "p": GATE | {"setting": 0}, "fixed": GATE | {"settings": []}},
    },
}
PUMPING = {"when": ["time >= 20 min", "time < 50 min"], "then": {"p": 0.5}, "otherwise": {"p": 0}}


def settings(inputs=None, **rules):
    """Of ``g``, in each of 120 minutes."""
    rig = network(STORES, rules=rules | {"pumping": PUMPING}, context={"start": START})
    return rig.advance(120, inputs)["g.flow"] / 1000


@pytest.mark.parametrize(
    ("when", "minutes"),
    [
        (["a.depth > 0.3 m"], range(31, 120)),
        (["a.depth>=30cm"], range(30, 120)),
        (["a.depth < 1 ft"], range(31)),
        (["a.depth > 0"], range(1, 120)),
        (["a.depth <= b 1.x.depth"], range(51)),
        (["a.depth > b 1.x.depth + 20 cm"], range(71, 120)),
        (["a.depth > b 1.x.depth - 0.2 m"], range(31, 120)),
        (["a.volume = 7000 L"], [7]),
        (["a.volume != b.volume"], [*range(5), *range(6, 120)]),
        (["p.flow > 5 L/s"], range(21, 51)),
        (["p.flow < fixed.flow"], range(1, 120)),
        (["p.setting = 50 %"], range(21, 51)),
        (["p.time_open >= 10 min"], range(30, 51)),
        (["p.time_open != 10 min"], [*range(21, 30), *range(31, 51)]),
        (["p.time_closed > 0:15"], [*range(21), *range(66, 120)]),
        (["p.time_closed = 23:05"], [5]),
        (["time > 1.5 h"], range(91, 120)),
        (["time = 10.5 min"], [11]),
        (["time = 0:20"], [20]),
        (["clock < 0:10"], range(60, 70)),
        (["clock = 23:59:30"], [60]),
        (["clock = 24:00"], [60]),
        (["clock >= 23.5 h"], range(30, 60)),
        (["date = 2024-12-31"], range(60)),
        (["date > 2024-12-31"], range(60, 120)),
        (["weekday = 3"], range(60)),
        (["month = 1"], range(60, 120)),
        (["day_of_year = 366"], range(60)),
        ([["time < 5 min", "month = 1"], "time > 2 min", ["month = 12", "time < 62 min"]], [3, 4, 60, 61]),
    ],
    ids=lambda value: str(value) if isinstance(value, list) and not isinstance(value[0], int) else "",
)
def test_when_a_rule_holds(when, minutes):
    held = settings(rule={"when": when, "then": {"g": 1}, "otherwise": {"g": 0}})
    assert np.flatnonzero(held).tolist() == list(minutes)


def test_the_highest_priority_wins_then_the_first_and_a_link_over_all():
    def after(minutes, setting, priority):
        return {"when": [f"time >= {minutes} min"], "then": {"g": setting}, "priority": priority}

    rules = {"low": after(1, 0.1, -1), "first": after(3, 0.3, 0), "second": after(2, 0.2, 0), "high": after(4, 0.4, 2)}
    linked = np.where(np.arange(120) == 5, 0.9, np.nan)
    assert settings({"g.setting": linked}, **rules)[:7] == pytest.approx([1, 0.1, 0.2, 0.3, 0.4, 0.9, 0.4])


def test_a_curve_follows_the_reading_that_decided():
    pairs = [[0.2, 0.1], [0.5, 1], [0.6, 0.7], [0.9, 0.6]]
    got = settings(rule={"when": ["time >= 0", ["a.depth > 0.1 m", "b 1.x.depth > 0"]], "then": {"g": pairs}})
    depths = np.where(np.arange(120) > 10, np.arange(120) / 100, 0.5)
    assert got == pytest.approx(np.interp(depths, *np.array(pairs).T))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"when": ["a.depth is high"]}, "cannot read 'a.depth is high'.*Write READING > VALUE"),
        ({"when": ["a.level > 2 m"]}, "cannot read"),
        ({"when": ["a.depth == 2 m"]}, "cannot read"),
        ({"when": ["2 m < a.depth"]}, "cannot read"),
        ({"when": ["A.depth > 2 m"]}, "the depth of 'A' is not known"),
        ({"when": ["a.flow > 2 L/s"]}, "the flow of 'a' is not known"),
        ({"when": ["a.depth > 2"]}, "gives no unit.*2 m"),
        ({"when": ["a.depth > 2,5 m"]}, "decimal point"),
        ({"when": ["a.depth > 2 L/s"]}, "cannot be converted"),
        ({"when": ["a.depth > inf m"]}, "not finite"),
        ({"when": ["a.depth > 1 m and month = 2"]}, "rules.r"),
        ({"when": ["a.depth > a.volume"]}, "unlike things"),
        ({"when": ["clock > 25:00"]}, "0:00 to 24:00"),
        ({"when": ["weekday = 0"]}, "1 to 7"),
        ({"when": ["date > 07/31/2024"]}, "not a date.*2024-07-31"),
        ({"when": []}, "empty"),
        ({"when": ["month = 1", []]}, "empty"),
        ({"then": {"gg": 1}}, "no outflow 'gg'.*g, p"),
        ({"then": {"fixed": 1}}, "Give it `settings`"),
        ({"then": {"g": -1}}, "cannot set 'g'"),
        ({"otherwise": {"g": [[2, 1], [1, 0]]}}, "rising order"),
        ({"then": {"g": [[2, 1, 3]]}}, "cannot set 'g'"),
        ({"then": {"g": [[float("nan"), 1]]}}, "rules.r"),
        ({"then": {}}, "sets nothing"),
    ],
)
def test_a_bad_rule_is_explained(keys, message):
    with pytest.raises(InputError, match=message) as error:
        network(STORES, rules={"r": {"when": ["time > 0"], "then": {"g": 1}} | keys})
    assert "rules.r" in str(error.value)
