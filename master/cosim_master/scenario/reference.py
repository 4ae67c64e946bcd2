"""Describes unit types and scenario tables from their declarations, for ``cosim units``, the manual and editors."""

import datetime
import inspect
import typing
from collections.abc import Iterator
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


def sample_description(unit_type: type[Unit]) -> Description | None:
    """The description with default parameters and 1 for those without; None if the type needs more than that."""
    table = parameters_of(unit_type)
    stand_ins = {key: 1 for key, field in fields_of(table).items() if field.required}
    try:
        return unit_type(load_parameters(table, stand_ins | unit_type.example)).describe()
    except InputError:
        return None


def port_rows(description: Description) -> Iterator[tuple[str, str, str, str]]:
    ports: list[tuple[str, Input | Output]] = [*description.inputs.items(), *description.outputs.items()]
    for name, port in ports:
        carries = (
            f"water ({port.components.name})" if port.components else "any unit" if port.unit is None else port.unit
        )
        if port.shape and not port.components:
            carries += f" × {', '.join(port.labels) if 0 < len(port.labels) < 9 else port.width}"
        if isinstance(port, Output):
            kind = f"output, {port.timing}"
        else:
            role = (
                "forecast"
                if port.forecast
                else "measurement"
                if port.measurement
                else "observer"
                if port.observer
                else ""
            )
            default = (
                ""
                if port.default is None
                else "optional"
                if port.components or port.may_be_missing
                else f"default {port.default}"
            )
            kind = ", ".join(filter(None, ("input", role, default)))
        yield name, kind, carries, port.doc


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
