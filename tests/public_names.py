"""Every name that a user's program or scenario may rely on, one to a line. A release's list is kept as a fixture."""

import importlib
import inspect
from importlib.metadata import entry_points

import msgspec
import typer.main

from cosim.unit import parameters_of
from cosim_master.cli import load_commands
from cosim_master.scenario import schema
from cosim_master.scenario.examples import examples
from cosim_master.scenario.reference import parameter_rows, sample_description

MODULES = (
    "cosim",
    "cosim.kernels",
    "cosim.random",
    "cosim.sensors",
    "cosim.series",
    "cosim.testing",
    "cosim.wire",
    "cosim_master",
)
TABLES = {"run": "Run", "record": "Record", "units": "Placing", "links": "Link", "events": "Event", "fault": "Fault"}


def public_names():
    yield from _python()
    yield from _commands("cosim", typer.main.get_command(load_commands()))
    yield from (f"example {name}" for name in examples())
    for section, table in TABLES.items():
        yield from _keys(section, getattr(schema, table))
    for entry in entry_points(group="cosim.components"):
        yield f"components {entry.name} {entry.load().units}"
    for entry in entry_points(group="cosim.units"):
        yield from _keys(entry.name, parameters_of(entry.load()))
        if description := sample_description(entry.load()):
            for name, port in description.inputs.items():
                yield f"input {entry.name} {name} [{port.unit}]"
            for name, port in description.outputs.items():
                yield f"output {entry.name} {name} [{port.unit}] {port.timing}"


def _python():
    for module in map(importlib.import_module, MODULES):
        own = [name for name, item in vars(module).items() if getattr(item, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", own):
            if not name.startswith("_"):
                yield from _object(f"python {module.__name__}.{name}", getattr(module, name))


def _object(path, item):
    yield path
    item = getattr(item, "py_func", item)
    if inspect.isfunction(item) or (inspect.isclass(item) and item.__module__.startswith("cosim")):
        try:
            arguments = inspect.signature(item).parameters.values()
        except ValueError:
            arguments = ()
        for at, argument in enumerate(arguments):
            yield f"{path}({'' if argument.kind == argument.KEYWORD_ONLY else f'{at}: '}{argument.name})"
        yield f"{path} needs {[a.name for a in arguments if a.default is a.empty]}"
    if inspect.isclass(item) and item.__module__.startswith("cosim"):
        fields = item.__struct_fields__ if issubclass(item, msgspec.Struct) else ()
        for name in (name for name in vars(item) if not name.startswith("_") and name not in fields):
            yield from _object(f"{path}.{name}", getattr(item, name))


def _commands(path, command):
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{path} {name}", inner)
    yield f"command {path}"
    for at, option in enumerate(command.params):
        flags = option.opts + option.secondary_opts if option.param_type_name == "option" else [f"argument {at}"]
        yield from (f"command {path} {flag}" for flag in flags)


def _keys(owner, table):
    return (f"key {owner} {row[0]}" for row in parameter_rows(table))
