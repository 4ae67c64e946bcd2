"""The table of plans, their reasons, and predictions against readings."""

import re

import numpy as np
import pytest

from cosim_units.optimizer.journal import MOST_ROWS, Journal
from optimizer_cases import links, plants, quiet, tanks
from support import need_module

need_module("cvxpy", "optimizer")


def test_the_reasons_follow_the_solution():
    free = quiet(plants(), duration="2 h").table("plans")["reason"][0]
    assert "more through split.east" in free and "least at east" in free and "No limit binds" in free
    scenario = plants()
    scenario["units"]["split"]["branches"]["east"] = {"fraction": 0.1, "capacity": 30_000}
    capped = quiet(scenario, duration="2 h").table("plans")["reason"][0]
    assert "10,000 m3/d more through split.east" in capped and "split.east is at its capacity now" in capped
    scenario["units"]["split"]["branches"]["east"] = {"fraction": 0.9}
    turned = quiet(scenario, duration="2 h").table("plans")["reason"][0]
    assert "less through split.east" in turned


def test_a_command_that_its_maximum_holds_back_is_named():
    share = quiet(plants(handles={"east": {"maximum": 0.2}}), duration="2 h").table("plans")["reason"][0]
    assert "split.east_fraction is at its maximum now" in share
    scenario = tanks()
    scenario["units"]["upper"]["max_outflow"] = 8000
    assert "upper.pump is at its maximum now" in quiet(scenario, duration="1 h").table("plans")["reason"][0]


def test_a_bypass_that_it_closes_is_an_action():
    """The plant is held to 5 g/m3 of NH4, and overflow is cheap."""
    scenario = plants(weights={}, limits={"NH4": 5}, prices={"overflow": 1})
    scenario["units"]["inlet"] = {"type": "bypass", "limit": 300_000}
    scenario["links"] = scenario["links"][1:2] + scenario["links"][3:]
    scenario["links"] += links("sewage.out > inlet.in", "inlet.out > split.in", "optimizer.command.inlet > inlet.limit")
    assert "m3/d less through inlet." in quiet(scenario, duration="2 h").table("plans")["reason"][0]


def test_a_lead_with_nothing_to_predict_is_said():
    scenario = plants(lead="2 h")
    scenario["links"] = [link for link in scenario["links"] if "reading" not in link["to"]]
    assert any("lead has no effect" in text for text in quiet(scenario, duration="2 h").warnings)


def test_tanks_are_predicted_and_their_spills_named():
    results = quiet(tanks(lead="1 h"))
    plans, course = results.table("plans"), results.series("optimizer.storage.*")
    # 10,000 m3 of rain, less 2,500 pumped on. The tanks hold 6,000, and at the fixed settings the upper stays empty.
    spills = re.findall(r"spills ([\d,.]+) m3 in place of ([\d,.]+)", plans["reason"][0])
    totals = np.array([[float(text.replace(",", "")) for text in pair] for pair in spills]).sum(axis=0)
    assert totals == pytest.approx([1500, 5500], rel=0.02)
    assert "is full in" in plans["reason"][0]
    # After an hour, 40,000 m3/d have entered and 10,000 m3/d have left.
    assert plans.loc[0, ["storage_predicted", "storage_observed"]].tolist() == pytest.approx([1250, 1250], rel=0.02)
    assert course["optimizer.storage.predicted"].iloc[4] == pytest.approx(plans["storage_predicted"][0])
    assert course["optimizer.storage.predicted"].iloc[:4].isna().all()


def test_a_wrong_model_shows_in_the_error_of_the_prediction():
    right, wrong = (
        quiet(plants(lead="3 h", model=model)).criteria["optimizer"]["effluent_error"]
        for model in ({}, {"east": {"biomass": 250}})
    )
    assert wrong > 5 * right > 0


def test_a_long_run_is_thinned_evenly():
    journal = Journal((False, True), step=1, steps=2, lead=1)
    for now in range(5 * MOST_ROWS):
        journal.add(now, np.zeros((2, 2)), str)
    assert journal.table()["time"].tolist() == list(range(0, 5 * MOST_ROWS, 8))
