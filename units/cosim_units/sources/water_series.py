"""Water from the columns of a file, or from constants."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Annotated

import msgspec
import numpy as np

from cosim import (
    Array,
    ComponentSet,
    Description,
    InputError,
    Ledger,
    Param,
    Parameters,
    Plot,
    Problem,
    Quantity,
    Rows,
    Unit,
    component_set,
    water_output,
)
from cosim.clock import LONGEST
from cosim.errors import suggest
from cosim.kernels import kernel
from cosim.quantities import compatible, parse_quantity
from cosim.series import Series, SeriesOptions
from cosim.series.curve import Curve
from cosim.series.data_file import DataFile, open_file
from cosim.series.findings import counted
from cosim.series.parsing.record import Record
from cosim.series.parsing.table import Column
from cosim.series.playback import Player, find_origin, playable, run_problems
from cosim.series.series import series_of, stated_measure
from cosim.series.volumes import kind_of_volumes
from cosim_units.sources.water_columns import FLOW_NAMES, TEMPERATURE_NAMES, column_called, is_noise, names_of, untaken

_PLAUSIBLE = {"m3/d": (1.0, 1e9), "g/m3": (0.0, 1e5), "mol/m3": (0.0, 100.0), "degC": (-2.0, 60.0)}
"""For the mean of each term, by its unit. Wide enough for a single house, a large river and thickened sludge."""


class FromColumn(Parameters, frozen=True, kw_only=True):
    """A column of the file, with its unit."""

    value: Annotated[str, Param("The column, by name or number (from 1).")]
    unit: Annotated[str | None, Param("Its unit, if the file does not state it.")] = None


Source = Quantity | str | FromColumn


class WaterSeriesParameters(SeriesOptions, frozen=True, kw_only=True):
    """The keys of the unit ``water-series``."""

    components: Annotated[str, Param("The component set.")] = "sewage"
    flow: Annotated[Source | None, Param("A constant (m3/d), or a column. `value` and `unit` name its column too.")] = (
        None
    )
    concentrations: Annotated[
        dict[str, Source], Param("By component: a constant, a column's name, or a table of `value` and `unit`.")
    ] = {}
    temperature: Annotated[Source | None, Param("A constant (degC), or a column. Without either, 15 degC.")] = None

    def problems(self) -> Iterator[Problem]:
        if self.file is None and self.flow is None:
            yield Problem("flow", "is missing", 'Give a constant such as "18000 m3/d", or a file.')
        if self.flow is not None and self.value is not None:
            yield Problem("value", "names the flow's column, but flow is set too", "Keep one of them.")

    def unused(self) -> Iterator[tuple[str, str]]:
        yield from self._unused_without_file()
        if self.file is not None and isinstance(self.flow, FromColumn) and self.flow.unit:
            yield "unit", "flow states its own unit"


@kernel
def add_rows(total: Array, rows: Array, days: float) -> None:
    """Add each row's water and mass to ``total`` in turn, so that blocks do not change the rounding."""
    for row in range(len(rows)):
        for column in range(len(total)):
            total[column] += rows[row, column] * days


@dataclasses.dataclass(frozen=True)
class _Term:
    """The flow, one concentration or the temperature, in the port's unit."""

    key: str
    constant: float = 0.0
    series: Series | None = None
    curve: Curve | None = None


class WaterSeriesSource(Unit):
    """Water of any component set, from the columns of a ``file`` or from constants.

    A component that is not listed takes the column of its own name, and is 0 if there is none. The flow may also be
    a totaliser, or a volume for each row. The flow and the concentrations are interpolated each by itself, and a
    step's load is the exact mean of their product.
    """

    parameters: WaterSeriesParameters
    example = {"flow": "18000 m3/d"}
    saved = ("supplied",)

    @functools.cached_property
    def components(self) -> ComponentSet:
        """The set that the water carries."""
        return component_set(self.parameters.components)

    @functools.cached_property
    def terms(self) -> list[_Term]:
        """One term for each column of a water row."""
        parameters, units = self.parameters, self.components.units
        problems = [
            Problem(f"concentrations.{name}", f"is not a component of {self.components.name}", suggest(name, units))
            for name in parameters.concentrations
            if name not in units
        ]
        file = open_file(parameters) if parameters.file else None
        flow = parameters.flow if parameters.value is None else parameters.value
        wanted = [
            ("flow", flow, FLOW_NAMES, "m3/d", 0.0),
            *(
                (f"concentrations.{c}", parameters.concentrations.get(c), names_of(c), unit, 0.0)
                for c, unit in units.items()
            ),
            ("temperature", parameters.temperature, TEMPERATURE_NAMES, "degC", 15.0),
        ]
        chosen: dict[str, tuple[Column, str | None, str]] = {}
        terms = {}
        for key, source, names, unit, default in wanted:
            try:
                if file and (column := self._column(file, key, source, names)):
                    stated = source.unit if isinstance(source, FromColumn) else None
                    chosen[key] = column, stated or (parameters.unit if key == "flow" else None), unit
                else:
                    terms[key] = _Term(key, default if source is None else _constant(source, unit))
            except InputError as error:
                problems += [Problem(key, problem.cause, problem.mend) for problem in error.problems]
        if problems:
            raise InputError.of(problems)
        if file and not chosen:
            raise InputError(
                "none of its columns is used", "Name a column for the flow or a concentration.", place="file"
            )
        if file:
            terms |= self._read(file, chosen)
            at_zero = [
                name
                for name in units
                if f"concentrations.{name}" not in chosen and name not in parameters.concentrations
            ]
            taken = [column for column, _, _ in chosen.values()]
            series = next(term.series for term in terms.values() if term.series)
            for warning in untaken(file, taken, at_zero, "temperature" in chosen or parameters.temperature is not None):
                series.findings.warn(warning)
        return [terms[key] for key, *_ in wanted]

    def _column(self, file: DataFile, key: str, source: Source | None, names: tuple[str, ...]) -> Column | None:
        if isinstance(source, str | FromColumn):
            return file.column(source if isinstance(source, str) else source.value, key)
        if source is not None:
            # A name such as "2 flow" reads as a quantity.
            return next((c for c in file.table.columns if source.unit and c.name == str(source)), None)
        return column_called(file, names) or (file.column(None, "flow", _holds_water) if key == "flow" else None)

    def _read(self, file: DataFile, chosen: dict[str, tuple[Column, str | None, str]]) -> dict[str, _Term]:
        terms: dict[str, _Term] = {}
        for group in file.by_clock([column for column, _, _ in chosen.values()]):
            record = file.read(group)
            terms |= {key: self._term(key, record, *entry) for key, entry in chosen.items() if entry[0] in group}
        return terms

    def _term(self, key: str, record: Record, column: Column, stated: str | None, unit: str) -> _Term:
        options, findings = self.parameters, record.findings
        kind: str | None = None
        in_file, values = record.measures[column.index], record.values[column.index]
        if key == "flow":
            measure, kind = stated_measure(stated, record, column), options.kind
            if kind is None and measure and compatible(measure.unit, "m3"):
                kind = kind_of_volumes(values, column.label, findings)
        elif stated is None and in_file and (in_file.unit, unit) == ("g/m3", "mol/m3"):
            # WEST labels every component g/m3, alkalinity too.
            stated, record = unit, dataclasses.replace(record, measures=record.measures | {column.index: None})
            findings.warn(f"column {column.label} says g/m3, and is taken to be in mol/m3, as in WEST.")
        elif stated is None and in_file is None:
            stated = unit
            findings.warn(f"column {column.label} has no unit, and is taken to be in {unit}.")
        if key == "temperature" or kind == "total":
            options = msgspec.structs.replace(options, negative=None)
        elif options.negative is None and (negative := values < 0).any():
            if (wrong := negative & ~is_noise(values)).any():
                row = int(np.argmax(wrong))
                mend = (
                    f'If it is a code, set missing = "{values[row]:g}". To take all such readings as 0, set '
                    'negative = "zero", and as gaps negative = "missing".'
                )
                raise findings.error(
                    key, f"{values[row]:g} in column {column.label} is negative", mend, record.lines[row]
                )
            options = msgspec.structs.replace(options, negative="zero")
            findings.warn(
                f"{column.label} is a little below zero in {counted(int(negative.sum()), 'row')}, down to "
                f'{np.nanmin(values):g}, and is taken as 0 there. To confirm it, set negative = "zero".'
            )
        series = series_of(record, column, options, stated, kind)
        curve = series.curve_in(unit, "unit" if key == "flow" else f"{key}.unit")
        return _Term(key, series=series, curve=playable(curve, options))

    @property
    def _series(self) -> list[Series]:
        return [term.series for term in self.terms if term.series]

    def describe(self) -> Description:
        facts = self._series[0].facts(self.parameters) if self._series else {}
        for term in self.terms if facts else ():
            own = term.series.facts(self.parameters) if term.series else None
            facts[term.key] = f"{own['Value']}; gaps: {own['Gaps']}" if own else f"constant {term.constant:g}"
        return Description(
            outputs={"out": water_output(self.components, "The water.")},
            plots=(Plot("Flows", ("out.flow",), rank=20),),
            facts=facts,
        )

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        if self.parameters.file and not self.terms[0].series:
            yield from ((key, "it describes the flow's column, and the flow is a constant") for key in ("unit", "kind"))

    def check(self) -> list[Problem]:
        for term, unit in zip(self.terms, ("m3/d", *self.components.units.values(), "degC"), strict=True):
            mean = term.curve.integral(int(np.ptp(term.curve.edges))) if term.curve else term.constant
            low, high = _PLAUSIBLE.get(unit, (-np.inf, np.inf))
            if mean and not low <= mean <= high:
                self.context.warn(
                    f"{term.key} is {mean:.6g} {unit}{' on average' * bool(term.curve)}, which is implausible "
                    f"(usual: {low:g} to {high:g} {unit}). Check the number, and write its unit"
                )
        problems = (p for series in self._series for p in run_problems(series, self.parameters, self.context))
        return list(dict.fromkeys(problems))

    def initialize(self) -> None:
        series, context = next(iter(self._series), None), self.context
        span = series.curve.edges[[0, -1]] if series else np.array([0, LONGEST + 1])
        curves = [term.curve or Curve(span, *[np.array([term.constant])] * 2) for term in self.terms]
        origin = find_origin(series, self.parameters, context) if series else 0
        self.player = Player(curves, origin, context.step, self.parameters.repeat)
        self.supplied, self.days = np.zeros(self.components.width), context.step_days

    def start_values(self) -> dict[str, Array]:
        return {"out": self.player.value_at_start()}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        self.player.fill(time, outputs["out"])
        add_rows(self.supplied, outputs["out"], self.days)

    def ledger(self) -> Ledger:
        supplied = self.components.amounts(self.supplied)
        return Ledger(dict.fromkeys(supplied, 0.0), {"inflow": supplied})


def _holds_water(column: Column) -> bool:
    return bool(column.measure and any(compatible(column.measure.unit, unit) for unit in ("m3/d", "m3")))


def _constant(source: Source, unit: str) -> float:
    if isinstance(source, FromColumn):
        raise InputError("names a column, but there is no file", "Add file, or give a constant.")
    value = parse_quantity(source).to(unit)
    if not np.isfinite(value) or (value < 0 and unit != "degC"):
        raise InputError(f"{source} is out of range", "Give a finite value of at least 0.")
    return value
