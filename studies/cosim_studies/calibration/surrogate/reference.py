"""The series that a surrogate is fitted to, from any model: means over equal steps, in m3/d, m3 and g/m3."""

import csv
import dataclasses
import io
import itertools
from collections.abc import Mapping

import numpy as np

from cosim import HOUR, SECOND, Array, InputError
from cosim.clock import format_duration
from cosim.series import SeriesOptions
from cosim.series.data_file import open_file
from cosim.series.series import series_of

MOST_STEPS, FEWEST_STEPS = 1_000_000, 12
TRACER_IN, TRACER_OUT = "tracer_in", "tracer_out"
_UNITS = {"inflow": "m3/d", "outflow": "m3/d", "volume": "m3", "tracer": "g/m3"}


@dataclasses.dataclass(frozen=True)
class Stretch:
    """A part of a river with one cross-section: A = side_slope h^2 + bottom_width h, in m."""

    name: str
    length: float
    side_slope: float
    bottom_width: float


@dataclasses.dataclass
class Reference:
    """For a river, ``inflow_N`` joins it at the head of stretch N, which holds ``volume_N`` and gives ``outflow_N``."""

    step: int
    columns: dict[str, Array]
    stretches: list[Stretch] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    seconds: float | None = None
    """The processor time that the complex model took, if it was run here."""

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def hours(self) -> Array:
        """The middle of each step."""
        return (np.arange(self.rows, dtype=float) + 0.5) * (self.step / HOUR)

    def periods(self, warmup: int | None, validate_from: int | None) -> tuple[slice, slice]:
        """The rows to fit and to validate on. By default a tenth is warm-up, and the rest is halved."""
        first = self.rows // 10 if warmup is None else warmup // self.step
        split = (first + self.rows) // 2 if validate_from is None else validate_from // self.step
        if min(split - first, self.rows - split) < FEWEST_STEPS:
            span, step = format_duration(self.rows * self.step), format_duration(self.step)
            cause = f"the fit and the validation each need {FEWEST_STEPS} steps of {step}, and the data last {span}"
            raise InputError(cause, "Change --warmup, --validate-from or --step, or give a longer series.")
        return slice(first, split), slice(split, self.rows)

    def as_csv(self) -> str:
        """What ``read_table`` reads back, with stamps at the start of each step."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["start (s)", *(f"{name} ({_unit_of(name)})" for name in self.columns)])
        for row, values in enumerate(zip(*self.columns.values(), strict=True)):
            writer.writerow([f"{row * self.step / SECOND:.15g}", *(f"{value:.8g}" for value in values)])
        return text.getvalue()


def _unit_of(column: str) -> str:
    return _UNITS[column.partition("_")[0]]


def count_steps(span: int, step: int) -> int:
    if not 0 < span // step <= MOST_STEPS:
        cause = f"gives {span // step:,} steps in {format_duration(span)}"
        raise InputError(cause, f"Choose one that gives from {2 * FEWEST_STEPS} to {MOST_STEPS:,}.", place="step")
    return span // step


def river_columns(options: SeriesOptions, stretches: int, fitted: bool, tracer: str | None) -> dict[str, str]:
    """The columns that a river's table must have, and those inflows that it happens to have."""
    present = {column.name.casefold() for column in open_file(options).candidates}
    if f"outflow_{stretches + 1}" in present:
        raise InputError("has fewer values than the file has stretches", "Give one for each.", place="length")
    numbers = range(1, stretches + 1)
    names = [f"inflow_{n}" for n in numbers if n == 1 or f"inflow_{n}" in present]
    names += [f"{kind}_{n}" for n, kind in itertools.product(numbers, ("outflow", "volume") * fitted)]
    return {name: name for name in names} | ({TRACER_IN: f"{tracer}_in", TRACER_OUT: f"{tracer}_out"} if tracer else {})


def read_table(options: SeriesOptions, wanted: Mapping[str, str], step: int) -> Reference:
    """``wanted`` maps our names to the file's. ``options.unit`` is that of the flows."""
    file = open_file(options)
    found = {name: file.column(written, "file") for name, written in wanted.items()}
    record = file.read(list(found.values()))
    curves = {}
    for name, column in found.items():
        unit = _unit_of(name)
        stated = options.unit if unit == "m3/d" else None if record.measures[column.index] else unit
        curve = series_of(record, column, options, stated).curve_in(unit)
        if len(gaps := curve.gaps()) and options.gaps == "refuse":
            cause = f"column {column.label} has a gap from {record.clock.show(gaps[0, 0])}"
            raise record.findings.error("gaps", cause, 'Fill it with gaps = "linear".')
        curves[name] = curve.filled(options.gaps)
    first, last = max(c.edges[0] for c in curves.values()), min(c.edges[-1] for c in curves.values())
    edges = first + step * np.arange(count_steps(int(last - first), step) + 1)
    columns = {name: curve.means(edges) for name, curve in curves.items()}
    return Reference(step, columns, warnings=list(record.findings.warnings))
