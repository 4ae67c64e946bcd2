"""Writes the reference pages that follow from the code: ``python docs/generate.py``. A test keeps them current."""

import inspect
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer.main

from cosim.sensors import Sensor
from cosim.unit import parameters_of
from cosim_master.cli import load_commands
from cosim_master.plan.registry import find_type, registered_types
from cosim_master.scenario import reference, schema
from cosim_master.scenario.examples import examples, summary_of
from cosim_master.scenario.json_schema import scenario_schema

NOTICE = "<!-- Written by docs/generate.py from the code. -->\n"


def pages() -> dict[str, str]:
    """Each file's name in docs/reference, and its text."""
    texts = {"units.md": _units(), "keys.md": _keys(), "commands.md": _commands(), "examples.md": _examples()}
    written = {name: NOTICE + "\n\n".join(blocks) + "\n" for name, blocks in texts.items()}
    return written | {"scenario.schema.json": json.dumps(scenario_schema(), separators=(",", ":")) + "\n"}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = [[f"`{first}`", *rest] for first, *rest in rows]
    cells = [
        [cell.replace("|", "\\|").replace("``", "`") for cell in row] for row in [header, ["---"] * len(header), *body]
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def _prose(text: str | None) -> str:
    return inspect.cleandoc(text or "").replace("``", "`").replace("::\n", ":\n")


def _units() -> Iterator[str]:
    yield "# Unit types"
    yield "`cosim units TYPE` prints the same. A bare number is taken in the unit that is listed for its key."
    yield " · ".join(f"[{name}](#{name})" for name in registered_types())
    for name in registered_types():
        unit_type = find_type(name)
        yield from (f"## {name}", _prose(unit_type.__doc__))
        if rows := list(reference.parameter_rows(parameters_of(unit_type))):
            yield _table(reference.PARAMETER_HEADER, rows)
        if rows := reference.sample_ports(unit_type):
            yield _table(reference.PORT_HEADER, rows)


def _keys() -> Iterator[str]:
    yield "# Keys of the scenario file"
    yield "[The scenario file](../scenario.md) explains them, and [Unit types](units.md) has each type's own."
    tables = {"`[run]`": schema.Run, "`[record]`": schema.Record, "`[units.NAME]`": schema.Placing}
    tables |= {"`[report]`": schema.Report, "`[calibration]`": schema.Calibration}
    tables |= {"`[[links]]`": schema.Link, "A sensor": Sensor, "`[[events]]`": schema.Event, "A fault": schema.Fault}
    for title, table in tables.items():
        yield f"## {title}"
        yield _table(
            reference.PARAMETER_HEADER, (row for row in reference.parameter_rows(table) if "sensor." not in row[0])
        )


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "The exit status is 0 when done, 2 for bad input, 1 for a failed run and 130 when interrupted. Results go to\n"
        "standard output, progress and errors to standard error. `--debug` adds the traceback to an error."
    )
    yield from _command("cosim", typer.main.get_command(load_commands()))


def _command(path: str, command: Any) -> Iterator[str]:
    if hasattr(command, "commands"):
        for name in sorted(command.commands):
            yield from _command(f"{path} {name}", command.commands[name])
        return
    yield from (f"## {path}", _prose(command.help))
    rows = []
    for option in (option for option in command.params if not option.hidden):
        flags = " / ".join(option.opts + option.secondary_opts) if option.param_type_name == "option" else ""
        value = "" if getattr(option, "is_flag", False) else option.metavar or option.name.upper()
        default = (
            "required" if option.required else "" if option.default in (None, False, (), []) else str(option.default)
        )
        rows.append((f"{flags} {value}".strip(), default, option.help or ""))
    yield _table(("Argument", "Default", "Meaning"), rows)


def _examples() -> Iterator[str]:
    yield "# Examples"
    yield "`cosim run NAME` runs one, and `cosim examples NAME --to DIR` copies it out to edit."
    yield _table(("Name", "What it is"), ((name, summary_of(path)) for name, path in examples().items()))


if __name__ == "__main__":
    for file, text in pages().items():
        (Path(__file__).with_name("reference") / file).write_text(text, encoding="utf-8")
