"""Which variables stand behind which ports."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import msgspec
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
    component_set,
    water_input,
    water_output,
)
from cosim.errors import placed_at
from cosim.loading import load_value
from cosim.quantities import check_unit, compatible, conversion, unscaled
from cosim.toml_file import flattened
from cosim_units.external.fmu.model import FLOATS, Model, Variable
from cosim_units.external.fmu.parameters import FmuParameters, VariableOptions
from cosim_units.external.fmu.values import read_value, settable

_PLAIN = VariableOptions()


@dataclass(frozen=True)
class Tap:
    """One variable behind columns of a port. What is sent, in or out, arrives as scale × value + offset.

    With ``per_flow``, the port has that value times the flow.
    """

    variable: Variable
    size: int
    scale: float = 1.0
    offset: float = 0.0
    column: int = 0
    per_flow: bool = False


class Wiring:
    """The FMU's variables behind each port."""

    def __init__(self, model: Model, parameters: FmuParameters, interface: str) -> None:
        self.model, self._interface = model, interface
        hinted = load_value(dict[str, VariableOptions], model.hints.get("variables", {}))
        self.options: dict[str, VariableOptions] = hinted | parameters.variables
        self.values: dict[str, Any] = {}
        """What to set before initialization: text, or an array in the variable's own unit."""
        self.inputs: dict[str, Input] = {}
        self.outputs: dict[str, Output] = {}
        self.water: dict[str, list[Tap]] = {}
        self.volume: Tap | None = None
        if problems := list(self._read(parameters)):
            raise InputError.of(problems)
        in_water = {tap.variable.name for taps in self.water.values() for tap in taps}
        for name, variable in model.variables.items():
            if variable.is_number and name not in in_water and name not in self.water and self.size(variable):
                is_tunable = (variable.causality, variable.variability) == ("parameter", "tunable")
                if variable.causality == "input" or is_tunable:
                    self.inputs[name] = self.input(variable)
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

    def option(self, variable: Variable) -> VariableOptions:
        return self.options.get(variable.name, _PLAIN)

    def unit(self, variable: Variable) -> str | None:
        """The unit in which the FMU counts it, unless its numbers pass as they are."""
        return self._own_unit(variable) if self.option(variable).convert else None

    def taps(self, port: str, *, entering: bool) -> list[Tap]:
        if port in self.water:
            return self.water[port]
        variable = self.model.variables[port]
        unit = self.unit(variable)
        return [self._tap(variable, unit if entering else unit and unscaled(unit)[0], entering=entering)]

    def output(self, variable: Variable) -> Output:
        """A unit that has no name is of little use in results, so such an output is in SI units."""
        own, timing = self.unit(variable), self.option(variable).timing
        unit, jumps = own and unscaled(own)[0], timing == "after" and variable.variability in ("discrete", "tunable")
        return Output(
            unit,
            variable.doc,
            self.shape(variable),
            discrete=variable.type not in FLOATS or jumps,
            timing=timing,
            constant=variable.is_fixed,
            undefined_if_unread=True,
            model_unit=None if own == unit else own,
        )

    def input(self, variable: Variable) -> Input:
        options, shape, direct = self.option(variable), self.shape(variable), self._direct(variable)
        default = (self.start(variable) - options.offset) / (options.scale or 1.0)
        return Input(
            self.unit(variable),
            variable.doc,
            shape,
            discrete=variable.type not in FLOATS,
            default=tuple(default.tolist()) if len(shape) == 1 else float(default[0]),
            measurement=options.measurement,
            sampling=self._sampling(variable, direct),
            direct=direct,
            verbatim=not options.convert,
        )

    def doubts(self, variable: Variable) -> str:
        """What is doubtful about the unit of a variable that is in use."""
        options = self.option(variable)
        return variable.physical()[1] if options.convert and options.unit is None else ""

    def _direct(self, variable: Variable) -> tuple[str, ...]:
        told = self.option(variable).feedthrough
        if told is not None or variable.causality != "input":
            return tuple(self.model.dependencies) if told else ()
        # The first release exported no dependencies, for units that have none.
        return tuple(
            output
            for output, known in self.model.dependencies.items()
            if (not self.model.hints if known is None else variable.name in known)
        )

    def _sampling(self, variable: Variable, direct: tuple[str, ...]) -> Literal["start", "mean", "end"]:
        """Co-Simulation takes one value for a step, for its states and its outputs alike."""
        drives = self._interface == "co-simulation" and variable.name in self.model.drives_states
        if direct and (self.option(variable).feedthrough or not drives):
            return "end"
        # A unit of ours gets what it would get if it were not an FMU.
        return "mean" if variable.variability == "continuous" and not self.model.hints else "start"

    def _own_unit(self, variable: Variable) -> str | None:
        return self.option(variable).unit or variable.physical()[0]

    def _tap(self, variable: Variable, unit: str | None, *, entering: bool, **place: Any) -> Tap:
        """Between the variable and a port in ``unit``. The options' factor and offset are those of an input."""
        options, own = self.option(variable), self.unit(variable)
        if entering:
            scale, offset = conversion(unit, own)
            return Tap(
                variable, self.size(variable), scale * options.scale, offset * options.scale + options.offset, **place
            )
        if options.scale == 0:
            raise InputError(f"the output '{variable.name}' has a scale of zero", "Remove that key.")
        scale, offset = conversion(own, unit)
        scale /= options.scale
        return Tap(variable, self.size(variable), scale, offset - scale * options.offset, **place)

    def _read(self, parameters: FmuParameters) -> Iterator[Problem]:
        for name, options in self.options.items():
            try:
                variable = self.model.find(name, "")
                if options.unit is not None:
                    check_unit(options.unit)
                if options.scale == 0 and variable.causality not in ("input", "parameter"):
                    raise InputError("is zero, and this is no input", "Remove this key.", place="scale")
            except InputError as error:
                yield from (problem.under(f"variables.{name}") for problem in error.problems)
                return
        given = dict(flattened(parameters.values))
        sizes = {name for name, one in self.model.variables.items() if one.causality == "structuralParameter"}
        for name in sorted(given, key=lambda name: name not in sizes):
            try:
                named = self.model.find(name, "")
                variable = settable(self.model, named)
                value = read_value(named, given[name], self._own_unit(named), self.size(variable), self.model.version)
                self.values[variable.name] = value
            except InputError as error:
                yield from (problem.under(f"values.{name}") for problem in error.problems)
        for port, table in (self.model.hints.get("water", {}) | parameters.water).items():
            try:
                self._add_water(port, dict(table), parameters.components)
            except InputError as error:
                yield from (Problem(f"water.{port}", problem.cause, problem.mend) for problem in error.problems)
        if parameters.volume is not None:
            with placed_at("volume"):
                self.volume = self._tap(_real_scalar(self.model.find(parameters.volume, "")), "m3", entering=False)

    def _add_water(self, port: str, table: dict[str, str], default_set: str) -> None:
        components = component_set(table.pop("components", default_set))
        if "flow" not in table:
            raise InputError("names no flow", 'Add flow = "VARIABLE".')
        variables = {part: _real_scalar(self.model.find(name, "")) for part, name in table.items()}
        if len({variable.causality == "input" for variable in variables.values()}) > 1:
            raise InputError("mixes the FMU's inputs with other variables", "Give water in and out a port each.")
        self.water[port] = [self._water_tap(components, part, variable) for part, variable in variables.items()]
        doc, flow = f"Water, with the flow {table['flow']}.", variables["flow"]
        if flow.causality == "input":
            made = water_input(components, doc, measurement=self.option(flow).measurement)
            self.inputs[port] = msgspec.structs.replace(made, sampling="start")
        else:
            self.outputs[port] = water_output(components, doc)

    def _water_tap(self, components: ComponentSet, part: str, variable: Variable) -> Tap:
        unit, column = self.unit(variable), {"flow": FLOW, "temperature": components.width + HEAT}.get(part)
        column = components.column(part) if column is None else column
        wanted, per_flow = {"flow": "m3/d", "temperature": "degC"}.get(part) or components.units[part], part != "flow"
        if part in components.units and unit is not None and compatible(unit, load := f"({wanted})*m3/d"):
            wanted, per_flow = load, False
        return self._tap(variable, wanted, entering=variable.causality == "input", column=column, per_flow=per_flow)


def _real_scalar(variable: Variable) -> Variable:
    if variable.type not in FLOATS or variable.dimensions:
        raise InputError(f"'{variable.name}' is not a real scalar", "Water is mapped from real scalars.")
    return variable
