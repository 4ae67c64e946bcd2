"""A process model as tables to read."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from cosim import InputError
from cosim_master.results.sheets import write_csv
from cosim_units.kinetics.model import Model

Table: TypeAlias = tuple[str, Sequence[str], list[list[str]]]
_CELL = 13
"""Characters that a column of the matrix takes."""


def tables(model: Model, width: int) -> Iterator[Table]:
    """Each with its title and header. The matrix comes in as many parts as a screen of ``width`` needs."""
    file, contents = model.file, {name: row for name, row in model.contents.items() if row.any()}
    rows = [
        [name, item.unit, model.phases[name], item.kind or "", *(_number(row[i]) for row in contents.values())]
        for i, (name, item) in enumerate(file.components.items())
    ]
    yield "Components, and what a unit of each holds", ["", "Unit", "Phase", "Kind", *contents], rows

    rows, celsius = [], file.reference_temperature
    for name, parameter in file.parameters.items():
        value, theta = model.values[name], model.value(name, T=celsius + 1) / (model.values[name] or 1.0)
        unit = "" if parameter.unit == "1" else parameter.unit
        rows.append([name, f"{value:.6g}", unit, "" if theta in (0, 1) else f"{theta:.4f}", parameter.doc])
    yield f"Parameters at {celsius:g} degC", ["", "Value", "Unit", "theta", ""], rows

    rates = [[name, str(item.rate)] for name, item in file.processes.items()]
    yield "Rates", ["", "Per day"], rates + [[f"where {name}", str(text)] for name, text in file.terms.items()]

    names = [name for name, column in zip(model.components, model.matrix.T, strict=True) if column.any()]
    at_once = max((width - max(map(len, model.processes))) // max(_CELL, max(map(len, names)) + 3), 1)
    for part in (names[first : first + at_once] for first in range(0, len(names), at_once)):
        columns = model.matrix[:, [model.components.index(name) for name in part]]
        rows = [[name, *map(_number, row)] for name, row in zip(model.processes, columns, strict=True) if row.any()]
        yield "Matrix", ["", *part], rows

    residuals = zip(model.processes, model.residuals(), strict=True)
    rows = [[name, *(f"{value:.0e}" if value else "0" for value in row)] for name, row in residuals]
    yield "Balances: what a unit of each rate creates", ["", *model.conserved], rows


def _number(value: float) -> str:
    return f"{value:.4g}" if value else ""


def copy_model(source: Path, target: Path) -> None:
    _make_room(target)
    shutil.copyfile(source, target)


def write_matrix(model: Model, target: Path) -> None:
    """A row for each process, and then one for each content."""
    _make_room(target)
    processes = zip(model.file.processes.items(), model.matrix.tolist(), strict=True)
    rows = [(name, *row, str(process.rate)) for (name, process), row in processes]
    rows += [(name, *row.tolist(), "") for name, row in model.contents.items()]
    write_csv(target, ["process or content", *model.components, "rate"], rows)


def _make_room(target: Path) -> None:
    if target.exists():
        raise InputError(f"{target} exists already", "Name a new file, such as my-model.toml.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{target.parent} cannot be made: {error.strerror}", "Choose another place.") from None
