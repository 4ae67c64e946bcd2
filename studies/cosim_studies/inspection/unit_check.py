"""Tests anyone's unit against the contract, on seeded random inputs."""

import contextlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim import Array, Description, Input, InputError, RunError, Unit, Water
from cosim.clock import format_duration, parse_duration
from cosim.errors import suggest
from cosim.loading import dump_value, load_parameters, load_value
from cosim.testing import Rig, contract_breaches
from cosim.unit import parameters_of
from cosim_master.plan.registry import describe_error, find_type, registered_types, source_file
from cosim_units.external.command import command_problems
from cosim_units.external.program.conversation import Conversation
from cosim_units.external.program.parameters import ProgramParameters
from cosim_units.external.program.unit import Program, port_table

_UNSAVED = "its state cannot be saved"
_FLOWS, _CONCENTRATIONS, _TEMPERATURES = (2_000.0, 20_000.0), (1.0, 30.0), (10.0, 20.0)


class Verdict(NamedTuple):
    """What ``cosim check-unit`` found."""

    description: Description
    breaches: list[str]
    remarks: list[str]
    table: list[str]
    """For a program: the lines that put it in a scenario."""


def check_unit(
    words: Sequence[str], settings: Mapping[str, Any], ranges: Mapping[str, str], step: str, steps: int
) -> Verdict:
    """``words`` are a unit type, or a program and its arguments."""
    unit_type, parameters, table = _subject(words, _nested(settings))
    if parse_duration(step) == 0:
        raise InputError("is zero", "Give a longer step.", place="--step")
    duration = format_duration(parse_duration(step) * steps)
    description = unit_type(load_parameters(parameters_of(unit_type), parameters)).describe()
    if description.device:
        raise InputError("a device cannot be tested this way", "Run it in a scenario.")
    inputs = _inputs(description.inputs, ranges, steps)
    rigs: list[Rig] = []

    def make() -> Rig:
        rigs.append(Rig(unit_type, parameters, step=step, duration=duration, linked=frozenset(inputs)))
        return rigs[-1]

    try:
        found = [*_start_breaches(make()), *contract_breaches(make, steps, inputs)]
    except Exception as error:
        for rig in rigs[-1:]:
            with contextlib.suppress(Exception):
                rig.unit.terminate()
        if isinstance(error, InputError):
            raise
        found = [str(error) if isinstance(error, RunError | AssertionError) else f"it raised {describe_error(error)}"]
    remarks = [f"{text}, so a run with it writes no checkpoints" for text in found if text.startswith(_UNSAVED)]
    if not description.repeatable:
        remarks.append("it does not promise bit-identical results, so blocks and state were not tested")
    return Verdict(description, [text for text in found if not text.startswith(_UNSAVED)], remarks, table)


def _subject(words: Sequence[str], settings: dict[str, Any]) -> tuple[type[Unit], dict[str, Any], list[str]]:
    first = words[0]
    if len(words) == 1 and (first in registered_types() or (":" in first and not Path(first).exists())):
        if file := source_file(first):
            first = f"{load_value(Path, file)}{first[len(file) :]}"
        return find_type(first), settings, []
    written: dict[str, Any] = {"command": list(words), "values": settings}
    parameters = load_parameters(ProgramParameters, written)
    for problem in command_problems(parameters.command):
        hint = suggest(first, registered_types())
        mend = hint if hint.startswith("Did") else "Name a unit type, file.py:Class, or a program with its arguments."
        raise InputError(problem.cause, mend)
    with contextlib.closing(Conversation(parameters)) as program:
        described: dict[str, Any] = dict(zip(("inputs", "outputs"), program.ports("unit", settings), strict=True))
    table = ['type = "program"', f"command = {json.dumps(list(words), ensure_ascii=False)}"]
    for key, ports in described.items():
        written[key] = {name: dump_value(type(port), port) for name, port in ports.items()}
        table += [f"{key}.{name} = {port_table(port)}" for name, port in ports.items()]
    return Program, written, table


def _nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for dotted, value in settings.items():
        *parents, last = dotted.split(".")
        here = nested
        for parent in parents:
            if not isinstance(here := here.setdefault(parent, {}), dict):
                raise InputError(f"'{parent}' has a single value already", "Set it once.", place=f"--set {dotted}")
        here[last] = value
    return nested


def _inputs(ports: Mapping[str, Input], ranges: Mapping[str, str], n: int) -> dict[str, Array]:
    random, rows = np.random.default_rng(0), {}
    for name in ranges.keys() - ports.keys():
        raise InputError(f"the unit has no input '{name}'", suggest(name, ports), place="--range")
    for name, port in ports.items():
        defaults = np.atleast_1d(0.0 if port.default is None else port.default)
        if port.forecast or (name not in ranges and np.isnan(defaults).any()):
            continue
        usual = _FLOWS if port.components else (0.0, max(float(defaults.max()), 1.0))
        low, high = _range(ranges[name]) if name in ranges else usual
        if (components := port.components) is None:
            values = random.uniform(low, high, (n, *port.shape))
            rows[name] = np.rint(values) if port.discrete else values
            continue
        waters = (
            Water(
                flow,
                {key: random.uniform(*_CONCENTRATIONS) for key in components.names},
                random.uniform(*_TEMPERATURES),
            )
            for flow in random.uniform(low, high, n)
        )
        rows[name] = np.array([components.row(water) for water in waters])
    return rows


def _range(text: str) -> tuple[float, float]:
    with contextlib.suppress(ValueError):
        low, high = map(float, text.split(":"))
        if math.isfinite(high - low) and low <= high:
            return low, high
    raise InputError(f"'{text}' is not a range", "Write INPUT=LOW:HIGH, such as level=0:6.", place="--range")


def _start_breaches(rig: Rig) -> Iterator[str]:
    for name, value in rig.unit.start_values().items():
        if (port := rig.context.outputs.get(name)) is None:
            yield f"it gives a start value for '{name}', which is no output"
        elif np.size(value) not in (1, port.width) or not (port.may_be_missing or np.isfinite(value).all()):
            yield f"the start value of '{name}' is not finite, or has the wrong size"
    rig.unit.terminate()
