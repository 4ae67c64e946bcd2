"""What control gains for the river, in years of the city. It takes about a quarter of an hour."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.harness import Figure

Year = dict[str, float]
MEASURES = {
    "T_exc_DO": "d/y",
    "C_min_DO": "g/m3",
    "T_exc_NH3": "d/y",
    "C_max_NH3": "g/m3",
    "AE": "kWh/d",
    "volume": "m3",
}
WRONG = {"plant.kinetics.mu_A": "0.6 1/d", "plant.settler.v0": "521 m/d"}
"""20 and 10 % too high."""
SEASONS = {
    "river.upstream.monthly_flow_factor": [1.4, 1.4, 1.3, 1.1, 0.9, 0.8, 0.7, 0.6, 0.7, 0.9, 1.0, 1.2],
    "river.upstream.monthly_temperature": [5, 5, 7, 10, 14, 17, 19, 19, 16, 12, 8, 6],
}
"""Assumed, for a lowland river in northern Europe."""


def figures_of(criteria: dict[str, dict[str, float]]) -> Year:
    found = criteria["river_quality"] | criteria["plant"] | {"volume": criteria["overflow"]["volume"]}
    return {name: found[name] for name in MEASURES}


def year(scenario: str, seed: int, settings: dict[str, Any] | None = None) -> Year:
    from cosim_master import run

    return figures_of(run(scenario, seed=seed, set=settings, workers=0, report=False).criteria)


def as_typed() -> tuple[Year, float]:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        command = [sys.executable, "-m", "cosim_master", "run", "city-river-mpc", "--out", str(Path(folder, "run"))]
        subprocess.run(command, check=True, capture_output=True)
        seconds = time.perf_counter() - began
        return figures_of(json.loads(Path(folder, "run", "summary.json").read_text())["criteria"]), seconds


def shown(name: str, found: Year) -> Iterator[Figure]:
    yield from (Figure(f"{name}: {measure}", found[measure], unit) for measure, unit in MEASURES.items())


def against(name: str, found: Year, base: Year, **most: float) -> Iterator[Figure]:
    for measure, limit in most.items():
        yield Figure(f"{name}: change in {measure}", 100 * (found[measure] / base[measure] - 1), "%", at_most=limit)


def oxygen_against_rule(name: str, found: Year, rule: Year) -> Iterator[Figure]:
    yield from against(name, found, rule, T_exc_DO=-30)
    yield Figure(f"{name}: rise in C_min_DO", found["C_min_DO"] - rule["C_min_DO"], "g/m3", at_least=0.2)


def outfalls() -> Iterator[Figure]:
    from cosim_master import run

    signals = ["ST5_outfall.out.*", "effluent.out.*"]
    results = run("city", set={"record.signals": signals}, workers=0, report=False)
    series = results.series()

    def mean(port: str) -> float:
        return float((series[f"{port}.TNH"] * series[f"{port}.flow"]).sum() / series[f"{port}.flow"].sum())

    yield Figure("Mean ammonia at ST5's outfall", mean("ST5_outfall.out"), "g/m3", at_most=1.5)
    excess = mean("effluent.out") - results.criteria["plant"]["S_NH"]
    yield Figure("Mean ammonia at the plant's outfall, above the plant's", excess, "g/m3", at_most=0.5)


def measure() -> Iterator[Figure]:
    yield from outfalls()
    first, seconds = as_typed()
    yield Figure("cosim run city-river-mpc", seconds, "s", at_most=180)
    for weather, seed, settings in (("seed 1", 1, {}), ("seed 2", 2, {}), ("seed 3, seasons", 3, SEASONS)):
        years = {name: year(name, seed, settings) for name in ("city", "city-wet-rule", "city-tuned-rule")}
        planned = years["city-river-mpc"] = first if seed == 1 else year("city-river-mpc", seed, settings)
        for name, found in years.items():
            yield from shown(f"{name}, {weather}", found)
        if settings:
            continue
        rule, name = years["city-wet-rule"], f"Rollouts against the wet rule, {weather}"
        yield from against(f"Wet rule against city, {weather}", rule, years["city"], T_exc_DO=-65, T_exc_NH3=-60, AE=8)
        yield from oxygen_against_rule(name, planned, rule)
        yield from against(name, planned, rule, C_max_NH3=-15, AE=0)
        yield Figure(f"{name}: rise in T_exc_NH3", planned["T_exc_NH3"] - rule["T_exc_NH3"], "d/y", at_most=2.5)
    rule, wrong = year("city-wet-rule", 1), year("city-river-mpc", 1, {"mpc.differences": WRONG})
    yield from shown("Wrong model", wrong)
    yield from oxygen_against_rule("Wrong model against the wet rule", wrong, rule)
    blind = year("city-river-mpc", 1, {"mpc.forecast": False})
    yield Figure(
        "No forecast: largest difference from the wet rule",
        max(abs(blind[key] - rule[key]) for key in rule),
        "",
        at_most=0,
    )
    yield from shown("Sensors and an erring forecast", year("city-river-mpc-sensors", 1))
    wrongly = {f"mpc.differences.{key}": value for key, value in WRONG.items()}
    yield from shown("The same, with the wrong model", year("city-river-mpc-sensors", 1, wrongly))
