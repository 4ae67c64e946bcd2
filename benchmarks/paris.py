"""Paris under each pipe law, and with ASM1 plants: the optimizer beside a tuned clock schedule. Takes half an hour."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import SHARED, Figure
from benchmarks.optimizer_acceptance import Criteria, below, criteria

WEATHERS = ("dry", "rain", "storm")
PLANTS = ("SEC", "SAV", "SEG")
ERRORS = {
    "rain 3 h late and 30 % too light": ("rain", 12, 0.7),
    "rain 3 h early and 30 % too heavy": ("rain", -12, 1.3),
    "storm 3 h late and 30 % too heavy": ("storm", 12, 1.3),
    "storm not forecast": ("storm", 0, 0.0),
}
"""Of the forecast: the file of BSM1, a shift in rows of 15 min, and a factor on the rain."""


class Case(NamedTuple):
    """An example under the optimizer, with its twins NAME-fixed and NAME-schedule."""

    example: str
    score: str
    least: float
    """The gain over fixed splits (%) that it must reach on the files of BSM1."""
    schedule: tuple[float, ...]
    """Mean, a and b of each split, by the command in docs/validation/optimizer.md with BSM1's rain file."""


CASES = {
    "constant delays": Case(
        "paris", "J", 7, (0.18, -0.012, -0.032, 0.054, -0.026, -0.032, 0.03, -0.329, -0.213, 0.142, 0.275, -0.083)
    ),
    "free surface": Case(
        "paris-free-surface",
        "J",
        5,
        (0.19, -0.014, -0.044, 0.076, -0.011, -0.022, 0.384, 0.112, -0.396, -0.073, -0.225, -0.17),
    ),
    "full pipes": Case(
        "paris-full-pipes",
        "J",
        1.5,
        (0.195, -0.009, 0.067, 0.091, -0.015, -0.012, 0.333, -0.114, 0.353, -0.094, 0.189, -0.073),
    ),
    "ASM1, constant delays": Case(
        "paris-asm1",
        "quality_index",
        4,
        (0.159, -0.021, -0.027, 0.087, -0.05, 0.031, -0.029, -0.37, -0.118, 0.175, 0.198, -0.288),
    ),
}
_CONSTANTS = [f"{split}.constants.{name}" for split in ("y1", "y3", "alpha3", "alpha4") for name in ("mean", "a", "b")]


def file_of(weather: str) -> Path:
    return SHARED / "bsm1" / f"{weather}influent.ascii"


def scored(example: str, settings: dict[str, Any]) -> Criteria:
    """Its criteria, and the tonnes that pipes and plants have gained by the end. J does not see those."""
    from cosim_master import run

    results = run(example, set=settings, workers=0, report=False)
    accounts = [results.summary["accounts"].get(name, {}) for name in ("BOD5", "NH4", "NO2", "NO3")]
    kept = -sum(account.get("entries", {}).get("taken from units' stores", 0.0) for account in accounts) / 1000
    return {**results.criteria, "stores": {"gained": kept}}


def rivals(case: Case, influent: dict[str, Any]) -> tuple[Criteria, Criteria]:
    """Fixed splits, and the better of the schedules that were tuned on generated rain and on BSM1's."""
    retuned = dict(zip(_CONSTANTS, case.schedule, strict=True))
    schedules = [criteria(f"{case.example}-schedule", influent | constants) for constants in ({}, retuned)]
    return scored(f"{case.example}-fixed", influent), min(schedules, key=lambda run: run["discharge"][case.score])


def gains(law: str, case: Case, weather: str, from_file: bool) -> Iterator[Figure]:
    influent = {"influent.file": str(file_of(weather))} if from_file else {"influent.weather": weather}
    (fixed, schedule), optimized = rivals(case, influent), scored(case.example, influent)
    place = f"{law}, {'BSM1' if from_file else 'generated'} {weather}:"
    least = case.least if from_file else None
    yield Figure(f"{place} schedule below fixed splits", below(schedule, fixed, case.score), "%")
    yield Figure(f"{place} optimizer below fixed splits", below(optimized, fixed, case.score), "%", at_least=least)
    yield Figure(f"{place} optimizer below the schedule", below(optimized, schedule, case.score), "%", at_least=0)
    if weather != "dry":
        yield Figure(f"{place} more bypass, schedule", -below(schedule, fixed, "bypass"), "%")
        yield Figure(f"{place} more bypass, optimizer", -below(optimized, fixed, "bypass"), "%", at_most=5)
    if case.score == "J":
        yield Figure(f"{place} more load left behind", optimized["stores"]["gained"] - fixed["stores"]["gained"], "t")
    yield Figure(f"{place} fall-backs", optimized["optimizer"]["fallbacks"], "", at_most=0)


def write_forecast(path: Path, weather: str, shift: int, factor: float) -> None:
    """The dry file, plus what the weather adds to its flow and loads, shifted and scaled."""
    dry, wet = (np.loadtxt(file_of(name)) for name in ("dry", weather))
    for table in (dry, wet):  # The first column is the time and the last the flow.
        table[:, 1:-1] *= table[:, -1:]
    dry[:, 1:] = np.maximum(dry[:, 1:] + factor * np.roll(wet - dry, shift, axis=0)[:, 1:], 0.0)
    dry[:, 1:-1] /= dry[:, -1:]
    np.savetxt(path, dry, "%.9g", "\t")


def half_blind(case: Case, forecast: Path) -> dict[str, Any]:
    """The example with sensors of class B, as in paris-sensors, and with the forecast from a file."""
    seen = {"type": "benchmark-influent", "file": str(forecast), "flow_scale": 97.582132, "rehearsal": "7 d"}
    units: dict[str, Any] = {"seen": seen | {"repeat": True, "hold": True}}
    links: list[dict[str, Any]] = []
    if case.score == "quality_index":
        source, expected, effluent, tops = "influent", "seen", "effluent", {"flow": 6e6, "S_NH": 60}
    else:
        source, expected, effluent, tops = "sewage", "guess", "concentrations", {"flow": 6e6, "BOD5": 500, "NH4": 60}
        units["guess"] = {"type": "converter", "to": "monod"}
        links.append({"from": "seen.out", "to": "guess.in"})
    links.append({"from": f"{source}.out", "to": f"optimizer.forecast.{source}", "remove": True})
    links.append({"from": f"{expected}.out", "to": f"optimizer.forecast.{source}", "ahead": "48 h"})
    readings = [(f"{source}.out.{name}", name, top) for name, top in tops.items()]
    for signal, name, top in readings + [(f"{plant}.{effluent}", plant, 100) for plant in PLANTS]:
        links.append({"from": signal, "to": f"optimizer.reading.{name}", "sensor": {"class": "B1", "range": [0, top]}})
    return {"extends": case.example, "units": units, "links": links}


def gains_with_errors(law: str, case: Case) -> Iterator[Figure]:
    for seed, (error, (weather, shift, factor)) in enumerate(ERRORS.items(), start=1):
        influent = {"influent.file": str(file_of(weather)), "run.seed": seed}
        with tempfile.TemporaryDirectory() as folder:
            write_forecast(forecast := Path(folder) / "forecast.ascii", weather, shift, factor)
            found = criteria(half_blind(case, forecast), influent)
        fixed, place = criteria(f"{case.example}-fixed", influent), f"{law}, noisy sensors, {error}:"
        yield Figure(f"{place} optimizer below fixed splits", below(found, fixed, case.score), "%")
        yield Figure(f"{place} more bypass", -below(found, fixed, "bypass"), "%")


def measure() -> Iterator[Figure]:
    if not file_of("dry").exists():
        raise FileNotFoundError(f"needs the influent files of BSM1 in {SHARED / 'bsm1'}")
    for law, case in CASES.items():
        for from_file in (True, False):
            for weather in WEATHERS:
                yield from gains(law, case, weather, from_file)
        yield from gains_with_errors(law, case)
