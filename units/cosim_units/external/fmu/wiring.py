"""Which variables stand behind which ports, and the values that a scenario gives them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim import (
    FLOW,
    HEAT,
    Array,
    ComponentSet,
    Input,
    InputError,
    Output,
    Problem,
    Water,
    component_set,
    water_input,
    water_output,
)
from cosim.loading import load_value
from cosim.quantities import check_unit, compatible, conversion, parse_quantity
from cosim_units.external.fmu.model import FLOATS, Model, Variable
from cosim_units.external.fmu.parameters import FmuParameters, VariableOptions
from cosim_units.external.fmu.transfer import fitted

_PLAIN = VariableOptions()
_TEMPERATURE = Water(0.0).temperature


@dataclass(frozen=True)
class Tap:
    """One variable behind columns of a port. Port value = scale × variable + offset, times the flow if ``per_flow``."""

    variable: Variable
    size: int
    scale: float = 1.0
    offset: float = 0.0
    column: int = 0
    per_flow: bool = False


class Wiring:
    """The FMU's variables behind each port."""

    def __init__(self, model: Model, parameters: FmuParameters) -> None:
        self.model = model
        hinted = load_value(dict[str, VariableOptions], model.hints.get("variables", {}))
        self.options: dict[str, VariableOptions] = hinted | parameters.variables
        self.values: dict[str, Any] = {}
        """What to set before initialization: text, or an array in the variable's own unit."""
        self.inputs: dict[str, Input] = {}
        self.outputs: dict[str, Output] = {}
        self.water: dict[str, list[Tap]] = {}
        if problems := list(self._read(parameters)):
            raise InputError.of(problems)
        in_water = {tap.variable.name for taps in self.water.values() for tap in taps}
        for name, variable in model.variables.items():
            if variable.is_number and name not in in_water and name not in self.water and self.size(variable):
                if variable.causality == "input" or (variable.causality, variable.variability) == (
                    "parameter",
                    "tunable",
                ):
                    self.inputs[name] = self._input(variable)
                elif variable.causality == "output":
                    self.outputs[name] = self.output(variable)

    def shape(self, variable: Variable) -> tuple[int, ...]:
        return tuple(
            size if isinstance(size, int) else int(self.start(self.model.variables[size])[0])
            for size in variable.dimensions
        )

    def size(self, variable: Variable) -> int:
        return math.prod(self.shape(variable))

    def start(self, variable: Variable) -> Array:
        return np.resize(self.values.get(variable.name, variable.start_numbers()), self.size(variable))

    def unit(self, variable: Variable) -> str | None:
        return self._physical(variable)[0]

    def taps(self, port: str) -> list[Tap]:
        if port in self.water:
            return self.water[port]
        variable = self.model.variables[port]
        _, scale, offset = self._physical(variable)
        return [Tap(variable, self.size(variable), scale, offset)]

    def output(self, variable: Variable) -> Output:
        unit, timing = self.unit(variable), self.options.get(variable.name, _PLAIN).timing
        return Output(unit, variable.doc, self.shape(variable), discrete=variable.type not in FLOATS, timing=timing)

    def _input(self, variable: Variable) -> Input:
        (unit, scale, offset), shape = self._physical(variable), self.shape(variable)
        default = self.start(variable) * scale + offset
        return Input(
            unit,
            variable.doc,
            shape,
            discrete=variable.type not in FLOATS,
            default=tuple(default.tolist()) if len(shape) == 1 else float(default[0]),
            measurement=self.options.get(variable.name, _PLAIN).measurement,
        )

    def _physical(self, variable: Variable) -> tuple[str | None, float, float]:
        options = self.options.get(variable.name, _PLAIN)
        unit, scale, offset = variable.physical() if options.convert else (None, 1.0, 0.0)
        unit = (unit or options.unit) if options.convert else None
        return unit, scale / options.scale, offset - scale * options.offset / options.scale

    def _read(self, parameters: FmuParameters) -> Iterator[Problem]:
        for name, options in self.options.items():
            try:
                self.model.find(name, "")
                if options.unit is not None:
                    check_unit(options.unit)
                if options.scale == 0:
                    raise InputError("is zero", "Remove the link, and give the input a value.", place="scale")
            except InputError as error:
                yield from (problem.under(f"variables.{name}") for problem in error.problems)
                return
        given = dict(_flattened(parameters.values))
        sizes = {name for name, one in self.model.variables.items() if one.causality == "structuralParameter"}
        for name in sorted(given, key=lambda name: name not in sizes):
            try:
                self.values[name] = self._value(self.model.find(name, ""), given[name])
            except InputError as error:
                yield from (problem.under(f"values.{name}") for problem in error.problems)
        for port, table in (self.model.hints.get("water", {}) | parameters.water).items():
            try:
                self._add_water(port, dict(table), parameters.components)
            except InputError as error:
                yield from (Problem(f"water.{port}", problem.cause, problem.mend) for problem in error.problems)

    def _value(self, variable: Variable, written: Any) -> Any:
        if not variable.settable or variable.type in ("Binary", "Clock"):
            cause = f"'{variable.name}' cannot be set: it is constant, computed by the FMU, binary or a clock"
            raise InputError(cause, "Set a parameter, an input or a state's start value.")
        if variable.type == "String":
            return load_value(str, written)
        (unit, scale, offset), numbers = variable.physical(), []
        unit = unit or self.options.get(variable.name, _PLAIN).unit
        for item in np.array(written, dtype=object).ravel():
            quantity = parse_quantity(float(item) if isinstance(item, bool) else item)
            if quantity.unit is not None and unit is None:
                mend = f'Give a bare number, or add variables."{variable.name}".unit.'
                raise InputError("has a physical unit, but the variable has none that is known", mend)
            numbers.append(quantity.value if quantity.unit is None else (quantity.to(unit) - offset) / scale)
        if len(numbers) not in (1, size := self.size(variable)):
            raise InputError(f"has {len(numbers)} values", f"Give {size}.")
        values = np.resize(numbers, size)
        if variable.type not in FLOATS and (fitted(values, variable.type) != values).any():
            raise InputError(f"{written!r:.40} does not fit the type {variable.type}", "Give a value that does.")
        return values

    def _add_water(self, port: str, table: dict[str, str], default_set: str) -> None:
        components = component_set(table.pop("components", default_set))
        if "flow" not in table:
            raise InputError("names no flow", 'Add flow = "VARIABLE".')
        taps = [self._water_tap(components, part, self.model.find(name, "")) for part, name in table.items()]
        entering = {tap.variable.causality == "input" for tap in taps}
        if len(entering) > 1:
            raise InputError("mixes the FMU's inputs with other variables", "Give water in and out a port each.")
        self.water[port], doc = taps, f"Water, with the flow {table['flow']}."
        if entering.pop():
            self.inputs[port] = water_input(
                components, doc, measurement=self.options.get(table["flow"], _PLAIN).measurement
            )
        else:
            self.outputs[port] = water_output(components, doc)

    def _water_tap(self, components: ComponentSet, part: str, variable: Variable) -> Tap:
        if variable.type not in FLOATS or variable.dimensions:
            raise InputError(f"'{variable.name}' is not a real scalar", "Water is mapped from real scalars.")
        unit, scale, offset = self._physical(variable)
        column = {"flow": FLOW, "temperature": components.width + HEAT}.get(part)
        column = components.column(part) if column is None else column
        wanted, per_flow = {"flow": "m3/d", "temperature": "degC"}.get(part) or components.units[part], part != "flow"
        if part in components.units and unit is not None and compatible(unit, load := f"({wanted})*m3/d"):
            wanted, per_flow = load, False
        factor, shift = conversion(unit, wanted)
        return Tap(variable, 1, factor * scale, factor * offset + shift, column, per_flow)


def to_variables(taps: list[Tap], rows: Array) -> Iterator[Array]:
    """The columns that a port's rows give each of its variables."""
    rows = rows.reshape(len(rows), -1)
    for tap in taps:
        values, flow = rows[:, tap.column : tap.column + tap.size], rows[:, :1]
        if tap.per_flow:  # A model is more likely to cope with dry pipes at 15 degC than at 0.
            dry = np.full_like(values, _TEMPERATURE if tap.column == rows.shape[1] + HEAT else 0.0)
            values = np.divide(values, flow, out=dry, where=flow != 0)
        yield (values - tap.offset) / tap.scale


def from_variables(taps: list[Tap], values: Array, rows: Array, *, is_water: bool) -> None:
    """Fill a port's rows from ``values``, whose columns are its variables."""
    rows = rows.reshape(len(rows), -1)
    if not is_water:
        rows[:] = values * taps[0].scale + taps[0].offset
        return
    rows[:], per_flow = 0.0, np.ones(rows.shape[1], dtype=bool)
    rows[:, HEAT] = _TEMPERATURE
    for index, tap in enumerate(taps):
        rows[:, tap.column], per_flow[tap.column] = values[:, index] * tap.scale + tap.offset, tap.per_flow
    rows[:, per_flow] *= rows[:, :1]


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads mass.m = 3 as a table in a table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
