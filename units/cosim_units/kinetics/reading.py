"""Reads a process model's file. Every problem comes with its line."""

import contextlib
import functools
import keyword
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cosim import InputError, Problem
from cosim.errors import placed_at, suggest
from cosim.loading import load_parameters, load_value
from cosim.parameters import fields_of
from cosim.quantities import check_unit
from cosim.toml_file import Table, read_table
from cosim_units.kinetics import schema
from cosim_units.kinetics.balances import Unknown
from cosim_units.kinetics.expressions import FUNCTIONS, add_expression
from cosim_units.kinetics.graph import Graph, Level
from cosim_units.kinetics.limits import with_limits
from cosim_units.kinetics.model import Equations, Model, located, range_of
from cosim_units.kinetics.schema import CONSERVED, SUMMED, TEMPERATURE, Component, ModelFile

SHIPPED = {path.stem: path for path in sorted(Path(__file__).with_name("models").glob("*.toml"))}
LARGEST_FILE = 2**18
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
_PROCESS_NAME = re.compile(r"\w[\w ,()+/-]{0,79}")
_RESERVED = (TEMPERATURE, "flow", "temperature", *FUNCTIONS, *keyword.kwlist)
_SECTIONS = ("components", "parameters", "inputs", "terms")


def read_model(source: str | Path) -> Model:
    """A shipped model by its name, or a file. A file is parsed again only if its content has changed."""
    if isinstance(source, str) and source in SHIPPED:
        return _read(SHIPPED[source], b"")
    path = Path(source).absolute()
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        mend = f"Give a model's file, or one of {', '.join(SHIPPED)}."
        raise InputError(f"cannot be read: {error.strerror}", mend, file=str(source)) from None
    if len(content) > LARGEST_FILE:
        raise InputError("is larger than the limit of 256 kB for a model", "Is it a data file?", file=str(source))
    return _read(path, content)


@functools.cache  # Never dropped: a preset knows its model by identity.
def _read(path: Path, content: bytes) -> Model:
    table = read_table(path)
    try:
        reader = _Reader(table, is_own=bool(content))
        if reader.is_own:  # The shipped files' units and limits are tested, which spares every start the checks.
            reader.check_units()
        equations = reader.equations(path.stem)
    except InputError as error:
        raise InputError.of(located(table, problem) for problem in error.problems) from None
    return Model(equations, reader.values)


def _tables(table: Table, section: str) -> Mapping[str, Any]:
    return found if isinstance(found := table.get(section), Mapping) else {}


class _Reader:
    def __init__(self, table: Table, is_own: bool) -> None:
        self.table, self.graph, self.is_own = table, Graph(), is_own
        self.problems: list[Problem] = []
        self.values: dict[str, float] = {}
        self.used: set[str] = set()
        self.file = load_parameters(ModelFile, self._in_full())
        self._check_names()
        self._raise()
        self.names = {TEMPERATURE: self.graph.name(TEMPERATURE, Level.TEMPERATURE)}
        self.names |= {name: self.graph.name(name, Level.STATE) for name in (*self.file.components, *self.file.inputs)}

    def _in_full(self) -> dict[str, Any]:
        """The file without the components' contents, and with a table for each parameter."""
        full, keys = dict(self.table), fields_of(Component)
        if components := _tables(self.table, "components"):
            full["components"] = {
                name: {key: item[key] for key in item if key in keys} if isinstance(item, Mapping) else item
                for name, item in components.items()
            }
        if parameters := _tables(self.table, "parameters"):
            full["parameters"] = {
                n: item if isinstance(item, Mapping) else {"value": item} for n, item in parameters.items()
            }
        return full

    @contextlib.contextmanager
    def _at(self, place: str) -> Iterator[None]:
        try:
            with placed_at(place):
                yield
        except InputError as error:
            self.problems += error.problems
            if self.graph.is_full:  # All that follows would fail too.
                self._raise()

    def _raise(self) -> None:
        if self.problems:
            raise InputError.of(self.problems[:20])

    def _check_names(self) -> None:
        file, taken = self.file, dict.fromkeys(_RESERVED, "the language")
        for section, most in (("components", schema.MOST_COMPONENTS), ("processes", schema.MOST_PROCESSES)):
            if not 1 <= (count := len(getattr(file, section))) <= most:
                raise InputError(f"there are {count}", f"Give 1 to {most}.", place=section)
        for section in _SECTIONS:
            for name in getattr(file, section):
                with self._at(f"{section}.{name}"):
                    if not _NAME.fullmatch(name):
                        raise InputError("is no name", "Use up to 40 letters from A to Z, digits and underscores.")
                    if taken.setdefault(name, f"[{section}]") != f"[{section}]":
                        raise InputError(f"already has a meaning in {taken[name]}", "Choose another name.")
        for name in (name for name in file.processes if not _PROCESS_NAME.fullmatch(name)):
            self.problems.append(Problem(f"processes.{name}", "is no name", "Use up to 80 letters, digits and _."))
        for name in file.conserved:
            if name in (*CONSERVED, *SUMMED, *fields_of(Component)) or file.conserved.count(name) > 1:
                self.problems.append(Problem("conserved", f"'{name}' already has a meaning", "Remove it."))

    def check_units(self) -> None:
        for section in _SECTIONS[:3]:
            for name, item in getattr(self.file, section).items():
                with self._at(f"{section}.{name}.unit"):
                    check_unit(item.unit)

    def equations(self, name: str) -> Equations:
        self._add_parameters()
        for term, written in self.file.terms.items():
            self.names[term] = self._node(f"terms.{term}", written, Level.STATE)
        contents = self._contents()
        self._check_acidities()
        processes = self.file.processes.items()
        rates = {key: self._node(f"processes.{key}.rate", item.rate, Level.STATE) for key, item in processes}
        coefficients = {key: self._coefficients(key, item.coefficients) for key, item in processes}
        self._raise()
        if self.is_own:
            given = {key: item.typical for key, item in self.file.inputs.items()} | self.values
            given[TEMPERATURE] = self.file.reference_temperature
            for key, rate in rates.items():
                with self._at(f"processes.{key}.rate"):
                    rates[key] = with_limits(self.graph, rate, list(self.file.components), given)
            self._raise()
        unused = (f"{part}.{key}" for part in _SECTIONS[1:] for key in getattr(self.file, part) if key not in self.used)
        return Equations(
            name, self.file, self.table, self.graph, self.names, contents, rates, coefficients, tuple(unused)
        )

    def _node(self, place: str, written: Any, most: Level) -> int:
        """An expression that may depend on nothing more changeable than ``most``. After a problem, a stand-in."""
        with self._at(place):
            if not isinstance(written, int | float | str) or isinstance(written, bool):
                raise InputError(f"{written!r:.60} is no expression", "Give a number, or arithmetic in quotes.")
            if isinstance(written, float) and not math.isfinite(written):
                raise InputError("is not finite", "Give a finite number.")
            node = add_expression(self.graph, written, self.names, self.used)
            if self.graph.levels[node] > most:
                names = [n for n in self.graph.names_in([node]) if self.graph.levels[self.names[n]] > most]
                allowed = "numbers, and parameters without a theta" if most else "numbers"
                raise InputError(f"must be constant, but depends on {', '.join(names)}", f"Use only {allowed}.")
            return node
        return self.graph.one

    def _number(self, place: str, written: Any) -> float:
        return float(self.graph.nodes[self._node(place, written, Level.NUMBER)].leaf)

    def _add_parameters(self) -> None:
        graph = self.graph
        warming = graph.subtract(self.names[TEMPERATURE], graph.number(self.file.reference_temperature))
        for name, parameter in self.file.parameters.items():
            place = f"parameters.{name}"
            value, theta = self._number(place, parameter.value), self._number(f"{place}.theta", parameter.theta)
            self.names[name] = graph.one
            with self._at(place):
                self.values[name] = load_value(float, value, range_of(parameter, value))
                if not 0.5 < theta < 2:
                    raise InputError(
                        f"{theta:g} is out of range", "Give the factor per kelvin, as 1.07.", place="theta"
                    )
                self.names[name] = graph.name(name, Level.PARAMETER)
                if theta != 1:
                    factor = graph.apply("exp", graph.multiply(graph.number(math.log(theta)), warming))
                    self.names[name] = graph.multiply(self.names[name], factor)

    def _contents(self) -> dict[str, dict[str, int]]:
        contents: dict[str, dict[str, int]] = {name: {} for name in (*CONSERVED, *self.file.conserved, *SUMMED)}
        keys = fields_of(Component)
        for component, table in self.table["components"].items():
            for key in (key for key in table if key not in keys):
                place = f"components.{component}.{key}"
                if key in contents:
                    contents[key][component] = self._node(place, table[key], Level.PARAMETER)
                else:
                    mend = f"{suggest(key, [*contents, *keys])} List a content of your own under `conserved`."
                    self.problems.append(Problem(place, "unknown key", mend))
        for name in (name for name in self.file.conserved if not contents[name]):
            self.problems.append(Problem("conserved", f"no component holds {name}", "Give the contents, or remove it."))
        return contents

    def _check_acidities(self) -> None:
        constants = [name for name, node in self.names.items() if self.graph.levels[node] < Level.STATE]
        for component, item in self.file.components.items():
            if item.ion and (name := item.ion.acidity) is not None:
                self.used.add(name)
                if name not in constants:
                    cause = f"'{name}' is no parameter, and no term of parameters and T"
                    self.problems.append(Problem(f"components.{component}.ion", cause, suggest(name, constants)))

    def _coefficients(self, process: str, written: Mapping[str, Any]) -> dict[str, int | Unknown]:
        row: dict[str, int | Unknown] = {}
        texts = {name: "".join(str(item).split()) for name, item in written.items()}
        for name, text in texts.items():
            place, tied = f"processes.{process}.coefficients.{name}", text.removeprefix("-")
            if name not in self.file.components:
                self.problems.append(Problem(place, "is not a component", suggest(name, self.file.components)))
            elif text == "?":
                row[name] = Unknown(name)
            elif texts.get(tied) == "?" and tied in self.file.components:
                row[name] = Unknown(tied, 1.0 if tied == text else -1.0)
            else:
                row[name] = self._node(place, written[name], Level.PARAMETER)
        return row
