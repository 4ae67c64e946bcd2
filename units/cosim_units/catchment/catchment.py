"""The unit ``catchment``."""

import datetime
import functools
import math
from collections.abc import Iterator

import numpy as np

from cosim import (
    DAY,
    FLOW,
    MINUTE,
    Array,
    ComponentSet,
    Criterion,
    Description,
    Input,
    InputError,
    Ledger,
    Plot,
    Rows,
    Unit,
    Water,
    water_output,
)
from cosim.clock import format_duration
from cosim_units.catchment import benchmark_profiles, sources, wetness
from cosim_units.catchment.parameters import (
    DOMESTIC_LOADS,
    INDUSTRIAL_CONCENTRATIONS,
    RUNOFF_CONCENTRATIONS,
    CatchmentParameters,
)
from cosim_units.catchment.profiles import QUANTITIES

LONGEST_SUBSTEP = 5 * MINUTE
FLOW_PER_RAIN = 240.0
"""m3/d from 1 mm/h on 1 ha."""
BOOKED = {
    "domestic": (sources.DOMESTIC, 1),
    "industry": (sources.INDUSTRY, 1),
    "runoff": (sources.RUNOFF, 1),
    "soil recharge": (sources.RECHARGE, 1),
    "percolation": (sources.PERCOLATION, -1),
    "surface build-up": (sources.BUILT_UP, 1),
    "surface decay": (sources.DECAYED, -1),
}
REPORTED = {
    "Q_domestic": (sources.DOMESTIC, "Mean flow from households"),
    "Q_industry": (sources.INDUSTRY, "Mean flow from industry"),
    "Q_runoff": (sources.RUNOFF, "Mean runoff from the impervious area"),
    "Q_infiltration": (sources.INFILTRATED, "Mean flow from the soil and the pervious area"),
}


class Catchment(Unit):
    """An urban sub-catchment that turns rain, households and industry into sewage, after Saagi et al. (2016).

    Households and industry follow daily, weekly and yearly profiles by the calendar from the run's start, with no
    change to summer time. Rain is uniform over the area. On the impervious part it runs off through a linear reservoir,
    with fixed concentrations and the solids it washes off. On the rest it fills a soil store, which groundwater also
    feeds and which leaks into the sewer. There is no snow, and losses are a fixed share of the rain.

    `slow_runoff` adds the water that real sewers take in after rain, far more in winter than in summer. Its areas are
    effective ones, apart from `area`. `pollutants` adds substances such as TSS or E. coli, which travel with the water
    and neither settle nor decay.
    """

    parameters: CatchmentParameters
    saved = ("accounts", "at_reset", "rows", "wetness", "slow_at_reset")

    @functools.cached_property
    def components(self) -> ComponentSet:
        return self.parameters.carried

    def describe(self) -> Description:
        outputs = {
            "out": water_output(self.components, "Wastewater and infiltration, and in a combined sewer the runoff.")
        }
        if self.parameters.sewer == "separate":
            outputs["storm"] = water_output(self.components, "Runoff from the impervious area.")
        means = self._means()
        return Description(
            inputs={
                "rain": Input(
                    "mm/h",
                    "Rain intensity. Without a link it stays dry.",
                    default=0.0,
                    expected=True,
                    plausible=(0, 1000),
                )
            },
            outputs=outputs,
            plots=(Plot("Flows", tuple(f"{name}.flow" for name in outputs), rank=20),),
            model={"dry_weather": self._with_phosphorus(means[sources.DOMESTIC] + means[sources.INDUSTRY]).tolist()},
        )

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        if "rain" not in self.context.linked:
            keys = "runoff_coefficient", "surface", "soil.permeability", "slow_runoff"
            yield from ((key, "no rain is linked") for key in keys)

    def initialize(self) -> None:
        context, start = self.context, self.context.start.replace(tzinfo=None)
        substeps = math.ceil(context.step / LONGEST_SUBSTEP)
        since_1970 = start - datetime.datetime(1970, 1, 1)
        time_of_day = since_1970.seconds * 10**9 + since_1970.microseconds * 1000
        clock = since_1970.days, time_of_day, context.step, substeps, context.stream(), *self._followed()
        self.clock = np.array(clock, dtype=np.int64)
        self.soil = wetness.wetness_constants(self.parameters.slow_runoff, context.step_days / substeps)
        self.wetness = wetness.initial_wetness(self.parameters.slow_runoff)
        self.constants = self._constants(context.step_days / substeps)
        self.profiles = self._profiles()
        self.storm = "storm" if self.parameters.sewer == "separate" else "out"  # The kernel then adds nothing to it.
        self.accounts = np.zeros((sources.ACCOUNTS, self.components.width))
        soil = self.constants[[sources.GROUNDWATER, sources.INVERT, sources.K_INF, sources.K_DOWN]]
        self.accounts[sources.HEAD, FLOW] = sources.dry_head(*soil.tolist())
        self.reset_criteria()

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        rain, foul, storm = inputs["rain"], outputs["out"], outputs[self.storm]
        row = sources.generate(
            time, rain, self.clock, self.constants, self.profiles, self.accounts, self.soil, self.wetness, foul, storm
        )
        if row >= 0:
            cause = f"the rain is negative ({rain[row]:g} mm/h) at {format_duration(time + row * self.context.step)}"
            raise InputError(cause, "Mend the unit or the event that feeds this input.", place="rain")
        self.rows += n
        if self.parameters.solids_phosphorus:
            for name in {"out", self.storm}:
                outputs[name][...] = self._with_phosphorus(outputs[name])

    def _with_phosphorus(self, rows: Array) -> Array:
        """Rows of water, with the phosphorus of their solids added."""
        rows = rows.copy()
        rows[..., self.components.column("PO4")] += self.parameters.solids_phosphorus * rows[..., sources.COD_PART]
        return rows

    def reset_criteria(self) -> None:
        self.at_reset, self.rows = self.accounts[:, FLOW].copy(), 0
        self.slow_at_reset = float(self.wetness[wetness.GIVEN])

    def criteria(self) -> dict[str, Criterion]:
        days = max(self.rows, 1) * self.context.step_days
        means = (self.accounts[:, FLOW] - self.at_reset) / days
        found = {name: Criterion(float(means[row]), "m3/d", doc) for name, (row, doc) in REPORTED.items()}
        if self.parameters.slow_runoff.stores:
            slow = (float(self.wetness[wetness.GIVEN]) - self.slow_at_reset) / days
            found["Q_slow"] = Criterion(slow, "m3/d", "Mean slow runoff")
        return found

    def ledger(self) -> Ledger:
        accounts, amounts = self._with_phosphorus(self.accounts), self.components.amounts
        stored = accounts[sources.SURFACE] + accounts[sources.SOLIDS]
        stored[FLOW] += self.constants[sources.SOIL_AREA] * (self.parameters.soil.invert + accounts[sources.HEAD, FLOW])
        booked = {cause: amounts(sign * accounts[row]) for cause, (row, sign) in BOOKED.items()}
        if self.parameters.slow_runoff.stores:
            stored[FLOW] += self.wetness[wetness.STORES :].sum()
            booked["slow runoff"] = {"water": float(self.wetness[wetness.TAKEN])}
        return Ledger(amounts(stored), booked)

    def _constants(self, step: float) -> Array:
        parameters = self.parameters
        area, surface, soil = parameters.area, parameters.surface, parameters.soil
        wetted = parameters.runoff_coefficient * area * FLOW_PER_RAIN
        soil_area = (1 - parameters.impervious) * area * 1e4
        ratio = step * DAY / surface.time_constant
        values = {
            sources.STEP: step,
            sources.RUNOFF_PER_RAIN: parameters.impervious * wetted,
            sources.SOAKING_PER_RAIN: (1 - parameters.impervious) * wetted,
            sources.SURFACE_KEPT: math.exp(-ratio),
            sources.SURFACE_FED: -math.expm1(-ratio) / ratio,
            sources.BUILD_UP: 1000 * surface.build_up * area,
            sources.DECAY: surface.decay,
            sources.WASH_OFF: surface.wash_off,
            sources.SOIL_AREA: soil_area,
            sources.SOAKING_LIMIT: soil.permeability * soil_area,
            sources.GROUNDWATER: soil.groundwater * area,
            sources.GROUNDWATER_SWING: soil.amplitude,
            sources.INVERT: soil.invert,
            sources.K_INF: soil.infiltration * area,
            sources.K_DOWN: soil.percolation * area,
            sources.MEAN_TEMPERATURE: parameters.temperature.mean,
            sources.YEARLY_SWING: parameters.temperature.yearly,
            sources.DAILY_SWING: parameters.temperature.daily,
            sources.DOMESTIC_NOISE: parameters.domestic.noise,
            sources.INDUSTRY_NOISE: parameters.industry.noise,
            sources.SEPARATE: parameters.sewer == "separate",
        }
        return np.array([float(values[place]) for place in range(sources.CONSTANTS)])

    def _means(self) -> dict[int, Array]:
        """The mean rows of households and of industry, and the content of a m3 of runoff."""
        parameters, row, added = self.parameters, self.components.row, self.parameters.added_to
        domestic, industry, surface = parameters.domestic, parameters.industry, parameters.surface
        further = {name: domestic.flow * value for name, value in added("domestic").items()}
        per_person = row(Water(1.0, DOMESTIC_LOADS | domestic.loads | further))
        per_person[FLOW] = domestic.flow
        industrial = INDUSTRIAL_CONCENTRATIONS | industry.concentrations | added("industry")
        return {
            sources.DOMESTIC: parameters.population * per_person,
            sources.INDUSTRY: row(Water(industry.flow, industrial)),
            sources.RUNOFF: row(Water(1.0, RUNOFF_CONCENTRATIONS | surface.concentrations | added("runoff"))),
        }

    def _followed(self) -> list[int]:
        """For the flow and each load, the column whose profiles and noise it has."""
        further = (self.parameters.pollutants[name].follows for name in self.components.added)
        return [QUANTITIES.index(name) for name in (*QUANTITIES, *further)]

    def _profiles(self) -> Array:
        domestic, industry, followed = self.parameters.domestic, self.parameters.industry, self._followed()
        tables = np.ones((3, sources.MEAN + 1, len(followed)))
        tables[sources.DOMESTIC, : sources.MEAN] = np.vstack(domestic.tables(benchmark_profiles.DOMESTIC))[:, followed]
        tables[sources.INDUSTRY, : sources.MEAN] = np.vstack(industry.tables(benchmark_profiles.INDUSTRY))[:, followed]
        for source, mean in self._means().items():
            tables[source, sources.MEAN] = mean[:-1]
        return tables
