"""The unit ``empirical-influent``."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from cosim import (
    DAY,
    FLOW,
    HEAT,
    HOUR,
    MINUTE,
    Array,
    Criterion,
    Description,
    Duration,
    Input,
    Ledger,
    Output,
    Param,
    Parameters,
    Plot,
    Problem,
    Rows,
    Unit,
    component_set,
    water_input,
    water_output,
)
from cosim.errors import suggest
from cosim.kernels import kernel
from cosim.ports import PLAUSIBLE_FLOW
from cosim.series.parsing.zones import nanoseconds
from cosim_units.influent import storms
from cosim_units.influent.patterns import SLOT, SLOTS, spread
from cosim_units.influent.presets import Preset, published
from cosim_units.influent.processes import DRY_STATE, NAMES, causal_step

Pattern = float | tuple[float, ...]
TOTALS = {"COD": "CODsol", "TP": "PO4", "TSS": None}
"""Substances that may be modelled without being components, each with the part that must not exceed it."""
_SIGNAL_TEMPERATURE = 15.0
_COLUMN, _WITHIN, _PART_COLUMN = range(3)
"""Of a substance: its column in a water row, the total that caps it, and for COD the column of its soluble part."""
_LAST_FLOW, _LAST_LEVEL, _SMALL, _MEDIUM, _LARGE, _HELD = range(6)


class Substance(Parameters, frozen=True, kw_only=True):
    """The model of one substance."""

    dry: Annotated[
        Pattern,
        Param(
            "Dry-weather concentration: one value, or a day's from midnight.", "g/m3", minimum=0, plausible=(0.01, 1e4)
        ),
    ]
    a1L: Annotated[
        float | None, Param("Dilution in a large event. 1 keeps the load constant.", minimum=0, plausible=(0, 5))
    ] = None
    a2L: Annotated[float | None, Param("Onset time in a large event.", "min", minimum=0)] = None
    a1M: Annotated[float | None, Param("Dilution in a medium event.", minimum=0, plausible=(0, 5))] = None
    a2M: Annotated[float | None, Param("Onset time in a medium event.", "min", minimum=0)] = None
    a3: Annotated[float | None, Param("Rate of recovery.", "1/min", minimum=0, plausible=(0, 0.1))] = None
    a4: Annotated[float | None, Param("Peak of the first flush.", "g/m3", minimum=0)] = None
    a5: Annotated[float | None, Param("Decay of the first flush.", "g/m3/min", minimum=0)] = None
    a6: Annotated[float | None, Param("Slope of the dip in a small event.", "1/min", minimum=0, plausible=(0, 0.1))] = (
        None
    )


class EmpiricalParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``empirical-influent``."""

    substances: Annotated[
        dict[str, Substance], Param("By component, or COD, TSS or TP. The preset gives what is left out.")
    ]
    dry_flow: Annotated[
        Pattern,
        Param("Dry-weather flow: one value, or a day's from midnight.", "m3/d", above=0, plausible=PLAUSIBLE_FLOW),
    ]
    margin: Annotated[
        float, Param("The storm limit Q95 over `dry_flow`. Give 1 if that is Q95 already.", minimum=1, plausible=(1, 5))
    ] = 1.3
    preset: Annotated[Preset, Param("A gravity system, or a long transport main.")] = "eindhoven-stad"
    event_volume: Annotated[
        float | None, Param("Excess that makes an event. By default 2 h of dry flow.", "m3", minimum=0)
    ] = None
    medium_excess: Annotated[
        float | None,
        Param(
            "Excess flow of a medium event: 0.2 mm/h of runoff. By default 1.38 times Q95.",
            "m3/d",
            minimum=0,
            plausible=PLAUSIBLE_FLOW,
        ),
    ] = None
    large_level: Annotated[float | None, Param("Level of a large event: 0.3 m over the pumps' set point.", "m")] = None
    large_flow: Annotated[
        float | None,
        Param("Flow of a large event: 70 % of the pumps' capacity.", "m3/d", above=0, plausible=PLAUSIBLE_FLOW),
    ] = None
    smoothing: Annotated[Duration, Param("The model sees the mean flow of this long.", maximum=DAY)] = HOUR
    components: Annotated[str, Param("Component set of the water.")] = "sewage"

    def problems(self) -> Iterator[Problem]:
        patterns = {"dry_flow": self.dry_flow} | {
            f"substances.{name}.dry": s.dry for name, s in self.substances.items()
        }
        for key, pattern in patterns.items():
            if isinstance(pattern, tuple) and (not pattern or SLOTS % len(pattern)):
                yield Problem(key, f"has {len(pattern)} values", "Give one value, or 12, 24, 48, 96 or 288.")
        if not self.substances:
            yield Problem("substances", "is empty", 'Add one, such as NH4 = { dry = "40 g/m3" }.')
        known = [*component_set(self.components).names, *(TOTALS if self.components == "sewage" else ())]
        for name in self.substances.keys() - set(known):
            yield Problem(f"substances.{name}", f"is no substance of {self.components}", suggest(name, known))
        if {"COD", "CODpart"} <= self.substances.keys():
            yield Problem("substances.CODpart", "follows from COD and CODsol", "Give only one of COD and CODpart.")

    def unused(self) -> Iterator[tuple[str, str]]:
        for name in self.substances:
            if not self.coefficients(name)[NAMES.index("a4")]:
                yield f"substances.{name}.a5", "there is no first flush, since a4 is 0"

    def coefficients(self, name: str) -> Array:
        """The parameters a1L to a6 of one substance."""
        substance = self.substances[name]
        usual = published(self.preset, name, float(spread(substance.dry).mean()))
        return np.array(
            [
                a if getattr(substance, key) is None else getattr(substance, key)
                for key, a in zip(NAMES, usual, strict=True)
            ]
        )

    def limit(self) -> Array:
        """Q95 in each slot of the day (m3/h)."""
        return spread(self.dry_flow) * self.margin / 24

    def thresholds(self) -> Array:
        """The thresholds of ``storms.classify``."""
        excess, flow = (None if value is None else value / 24 for value in (self.medium_excess, self.large_flow))
        return storms.thresholds_for(self.limit(), self.event_volume, excess, self.large_level, flow, self.margin)


@kernel
def advance(
    patterns: Array, a: Array, places: NDArray[np.int64], thresholds: Array, clock: int, step: int,
    window: Array, candidate: Array, states: Array, tally: Array, added: Array,
    inflow: Array, measured: Array, level: Array, outflow: Array, values: Array, classes: Array, held: Array,
) -> None:  # fmt: skip
    """Advance a block. Row 0 of ``patterns`` is the storm limit (m3/h), and each further row a dry concentration."""
    pieces = -(-step // SLOT)
    dt = step / pieces / MINUTE
    for k in range(len(inflow)):
        held[k] = math.isnan(measured[k])
        tally[_HELD] += held[k]
        tally[_LAST_FLOW] = tally[_LAST_FLOW] if held[k] else max(measured[k], 0.0)
        tally[_LAST_LEVEL] = tally[_LAST_LEVEL] if math.isnan(level[k]) else level[k]
        flow = inflow[k, FLOW] + tally[_LAST_FLOW]
        for j in range(len(a)):
            values[k, j] = 0.0
        for piece in range(pieces):
            slot = (clock + k * step + piece * step // pieces) % DAY // SLOT
            mean, before = storms.trailing_mean(window, flow / 24.0), int(candidate[storms.CLASS])
            size = storms.classify(candidate, thresholds, mean, patterns[0, slot], tally[_LAST_LEVEL], dt)
            if size > before:
                tally[_SMALL + size - storms.SMALL] += 1
                if before != storms.NONE and tally[_SMALL + before - storms.SMALL] > 0:
                    tally[_SMALL + before - storms.SMALL] -= 1
            share = storms.storm_share(mean, patterns[0, slot])
            for j in range(len(a)):
                values[k, j] += causal_step(states[j], a[j], before, size, share, patterns[1 + j, slot], dt) / pieces
        classes[k] = candidate[storms.CLASS]
        for column in range(outflow.shape[1]):
            outflow[k, column] = inflow[k, column]
        outflow[k, FLOW] = flow
        outflow[k, HEAT] += tally[_LAST_FLOW] * _SIGNAL_TEMPERATURE
        for j in range(len(a)):
            if places[j, _WITHIN] >= 0:
                values[k, j] = min(values[k, j], values[k, places[j, _WITHIN]])
            if places[j, _COLUMN] >= 0:
                outflow[k, places[j, _COLUMN]] = flow * values[k, j]
        for j in range(len(a)):
            part = places[j, _PART_COLUMN]
            if part >= 0:
                outflow[k, part] = min(outflow[k, part], outflow[k, places[j, _COLUMN]])
                outflow[k, places[j, _COLUMN]] -= outflow[k, part]
        for column in range(len(added)):
            added[column] += outflow[k, column] - inflow[k, column]


class EmpiricalInfluent(Unit):
    """Influent quality from flow alone, after Langeveld et al. (2017), in its causal form.

    Each substance is its dry-weather pattern, diluted by storms, slow to recover, and for particulates with a first
    flush. Its load replaces that of the inflow; other components pass. Total `COD` sets CODpart to what CODsol leaves
    of it. The model does not conserve mass: the difference stands for sewer sediment and is booked as `influent model`.

    NH4 is validated on measurements. COD is not, and nor is any other substance: particulates take the parameters of
    COD, and solutes those of NH4.
    """

    parameters: EmpiricalParameters
    example = {"dry_flow": "18000 m3/d", "substances": {"NH4": {"dry": 40}}}
    saved = ("window", "candidate", "states", "tally", "added")

    def describe(self) -> Description:
        parameters, names = self.parameters, tuple(self.parameters.substances)
        dry = tuple(float(spread(substance.dry)[0]) for substance in parameters.substances.values())
        return Description(
            inputs={
                "in": water_input(parameters.components, "Water from a sewer or a file.", optional=True),
                "flow": Input(
                    "m3/d", "Further flow, at 15 degC. Through a gap it holds.", default=0.0, may_be_missing=True
                ),
                "level": Input("m", "Level in the wet well, for `large_level`.", default=math.nan, may_be_missing=True),
            },
            outputs={
                "out": water_output(parameters.components, "The same flow, with the model's loads."),
                "concentration": Output("g/m3", "Of each substance.", (len(names),), names, start=dry),
                "event": Output("1", "Class of the event: 0 none, 1 small, 2 medium, 3 large.", discrete=True),
                "held": Output("1", "1 while the input `flow` has no value.", discrete=True, recorded=False),
            },
            plots=(
                Plot("Flows", ("out.flow",), rank=20),
                *(Plot(f"Influent {name}", (f"concentration.{name}",), rank=45) for name in names),
                Plot("Class of the event", ("event",), "step", rank=46),
            ),
        )

    def check(self) -> Iterator[Problem]:
        linked = self.context.linked
        if not linked & {"in", "flow"}:
            yield Problem("in", "has no flow to work from", "Link water to its input in, or a signal to flow.")
        if ("level" in linked) != (self.parameters.large_level is not None):
            yield Problem("large_level", "and the input level work only together", "Give both, or large_flow instead.")

    def initialize(self) -> None:
        parameters, self.components = self.parameters, component_set(self.parameters.components)
        names, step = list(parameters.substances), self.context.step
        patterns = np.array(
            [parameters.limit(), *(spread(substance.dry) for substance in parameters.substances.values())]
        )
        places = np.full((len(names), 3), -1, np.int64)
        for j, name in enumerate(names):
            if name == "COD":
                places[j, [_COLUMN, _PART_COLUMN]] = self.components.column("CODpart"), self.components.column("CODsol")
            elif name in self.components.units:
                places[j, _COLUMN] = self.components.column(name)
            if (part := TOTALS.get(name)) in names:
                places[names.index(part), _WITHIN] = j
        self.model = (
            patterns,
            np.array([parameters.coefficients(name) for name in names]),
            places,
            parameters.thresholds(),
        )
        self.midnight = nanoseconds(self.context.start.replace(tzinfo=None)) % DAY
        self.window = storms.new_window(parameters.smoothing, step / -(-step // SLOT))
        self.candidate, self.states = np.zeros(4), np.tile(DRY_STATE, (len(names), 1))
        self.tally, self.added = np.zeros(6), np.zeros(self.components.width)
        self.tally[_LAST_LEVEL] = -math.inf

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        advance(
            *self.model, self.midnight + time, self.context.step,
            self.window, self.candidate, self.states, self.tally, self.added,
            inputs["in"], inputs["flow"], inputs["level"],
            outputs["out"], outputs["concentration"], outputs["event"], outputs["held"],
        )  # fmt: skip

    def reset_criteria(self) -> None:
        self.tally[_SMALL:] = 0.0

    def criteria(self) -> dict[str, Criterion]:
        counts = {
            f"{name}_events": Criterion(float(count), "1", f"Number of {name} events.", headline=name == "large")
            for name, count in zip(storms.CLASS_NAMES[storms.SMALL :], self.tally[_SMALL:_HELD], strict=True)
        }
        days = float(self.tally[_HELD]) * self.context.step_days
        return counts | {"time_held": Criterion(days, "d", "Time for which a missing flow was held.")}

    def ledger(self) -> Ledger:
        added = self.components.amounts(self.added * self.context.step_days)
        return Ledger(dict.fromkeys(added, 0.0), {"influent model": added})
