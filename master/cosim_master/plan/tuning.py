"""Changing one value, however deep, inside a unit's parameters."""

import copy
from collections.abc import Iterable
from typing import Any

from cosim import InputError, Parameters
from cosim.errors import suggest
from cosim.loading import dump_value, load_parameters
from cosim.parameters import fields_of


def tuned(parameters: Parameters, changes: Iterable[tuple[tuple[str, ...], Any]]) -> Parameters:
    """``parameters`` with each value at its path, checked like any parameters."""
    plain = dict.fromkeys(fields_of(type(parameters))) | dump_value(type(parameters), parameters)
    for path, written in changes:
        holder, key = _holder(plain, path)
        holder[key] = copy.deepcopy(written) if isinstance(written, dict | list) else written
    return load_parameters(type(parameters), {key: value for key, value in plain.items() if value is not None})


def value_at(parameters: Parameters, path: tuple[str, ...]) -> Any:
    """The value at ``path`` as plain data, or None if it is not set."""
    plain = dict.fromkeys(fields_of(type(parameters))) | dump_value(type(parameters), parameters)
    holder, key = _holder(plain, path)
    return holder[key]


def _holder(here: Any, path: tuple[str, ...]) -> tuple[Any, Any]:
    keys: dict[str, Any] = {}
    if isinstance(here, dict | list):
        keys = {key: key for key in here} if isinstance(here, dict) else {str(at + 1): at for at in range(len(here))}
    if path[0] not in keys:
        raise InputError(f"there is no '{path[0]}' in this parameter", suggest(path[0], keys))
    return (here, keys[path[0]]) if len(path) == 1 else _holder(here[keys[path[0]]], path[1:])
