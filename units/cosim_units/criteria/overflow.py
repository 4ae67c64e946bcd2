"""The unit ``overflow-criteria``."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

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
from cosim.state import State
from cosim.water import COUNT, MASS
from cosim_units.criteria import overflow_tally as places
from cosim_units.criteria.overflow_tally import tally
from cosim_units.criteria.pollutants import amount_unit, dry_weather_loads, pollutants_of
from cosim_units.criteria.spill_log import TABLES, SpillLog
from cosim_units.water.conversions import INERT_COD, transform, weight_matrix

LIMITS = {"TSS": 30.0, "TKN": 5.0, "PO4": 0.5}
WEIGHTS = {"TSS": 2.0, "COD": 1.0, "BOD5": 2.0, "TKN": 30.0, "NO3": 10.0, "PO4": 20.0}
LONGEST_WINDOW = 100_000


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
    dry_weather_load: Annotated[
        dict[str, float],
        Param("Loads collected in dry weather, by pollutant. By default those of the catchments.", "kg/d", above=0),
    ] = {}


class OverflowCriteria(Unit):
    """Counts the spills of each combined sewer overflow (CSO) and of all, with the criteria of Saagi et al. (2016).

    A link to `overflow.NAME` adds the point NAME, and only reads the water. The whole system is the sum of the points'
    flows and loads; its criteria have the plain names, and a point's are `NAME.V_ovf` and so on. Yearly figures are
    scaled to 365 days. Points may carry any component set: the pollutants that all of them have are reported.
    The OQI needs TSS, COD, BOD5 and TKN, which sewage and the plant's models have, or else `weights` of your own.

    It writes `spills.csv` and `spills-by-year.csv`. `share_COD` and its like are the load spilled per load collected in
    dry weather over the same time. That is `dry_weather_load`, or else the mean load of all catchments' households and
    industry, if no other source feeds a point.
    """

    parameters: OverflowParameters
    saved = ("counts", "sums", "watches", "windows", "rows")
    state_version = 2

    def describe(self) -> Description:
        return Description(
            outputs={"flow": Output("m3/d", "Overflow of all points together.")}, tables=TABLES, reads_network=True
        )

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
        for key in ("limits", "weights", "dry_weather_load"):
            for name in getattr(self.parameters, key):
                if name not in known:
                    yield Problem(f"{key}.{name}", "is not a pollutant of every point", suggest(name, known))
                elif known[name] == COUNT:
                    yield Problem(f"{key}.{name}", "is counted, not weighed", "Remove it.")
        if lacking := {name for components in self._points().values() for name in components.added} - known.keys():
            text = "{} is not reported, since some points do not carry it. Give those an overflow-criteria of their own"
            self.context.warn(text.format(", ".join(sorted(lacking))))
        if self.parameters.sustained > LONGEST_WINDOW * self.context.step:
            yield Problem("sustained", f"spans over {LONGEST_WINDOW} steps", "Shorten it, or give a longer step.")

    def initialize(self) -> None:
        parameters, step = self.parameters, self.context.step
        self.units = self._pollutants()
        self.pollutants = list(self.units)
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
        self.dry_weather = np.zeros(1 + len(self.pollutants))
        if self.context.network:
            self.dry_weather = dry_weather_loads(self.context.network, self.context.name, self.pollutants)
        for name, load in parameters.dry_weather_load.items():
            self.dry_weather[1 + self.pollutants.index(name)] = 1000 * load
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
        gap = int(self.constants[places.GAP])
        self.log = SpillLog(self.context, list(self.matrices), self.units, self.parameters.threshold, gap)
        self.log_is_whole = True

    def get_state(self) -> State:
        return super().get_state() | {"log": self.log.get_state(), "log_is_whole": self.log_is_whole}

    def set_state(self, state: State) -> None:
        super().set_state({key: value for key, value in state.items() if key != "log"})
        if "log" in state:
            self.log.set_state(state["log"])

    def upgrade_state(self, state: State, version: int) -> State:
        return state | {"log_is_whole": False} if version == 1 else super().upgrade_state(state, version)

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        point, total = np.zeros((2, n, len(self.pollutants) + 2))
        for i, (name, (weights, soluble_cod)) in enumerate(self.matrices.items()):
            transform(inputs[name], weights, soluble_cod, INERT_COD, point)
            self.log.add(i, point, time)
            tally(point, self.constants, self.counts[i], self.sums[i], self.watches[i], self.windows[i])
            total += point
        tally(total, self.constants, self.counts[-1], self.sums[-1], self.watches[-1], self.windows[-1])
        self.log.add(len(self.matrices), total, time)
        outputs["flow"][:] = total[:, FLOW]
        self.rows += n

    def criteria(self) -> dict[str, Criterion]:
        criteria = self._criteria_of(-1, headline=True)
        for stream, point in enumerate(self.matrices):
            criteria |= {f"{point}.{name}": found for name, found in self._criteria_of(stream, headline=False).items()}
        return criteria

    def tables(self) -> dict[str, dict[str, Any]]:
        if not self.log_is_whole:
            self.context.warn("its checkpoint lists no spills, so there are no 12/24 counts. Run anew to get them")
        return self.log.tables(self.dry_weather) if self.log_is_whole else {}

    def _criteria_of(self, stream: int, headline: bool) -> dict[str, Criterion]:
        step, rows = self.context.step_days, max(self.rows, 1)
        counts, (flow, *loads) = self.counts[stream].tolist(), self.sums[stream].tolist()
        mean_loads = {name: load / rows / 1000 for name, load in zip(self.pollutants, loads, strict=True)}
        # A rate per year from a shorter run would mislead.
        yearly, total = (headline and (rows * self.context.step >= 365 * DAY) == long for long in (True, False))
        criteria = {
            "N_ovf": Criterion(365 * counts[places.SPILLS] / (rows * step), "1/y", "Spills a year", yearly),
            "T_ovf": Criterion(365 * counts[places.SPILLING] / rows, "d/y", "Time spent spilling a year", yearly),
            "V_ovf": Criterion(365 * flow / rows, "m3/y", "Volume spilled a year", yearly),
        }
        if self.weights:
            index = sum(weight * mean_loads[name] for name, weight in self.weights.items())
            criteria["OQI"] = Criterion(index, "kg/d", "Overflow quality index, in pollution units", yearly)
        criteria["volume"] = Criterion(flow * step, "m3", "Volume spilled", total)
        criteria["spills"] = Criterion(counts[places.SPILLS], "1", "Separate spills", total)
        criteria["hours"] = Criterion(24 * step * counts[places.SPILLING], "h", "Time spent spilling", total)
        if self.log_is_whole:
            criteria |= self.log.criteria(stream, rows * self.context.step / DAY, headline)
        for (name, load), collected in zip(mean_loads.items(), self.dry_weather[1:].tolist(), strict=True):
            unit, per_m3 = amount_unit(self.units[name])
            criteria[f"X_ovf_{name}"] = Criterion(365 * load * (1000 * per_m3), f"{unit}/y", f"{name} spilled")
            if collected:
                origin = "as given" if name in self.parameters.dry_weather_load else "of households and industry"
                doc = f"{name} spilled, per dry-weather load ({collected * per_m3:,.4g} {unit}/d {origin})"
                criteria[f"share_{name}"] = Criterion(1e5 * load / collected, "%", doc)
        for (name, limit), watch in zip(self.limits.items(), self.watches[stream].tolist(), strict=True):
            doc = f"Time spent spilling with {name} above {limit:g} g/m3"
            criteria[f"T_exc_{name}"] = Criterion(365 * watch[places.EXCEEDING] / rows, "d/y", doc)
            criteria[f"C_max_{name}"] = Criterion(watch[places.PEAK], "g/m3", f"Highest sustained {name}")
        return criteria

    def _points(self) -> dict[str, ComponentSet]:
        return {name: port.components for name, port in self.context.inputs.items() if port.components}

    def _pollutants(self) -> dict[str, str]:
        """Those that every point has, each with the unit of its concentration."""
        first, *others = (
            {name: components.units.get(name, MASS) for name in pollutants_of(components)}
            for components in self._points().values()
        )
        return {name: unit for name, unit in first.items() if all(other.get(name) == unit for other in others)}
