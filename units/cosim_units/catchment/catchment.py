"""The unit ``catchment``."""

import datetime
import math
from collections.abc import Iterator

import numpy as np

from cosim import (
    DAY,
    FLOW,
    MINUTE,
    Array,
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
from cosim_units.catchment import benchmark_profiles, sources
from cosim_units.catchment.parameters import (
    DOMESTIC_LOADS,
    INDUSTRIAL_CONCENTRATIONS,
    RUNOFF_CONCENTRATIONS,
    CatchmentParameters,
)
from cosim_units.water.components import SEWAGE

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
    """

    parameters: CatchmentParameters
    saved = ("accounts", "at_reset", "rows")

    def describe(self) -> Description:
        outputs = {"out": water_output(SEWAGE, "Wastewater and infiltration, and in a combined sewer the runoff.")}
        if self.parameters.sewer == "separate":
            outputs["storm"] = water_output(SEWAGE, "Runoff from the impervious area.")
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
        )

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        if "rain" not in self.context.linked:
            yield from ((key, "no rain is linked") for key in ("runoff_coefficient", "surface", "soil.permeability"))

    def initialize(self) -> None:
        context, start = self.context, self.context.start.replace(tzinfo=None)
        substeps = math.ceil(context.step / LONGEST_SUBSTEP)
        since_1970 = start - datetime.datetime(1970, 1, 1)
        time_of_day = since_1970.seconds * 10**9 + since_1970.microseconds * 1000
        self.clock = np.array([since_1970.days, time_of_day, context.step, substeps, context.stream()], dtype=np.int64)
        self.constants = self._constants(context.step_days / substeps)
        self.tables = self._tables()
        self.storm = "storm" if self.parameters.sewer == "separate" else "out"  # The kernel then adds nothing to it.
        self.accounts = np.zeros((sources.ACCOUNTS, SEWAGE.width))
        soil = self.constants[[sources.GROUNDWATER, sources.INVERT, sources.K_INF, sources.K_DOWN]]
        self.accounts[sources.HEAD, FLOW] = sources.dry_head(*soil.tolist())
        self.reset_criteria()

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        rain, foul, storm = inputs["rain"], outputs["out"], outputs[self.storm]
        row = sources.generate(time, rain, self.clock, self.constants, self.tables, self.accounts, foul, storm)
        if row >= 0:
            cause = f"the rain is negative ({rain[row]:g} mm/h) at {format_duration(time + row * self.context.step)}"
            raise InputError(cause, "Mend the unit or the event that feeds this input.", place="rain")
        self.rows += n

    def reset_criteria(self) -> None:
        self.at_reset, self.rows = self.accounts[:, FLOW].copy(), 0

    def criteria(self) -> dict[str, Criterion]:
        means = (self.accounts[:, FLOW] - self.at_reset) / (max(self.rows, 1) * self.context.step_days)
        return {name: Criterion(float(means[row]), "m3/d", doc) for name, (row, doc) in REPORTED.items()}

    def ledger(self) -> Ledger:
        accounts = self.accounts
        stored = accounts[sources.SURFACE] + accounts[sources.SOLIDS]
        stored[FLOW] += self.constants[sources.SOIL_AREA] * (self.parameters.soil.invert + accounts[sources.HEAD, FLOW])
        booked = {cause: SEWAGE.amounts(sign * accounts[row]) for cause, (row, sign) in BOOKED.items()}
        return Ledger(SEWAGE.amounts(stored), booked)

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

    def _tables(self) -> Array:
        domestic, industry, surface = self.parameters.domestic, self.parameters.industry, self.parameters.surface
        per_person = SEWAGE.row(Water(1.0, DOMESTIC_LOADS | domestic.loads))
        per_person[FLOW] = domestic.flow
        means = {
            sources.DOMESTIC: self.parameters.population * per_person,
            sources.INDUSTRY: SEWAGE.row(Water(industry.flow, INDUSTRIAL_CONCENTRATIONS | industry.concentrations)),
            sources.RUNOFF: SEWAGE.row(Water(1.0, RUNOFF_CONCENTRATIONS | surface.concentrations)),
        }
        tables = np.ones((len(means), sources.MEAN + 1, sources.QUANTITIES))
        tables[sources.DOMESTIC, : sources.MEAN] = np.vstack(domestic.tables(benchmark_profiles.DOMESTIC))
        tables[sources.INDUSTRY, : sources.MEAN] = np.vstack(industry.tables(benchmark_profiles.INDUSTRY))
        for source, mean in means.items():
            tables[source, sources.MEAN] = mean[: sources.QUANTITIES]
        return tables
