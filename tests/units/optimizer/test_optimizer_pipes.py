"""The optimizer's two pipes, against the unit ``pipe`` and against finite differences."""

import numpy as np
import pytest

from cosim import InputError, Water
from cosim.testing import Rig, contract_breaches
from cosim_units.optimizer.planning import Planner
from cosim_units.sewer.pipe import Pipe
from cosim_units.water.components import MONOD
from optimizer_cases import links, plants, quiet, rig_of
from support import need_module

need_module("cvxpy", "optimizer")

START = {"initial_concentrations": {"BOD5": 150, "NH4": 20}}
LAWS = {
    "full": START | {"volume": 7000},
    "free": START | {"law": "free-surface", "volume": 7000, "flow": 60_000, "initial_flow": 30_000},
}
both_laws = pytest.mark.parametrize("law", LAWS)


def piped(law, **optimizer):
    scenario = plants(**optimizer)
    scenario["units"]["main"] = {"type": "pipe"} | LAWS[law]
    scenario["links"] = [link for link in scenario["links"] if link["to"] != "east.in"]
    scenario["links"] += links("split.east > main.in", "main.out > east.in")
    return scenario


def waves(steps, mean):
    hours = np.arange(steps)
    pairs = zip(mean * (1 + 0.6 * np.sin(hours / 2)), 200 + 120 * np.cos(hours / 3), strict=True)
    return np.array([MONOD.row(Water(flow, {"BOD5": bod, "NH4": bod / 7})) for flow, bod in pairs])


@both_laws
def test_step_by_step_it_follows_the_unit(law):
    model = rig_of(piped(law)).unit._system.model
    inflow = waves(40, 50_000)
    inflow[12:18] = 0
    expected = Rig(Pipe, LAWS[law] | {"components": "monod"}, step="1 h").advance(40, {"in": inflow})["out"]
    pipe, found = model.elements["main"], []
    state = pipe.initial
    for row in inflow:
        trace = pipe.simulate(state, row[:-1, np.newaxis] / model.frame.flow_unit, {})
        state = trace["state"]
        found.append(trace["out"][:, 0] * model.frame.flow_unit)
    for column in range(3):
        wanted = expected[:, column]
        np.testing.assert_allclose(np.array(found)[:, column], wanted, atol=3e-3 * wanted.max())


@both_laws
def test_the_program_promises_what_a_small_move_brings(law, monkeypatch):
    """That needs the right tangent, also of the concentrations that a change of flow hurries along."""
    monkeypatch.setattr("cosim_units.optimizer.solver.TOLERANCE", 1e-11)  # The gain is a small part of the cost.
    system = rig_of(piped(law)).unit._system
    model, system.carried = system.model, ["BOD5", "NH4"]
    inflows = {"sewage.out": waves(12, 200_000)[:, :-1].T / model.frame.flow_unit}
    planner = Planner(model, model.initial_states(), inflows)
    nominal = system.nominal(planner, {"east": np.full(12, 0.3)})
    assert 0 < model.elements["main"].worth < 1
    solution = system._program().solve(nominal.traces, 2e4, 200)
    gain = nominal.cost - planner.assess(model.towards(nominal.traces, solution, 1.0)).cost
    assert gain > 1e-4 * nominal.cost
    assert nominal.cost - solution.cost == pytest.approx(gain, rel=0.01)


@both_laws
def test_with_steady_sewage_it_finds_the_best_constant_split(law):
    """The pipe's law has no bearing on a steady state, so the plants alone give the answer."""
    from scipy.optimize import minimize_scalar

    from cosim_units.plant.monod import MonodPlant

    sewage = {"BOD5": 0.65 * (60 + 300 * (0.718 + 0.092)), "NH4": 25}

    def load(share):
        tables = {share: {"volume": 20_000}, 1 - share: {"volume": 30_000, "preset": "SAV"}}
        fed = [(table, {"in": MONOD.row(Water(200_000 * part, sewage))}) for part, table in tables.items()]
        return sum(Rig(MonodPlant, table, step="1 d").advance(4, rows)["out"][-1, 1:5].sum() for table, rows in fed)

    best = minimize_scalar(load, bounds=(0.2, 0.7), options={"xatol": 1e-3}).x
    sent = quiet(piped(law)).series("optimizer.command.east").to_numpy().ravel()
    assert sent[12:].mean() == pytest.approx(best, abs=0.02)


@both_laws
def test_it_keeps_the_contract(law):
    scenario = piped(law, horizon="4 h", lead="2 h")
    inputs = {"forecast.sewage": waves(48, 200_000), "reading.east": [9, 3, 2, 10]}
    assert contract_breaches(lambda: rig_of(scenario), 4, inputs) == []


def test_a_horizon_of_too_many_steps_is_refused():
    with pytest.raises(InputError, match="over 500 steps"):
        quiet(piped("full", horizon="21 d"))
