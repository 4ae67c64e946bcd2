"""Events compose: the latest one in force wins, and when it ends the one beneath it acts again."""

from typing import Annotated

import pytest

from cosim import Input, Output, Param, Parameters, StepUnit
from cosim_master import check, run


class Limits(Parameters, frozen=True, kw_only=True):
    low: float = 0.0
    high: float = 10.0


class EchoParameters(Parameters, frozen=True, kw_only=True):
    k: Annotated[float, Param(tunable=True, plausible=(0.1, 10))] = 1.0
    limits: Annotated[Limits, Param(tunable=True)] = Limits()


class Echo(StepUnit):
    parameters: EchoParameters
    inputs = {"u": Input(default=1.0), "pump": Input("m3/d", default=0.0, plausible=(10, 1e7))}
    outputs = {"y": Output(), "high": Output()}

    def step(self, time, u, pump):
        return {"y": self.parameters.k * u, "high": self.parameters.limits.high}


def scenario(*events):
    return {"run": {"duration": "6 h", "step": "1 h"}, "units": {"e": {"type": Echo}}, "events": list(events)}


def given(*events, signal="e.y"):
    return run(scenario(*events), report=False).series(signal)[signal].tolist()


@pytest.mark.parametrize("key", ["e.u", "e.k"])
def test_the_end_of_an_event_uncovers_the_one_beneath(key):
    brief = {"at": "2 h", "set": {key: 0.5}, "lasts": "1 h"}
    assert given({"at": 0, "set": {key: 0.2}}, brief) == [0.2, 0.2, 0.5, 0.2, 0.2, 0.2]
    assert given({"at": "1 h", "set": {key: 0}, "lasts": "4 h"}, brief) == [1, 0, 0.5, 0, 0, 1]


@pytest.mark.parametrize("key", ["e.u", "e.k"])
def test_the_end_of_an_event_leaves_a_later_one_alone(key):
    events = {"at": "1 h", "set": {key: 2}, "lasts": "2 h"}, {"at": "2 h", "set": {key: 3}}
    assert given(*events) == [1, 2, 3, 3, 3, 3]


def test_faults_compose():
    bias = {"at": "1 h", "fault": {"e.u": {"kind": "bias", "value": 1}}}
    assert given(bias, {"at": "2 h", "fault": {"e.u": "dropout"}, "lasts": "1 h"}) == [1, 2, 0, 2, 2, 2]


def test_a_table_and_a_value_in_it_compose():
    whole, part = {"e.limits": {"low": 1, "high": 20}}, {"e.limits.high": 30}
    events = {"at": "1 h", "set": whole, "lasts": "4 h"}, {"at": "2 h", "set": part, "lasts": "1 h"}
    assert given(*events, signal="e.high") == [10, 20, 30, 20, 20, 10]


@pytest.mark.parametrize(
    ("events", "said"),
    [
        ([{"at": "70 min", "set": {"e.u": 0}, "lasts": "20 min"}], "events[1] begins and ends within one of its steps"),
        ([{"at": "7 h", "set": {"e.u": 0}, "name": "late"}], "the run ends before late can act"),
        ([{"at": "2 h", "every": "1 h", "until": "1 h", "set": {"e.u": 0}}], "never fires"),
        ([{"at": "70 min", "set": {"e.u": 0}}, {"at": "80 min", "set": {"e.u": 1}}], "events[2] replaces it"),
        ([{"at": "1 h", "release": "e.u", "lasts": "1 h"}], "lasts has no effect"),
        ([{"at": "1 h", "set": {"e.pump": 1, "e.u": 1}}], "it sets e.pump to 1 m3/d, which is implausible"),
        ([{"at": "6 h", "set": {"e.k": 1000}}], "its e.k is 1000, which is implausible"),
    ],
)
def test_an_event_without_effect_says_so(events, said):
    assert said in " ".join(check(scenario(*events)))
    results = run(scenario(*events), report=False)
    assert sum(said in warning for warning in results.warnings) == 1 and set(results.series("e.y")["e.y"]) == {1}


def test_a_crossing_that_is_over_within_a_step_says_so():
    event = {"when": {"signal": "ramp.out", "above": 20, "period": "1 min"}, "set": {"e.u": 0}, "lasts": "5 min"}
    crossing = scenario(event)
    crossing["units"]["ramp"] = {"type": "toy_units:Ramp", "step": "1 min"}
    assert "begins and ends within one" in run(crossing, report=False).warnings[0]
