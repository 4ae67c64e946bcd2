"""control.toml of ``cosim import swmm``, as it is written, on SWMM itself. It takes about ten minutes."""

import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.spatial import ConvexHull

from benchmarks.harness import SHARED, Figure
from benchmarks.swmm_import import _cosim
from benchmarks.swmm_unit import astlingen
from cosim import DAY, MINUTE, Array
from cosim.clock import parse_duration
from cosim.loading import load_parameters
from cosim_master import Results, run
from cosim_units.hydrology import Hydrology
from cosim_units.network.parameters import SewerNetworkParameters
from cosim_units.network.routing import Routing, flows_at
from cosim_units.optimizer.sewer.graph import reached

GATES = ("V2", "V3", "V4", "V6")
CASES = {
    "exact forecast": ((), 213_000),
    "horizon of 2 h": (("--set", "optimizer.horizon=2 h"), 225_000),
    "no forecast": (("--set", "optimizer.forecast=false"), 222_000),
}
HARTFORDVILLE = (
    "OLD_WWTP_PRIMARY_DIVERSION_GATE,OLD_WWTP_PRIMARY_DEWATER_PUMP,BRIDGE_RIVER_CROSS_PUMP,"
    "LAKE_LEVEL_CONTROL_GATE,CSO9_REG,C23_1"
)
BOUND_STEP = 15 * MINUTE


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        yield from _astlingen(Path(name))
        yield from _other(Path(name), "hartfordville", "--steer", HARTFORDVILLE, "--plant", "WESTRIVER_TP,EASTRIVER_TP")
        yield from _other(Path(name), "epa_example3", "--steer", "PUMP1")


def _astlingen(home: Path) -> Iterator[Figure]:
    folder = home / "astlingen"
    _cosim("import", "swmm", SHARED / "astlingen" / "astlingen_57d.inp", "--steer", ",".join(GATES), "--out", folder)
    yield Figure("Astlingen, base case: all spills", _spills(folder / "swmm.toml")[0], "m3")
    rules = "--set", f"network.file={astlingen(home, 'equal filling')}"
    yield Figure("Astlingen, equal filling: all spills", _spills(folder / "swmm.toml", *rules)[0], "m3")
    for case, (options, limit) in CASES.items():
        spilled, seconds, criteria = _spills(folder / "control.toml", *options)
        yield Figure(f"Astlingen, optimizer, {case}: all spills", spilled, "m3", at_most=limit)
        yield Figure("The same: wall time as typed", seconds, "s")
        yield Figure("The same: fall-backs", criteria["optimizer"]["fallbacks"], "", at_most=0)
    yield Figure("Astlingen, bound on the fast model: all spills", bound(folder / "fast.toml", GATES), "m3")


def _other(home: Path, name: str, *options: str) -> Iterator[Figure]:
    _cosim("import", "swmm", SHARED / "swmm" / f"{name}.inp", *options, "--out", home / name)
    alone = _spills(home / name / "swmm.toml")[0]
    yield Figure(f"{name}, as in the file: all spills", alone, "m3")
    for case in ("exact forecast", "no forecast") if name == "hartfordville" else ("exact forecast",):
        spilled = _spills(home / name / "control.toml", *CASES[case][0])[0]
        yield Figure(f"{name}, optimizer, {case}: all spills", spilled, "m3", at_most=alone)


def _spills(scenario: Path, *options: str) -> tuple[float, float, dict[str, Any]]:
    """The m3, the wall time, and all criteria."""
    started = time.perf_counter()
    _cosim("run", scenario, *options, "--out", scenario.with_suffix(""), "--force")
    criteria = Results(scenario.with_suffix("")).criteria
    return criteria["overflow"]["volume"], time.perf_counter() - started, criteria


def bound(fast: Path, gates: tuple[str, ...]) -> float:
    """The least spill of one linear program over the whole run.

    What no gate affects is simulated. Elsewhere a store may spill at will, an outflow may lie anywhere in the convex
    hull of its curve, and a gate anywhere below that. So the program has more freedom than any controller.
    """
    scenario = tomllib.loads(fast.read_text(encoding="utf-8"))
    table = {key: value for key, value in scenario["units"]["network"].items() if key != "type"}
    network = load_parameters(SewerNetworkParameters, table)
    affected, stores, outflows = reached(network, gates), list(network.stores), network.outflows
    if any(one.backwater for _, one in outflows.values()):
        raise ValueError("the bound does not hold with backwater")
    inflows, flows = _simulated(fast, scenario, network)
    spills = np.array([network.outlets.get(one.to) == "overflow" for _, one in outflows.values()])
    free = np.array([store in affected for store, _ in outflows.values()])
    inside, ways = (
        [name for name in stores if name in affected],
        [name for name in outflows if outflows[name][0] in affected],
    )

    # One step's variables are the contents at its end, and then the m3 through each way.
    balance, hull = np.eye(len(inside), len(inside) + len(ways)), []
    arriving = inflows[:, [stores.index(name) for name in inside]]
    for (_, one), flow in zip(outflows.values(), (flows * ~free).T, strict=True):
        if one.to in inside:
            arriving[:, inside.index(one.to)] += flow
    tops = {name: max(1.0, *(one.curve[-1][0] for one in network.stores[name].outflows.values())) for name in inside}
    for column, name in enumerate(ways, len(inside)):
        store, one = outflows[name]
        balance[inside.index(store), column] = 1
        if one.to in inside:
            balance[inside.index(one.to), column] = -1
        fillings = np.unique([0, tops[store], *(row[0] for row in one.curve)])
        points = np.column_stack(
            [fillings * network.stores[store].volume, flows_at(one, fillings)[-1] * BOUND_STEP / DAY]
        )
        points = np.vstack([points, points * (1, 0)]) if name in gates else points
        for content, flow, offset in ConvexHull(points).equations if not spills[list(outflows).index(name)] else ():
            hull.append(np.zeros(balance.shape[1] + 1))
            hull[-1][[inside.index(store), column, -1]] = content, flow, -offset
    rows, full = np.array(hull), np.array([network.stores[name].volume for name in inside])
    plan = cp.Variable((len(arriving), balance.shape[1]), nonneg=True)
    contents, initial = plan[:, : len(inside)], full * [network.stores[name].initial for name in inside]
    constraints = [
        plan @ balance.T == arriving + cp.vstack([initial[np.newaxis], contents[:-1]]),
        plan @ rows[:, :-1].T <= rows[np.newaxis, :, -1],
        contents <= (full * list(tops.values()))[np.newaxis],
    ]
    problem = cp.Problem(cp.Minimize(cp.sum(plan[:, len(inside) :] @ spills[free])), constraints)
    problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND, tol_gap_rel=1e-5, tol_feas=1e-6)
    if problem.status != cp.OPTIMAL:
        raise RuntimeError(f"the bound's program is {problem.status}")
    return float(problem.value + flows[:, spills & ~free].sum())


def _simulated(fast: Path, scenario: dict[str, Any], network: SewerNetworkParameters) -> tuple[Array, Array]:
    """The m3 in each of the bound's steps: into each store from outside, and through each outflow."""
    start = scenario["run"]["start"]
    routing = Routing(network, start, BOUND_STEP)
    hydrology = Hydrology(network, list(network.stores.values()), start, routing.routing_step)
    sources = {link["to"]: link["from"] for link in scenario["links"]}
    results = run(fast, report=False)
    rain = np.hstack([results.series(sources[f"network.{gauge}.rain"]).to_numpy() for gauge in hydrology.gauges])
    parts = parse_duration(scenario["run"]["step"]) // routing.routing_step
    inflows = hydrology.advance(0, rain.repeat(parts, axis=0))
    routed = routing.advance(0, routing.initial(np.ones(1)), inflows, np.ones((inflows.shape[2], 1)))
    means = inflows.sum(axis=2).reshape(len(routed.flows), routing.substeps, -1).mean(axis=1)
    return means * BOUND_STEP / DAY, routed.flows * BOUND_STEP / DAY
