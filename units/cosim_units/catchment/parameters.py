"""The parameters of a catchment. The defaults are those of the sewer benchmark after Saagi et al. (2016)."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Literal

from cosim import DAY, MINUTE, SECOND, Array, ComponentSet, Duration, InputError, Param, Parameters, Problem, Quantity
from cosim.errors import suggest
from cosim.quantities import compatible
from cosim.water import COUNT, MASS, POLLUTANT
from cosim_units.catchment.profiles import LENGTHS, Columns, Profile, columns_of, profile_table
from cosim_units.water.components import SEWAGE

DOMESTIC_LOADS = {"CODsol": 19.31, "CODpart": 115.08, "NH4": 5.8565, "PO4": 1.464}
"""g/d per population equivalent (Gernaey et al. 2011)."""
INDUSTRIAL_CONCENTRATIONS = {"CODsol": 154.496, "CODpart": 920.72, "NH4": 20.824, "PO4": 5.208}
"""g/m3: the industrial loads of Gernaey et al. (2011) in their 2,500 m3/d."""
RUNOFF_CONCENTRATIONS = {"CODsol": 9.0, "NH4": 0.56}
"""Event mean concentrations in g/m3 (Saagi et al. 2016)."""
GROUNDWATER = 7100 / 540
"""m3/(ha d) (Saagi et al. 2016)."""


def _listed(values: dict[str, float]) -> str:
    return "A component left out keeps its default: " + ", ".join(f"{name} {value:g}" for name, value in values.items())


def _unknown_components(key: str, table: dict[str, float]) -> Iterator[Problem]:
    for name in table:
        if name not in SEWAGE.names:
            yield Problem(f"{key}.{name}", "is not a component of sewage", suggest(name, SEWAGE.names))


class Source(Parameters, frozen=True, kw_only=True):
    """A dry-weather source. Each profile is a list of factors, a table of such lists, or a file; it is built in if
    left out.
    """

    daily: Annotated[Profile | None, Param("24, 48 or 96 factors from midnight.", minimum=0)] = None
    weekly: Annotated[Profile | None, Param("7, 42 or 168 factors from Monday 00:00.", minimum=0)] = None
    yearly: Annotated[Profile | None, Param("12, 365 or 366 factors from 1 January.", minimum=0)] = None
    noise: Annotated[float, Param("Standard deviation of hourly noise, per mean.", minimum=0, maximum=1)] = 0.0

    def tables(self, built_in: dict[str, Columns]) -> list[Array]:
        """The daily, weekly and yearly tables."""
        written = {period: getattr(self, period) for period in LENGTHS}
        return [
            profile_table(period, built_in[period] if profile is None else columns_of(profile))
            for period, profile in written.items()
        ]

    def problems(self) -> Iterator[Problem]:
        for period in LENGTHS:
            try:
                if (profile := getattr(self, period)) is not None:
                    profile_table(period, columns_of(profile))
            except InputError as error:
                yield from (problem.under(period) for problem in error.problems)


class Domestic(Source, frozen=True, kw_only=True):
    """Households."""

    flow: Annotated[float, Param("Mean flow per population equivalent.", "m3/d", minimum=0, plausible=(0.02, 2))] = 0.15
    loads: Annotated[
        dict[str, float],
        Param(
            f"Mean loads per population equivalent. {_listed(DOMESTIC_LOADS)}.", "g/d", minimum=0, plausible=(0.01, 500)
        ),
    ] = {}

    def problems(self) -> Iterator[Problem]:
        yield from Source.problems(self)
        yield from _unknown_components("loads", self.loads)


class Industry(Source, frozen=True, kw_only=True):
    """Industry."""

    flow: Annotated[float, Param("Mean flow.", "m3/d", minimum=0, plausible=(1, 1e7))] = 0.0
    concentrations: Annotated[
        dict[str, float],
        Param(
            f"Mean load per mean flow. {_listed(INDUSTRIAL_CONCENTRATIONS)}.", "g/m3", minimum=0, plausible=(0.01, 1e5)
        ),
    ] = {}

    def problems(self) -> Iterator[Problem]:
        yield from Source.problems(self)
        yield from _unknown_components("concentrations", self.concentrations)

    def unused(self) -> Iterator[tuple[str, str]]:
        if not self.flow:
            yield from ((key, "industry.flow is 0") for key in (*LENGTHS, "noise", "concentrations"))


class Surface(Parameters, frozen=True, kw_only=True):
    """Runoff, and the solids (CODpart) that build up on the surface and are washed off. It starts clean."""

    time_constant: Annotated[
        Duration, Param("Of the reservoir that runoff passes.", above=0, plausible=(30 * SECOND, 2 * DAY))
    ] = 6 * MINUTE
    concentrations: Annotated[
        dict[str, float],
        Param(
            f"Event mean concentrations. {_listed(RUNOFF_CONCENTRATIONS)}.", "g/m3", minimum=0, plausible=(0.005, 2000)
        ),
    ] = {}
    build_up: Annotated[float, Param("Rate of build-up (a).", "kg/(ha d)", minimum=0, plausible=(0.05, 100))] = 5.0
    decay: Annotated[float, Param("Rate of loss by wind and traffic (b).", "1/d", minimum=0, plausible=(0.001, 5))] = (
        0.2
    )
    wash_off: Annotated[
        float, Param("Share washed off per depth of rain (w).", "1/mm", minimum=0, plausible=(0.005, 5))
    ] = 0.3

    def problems(self) -> Iterator[Problem]:
        return _unknown_components("concentrations", self.concentrations)


class Soil(Parameters, frozen=True, kw_only=True):
    """The store under the pervious area, which leaks clean water into the sewer. It starts at its dry steady state."""

    groundwater: Annotated[
        float, Param("Mean inflow of groundwater.", "m3/(ha d)", minimum=0, plausible=(0.05, 500))
    ] = GROUNDWATER
    amplitude: Annotated[
        float, Param("Its yearly swing, lowest in late July. Negative turns it round.", minimum=-1, maximum=1)
    ] = 0.25
    permeability: Annotated[
        float, Param("The fastest that rain soaks in (Ksoil).", "m/d", minimum=0, plausible=(1e-4, 100))
    ] = 0.6
    invert: Annotated[
        float, Param("Level above which water enters the sewer.", "m", minimum=0, plausible=(0.05, 50))
    ] = 2.0
    infiltration: Annotated[
        float, Param("Flow into the sewer with the level 1 m above the invert (Kinf).", "m3/(ha d)", minimum=0)
    ] = 30 * GROUNDWATER
    percolation: Annotated[float, Param("Loss to deeper layers per metre of level (Kdown).", "m3/(ha d)", above=0)] = (
        0.2 * GROUNDWATER
    )


class SlowStore(Parameters, frozen=True, kw_only=True):
    """A linear reservoir of slow runoff, such as drains or groundwater."""

    area: Annotated[
        float, Param("The area whose rain it takes when the soil is full.", "ha", minimum=0, plausible=(0.01, 2e5))
    ]
    time_constant: Annotated[Duration, Param("How slowly it drains.", above=0, plausible=(10 * MINUTE, 1000 * DAY))]


class SlowRunoff(Parameters, frozen=True, kw_only=True):
    """Clean water that enters the foul sewer for hours to weeks after rain, and the more the wetter the soil is."""

    stores: Annotated[dict[str, SlowStore], Param("The reservoirs by name. They start empty.")] = {}
    capacity: Annotated[float, Param("Moisture of a full soil.", "mm", above=0, plausible=(2, 2000))] = 150.0
    exponent: Annotated[
        float, Param("The stores take a share (moisture / capacity)^exponent of the rain.", minimum=0, maximum=50)
    ] = 4.0
    evaporation: Annotated[
        float, Param("Mean evaporation from a full soil.", "mm/y", minimum=0, plausible=(50, 4000))
    ] = 560.0
    amplitude: Annotated[
        float, Param("Its yearly swing, highest on 1 July. Negative turns it round.", minimum=-1, maximum=1)
    ] = 0.9
    initial: Annotated[float, Param("Moisture at the start, per capacity.", minimum=0, maximum=1)] = 0.7

    def unused(self) -> Iterator[tuple[str, str]]:
        if not self.stores:
            keys = "capacity", "exponent", "evaporation", "amplitude", "initial"
            yield from ((key, "there are no stores") for key in keys)


class Pollutant(Parameters, frozen=True, kw_only=True):
    """A further pollutant, as masses such as "300 mg/L" or as counts such as "1e7 /100mL"."""

    domestic: Annotated[Quantity | None, Param("Mean concentration in households' wastewater.")] = None
    industry: Annotated[Quantity | None, Param("Mean concentration in industrial wastewater.")] = None
    runoff: Annotated[Quantity | None, Param("Event mean concentration in runoff.")] = None
    follows: Annotated[
        Literal["flow", "CODsol", "CODpart", "NH4", "NO3", "PO4"], Param("Whose dry-weather profiles its load has.")
    ] = "flow"

    @property
    def given(self) -> dict[str, Quantity]:
        return {key: value for key in ("domestic", "industry", "runoff") if (value := getattr(self, key)) is not None}

    @property
    def unit(self) -> str:
        return COUNT if any(value.unit and compatible(value.unit, COUNT) for value in self.given.values()) else MASS

    def problems(self) -> Iterator[Problem]:
        if not self.given:
            yield Problem("", "has no concentration", 'Give domestic, industry or runoff, such as runoff = "120 mg/L".')
        for key, value in self.given.items():
            try:
                if not 0 <= value.to(self.unit) < math.inf:
                    raise InputError(f"{value} is out of range", "Give a finite value of at least 0.")
            except InputError as error:
                yield error.problems[0].under(key)


class Temperature(Parameters, frozen=True, kw_only=True):
    """The temperature of all water that leaves: a mean, with a yearly and a daily sine."""

    mean: Annotated[float, Param("Mean temperature.", "degC", minimum=0, maximum=50)] = 15.0
    yearly: Annotated[
        float, Param("Amplitude, warmest in late July. Negative turns it round.", "K", minimum=-25, maximum=25)
    ] = 5.0
    daily: Annotated[float, Param("Amplitude, warmest at 20:24.", "K", minimum=-25, maximum=25)] = 0.5


class CatchmentParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``catchment``."""

    area: Annotated[float, Param("Total area.", "ha", minimum=0, plausible=(0.05, 5e4))]
    population: Annotated[float, Param("Population equivalents.", minimum=0, plausible=(1, 3e7))]
    impervious: Annotated[float, Param("Impervious share of the area.", minimum=0, maximum=1)] = 0.75
    runoff_coefficient: Annotated[
        float, Param("Share of the rain that runs off or soaks in. The rest is lost.", minimum=0, maximum=1)
    ] = 0.7
    sewer: Annotated[
        Literal["combined", "separate"], Param("With separate sewers, runoff leaves by the output `storm`.")
    ] = "combined"
    domestic: Annotated[Domestic, Param("Wastewater from households.")] = Domestic()
    industry: Annotated[Industry, Param("Wastewater from industry. None by default.")] = Industry()
    surface: Annotated[Surface, Param("Runoff and its pollution.")] = Surface()
    soil: Annotated[Soil, Param("Groundwater and infiltration.")] = Soil()
    slow_runoff: Annotated[SlowRunoff, Param("Runoff that depends on the soil's wetness. None by default.")] = (
        SlowRunoff()
    )
    pollutants: Annotated[
        dict[str, Pollutant], Param("Further pollutants by name. Catchments whose water meets need the same names.")
    ] = {}
    temperature: Annotated[Temperature, Param("Water temperature.")] = Temperature()
    solids_phosphorus: Annotated[
        float,
        Param(
            "g of P in each g of CODpart. It is added to PO4, which is then total phosphorus.",
            minimum=0,
            maximum=1,
            plausible=(0.001, 0.05),
        ),
    ] = 0.0

    @property
    def carried(self) -> ComponentSet:
        return SEWAGE.with_pollutants({name: pollutant.unit for name, pollutant in self.pollutants.items()})

    def added_to(self, source: str) -> dict[str, float]:
        """The concentrations of the further pollutants in ``domestic``, ``industry`` or ``runoff``."""
        return {name: one.given[source].to(one.unit) for name, one in self.pollutants.items() if source in one.given}

    def problems(self) -> Iterator[Problem]:
        for name in self.pollutants:
            try:
                if " " in name or not POLLUTANT.fullmatch(name):
                    raise InputError("is not a name", "Use letters, digits and _, starting with a letter.")
                SEWAGE.with_pollutants({name: MASS})
            except InputError as error:
                yield error.problems[0].under(f"pollutants.{name}")

    def unused(self) -> Iterator[tuple[str, str]]:
        if not self.population:
            yield "domestic", "the population is 0"
        absent = {"domestic": self.population, "industry": self.industry.flow, "runoff": self.area * self.impervious}
        for name, source in itertools.product(self.pollutants, absent):
            if not absent[source]:
                yield f"pollutants.{name}.{source}", "the catchment has no such water"
        if not self.area:
            yield from ((key, "the area is 0") for key in ("impervious", "runoff_coefficient", "surface", "soil"))
        elif self.impervious == 1:
            yield "soil.permeability", "there is no pervious area"
        elif self.impervious == 0:
            yield from (
                (f"surface.{key}", "there is no impervious area") for key in ("time_constant", "concentrations")
            )
