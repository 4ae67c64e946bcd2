"""The unit ``overflow-criteria``."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from cosim import (
    DAY,
    FLOW,
    HOUR,
    MINUTE,
    ComponentSet,
    Criterion,
    Description,
    Duration,
    Input,
    Output,
    Param,
    Parameters,
    Port,
    Problem,
    Rows,
    Unit,
    water_input,
)
from cosim.errors import suggest
from cosim_units.criteria import overflow_tally as places
from cosim_units.criteria.overflow_tally import tally
from cosim_units.water.conversions import MEASURES, transform, weight_matrix
from cosim_units.water.measures import Shares

LIMITS = {"TSS": 30.0, "TKN": 5.0, "PO4": 0.5}
WEIGHTS = {"TSS": 2.0, "COD": 1.0, "BOD5": 2.0, "TKN": 30.0, "NO3": 10.0, "PO4": 20.0}
LONGEST_WINDOW = 100_000


def pollutants_of(components: ComponentSet) -> Shares:
    """The set's lumped measures, and its own components that are masses."""
    own = {name: {name: 1.0} for name, unit in components.units.items() if unit == "g/m3"}
    return MEASURES.get(components.name, {}) | own


class OverflowParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``overflow-criteria``."""

    threshold: Annotated[
        float, Param("A point spills while its flow is above this.", "m3/d", minimum=0, plausible=(0.01, 1e5))
    ] = 10.0
    gap: Annotated[
        Duration, Param("Spills less than this apart count as one.", above=0, plausible=(MINUTE, 30 * DAY))
    ] = HOUR
    sustained: Annotated[
        Duration, Param("How long a concentration must last to count for C_max.", above=0, plausible=(MINUTE, 30 * DAY))
    ] = HOUR
    limits: Annotated[
        dict[str, float],
        Param(
            "Pollutants to report T_exc and C_max for, over TSS 30, TKN 5 and PO4 0.5.",
            "g/m3",
            minimum=0,
            plausible=(0.001, 1e4),
        ),
    ] = {}
    weights: Annotated[
        dict[str, float],
        Param("Weights in the OQI, over TSS 2, COD 1, BOD5 2, TKN 30, NO3 10 and PO4 20.", minimum=0),
    ] = {}


class OverflowCriteria(Unit):
    """The overflow criteria of Saagi et al. (2016), for each overflow point and for all together.

    A link to `overflow.NAME` adds the point NAME, and only reads the water. The whole system is the sum of the points'
    flows and loads; its criteria have the plain names, and a point's are `NAME.V_ovf` and so on. Yearly figures are
    scaled to 365 days. Points may carry any component set: the pollutants that all of them have are reported.
    The OQI needs TSS, COD, BOD5 and TKN, which sewage and asm1 have, or else `weights` of your own.
    """

    parameters: OverflowParameters
    saved = ("counts", "sums", "watches", "windows", "rows")

    def describe(self) -> Description:
        return Description(outputs={"flow": Output("m3/d", "Overflow of all points together.")})

    def accept_input(self, name: str, source: Port) -> Input | None:
        if source.components is None:
            return None
        return water_input(source.components, f"The overflow point {name}.", observer=True)

    def check(self) -> Iterator[Problem]:
        if not self._points():
            mend = f'Link one to it, such as from = "tank.overflow", to = "{self.context.name}.tank".'
            yield Problem("", "has no overflow point", mend)
            return
        known = self._pollutants()
        for key, table in (("limits", self.parameters.limits), ("weights", self.parameters.weights)):
            for name in table:
                if name not in known:
                    yield Problem(f"{key}.{name}", "is not a pollutant of every point", suggest(name, known))
        if self.parameters.sustained > LONGEST_WINDOW * self.context.step:
            yield Problem("sustained", f"spans over {LONGEST_WINDOW} steps", "Shorten it, or give a longer step.")

    def initialize(self) -> None:
        parameters, step = self.parameters, self.context.step
        self.pollutants = self._pollutants()
        self.matrices = {
            name: weight_matrix(components, pollutants_of(components), self.pollutants)
            for name, components in self._points().items()
        }
        self.limits = {name: limit for name, limit in (LIMITS | parameters.limits).items() if name in self.pollutants}
        standard = WEIGHTS if {"TSS", "COD", "BOD5", "TKN"} <= set(self.pollutants) else {}
        self.weights = {
            name: value for name, value in (standard | parameters.weights).items() if name in self.pollutants
        }
        self.constants = np.array([parameters.threshold, math.ceil(parameters.gap / step)], dtype=float)
        self.reset_criteria()

    def reset_criteria(self) -> None:
        streams = len(self.matrices) + 1  # The whole system comes last.
        self.rows = 0
        self.counts = np.zeros((streams, places.COUNTS))
        self.sums = np.zeros((streams, 1 + len(self.pollutants)))
        self.watches = np.zeros((streams, len(self.limits), places.WATCH))
        self.watches[..., places.COLUMN] = [1 + self.pollutants.index(name) for name in self.limits]
        self.watches[..., places.LIMIT] = list(self.limits.values())
        self.windows = np.zeros((streams, len(self.limits), math.ceil(self.parameters.sustained / self.context.step)))

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        point, total = np.zeros((2, n, len(self.pollutants) + 2))
        for i, (name, (weights, soluble_cod)) in enumerate(self.matrices.items()):
            transform(inputs[name], weights, soluble_cod, point)
            tally(point, self.constants, self.counts[i], self.sums[i], self.watches[i], self.windows[i])
            total += point
        tally(total, self.constants, self.counts[-1], self.sums[-1], self.watches[-1], self.windows[-1])
        outputs["flow"][:] = total[:, FLOW]
        self.rows += n

    def criteria(self) -> dict[str, Criterion]:
        criteria = self._criteria_of(-1, headline=True)
        for stream, point in enumerate(self.matrices):
            criteria |= {f"{point}.{name}": found for name, found in self._criteria_of(stream, headline=False).items()}
        return criteria

    def _criteria_of(self, stream: int, headline: bool) -> dict[str, Criterion]:
        step, rows = self.context.step_days, max(self.rows, 1)
        counts, (flow, *loads) = self.counts[stream].tolist(), self.sums[stream].tolist()
        mean_loads = {name: load / rows / 1000 for name, load in zip(self.pollutants, loads, strict=True)}
        criteria = {
            "N_ovf": Criterion(365 * counts[places.SPILLS] / (rows * step), "1/y", "Number of spills", headline),
            "T_ovf": Criterion(365 * counts[places.SPILLING] / rows, "d/y", "Time spent spilling", headline),
            "V_ovf": Criterion(365 * flow / rows, "m3/y", "Volume spilled", headline),
        }
        if self.weights:
            index = sum(weight * mean_loads[name] for name, weight in self.weights.items())
            criteria["OQI"] = Criterion(index, "kg/d", "Overflow quality index, in pollution units", headline)
        criteria["volume"] = Criterion(flow * step, "m3", "Volume spilled in the run, not scaled to a year")
        for name, load in mean_loads.items():
            criteria[f"X_ovf_{name}"] = Criterion(365 * load, "kg/y", f"{name} spilled")
        for (name, limit), watch in zip(self.limits.items(), self.watches[stream].tolist(), strict=True):
            doc = f"Time spent spilling with {name} above {limit:g} g/m3"
            criteria[f"T_exc_{name}"] = Criterion(365 * watch[places.EXCEEDING] / rows, "d/y", doc)
            criteria[f"C_max_{name}"] = Criterion(watch[places.PEAK], "g/m3", f"Highest sustained {name}")
        return criteria

    def _points(self) -> dict[str, ComponentSet]:
        return {name: port.components for name, port in self.context.inputs.items() if port.components}

    def _pollutants(self) -> list[str]:
        first, *others = map(pollutants_of, self._points().values())
        return [name for name in first if all(name in other for other in others)]
