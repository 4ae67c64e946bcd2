"""The sewer benchmark and the city under the optimizer, in a middling storm."""

import re
import tomllib

import pytest

from cosim_master import check
from optimizer_cases import quiet
from support import ROOT, need_module

need_module("cvxpy", "optimizer")

STORM = {"at": "20 h", "lasts": "4 h", "set": {f"SC{i}.rain": "3 mm/h" for i in range(1, 7)}}


def in_storm(scenario):
    """The overflow that control can change, and all criteria."""
    scenario = scenario if isinstance(scenario, dict) else {"extends": scenario}
    found = quiet(scenario | {"events": [STORM]}, set={"rain.dry_to_wet": 0}, duration="3 d").criteria
    return found["overflow"]["volume"] - found["overflow"]["ST5.volume"], found


def test_the_optimizer_spills_less_than_its_fixed_settings_and_rests_in_dry_spells():
    (rule, held), (exact, told), (blind, untold) = map(in_storm, ("sewer-limit", "sewer-mpc", "sewer-mpc-no-forecast"))
    assert exact < 0.8 * rule and exact <= blind < rule
    assert in_storm("sewer-tuned")[0] < 0.8 * rule
    assert held["overflow"]["BP.volume"] == 0
    # It sees the storm 12 h ahead, the storm lasts 4 h, and the tanks drain within a day.
    assert 4 * (12 + 4) < told["optimizer"]["plans"] < 4 * (12 + 4 + 24)
    assert told["optimizer"]["fallbacks"] == untold["optimizer"]["fallbacks"] == 0


def test_the_manuals_scenario():
    manual = (ROOT / "docs" / "models" / "optimizer.md").read_text(encoding="utf-8")
    scenario = tomllib.loads(re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)[0])
    assert in_storm(scenario)[0] < 1.05 * in_storm("sewer-limit")[0] < 0.8 * in_storm("sewer-nc")[0]


@pytest.mark.parametrize("example", ["city-mpc", "paris-no-forecast"])
def test_the_other_examples_are_sound(example):
    assert check(example) == []
