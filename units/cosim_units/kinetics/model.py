"""A process model that has been read and checked, with values for its parameters."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cosim import Array, InputError, Problem, Quantity
from cosim.errors import placed_at, suggest
from cosim.loading import load_value
from cosim.parameters import Param
from cosim.toml_file import Table
from cosim_units.kinetics.balances import Unknown, complete_row, imbalances
from cosim_units.kinetics.graph import Graph
from cosim_units.kinetics.schema import CONSERVED, TEMPERATURE, ModelFile, Parameter


@dataclasses.dataclass(frozen=True, eq=False)
class Equations:
    """What a file says, as nodes of ``graph``."""

    name: str
    file: ModelFile
    table: Table
    graph: Graph
    names: dict[str, int]
    """All that an expression can name. A parameter's node is its value at T."""
    contents: dict[str, dict[str, int]]
    """By content, then by component."""
    rates: dict[str, int]
    coefficients: dict[str, dict[str, int | Unknown]]
    """By process, then by component."""
    unused: tuple[str, ...]
    """The keys of parameters, inputs and terms that no expression names."""

    def located(self, problem: Problem) -> Problem:
        return located(self.table, problem)


def located(table: Table, problem: Problem) -> Problem:
    """The problem with the file and line of its dotted key."""
    origin, inner = table.origin, table
    for key in problem.place.partition("[")[0].split("."):
        if not isinstance(inner, Table) or key not in inner:
            break
        origin, inner = inner.origins[key], inner[key]
    return Problem(problem.place, problem.cause, problem.mend, origin)


class Model:
    """Raises ``InputError`` unless every process balances and every rate is finite with these ``values``.

    Arrays follow the file's order of ``components`` (gases included) and ``processes``. ``matrix`` has a row for each
    process. ``contents`` has COD, N, P, charge, the file's further ones, TSS and degradable, each by component.
    """

    def __init__(self, equations: Equations, values: Mapping[str, float]) -> None:
        self.equations, self.values, self.name, self.file = equations, dict(values), equations.name, equations.file
        self.components, self.processes = tuple(self.file.components), tuple(self.file.processes)
        self.inputs, self.conserved = tuple(self.file.inputs), (*CONSERVED, *self.file.conserved)
        self.phases = {
            name: component.phase or ("particulate" if name.startswith("X") else "soluble")
            for name, component in self.file.components.items()
        }
        self.contents = {name: np.zeros(len(self.components)) for name in equations.contents}
        self.matrix: Array = np.zeros((len(self.processes), len(self.components)))
        if problems := [*self._fill_contents()] or [*self._fill_matrix(), *self._try_rates()]:
            raise InputError.of(map(equations.located, problems))

    def with_values(self, changes: Mapping[str, float | Quantity]) -> "Model":
        """The same model with other parameters. A problem's place is the parameter's name."""
        values, problems = dict(self.values), []
        for name, value in changes.items():
            try:
                with placed_at(name):
                    if name not in values:
                        raise InputError(f"unknown key: {self.name} has no such parameter", suggest(name, values))
                    values[name] = load_value(float, value, range_of(self.file.parameters[name], self.values[name]))
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError.of(problems)
        try:
            return self if values == self.values else _model(self.equations, tuple(values.items()))
        except InputError as error:
            raise InputError(f"with these values, {error.problems[0]}") from None

    def value(self, name: str, **given: float) -> float:
        """A parameter or a term, such as ``value("K_w", T=35)``. Components that are not given are 0."""
        return float(self._evaluate([node := self.equations.names[name]], given)[node])

    def rates(self, **given: float) -> Array:
        """The process rates, slowly and without the compiler. Inputs that are not given have their typical value."""
        values = self._evaluate(list(self.equations.rates.values()), given)
        return np.array([values[node] for node in self.equations.rates.values()])

    def infinite_rates(self, **given: float) -> list[Problem]:
        """Says which rates are not finite in a state that a run has reached."""
        state = {name: max(value, 0.0) if name in self.components else value for name, value in given.items()}
        found = [name for name, rate in zip(self.processes, self.rates(**state), strict=True) if not np.isfinite(rate)]
        return [self.equations.located(self._not_finite(name, state)) for name in found]

    def residuals(self) -> Array:
        """What each process creates of each ``conserved`` content, per unit of its rate."""
        return self.matrix @ np.array([self.contents[name] for name in self.conserved]).T

    def _evaluate(self, nodes: list[int], given: Mapping[str, Any]) -> dict[int, Any]:
        named = dict.fromkeys(self.components, 0.0) | {name: item.typical for name, item in self.file.inputs.items()}
        named |= self.values | {TEMPERATURE: self.file.reference_temperature}
        if unknown := given.keys() - named.keys():
            raise KeyError(f"{self.name} has no {', '.join(sorted(unknown))}")
        return self.equations.graph.evaluate(nodes, {**named, **given})

    def _fill_contents(self) -> Iterator[Problem]:
        values = self._evaluate([node for row in self.equations.contents.values() for node in row.values()], {})
        for content, row in self.equations.contents.items():
            for component, node in row.items():
                self.contents[content][self.components.index(component)] = values[node]
                if not np.isfinite(values[node]):
                    yield Problem(f"components.{component}.{content}", "is not finite", "Check what it divides by.")

    def _fill_matrix(self) -> Iterator[Problem]:
        rows = self.equations.coefficients
        values = self._evaluate([item for row in rows.values() for item in row.values() if isinstance(item, int)], {})
        contents = {name: self.contents[name] for name in self.conserved}
        for number, (process, row) in enumerate(rows.items()):
            written = {name: float(values[item]) if isinstance(item, int) else item for name, item in row.items()}
            try:
                with placed_at(f"processes.{process}.coefficients"):
                    self.matrix[number] = complete_row(written, self.components, contents)
                    if problems := list(imbalances(self.matrix[number], contents)):
                        raise InputError.of(problems)
            except InputError as error:
                yield from error.problems

    def _try_rates(self) -> Iterator[Problem]:
        """With all components at 1, at 0, and with each alone at either."""
        count = len(self.components)
        states = np.vstack([np.ones(count), np.zeros(count), 1 - np.eye(count), np.eye(count)])
        values = self._evaluate(list(self.equations.rates.values()), dict(zip(self.components, states.T, strict=True)))
        for process, node in self.equations.rates.items():
            if not (finite := np.isfinite(values[node])).all():
                yield self._not_finite(process, dict(zip(self.components, states[np.argmin(finite)], strict=True)))

    def _not_finite(self, process: str, state: Mapping[str, float]) -> Problem:
        names = self.equations.graph.names_in([self.equations.rates[process]])
        where = ", ".join(f"{name} = {state[name]:.6g}" for name in names if name in state)
        cause = f"is not finite{f' at {where}' if where else ''}"
        return Problem(f"processes.{process}.rate", cause, "Check its divisors, powers, exp, log and sqrt.")


def range_of(parameter: Parameter, value: float) -> Param:
    """What a scenario may give for a parameter whose own value is ``value``."""
    least = 0.0 if parameter.minimum is None and parameter.above is None and value >= 0 else parameter.minimum
    limits = {"minimum": least, "above": parameter.above, "maximum": parameter.maximum}
    return Param(parameter.doc, parameter.unit, plausible=parameter.plausible, **limits)  # type: ignore[arg-type]


@functools.lru_cache(maxsize=32)
def _model(equations: Equations, values: tuple[tuple[str, float], ...]) -> Model:
    return Model(equations, dict(values))
