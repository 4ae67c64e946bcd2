"""Finds a unit type by the name a scenario gives it."""

import functools
import importlib
import importlib.util
import re
import sys
from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import cast

from cosim import ComponentSet, InputError, Port, Unit
from cosim.errors import suggest
from cosim.loading import load_parameters
from cosim.unit import parameters_of
from cosim.water import remember
from cosim_master.plan.nodes import Node
from cosim_master.plan.user_modules import import_file

_unimportable: dict[str, type] = {}


@functools.cache
def registered_types() -> dict[str, EntryPoint]:
    """The installed types, from the entry-point group ``cosim.units``."""
    return {entry.name: entry for entry in sorted(entry_points(group="cosim.units"), key=lambda entry: entry.name)}


def source_file(name: str) -> str | None:
    """The file in a type written as ``file.py:Class``."""
    where = name.rpartition(":")[0]
    return where if where.endswith(".py") else None


def name_of(unit_type: type) -> str:
    """How a scenario built in Python names a class."""
    name = f"{unit_type.__module__}:{unit_type.__qualname__}"
    module = sys.modules.get(unit_type.__module__)
    if unit_type.__module__ == "__main__" or getattr(module, unit_type.__qualname__, None) is not unit_type:
        if "<locals>" in name and _unimportable.get(name, unit_type) is not unit_type:  # Made twice by one function.
            name += f"#{id(unit_type)}"
        _unimportable[name] = unit_type
    return name


def is_importable(name: str) -> bool:
    """Whether another process can load this type. A class from a notebook or a function it cannot."""
    return name not in _unimportable and not name.startswith("__main__:")


def use_components(*groups: Mapping[str, Port]) -> None:
    """Make the component sets on these ports known by their names."""
    for port in (port for ports in groups for port in ports.values()):
        if port.components is not None:
            remember(port.components)


def find_type(name: str) -> type[Unit]:
    """The class for a registered name, ``/path/file.py:Class`` or ``package.module:Class``."""
    where, colon, attribute = name.rpartition(":")
    if not colon and name not in registered_types():
        raise _unknown(name)
    found: object
    try:
        if name in _unimportable:
            found, module = _unimportable[name], ModuleType(where)
        elif colon:
            module = import_file(Path(where)) if source_file(name) else importlib.import_module(where)
            for components in (value for value in vars(module).values() if isinstance(value, ComponentSet)):
                remember(components)
            found = getattr(module, attribute, None)
        else:
            found = registered_types()[name].load()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"'{name}' cannot be loaded: {describe_error(error)}", "Mend or install it.") from error
    if not _is_unit(found):
        known = [key for key, value in vars(module).items() if _is_unit(value)] if colon else []
        raise InputError(f"{where or name} has no unit class '{attribute}'", suggest(attribute, known))
    unit_type = cast(type[Unit], found)
    if missing := sorted(unit_type.__abstractmethods__):
        raise InputError(f"{unit_type.__name__} lacks the method {', '.join(missing)}", "Add it.")
    return unit_type


def describe_error(error: BaseException) -> str:
    """An exception in one line, with the last place outside this project's master that it passed."""
    place, trace = "", error.__traceback__
    while trace is not None:
        module = trace.tb_frame.f_globals.get("__name__", "")
        if module.partition(".")[0] not in {"cosim", "cosim_master", "numba", "numpy", *sys.stdlib_module_names}:
            place = f" ({Path(trace.tb_frame.f_code.co_filename).name}, line {trace.tb_lineno})"
        trace = trace.tb_next
    return f"{type(error).__name__}: {error}{place}"


def _is_unit(found: object) -> bool:
    return isinstance(found, type) and issubclass(found, Unit)


def _unknown(name: str) -> InputError:
    mend = suggest(name, registered_types())
    if name.endswith(".py"):
        mend += ' For a unit of your own, write "file.py:Class".'
    elif not mend.startswith("Did") and (
        described := [other for other in registered_types() if _mentions(other, name)]
    ):
        mend = f"See {' or '.join(described[:3])}, which `cosim units` describes. {mend}"
    return InputError(f"'{name}' is not a unit type", mend)


@functools.cache
def _mentions(type_name: str, word: str) -> bool:
    try:
        return word.casefold() in re.findall(r"\w+", (registered_types()[type_name].load().__doc__ or "").casefold())
    except Exception:  # A broken plug-in is not the cause here.
        return False


def make_unit(node: Node) -> Unit:
    """A new, described instance of the node's unit. It has no context yet."""
    unit_type = find_type(node.type)
    use_components(node.context.inputs, node.context.outputs)
    unit = unit_type(load_parameters(parameters_of(unit_type), node.parameters))
    unit.describe()
    return unit
