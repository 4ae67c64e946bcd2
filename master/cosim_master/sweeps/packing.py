"""Packs a scenario and its files as the job of a sweep."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from cosim import InputError
from cosim.errors import suggest
from cosim_master.plan.plan import FINAL_STATE, Plan
from cosim_master.results.folder import write_bytes
from cosim_master.scenario.document import ScenarioSource
from cosim_master.scenario.planner import make_plan
from cosim_master.scenario.portable import self_contained, texts_in
from cosim_master.sweeps.design import Factor
from cosim_master.sweeps.job import Job
from cosim_master.transport.files import Mirror, with_paths

_VALUES_TRIED = 20


def make_job(
    source: ScenarioSource, settings: Mapping[str, Any], plan: Plan, factors: Sequence[Factor], bands: Sequence[str]
) -> Job:
    """A key for which no value works is refused here, not in every row."""
    files = [path for path in plan.inputs() if path not in plan.sources]
    for factor in factors:
        ends = ((factor.low + factor.high) / 2, factor.low, factor.high)
        _try_values(source, settings, factor.key, factor.values[:_VALUES_TRIED] or [factor.at(end) for end in ends])
        for value in factor.values:
            if named := [Path(text) for text in texts_in(value) if Path(text).is_absolute() and _is_input(text)]:
                files += (path / FINAL_STATE if path.is_dir() else path for path in named)
                try:  # Those files may name others.
                    varied = make_plan(source, {**settings, factor.key: value})
                except InputError:
                    continue
                files += (path for path in varied.inputs() if path not in varied.sources)
    recorded = [name for recording in plan.recordings for name in recording.names]
    for name in bands:
        if name not in recorded:
            raise InputError(f"'{name}' is not recorded", suggest(name, recorded), place="--band")
    paths = [*files, *(path.parent for path in files if path.name == FINAL_STATE)]
    mirror = Mirror(paths)
    places = {str(path): mirror(path) for path in paths}
    return Job(self_contained(plan), list(mirror.file_calls(files)), places, tuple(bands)).keyed()


def write_scenario(path: Path, plan: Plan, comment: str) -> None:
    """The scenario as it was written, with its settings, as one file that runs from any folder."""
    write_bytes(path, f"# {' '.join(comment.split())}\n{tomli_w.dumps(self_contained(plan))}".encode())


def side_effects(source: ScenarioSource, settings: Mapping[str, Any], factors: Sequence[Factor]) -> list[str]:
    """A warning for each key that also changes an input's default, as a tank's volume does its pump's flow."""
    found = []
    for factor in factors:
        ends = (
            (factor.values[0], factor.values[-1]) if factor.values else (factor.at(factor.low), factor.at(factor.high))
        )
        try:
            plans = [make_plan(source, {**settings, factor.key: end}) for end in ends]
        except InputError:
            continue
        if (name := factor.key.removeprefix("units.").partition(".")[0]) not in plans[0].network.units:
            continue
        first, last = (plan.nodes[name].context for plan in plans)
        for key, port in first.inputs.items():
            other, own = last.inputs.get(key, port), Factor(factor.key, unit=port.unit).present(plans[0])
            is_own = not math.isnan(own) or not isinstance(port.default, float) or port.unit == "1"
            if other.default != port.default and not is_own and key not in first.linked:
                change = f"from {port.default:,.6g} to {other.default:,.6g} {port.unit}"
                found.append(f"{factor.key} also changes the default of {name}.{key}, {change}. To keep it, set it")
    return found


def with_absolute_files(factor: Factor) -> Factor:
    values = with_paths(factor.values, lambda text: str(Path(text).resolve()) if _is_input(text) else text)
    return Factor(**{**vars(factor), "values": tuple(values)})


def _is_input(text: str) -> bool:
    # Path.is_file raises on a text that is too long to be a path.
    return os.path.isfile(text) or os.path.isfile(f"{text}/{FINAL_STATE}")  # noqa: PTH113


def _try_values(source: ScenarioSource, settings: Mapping[str, Any], key: str, values: Sequence[Any]) -> None:
    errors = []
    for value in values:
        try:
            make_plan(source, {**settings, key: value})
            return
        except InputError as error:
            errors.append(error)
    raise InputError.of(msgspec.structs.replace(p, file=p.file.replace("--set", "--vary")) for p in errors[0].problems)
