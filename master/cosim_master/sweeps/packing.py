"""Packs a scenario and its files as the job of a sweep."""

import os
from collections.abc import Container, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from cosim import InputError
from cosim.errors import suggest
from cosim_master.plan.plan import FINAL_STATE, Plan
from cosim_master.scenario.document import ScenarioSource
from cosim_master.scenario.planner import make_plan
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
            if named := [Path(text) for text in _texts(value) if Path(text).is_absolute() and _is_input(text)]:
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
    scenario = _with_absolute_paths(plan.written, plan.resolved, places)
    return Job(scenario, list(mirror.file_calls(files)), places, tuple(bands)).keyed()


def with_absolute_files(factor: Factor) -> Factor:
    values = with_paths(factor.values, lambda text: str(Path(text).resolve()) if _is_input(text) else text)
    return Factor(**{**vars(factor), "values": tuple(values)})


def _is_input(text: str) -> bool:
    # Path.is_file raises on a text that is too long to be a path.
    return os.path.isfile(text) or os.path.isfile(f"{text}/{FINAL_STATE}")  # noqa: PTH113


def _texts(value: Any) -> list[str]:
    found: list[str] = []

    def note(text: str) -> str:
        found.append(text)
        return text

    with_paths(value, note)
    return found


def _with_absolute_paths(written: Any, resolved: Any, paths: Container[str]) -> Any:
    if isinstance(written, dict) and isinstance(resolved, dict):
        return {key: _with_absolute_paths(item, resolved.get(key), paths) for key, item in written.items()}
    if isinstance(written, list) and isinstance(resolved, list) and len(written) == len(resolved):
        return [_with_absolute_paths(*pair, paths) for pair in zip(written, resolved, strict=True)]
    return resolved if any(text in paths for text in _texts(resolved)) else written


def _try_values(source: ScenarioSource, settings: Mapping[str, Any], key: str, values: Sequence[Any]) -> None:
    errors = []
    for value in values:
        try:
            make_plan(source, {**settings, key: value})
            return
        except InputError as error:
            errors.append(error)
    raise InputError.of(msgspec.structs.replace(p, file=p.file.replace("--set", "--vary")) for p in errors[0].problems)
