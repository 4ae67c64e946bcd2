"""The unit ``benchmark-influent``."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosim import (
    DAY,
    FLOW,
    HEAT,
    MINUTE,
    Array,
    Description,
    Duration,
    Ledger,
    Param,
    Parameters,
    Plot,
    Problem,
    Rows,
    Unit,
    water_output,
)
from cosim.clock import LONGEST, format_duration
from cosim.kernels import kernel
from cosim_units.influent import benchmark_weather
from cosim_units.influent.benchmark_file import Record, read_influent
from cosim_units.water.components import ASM1

_Weather: TypeAlias = Literal["dry", "rain", "storm"]
_LEAD_IN, _FIRST = 0, 2
"""Rows of the table: the two ends of the constant lead-in come before the records."""


@kernel
def play(
    times: NDArray[np.int64], table: Array, begin: int, time: int, step: int, out: Array, delivered: Array
) -> None:
    """Exact step means of a flow and its loads, where flow and concentrations are each linear between ``times`` (ns).

    From ``begin`` on, the table repeats.
    """
    period = times[-1] - begin
    segment, days = 0, step / DAY
    for row in range(len(out)):
        for column in range(out.shape[1]):
            out[row, column] = 0.0
        now, left = time + row * step, step
        while left > 0:
            place = now if now < begin else begin + (now - begin) % period
            if not times[segment] <= place < times[segment + 1]:
                segment, after = 0, len(times) - 1
                while after - segment > 1:
                    middle = (segment + after) // 2
                    segment, after = (middle, after) if times[middle] <= place else (segment, middle)
            length, span = min(left, times[segment + 1] - place), times[segment + 1] - times[segment]
            centre, width, share = (place - times[segment] + 0.5 * length) / span, length / span, length / step
            rise = table[segment + 1, FLOW] - table[segment, FLOW]
            flow = table[segment, FLOW] + centre * rise
            out[row, FLOW] += share * flow
            for column in range(1, out.shape[1]):
                change = table[segment + 1, column] - table[segment, column]
                mean = flow * (table[segment, column] + centre * change) + rise * change * (width * width / 12)
                out[row, column] += share * mean
            now, left = now + length, left - length
        for column in range(out.shape[1]):
            delivered[column] += days * out[row, column]


class BenchmarkInfluentParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``benchmark-influent``."""

    weather: Annotated[
        Literal["dry", "rain", "storm", "constant", "sinusoidal"] | list[_Weather] | None,
        Param("What to generate. A list plays 14 days of each in turn. It repeats without end."),
    ] = "dry"
    file: Annotated[
        Path | list[Path] | None,
        Param("An influent file of BSM1 or BSM2, or several to play in turn. It takes the place of `weather`."),
    ] = None
    repeat: Annotated[bool, Param("Start the files again when they end.")] = False
    lead_in: Annotated[Duration, Param("Time on BSM1's constant influent before all else.")] = 0
    rehearsal: Annotated[Duration, Param("As a warm-up, play this much from the start, and then start again.")] = 0
    hold: Annotated[bool, Param("Hold each row until the next, in place of a straight line.")] = False
    flow_scale: Annotated[
        float, Param("Factor on the flow. Unscaled, dry weather has 18,446 m3/d.", minimum=0, plausible=(1e-3, 500))
    ] = 1.0
    temperature: Annotated[float | None, Param("By default the file's, or else 15.", "degC", minimum=0, maximum=50)] = (
        None
    )
    period: Annotated[Duration, Param("Of the sinusoidal load.", minimum=MINUTE)] = DAY
    amplitude: Annotated[float, Param("Of its concentrations, as a share of their means.", minimum=0, maximum=1)] = 0.1

    def problems(self) -> Iterator[Problem]:
        if self.weather is None and not self.file:
            yield Problem("weather", "is missing", "Name one, or give a file.")
        for key in ("weather", "file"):
            if getattr(self, key) == []:
                yield Problem(key, "is an empty list", "Name at least one, or leave the key out.")

    def unused(self) -> Iterator[tuple[str, str]]:
        if self.file and self.weather is not None:
            yield "weather", "the influent comes from `file`"
        if not (self.file or self.repeat):
            yield "repeat", "generated weather always repeats"
        if self.file or self.weather != "sinusoidal":
            yield from ((key, "the weather is not sinusoidal") for key in ("period", "amplitude"))
        if not self.file and self.weather == "constant":
            yield from ((key, "the influent is constant") for key in ("hold", "rehearsal", "lead_in"))

    def files(self) -> list[Path]:
        return [self.file] if isinstance(self.file, Path) else self.file or []


class BenchmarkInfluent(Unit):
    """Influent in ASM1 terms for the plant benchmarks: generated, or from the files of BSM1 or BSM2.

    Generated weather follows the description of Spanjers et al. (1998), with the mean loads of BSM1, and begins on a
    Monday at midnight whatever the run's date. Rain and storms fall in the second week. It resembles the official
    files but does not give their results. Flow and concentrations are each linear between rows, and a record's last
    row leads on to the first of the next.
    """

    parameters: BenchmarkInfluentParameters
    saved = ("delivered",)

    @functools.cached_property
    def _records(self) -> list[Record]:
        given = self.parameters
        if given.files():
            return [read_influent(path) for path in given.files()]
        if given.weather == "constant":
            return [Record(np.array([0]), benchmark_weather.constant()[np.newaxis], DAY)]
        if given.weather == "sinusoidal":
            phases, rows = benchmark_weather.sinusoid(given.amplitude)
            return [Record(np.rint(phases * given.period).astype(np.int64), rows, given.period)]
        made = map(
            benchmark_weather.generate, [given.weather] if isinstance(given.weather, str) else given.weather or []
        )
        return [Record(np.rint(days * DAY).astype(np.int64), rows, benchmark_weather.DAYS * DAY) for days, rows in made]

    def describe(self) -> Description:
        facts = {
            path.name: f"{len(record.rows)} rows over {format_duration(record.length)}, "
            f"mean flow {record.rows[:, FLOW].mean():.0f} m3/d"
            for path, record in zip(self.parameters.files(), self._records, strict=False)
        }
        return Description(
            outputs={"out": water_output(ASM1, "The influent.")},
            plots=(
                Plot("Flows", ("out.flow",), rank=20),
                Plot("Influent", ("out.S_S", "out.X_S", "out.S_NH"), rank=25),
            ),
            facts=facts,
        )

    def check(self) -> Iterator[Problem]:
        given = self.parameters
        for warning in (warning for record in self._records for warning in record.warnings):
            self.context.warn(warning)
        length = sum(record.length for record in self._records)
        end = given.lead_in + given.rehearsal + length
        if given.rehearsal > length:
            yield Problem("rehearsal", f"is longer than the data, {format_duration(length)}", "Shorten it.")
        elif end > LONGEST:
            yield Problem("lead_in", "with the records this is longer than the limit of 200 years", "Shorten it.")
        elif given.files() and not given.repeat and end < self.context.until:
            cause = f"the data end after {format_duration(end)}, but {format_duration(self.context.until)} are needed"
            yield Problem("file", cause, "Shorten the run, list more files, or write repeat = true.")

    def initialize(self) -> None:
        given, records = self.parameters, self._records
        starts = np.cumsum([0, *(record.length for record in records)])
        moments = [record.times + start for record, start in zip(records, starts[:-1], strict=True)]
        times = np.concatenate([*moments, starts[-1:]])
        rows = np.vstack([*(record.rows for record in records), records[0].rows[0]])
        if given.hold:
            times, rows = np.repeat(times, 2)[1:-1], np.repeat(rows[:-1], 2, axis=0)
        if given.rehearsal:
            played = int(np.searchsorted(times, given.rehearsal))
            share = (given.rehearsal - times[played - 1]) / (times[played] - times[played - 1])
            last = rows[played - 1] + share * (rows[played] - rows[played - 1])
            times = np.concatenate([times[:played], [given.rehearsal], given.rehearsal + times])
            rows = np.vstack([rows[:played], last, rows])
        self._times = np.concatenate([[0, given.lead_in], given.lead_in + times]).astype(np.int64)
        self._begin, lead_in = given.lead_in + given.rehearsal, benchmark_weather.constant()
        self._table = np.vstack([lead_in, lead_in, rows])
        self._table[:, FLOW] *= given.flow_scale
        if given.temperature is not None:
            self._table[:, HEAT] = given.temperature
        self.delivered = np.zeros(ASM1.width)

    def start_values(self) -> dict[str, Array]:
        first = self._table[_LEAD_IN if self.parameters.lead_in else _FIRST]
        return {"out": first[FLOW] * np.array([1.0, *first[1:]])}

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        play(self._times, self._table, self._begin, time, self.context.step, outputs["out"], self.delivered)

    def ledger(self) -> Ledger:
        amounts = ASM1.amounts(self.delivered)
        return Ledger(dict.fromkeys(amounts, 0.0), {"influent": amounts})
