"""The sewer benchmark and the city under the optimizer, in their first storms."""

import pytest

from cosim_master import check
from optimizer_cases import quiet


def test_the_optimizer_spills_less_than_the_best_rule_and_rests_in_dry_spells():
    rule, exact, blind = (
        quiet(name, duration="20 d").criteria for name in ("sewer-limit", "sewer-mpc", "sewer-mpc-no-forecast")
    )
    steerable = [run["overflow"]["volume"] - run["overflow"]["ST5.volume"] for run in (rule, exact, blind)]
    assert steerable[1] < 0.95 * steerable[0] and steerable[2] < steerable[0]
    assert rule["overflow"]["BP.volume"] == 0
    assert 0 < exact["optimizer"]["plans"] < 0.2 * 20 * 96
    assert exact["optimizer"]["fallbacks"] == blind["optimizer"]["fallbacks"] == 0


@pytest.mark.parametrize("example", ["city-mpc", "paris-no-forecast"])
def test_the_other_examples_are_sound(example):
    assert check(example) == []
