"""What the optimizer gains, scored on the simulated plants and tanks. It takes about twenty minutes.

Paris runs on the influent files of BSM1. Its gains rest on assumed plant sizes and on constant pipe delays.
"""

import tomllib
from collections.abc import Iterator
from typing import Any

from benchmarks.harness import SHARED, Figure
from benchmarks.harness.processes import ROOT

Criteria = dict[str, dict[str, float]]

# J (t) and bypass (m3) at fixed splits, from a separate implementation of the same case. The paper gives none.
FIXED = {"dry": (1212.1, 0.0), "rain": (1307.5, 758e3), "storm": (1309.1, 622e3)}
BYPASS_CUT = {"rain": 15, "storm": 7}
RULES = {"no control": "sewer-nc", "C1-hold": "sewer-c1-hold", "C2": "sewer-c2", "ST6 limit": "sewer-limit"}
RULES["tuned limits"] = "sewer-tuned"
TUNED = {
    "Clichy.P1_fraction": 0.21,
    "Clichy.P3_fraction": 0.06,
    "transfer.P4_fraction": 0.25,
    "transfer.P5_fraction": 0.14,
}


def criteria(scenario: str | dict[str, Any], settings: dict[str, Any] | None = None) -> Criteria:
    from cosim_master import run

    found: Criteria = run(scenario, set=settings, workers=0, report=False).criteria
    return found


def paris(scenario: str | dict[str, Any], weather: str, settings: dict[str, Any] | None = None) -> Criteria:
    files = {"influent.file": SHARED / "bsm1" / f"{weather}influent.ascii"}
    if scenario in ("paris-no-forecast", "paris-sensors"):
        files["pattern.file"] = SHARED / "bsm1" / "dryinfluent.ascii"
    return criteria(scenario, {key: str(path) for key, path in files.items()} | (settings or {}))


def below(run: Criteria, rival: Criteria, name: str = "J") -> float:
    return 100 * (1 - run["discharge"][name] / rival["discharge"][name])


def paris_figures(weather: str) -> Iterator[Figure]:
    fixed, optimized, plan = (paris(name, weather) for name in ("paris-fixed", "paris", "paris-plan"))
    tuned = paris({"extends": "paris-fixed", "events": [{"at": "7 d", "lasts": "14 d", "set": TUNED}]}, weather)
    load, bypass = FIXED[weather]
    runs = [optimized, plan]

    def figure(name: str, value: float, unit: str = "%", **target: Any) -> Figure:
        return Figure(f"Paris, {weather}: {name}", value, unit, **target)

    yield figure("J at fixed splits", fixed["discharge"]["J"], "t", at_least=0.99 * load, at_most=1.01 * load)
    yield figure(
        "bypass at fixed splits", fixed["discharge"]["bypass"], "m3", at_least=0.99 * bypass, at_most=1.01 * bypass
    )
    yield figure("J under the rule", paris("paris-rule", weather)["discharge"]["J"], "t")
    yield figure("J with tuned constants", tuned["discharge"]["J"], "t")
    yield figure("J under the optimizer", optimized["discharge"]["J"], "t")
    yield figure("J below fixed splits", below(optimized, fixed), at_least=7)
    yield figure("J below tuned constants", below(optimized, tuned), at_least=4)
    yield figure("J against the one-shot plan", abs(below(optimized, plan)), at_most=1)
    if weather == "dry":
        yield figure("bypass under the optimizer", optimized["discharge"]["bypass"], "m3", at_most=10_000)
    else:
        yield figure("bypass below fixed splits", below(optimized, fixed, "bypass"), at_least=BYPASS_CUT[weather])
        runs.append(paris("paris-no-forecast", weather))
        yield figure("J below fixed splits, no rain forecast", below(runs[-1], fixed), at_least=6)
    runs.append(paris("paris-sensors", weather))
    yield figure("J below fixed splits, no rain forecast, class B sensors", below(runs[-1], fixed), at_least=5)
    if weather == "rain":
        runs += [paris("paris-nitrite", weather, {"optimizer.prices.overflow": price}) for price in (300, 0)]
        yield figure("NO2 below equal weights, nitrite weights", below(runs[-2], optimized, "NO2"), at_least=1)
        yield figure("the same, with free bypass", below(runs[-1], optimized, "NO2"), at_least=10)
    yield figure("largest cone gap of these runs", max(run["optimizer"]["gap_max"] for run in runs), "", at_most=1e-3)
    yield figure("fall-backs in these runs", sum(run["optimizer"]["fallbacks"] for run in runs), "", at_most=0)


def in_city(*examples: str) -> dict[str, Any]:
    """The city without its own rule, and with what these sewer examples add."""
    units: dict[str, Any] = {}
    scenario: dict[str, Any] = {"extends": "city", "record": {"signals": ["rain.intensity"]}, "links": [], "events": []}
    for example in examples:
        added = tomllib.loads((ROOT / "examples" / "sewer" / f"{example}.toml").read_text(encoding="utf-8"))
        for name, table in added.get("units", {}).items():
            rule = units.setdefault(f"sewer_{name}", {"settings": {}})
            rule |= table | {"settings": rule["settings"] | table["settings"]}
        for link in added.get("links", []):
            scenario["links"].append({end: f"sewer_{port}" if "_rule" in port else port for end, port in link.items()})
        scenario["events"] += added.get("events", [])
    return scenario | {"units": units | {"ST6_rule": {"remove": True}}}


def spill_figures(
    place: str, rivals: dict[str, Any], optimized: dict[str, Any], rain: dict[str, str] | None = None
) -> Iterator[Figure]:
    """ST5 drains to the river whatever is done, so the overflow without it is given too."""
    found = {name: criteria(scenario, rain) for name, scenario in (rivals | optimized).items()}
    total = {name: run["overflow"]["V_ovf"] for name, run in found.items()}
    steerable = {name: total[name] - run["overflow"]["ST5.V_ovf"] for name, run in found.items()}
    for name, run in found.items():
        yield Figure(f"{place}, {name}: overflow", total[name], "m3/y")
        yield Figure(f"{place}, {name}: OQI", run["overflow"]["OQI"], "kg/d")
        if "river_quality" in run:
            yield Figure(f"{place}, {name}: lowest oxygen in the river", run["river_quality"]["C_min_DO"], "g/m3")
    best = min(rivals, key=total.__getitem__)
    for name in optimized:
        target = 0.0 if name == "optimizer" else None
        yield Figure(
            f"{place}, {name}: below the best rule", 100 * (1 - total[name] / total[best]), "%", at_least=target
        )
        yield Figure(f"{place}, {name}: the same without ST5", 100 * (1 - steerable[name] / steerable[best]), "%")
        yield Figure(f"{place}, {name}: fall-backs", found[name]["optimizer"]["fallbacks"], "", at_most=0)


def city_figures() -> Iterator[Figure]:
    city = {name: in_city(*["sewer-c1"] * (name == "C1-hold"), RULES[name]) for name in ("C1-hold", "C2", "ST6 limit")}
    city["tuned limits"] = in_city("sewer-limit", "sewer-tuned")
    yield from spill_figures(
        "City", {"no control": in_city(), **city, "its own rule": "city"}, {"optimizer": "city-mpc"}
    )


def measure() -> Iterator[Figure]:
    if not (SHARED / "bsm1").exists():
        raise FileNotFoundError(f"needs the influent files of BSM1 in {SHARED / 'bsm1'}")
    for weather in FIXED:
        yield from paris_figures(weather)
    optimized = {"optimizer": "sewer-mpc", "optimizer, no forecast": "sewer-mpc-no-forecast"}
    yield from spill_figures("Sewer", RULES, optimized)
    rain = {
        "file": str(SHARED / "catchment" / "rain_synthetic_1h.csv"),
        "time_unit": "h",
        "unit": "mm/h",
        "stamp": "start",
    }
    yield from spill_figures(
        "Sewer, synthetic rain", RULES, optimized, {f"rain.{key}": value for key, value in rain.items()}
    )
    yield from city_figures()
