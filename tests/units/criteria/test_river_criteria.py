"""The river's criteria against plain recounts."""

import datetime
import itertools

import numpy as np
import pytest

from cosim import Input, InputError
from cosim.testing import Rig, contract_breaches
from cosim_units.criteria.river import RiverCriteria

SAG = {"measure": "S_O2", "limit": 5, "duration": "30 min", "return_period": "1 d"}


def judge(parameters, names=("S_O2", "S_NH3"), tanks=3, step="5 min", **context):
    inputs = dict.fromkeys(names, Input("g/m3", shape=(tanks,)))
    return Rig(RiverCriteria, parameters, step=step, inputs=inputs, **context)


def figures(rig):
    return {name: criterion.value for name, criterion in rig.unit.criteria().items()}


def spells(beyond, duration, gap):
    """In any column, joined where they overlap or are less than ``gap`` rows apart."""
    found = []
    for column in beyond.T:
        edges = np.flatnonzero(np.diff(column, prepend=False, append=False)).reshape(-1, 2)
        found += [(start, end) for start, end in edges if end - start >= duration]
    found.sort()
    ends = itertools.accumulate((end for _, end in found), max)
    return bool(found) + sum(start - end >= gap for (start, _), end in zip(found[1:], ends, strict=False))


@pytest.mark.parametrize("seed", range(5))
def test_random_series_against_a_recount(seed):
    noise = np.random.default_rng(seed).normal(size=(2, 2880 + 11, 3))
    smooth = np.lib.stride_tricks.sliding_window_view(noise, 12, axis=1).mean(axis=-1)
    oxygen, ammonia = 7 + 5 * smooth[0], 0.01 * np.exp(2 * smooth[1])
    inputs, parameters = {"S_O2": oxygen, "S_NH3": ammonia}, {"standards": {"sag": SAG}}
    start = datetime.datetime(2024, 7, 1, 0, 20)
    assert contract_breaches(lambda: judge(parameters, start=start), 2880, inputs) == []
    rig = judge(parameters, start=start)
    assert (rig.advance(2880, inputs)["lowest_S_O2"] == oxygen.min(axis=1)).all()
    for prefix, tanks in (("", slice(None)), ("2.", slice(1, 2))):
        hourly = [series[8:-4, tanks].reshape(239, 12, -1).mean(axis=1) for series in (oxygen, ammonia)]
        expected = {
            "T_exc_DO": 365 * (oxygen[:, tanks] < 6).any(axis=1).mean(),
            "T_exc_NH3": 365 * (ammonia[:, tanks] > 0.018).any(axis=1).mean(),
            "N_exc_DO": 36.5 * spells(oxygen[:, tanks] < 6, 1, 12),
            "C_min_DO": hourly[0].min(),
            "C_max_NH3": hourly[1].max(),
            "sag.spells": 36.5 * spells(oxygen[:, tanks] < 5, 6, 12),
        }
        assert {name: figures(rig)[prefix + name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("sags", "met"), [(2, 1), (3, 0)])
def test_a_standard_allows_one_spell_in_each_return_period(sags, met):
    oxygen = np.full((576, 1), 9.0)
    oxygen[500:505] = 1  # Too short to count.
    for sag in range(sags):
        oxygen[100 * sag : 100 * sag + 6] = 4
    rig = judge({"standards": {"sag": SAG}}, ["S_O2"], tanks=1)
    rig.advance(576, {"S_O2": oxygen})
    assert figures(rig)["sag.met"] == met


def test_steps_that_straddle_the_hour_are_weighted_by_time():
    rig = judge({}, ["S_O2"], tanks=1, step="45 min")
    rig.advance(4, {"S_O2": [[8], [2], [6], [9]]})
    assert figures(rig)["C_min_DO"] == pytest.approx(4)


def test_the_warm_up_is_forgotten():
    rig = judge({}, ["S_O2"])
    rig.advance(18, {"S_O2": 1})
    rig.unit.reset_criteria()
    rig.advance(30, {"S_O2": 8})
    assert (figures(rig)["C_min_DO"], figures(rig)["T_exc_DO"]) == (pytest.approx(8), 0)


def test_a_limit_needs_its_link():
    with pytest.raises(InputError, match=r"limits\.TNH: TNH has no link"):
        judge({"limits": {"TNH": 1}})
    with pytest.raises(InputError, match="has nothing to judge"):
        judge({}, [])
