"""Describes unit types and scenario tables from their declarations, for ``cosim units``, the manual and editors."""

import datetime
import inspect
import typing
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Literal

from cosim import Description, Input, InputError, Output, Parameters, Quantity, Unit
from cosim.loading import dump_value, load_parameters
from cosim.parameters import Field, Param, alternatives, fields_of, unwrap
from cosim.unit import parameters_of

PARAMETER_HEADER = ("Key", "Value", "Default", "Meaning")
PORT_HEADER = ("Port", "Kind", "Carries", "Meaning")
_WORDS = {float: "number", int: "whole number", bool: "true or false", str: "text", Path: "path", Any: "any value"}
_WORDS |= {Quantity: "quantity", datetime.datetime: "date and time"}


def summary_of(unit_type: type[Unit]) -> str:
    """The first sentence of its docstring."""
    return " ".join(inspect.cleandoc(unit_type.__doc__ or "").split("\n\n")[0].split())


def parameter_rows(table: type[Parameters], prefix: str = "") -> Iterator[tuple[str, str, str, str]]:
    """A row for each key, followed by those of the tables inside it."""
    for key, field in fields_of(table).items():
        meaning = field.param.doc + (" Tunable." if field.param.tunable else "")
        yield prefix + key, _kind(field.annotation, field.param), _default(field), meaning
        for suffix, inner in _inner_tables(field.annotation):
            yield from parameter_rows(inner, f"{prefix}{key}{suffix}.")


def sample_description(unit_type: type[Unit], stand_in: int = 1) -> Description | None:
    """The description with default parameters and a stand-in for those without; None if the type needs more."""
    table = parameters_of(unit_type)
    stand_ins = {key: stand_in for key, field in fields_of(table).items() if field.required}
    try:
        example = {key: value * stand_in if type(value) is float else value for key, value in unit_type.example.items()}
        return unit_type(load_parameters(table, stand_ins | example)).describe()
    except InputError:
        return None


def sample_ports(unit_type: type[Unit]) -> list[tuple[str, str, str, str]]:
    """The rows of a type's ports. A default that moves with a stand-in is not shown as a number."""
    first, second = (sample_description(unit_type, stand_in) for stand_in in (1, 2))
    if first is None:
        return []
    others = (second or first).inputs
    derived = {
        name for name, port in first.inputs.items() if repr(others.get(name, port).default) != repr(port.default)
    }
    return list(port_rows(first, derived))


def port_rows(description: Description, derived: Collection[str] = ()) -> Iterator[tuple[str, str, str, str]]:
    ports: list[tuple[str, Input | Output]] = [*description.inputs.items(), *description.outputs.items()]
    for name, port in ports:
        carries = (
            f"water ({port.components.name})" if port.components else "any unit" if port.unit is None else port.unit
        )
        if port.shape and not port.components:
            carries += f" × {', '.join(port.labels) if 0 < len(port.labels) < 9 else port.width}"
        kind = f"output, {port.timing}" if isinstance(port, Output) else _input_kind(port, name in derived)
        yield name, kind, carries, port.doc


def _input_kind(port: Input, derived: bool) -> str:
    words = ["input", *[role for role in ("forecast", "measurement", "observer") if getattr(port, role)][:1]]
    if derived:
        words.append("default from the keys")
    elif port.default is not None:
        words.append("optional" if port.components or port.may_be_missing else f"default {port.default}")
    return ", ".join(words)


def _kind(annotation: Any, inherited: Param) -> str:
    kind, param, is_duration = unwrap(annotation, inherited)
    if is_duration:
        return "duration"
    if len(options := alternatives(kind)) > 1:
        return " or ".join(dict.fromkeys(_kind(option, param) for option in options if option is not type(None)))
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal:
        return ", ".join(map(str, arguments))
    if origin in (list, tuple):
        return f"list of {_kind(arguments[0], param)}"
    if origin is dict:
        return f"table of {_kind(arguments[1], param)}"
    if kind not in (float, int):
        return _WORDS.get(kind, "table")
    bounds = ((">", param.above), ("≥", param.minimum), ("≤", param.maximum))
    limits = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None and abs(bound) < 1e18)
    name = param.unit if param.unit and param.unit != "1" else _WORDS[kind]
    return f"{name} ({limits})" if limits else name


def _default(field: Field) -> str:
    if field.required:
        return "required"
    if field.default in (None, [], {}, ()) or isinstance(field.default, Parameters):
        return ""
    value = dump_value(field.annotation, field.default)
    text = f"{value:g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)
    return text if len(text) < 50 else f"{text[:46]} ..."


def _inner_tables(annotation: Any, suffix: str = "") -> Iterator[tuple[str, type[Parameters]]]:
    for option in alternatives(unwrap(annotation, Param())[0]):
        kind = unwrap(option, Param())[0]
        origin, arguments = typing.get_origin(kind), typing.get_args(kind)
        if origin in (list, tuple, dict):
            yield from _inner_tables(arguments[origin is dict], suffix + (".NAME" if origin is dict else ".N"))
        elif isinstance(kind, type) and issubclass(kind, Parameters):
            yield suffix, kind
