"""A JSON Schema of the scenario file, so that an editor can complete keys and show their meaning."""

import typing
from pathlib import Path
from typing import Any, Literal

from cosim import Parameters
from cosim.parameters import Param, alternatives, fields_of, unwrap
from cosim.unit import parameters_of
from cosim_master.plan.registry import find_type, registered_types
from cosim_master.scenario.schema import FORMAT, Calibration, Event, Link, Placing, Record, Report, Run

_TYPES: dict[Any, Any] = {int: "integer", bool: "boolean", str: ["string", "integer"], Path: "string"}
_REMOVE = {"remove": {"type": "boolean", "description": "Drop this from the scenario that is extended."}}
_REPLACE = {"replace": {"type": "boolean", "description": "Inherit only its links, type, step and worker."}}


def scenario_schema() -> dict[str, Any]:
    """No key is required, since a file may extend another."""
    placing = _table(Placing)["properties"] | _REMOVE | _REPLACE
    placing["type"] = placing["type"] | {"anyOf": [{"enum": list(registered_types())}, {"pattern": ":"}]}
    by_type = [
        {
            "if": {"properties": {"type": {"const": name}}, "required": ["type"]},
            "then": _table(parameters_of(find_type(name)), dict.fromkeys(placing, True)),
        }
        for name in registered_types()
    ]
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "uws-cosim scenario",
        "type": "object",
        "additionalProperties": False,
        "properties": {
            "format": {"const": FORMAT},
            "description": {"type": "string"},
            "extends": {"type": "string", "description": "A scenario file or an example's name."},
            "run": _table(Run),
            "record": _table(Record),
            "report": _table(Report),
            "calibration": _table(Calibration),
            "units": {
                "type": "object",
                "additionalProperties": {"type": "object", "properties": placing, "allOf": by_type},
            },
            "links": {"type": "array", "items": _table(Link, _REMOVE)},
            "events": {"type": "array", "items": _table(Event, _REMOVE)},
        },
    }


def _table(table: type[Parameters], more: dict[str, Any] | None = None) -> dict[str, Any]:
    properties = {
        key: _value(field.annotation) | {"description": f"{field.param.doc} {f'[{unit}]' if unit else ''}".strip()}
        for key, field in fields_of(table).items()
        for unit in [field.param.unit]
    }
    return {"type": "object", "additionalProperties": False, "properties": properties | (more or {})}


def _value(annotation: Any) -> dict[str, Any]:
    kind, _, is_duration = unwrap(annotation, Param())
    if len(options := alternatives(kind)) > 1:
        schemas = [_value(option) for option in options if option is not type(None)]
        return schemas[0] if len(schemas) == 1 else {"anyOf": schemas}
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return {}
    if origin is Literal:
        return {"enum": list(arguments)}
    if origin in (list, tuple):
        return {"type": "array", "items": {"anyOf": [_value(item) for item in arguments if item is not Ellipsis]}}
    if origin is dict:
        return {"type": "object", "additionalProperties": _value(arguments[1])}
    if issubclass(kind, Parameters):
        return _table(kind)
    return {"type": ["string", "number"] if is_duration else _TYPES.get(kind, ["string", "number"])}
