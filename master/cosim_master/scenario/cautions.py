"""Warnings about a scenario that is legal, but probably not what its author meant."""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from cosim import Input, Parameters, Quantity, Unit
from cosim.clock import format_duration
from cosim.parameters import Param, fields_of, is_duration

Unused = dict[str, str]
"""The reason for each dotted key that has no effect."""


def unused_keys(unit: Unit) -> Unused:
    return unused_in(unit.parameters) | dict(type(unit).unused_keys(unit))


def unused_in(parameters: Parameters) -> Unused:
    found: Unused = {}
    for key, table, _, _ in _walk(parameters, "", Param(), Any):
        if isinstance(table, Parameters) and inspect.isfunction(type(table).unused):  # Or else a field has that name.
            found |= {f"{key}.{inner}".lstrip("."): reason for inner, reason in table.unused()}
    return found


def table_cautions(parameters: Parameters, written: Mapping[str, Any], unused: Unused) -> Iterator[str]:
    """Names the written keys that have no effect, and the numbers that are beyond belief."""
    by_reason: dict[str, list[str]] = {}
    for key, reason in unused.items():
        if holds(written, key.split(".")):
            by_reason.setdefault(reason.rstrip("."), []).append(key)
    for reason, keys in by_reason.items():
        yield f"{', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect: {reason}"
    for key, value, param, annotation in _walk(parameters, "", Param(), Any):
        if param.plausible and type(value) in (int, float) and not unused.keys() & {key, key.partition(".")[0]}:
            timed = type(value) is int and is_duration(annotation)
            if doubt := _doubt(value, param.plausible, format_duration if timed else _shown_in(param.unit)):
                yield f"{key} is {doubt}"


def implausible_command(values: Iterable[float], name: str, port: Input) -> Iterator[str]:
    """At most one warning for the values that are sent to the input ``name``."""
    doubts = (_doubt(value, port.plausible, _shown_in(port.unit)) for value in values if port.plausible)
    if doubt := next(filter(None, doubts), None):
        yield f"it sets {name} to {doubt}"


def _doubt(value: float, plausible: tuple[float, float], show: Callable[[Any], str]) -> str | None:
    low, high = plausible
    if value == 0 or not math.isfinite(value) or low <= value <= high:
        return None
    usual = f"from {show(low)}" if math.isinf(high) else f"{show(low)} to {show(high)}"
    return f"{show(value)}, which is implausible (usual: {usual}). Check the number, and write its unit"


def _shown_in(unit: str | None) -> Callable[[float], str]:
    return lambda number: str(Quantity(float(f"{number:.6g}"), None if unit == "1" else unit))


def _walk(value: Any, key: str, param: Param, annotation: Any) -> Iterator[tuple[str, Any, Param, Any]]:
    """A value and all that it holds, each with its dotted key and the declaration of its field."""
    yield key, value, param, annotation
    prefix = key and f"{key}."
    if isinstance(value, Parameters):
        for inner, field in fields_of(type(value)).items():
            yield from _walk(getattr(value, field.name), prefix + inner, field.param, field.annotation)
    elif isinstance(value, dict | list | tuple):
        for part, item in value.items() if isinstance(value, dict) else enumerate(value, start=1):
            yield from _walk(item, f"{prefix}{part}", param, annotation)


def holds(written: Any, path: list[str]) -> bool:
    """Whether the user wrote the key at ``path``."""
    if isinstance(written, list):
        written = {str(number): item for number, item in enumerate(written, start=1)}
    return not path or (isinstance(written, Mapping) and path[0] in written and holds(written[path[0]], path[1:]))
