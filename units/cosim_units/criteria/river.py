"""The unit ``river-criteria``."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

import numpy as np

from cosim import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    Criterion,
    Description,
    Duration,
    Input,
    Output,
    Param,
    Parameters,
    Plot,
    Port,
    Problem,
    Rows,
    Unit,
)
from cosim.clock import format_duration
from cosim_units.criteria import river_tally as places
from cosim_units.criteria.river_tally import hourly, watch


class Measure(NamedTuple):
    """An input. ``sign`` is -1 where low values are bad."""

    short: str
    meaning: str
    unit: str
    sign: float

    @property
    def worst(self) -> str:
        return f"C_{'min' if self.sign < 0 else 'max'}_{self.short}" if self.unit != "1" else f"{self.short}_max"

    @property
    def beyond(self) -> str:
        return "below" if self.sign < 0 else "above"


MEASURES = {
    "S_O2": Measure("DO", "oxygen", "g/m3", -1.0),
    "S_NH3": Measure("NH3", "free ammonia", "g/m3", 1.0),
    "TNH": Measure("TNH", "total ammonia", "g/m3", 1.0),
    "pH": Measure("pH", "pH", "1", 1.0),
}
_HEADLINE = ("T_exc_DO", "T_exc_NH3", "C_min_DO", "C_max_NH3", "pH_max")


class Limits(Parameters, frozen=True, kw_only=True):
    """The limits for T_exc and N_exc."""

    S_O2: Annotated[float, Param("Lowest oxygen.", "g/m3", minimum=0, plausible=(0.5, 15))] = 6.0
    S_NH3: Annotated[float, Param("Highest free ammonia, as N.", "g/m3", minimum=0, plausible=(0.001, 1))] = 0.018
    TNH: Annotated[
        float | None, Param("Highest total ammonia, as N. None by default.", "g/m3", minimum=0, plausible=(0.01, 50))
    ] = None


class Standard(Parameters, frozen=True, kw_only=True):
    """A concentration may be beyond `limit` for `duration` on end at most once in `return_period`.

    The number of spells allowed is the run's length over the return period, to the nearest whole number.
    """

    measure: Annotated[Literal["S_O2", "S_NH3", "TNH"], Param("The input that it applies to.")]
    limit: Annotated[
        float, Param("A lower one for oxygen, an upper one for ammonia.", "g/m3", minimum=0, plausible=(0.001, 50))
    ]
    duration: Annotated[Duration, Param("The shortest spell that counts.", above=0, plausible=(MINUTE, 90 * DAY))]
    return_period: Annotated[
        Duration, Param("The mean time between spells that is allowed.", above=0, plausible=(DAY, 100 * 365 * DAY))
    ]


class RiverCriteriaParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``river-criteria``."""

    limits: Annotated[Limits, Param("The limits for T_exc and N_exc.")] = Limits()
    standards: Annotated[dict[str, Standard], Param("Duration-frequency limits, by a name of your choice.")] = {}
    gap: Annotated[
        Duration, Param("Spells less than this apart count as one.", above=0, plausible=(MINUTE, 30 * DAY))
    ] = HOUR


class RiverCriteria(Unit):
    """River quality criteria, for each tank and for the whole reach.

    Link a river's `S_O2`, `S_NH3`, `TNH` and `pH` to the inputs of the same names; those without a link are left out.
    The reach is beyond a limit whenever any tank is. Its criteria have the plain names, and a tank's are `12.C_min_DO`
    and so on. Extremes are means over whole clock hours, and yearly figures are scaled to 365 days. The outputs are
    the worst value in the reach at each moment. A dry tank has no oxygen.
    """

    parameters: RiverCriteriaParameters
    saved = ("counts", "means", "rows")

    def describe(self) -> Description:
        limits = self.parameters.limits
        return Description(
            outputs={
                "lowest_S_O2": Output("g/m3", "The least oxygen in any tank.", may_be_missing=True),
                "highest_S_NH3": Output("g/m3", "The most free ammonia in any tank.", may_be_missing=True),
            },
            plots=(
                Plot("Lowest oxygen in the river", ("lowest_S_O2",), limits={"limit": limits.S_O2}, rank=71),
                Plot("Highest free ammonia in the river", ("highest_S_NH3",), limits={"limit": limits.S_NH3}, rank=71),
            ),
        )

    def accept_input(self, name: str, source: Port) -> Input | None:
        if name not in MEASURES or source.components or len(source.shape) > 1:
            return None
        return Input(MEASURES[name].unit, f"The river's {MEASURES[name].meaning}, by tank.", source.shape)

    def check(self) -> Iterator[Problem]:
        linked, name = self.context.inputs, self.context.name
        if not linked:
            yield Problem("", "has nothing to judge", f'Add a link such as from = "river.S_O2", to = "{name}.S_O2".')
        wanted = {f"standards.{key}.measure": item.measure for key, item in self.parameters.standards.items()}
        if self.parameters.limits.TNH is not None:
            wanted["limits.TNH"] = "TNH"
        for place, measure in wanted.items():
            if measure not in linked:
                yield Problem(place, f"{measure} has no link", f"Link the river's {measure} to {name}.{measure}.")

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        return (
            (f"limits.{name}", f"{name} has no link") for name in ("S_O2", "S_NH3") if name not in self.context.inputs
        )

    def initialize(self) -> None:
        p, context, start = self.parameters, self.context, self.context.start
        limits = {name: getattr(p.limits, name, None) for name in context.inputs}
        self.limited = {name: limit for name, limit in limits.items() if limit is not None}
        rules = [(name, limit, context.step) for name, limit in self.limited.items()]
        rules += [(item.measure, item.limit, item.duration) for item in p.standards.values()]
        self.rules = []
        for name, limit, duration in rules:
            sign, lengths = MEASURES[name].sign, (math.ceil(span / context.step) for span in (duration, p.gap))
            self.rules.append((name, np.array([sign, sign * limit, *lengths])))
        self.into_hour = (60 * start.minute + start.second) * SECOND
        self.reset_criteria()

    def reset_criteria(self) -> None:
        ports = self.context.inputs
        self.rows = 0
        self.counts = [np.zeros((places.COUNTS, ports[name].width + 2)) for name, _ in self.rules]
        self.means = {name: np.zeros((places.MEANS, port.width)) for name, port in ports.items()}
        for means in self.means.values():
            means[places.WORST] = -math.inf

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        step, values = self.context.step, {name: rows.reshape(n, -1) for name, rows in inputs.items()}
        for name, means in self.means.items():
            hourly(
                values[name], MEASURES[name].sign, (time + self.into_hour) % HOUR, step, HOUR, self.rows * step, means
            )
        for (name, rule), counts in zip(self.rules, self.counts, strict=True):
            watch(values[name], rule, counts)
        outputs["lowest_S_O2"][:] = values["S_O2"].min(axis=1) if "S_O2" in values else math.nan
        outputs["highest_S_NH3"][:] = values["S_NH3"].max(axis=1) if "S_NH3" in values else math.nan
        self.rows += n

    def criteria(self) -> dict[str, Criterion]:
        whole: dict[str, Criterion] = {}
        by_tank: dict[str, Criterion] = {}
        for name, unit, doc, values in self._figures():
            *tanks, overall = values
            is_verdict = name.endswith(".met")
            whole[name] = Criterion(
                overall, unit, doc, name in _HEADLINE or is_verdict, at_least=1.0 if is_verdict else None
            )
            by_tank |= {f"{tank}.{name}": Criterion(value, unit, doc) for tank, value in enumerate(tanks, start=1)}
        return whole | by_tank

    def _figures(self) -> Iterator[tuple[str, str, str, list[float]]]:
        """Each criterion's name, unit and meaning, and its value in each tank and then overall."""
        rows = max(self.rows, 1)
        years = rows * self.context.step / (365 * DAY)
        counts = [table[:, :-1] for table in self.counts]
        for (name, limit), table in zip(self.limited.items(), counts, strict=False):
            measure = MEASURES[name]
            what = f"{measure.meaning} {measure.beyond} {limit:g} g/m3"
            yield f"T_exc_{measure.short}", "d/y", f"Time with {what}", (365 * table[places.EXCEEDING] / rows).tolist()
            yield f"N_exc_{measure.short}", "1/y", f"Spells with {what}", (table[places.EVENTS] / years).tolist()
        for name, means in self.means.items():
            measure = MEASURES[name]
            # A run without a whole clock hour has only its own mean.
            worst = np.where(
                np.isinf(means[places.WORST]), measure.sign * means[places.SUM] / rows, means[places.WORST]
            )
            doc = f"{'Lowest' if measure.sign < 0 else 'Highest'} hourly mean of {measure.meaning}"
            yield measure.worst, measure.unit, doc, (measure.sign * np.append(worst, worst.max())).tolist()
        for (name, item), table in zip(self.parameters.standards.items(), counts[len(self.limited) :], strict=True):
            measure, spells = MEASURES[item.measure], table[places.EVENTS] / years
            what = f"{measure.meaning} {measure.beyond} {item.limit:g} g/m3 for {format_duration(item.duration)}"
            yield f"{name}.spells", "1/y", f"Spells with {what}", spells.tolist()
            allowed = round(rows * self.context.step / item.return_period)
            doc = f"1 if no tank has {what} more than once in {format_duration(item.return_period)}"
            yield f"{name}.met", "1", doc, [float(table[places.EVENTS, :-1].max() <= allowed)]
