"""What a calibration is asked: the keys and their ranges, the meters, and the two periods."""

import dataclasses
import datetime
import math
from collections.abc import Mapping
from typing import Any

from cosim import InputError, Problem
from cosim.clock import format_duration, parse_period
from cosim.errors import placed_at, suggest
from cosim.toml_file import flattened
from cosim_master.plan.plan import Plan
from cosim_master.scenario.document import ScenarioSource, overridden
from cosim_master.scenario.planner import make_plan
from cosim_master.sweeps.design import Factor, Point, parse_factor

WIDE = 20.0
"""A range whose ends are this many times apart is searched on a logarithmic scale."""
MOST_KEYS = 60
PLACE = "calibration.ranges."


@dataclasses.dataclass(frozen=True)
class FitProblem:
    plan: Plan
    factors: list[Factor]
    start: Point
    meters: list[str]
    """Those that are fitted to. Any others are only scored."""
    periods: dict[str, str]
    """``fit``, and ``check`` if there is one, as the user wrote them."""
    scoring: dict[str, Point]
    """For each period, the settings with which a run scores it."""
    warnings: list[str]


def read_problem(source: ScenarioSource, settings: Mapping[str, Any], fit: str, check: str | None) -> FitProblem:
    plan = make_plan(source, settings)
    table = plan.written.get("calibration", {})
    factors, start = _factors(plan, dict(flattened(table.get("ranges", {}))))
    present = [name for name, unit in plan.network.units.items() if unit.type == "meter"]
    if not (meters := table.get("meters", present)):
        raise InputError(
            "there is no meter to fit to", 'Add a unit of type "meter", and link a signal to its input `in`.'
        )
    for name in set(meters) - set(present):
        raise InputError(f"'{name}' is not a meter", suggest(name, present), place="calibration.meters")
    periods = {"fit": fit} | ({"check": check} if check else {})
    spans, scoring = {}, {}
    warnings = [] if check else ["there is no --check, so nothing shows how the fit does on other days"]
    for name, text in periods.items():
        with placed_at(f"--{name}"):
            spans[name] = parse_period(text, plan.start)
    if check and max(first for first, _ in spans.values()) < min(last for _, last in spans.values()):
        cause = f"{check} overlaps the fit, {fit}, so it would test nothing"
        raise InputError(
            cause, "Give days that the fit does not use. Both dates of a period are inclusive.", place="--check"
        )
    for name, (first, last) in spans.items():
        scoring[name] = {f"{meter}.period": periods[name] for meter in present} | {
            "run.duration": format_duration(plan.duration)
        }
        try:
            make_plan(source, overridden(settings, scoring[name]))
        except InputError as error:
            raise InputError.of(
                Problem(f"--{name}", f"{p.place.split('.')[1]}: {p.cause}", p.mend) for p in error.problems
            ) from None
        if first < plan.warmup or last > plan.duration:
            begin, end = (
                plan.start + datetime.timedelta(seconds=time // 10**9) for time in (plan.warmup, plan.duration)
            )
            warnings.append(f"the {name} is scored only within the run after its warm-up, from {begin} to {end}")
    warnings += (
        f"--fit and --check replace {name}.period" for name in present if "period" in plan.written["units"][name]
    )
    _shorten(source, settings, plan, scoring["fit"], spans["fit"][1])
    return FitProblem(plan, factors, start, meters, periods, scoring, warnings)


def job_settings(settings: Mapping[str, Any], problem: FitProblem) -> Point:
    """Those of the search's runs, which store no series."""
    return overridden(settings, problem.scoring["fit"] | {"record.signals": []})


def _shorten(source: ScenarioSource, settings: Mapping[str, Any], plan: Plan, scoring: Point, end: int) -> None:
    """What follows the fit need not be simulated, unless something in the scenario depends on the run's length."""
    shorter = {"run.duration": format_duration(min(-(-end // plan.period) * plan.period, plan.duration))}
    try:
        make_plan(source, overridden(settings, scoring | shorter))
    except InputError:
        return
    scoring |= shorter


def _factors(plan: Plan, ranges: Mapping[str, Any]) -> tuple[list[Factor], Point]:
    if not 0 < len(ranges) <= MOST_KEYS:
        mend = f'List 1 to {MOST_KEYS} under [calibration.ranges], such as "town.area" = "50..300 ha".'
        raise InputError(f"the scenario has {len(ranges) or 'no'} keys to fit", mend, place=PLACE[:-1])
    factors, start, problems = [], {}, []
    for key, written in ranges.items():
        try:
            text = "..".join(map(str, written)) if isinstance(written, list) and len(written) == 2 else written
            factor = parse_factor(f"{key}={text}", plan.resolved, PLACE)
            with placed_at(PLACE + key):
                start[key] = factor.at(_start_value(factor, plan))
            factors.append(dataclasses.replace(factor, logarithmic=0 < factor.low <= factor.high / WIDE))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError.of(problems)
    return factors, start


def _start_value(factor: Factor, plan: Plan) -> float:
    if factor.values:
        raise InputError("is not a range", 'Write LOW..HIGH, such as "50..300 ha".')
    if math.isnan(value := factor.present(plan)):
        mend = "Check the key's name and the range's unit, and give the key a value to start from."
        raise InputError("the scenario has no number of this kind here", mend)
    slack, unit = 1e-9 * (factor.high - factor.low), f" {factor.unit}" if factor.unit else ""
    if not factor.low - slack <= value <= factor.high + slack:
        cause = f"the range {factor.low:g}..{factor.high:g}{unit} excludes the scenario's own value, {value:g}{unit}"
        raise InputError(cause, "Widen the range, or change the value.")
    return value
