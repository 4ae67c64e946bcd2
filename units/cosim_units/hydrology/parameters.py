"""The parameters of dry-weather flow, runoff and RDII. Their meanings are SWMM's (Rossman and Huber 2016)."""

import collections
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Literal

from cosim import Param, Parameters, Problem
from cosim.errors import suggest

PATTERN_LENGTHS = {"monthly": 12, "daily": 7, "hourly": 24, "weekend": 24}
SOILS = ("horton", "green_ampt", "curve_number")
MONTHS = tuple(range(1, 13))


class Horton(Parameters, frozen=True, kw_only=True):
    """An infiltration capacity that falls exponentially while the soil is wet (Horton 1940)."""

    max_rate: Annotated[float, Param("Capacity of dry soil.", "mm/h", minimum=0)]
    min_rate: Annotated[float, Param("Capacity of saturated soil.", "mm/h", minimum=0)]
    decay: Annotated[float, Param("How fast the capacity falls.", "1/h", above=0)] = 4.0
    drying: Annotated[float, Param("Time in which saturated soil recovers by 98 %.", "d", above=0)] = 7.0
    max_depth: Annotated[float | None, Param("The most that the soil takes in.", "mm", above=0)] = None
    modified: Annotated[bool, Param("Only infiltration above `min_rate` wets the soil (Akan 1992).")] = False

    def problems(self) -> Iterator[Problem]:
        if self.min_rate > self.max_rate:
            yield Problem("min_rate", "is above max_rate", f"Give at most {self.max_rate:g} mm/h.")


class GreenAmpt(Parameters, frozen=True, kw_only=True):
    """A wetting front that moves down (Mein and Larson 1973). The conductivity also sets how fast the soil dries."""

    suction: Annotated[float, Param("Suction head at the front.", "mm", minimum=0)]
    conductivity: Annotated[float, Param("Saturated hydraulic conductivity.", "mm/h", above=0)]
    deficit: Annotated[float, Param("Empty share of the volume of dry soil.", minimum=0, maximum=1)]
    modified: Annotated[bool, Param("Light rain before a storm counts towards the front's depth.")] = False


class CurveNumber(Parameters, frozen=True, kw_only=True):
    """The curve number method in increments (Akan and Houghtalen 2003)."""

    number: Annotated[float, Param("The curve number.", minimum=10, maximum=99)]
    drying: Annotated[float, Param("Time in which saturated soil recovers.", "d", above=0)] = 7.0


class Surface(Parameters, frozen=True, kw_only=True):
    """A subcatchment, whose impervious and pervious parts are nonlinear reservoirs.

    The pervious part takes one of `horton`, `green_ampt` and `curve_number`. With none, nothing infiltrates.
    """

    gauge: Annotated[str, Param("The rain gauge.")]
    area: Annotated[float, Param("Total area.", "ha", above=0)]
    impervious: Annotated[float, Param("Impervious share of the area.", minimum=0, maximum=1)] = 1.0
    width: Annotated[float, Param("The area divided by the length of overland flow.", "m", minimum=0)]
    slope: Annotated[float, Param("Slope, as a fraction.", minimum=0)] = 0.005
    roughness: Annotated[float, Param("Manning's n of the impervious part. 0 runs off at once.", minimum=0)] = 0.01
    depression: Annotated[float, Param("Depression storage of the impervious part.", "mm", minimum=0)] = 0.0
    bare: Annotated[float, Param("Share of the impervious part with no depression storage.", minimum=0, maximum=1)] = (
        0.0
    )
    pervious_roughness: Annotated[float, Param("Manning's n of the pervious part.", minimum=0)] = 0.1
    pervious_depression: Annotated[float, Param("Depression storage of the pervious part.", "mm", minimum=0)] = 0.0
    horton: Annotated[Horton | None, Param("Infiltration after Horton.")] = None
    green_ampt: Annotated[GreenAmpt | None, Param("Infiltration after Green and Ampt.")] = None
    curve_number: Annotated[CurveNumber | None, Param("Infiltration by curve number.")] = None
    route_to: Annotated[
        Literal["outlet", "pervious", "impervious"], Param("The part that takes the other part's runoff.")
    ] = "outlet"
    routed: Annotated[float, Param("Share of that runoff which it takes.", minimum=0, maximum=1)] = 1.0
    name: Annotated[str | None, Param("For `onto` of other surfaces.")] = None
    onto: Annotated[str | None, Param("The surface of the same store that takes this one's runoff.")] = None

    def problems(self) -> Iterator[Problem]:
        first, *others = [key for key in SOILS if getattr(self, key)] or [""]
        for key in others:
            yield Problem(key, f"the surface has {first} as well", "Keep one method of infiltration.")

    def unused(self) -> Iterator[tuple[str, str]]:
        if self.impervious == 1:
            keys = "pervious_roughness", "pervious_depression", *SOILS, "route_to", "routed"
            yield from ((key, "there is no pervious area") for key in keys)
        elif self.impervious == 0:
            yield from (
                (key, "there is no impervious area")
                for key in ("roughness", "depression", "bare", "route_to", "routed")
            )
        elif self.route_to == "outlet":
            yield "routed", "route_to is the outlet"


class Sewershed(Parameters, frozen=True, kw_only=True):
    """An area whose rain enters the sewer as rainfall-dependent infiltration and inflow (RDII)."""

    area: Annotated[float, Param("The area.", "ha", minimum=0)]
    hydrograph: Annotated[str, Param("One of `unit_hydrographs`.")]


class DryWeather(Parameters, frozen=True, kw_only=True):
    """A flow that follows the calendar."""

    flow: Annotated[float, Param("The flow where all factors are 1.", "m3/d", minimum=0)]
    patterns: Annotated[tuple[str, ...], Param("Names from `patterns`, whose factors multiply the flow.")] = ()


class Inflows(Parameters, frozen=True, kw_only=True):
    """What flows into one store."""

    surfaces: Annotated[tuple[Surface, ...], Param("Areas whose rain runs off into it.")] = ()
    rdii: Annotated[tuple[Sewershed, ...], Param("Areas whose rain leaks into it.")] = ()
    dry_weather: Annotated[tuple[DryWeather, ...], Param("Wastewater and other steady flows.")] = ()


class Pattern(Parameters, frozen=True, kw_only=True):
    """Factors by the calendar. They are used as they stand, whatever their mean."""

    monthly: Annotated[tuple[float, ...], Param("12 factors from January.", minimum=0)] = ()
    daily: Annotated[tuple[float, ...], Param("7 factors from Monday.", minimum=0)] = ()
    hourly: Annotated[tuple[float, ...], Param("24 factors from midnight.", minimum=0)] = ()
    weekend: Annotated[
        tuple[float, ...], Param("24 factors in place of the hourly ones on Saturday and Sunday.", minimum=0)
    ] = ()

    def problems(self) -> Iterator[Problem]:
        for key, length in PATTERN_LENGTHS.items():
            if (count := len(getattr(self, key))) not in (0, length):
                yield Problem(key, f"has {count} values", f"Give {length}.")


class Response(Parameters, frozen=True, kw_only=True):
    """One triangle of an RTK unit hydrograph, with its initial abstraction."""

    r: Annotated[float, Param("Share of the rain that enters the sewer.", minimum=0, plausible=(0, 1))]
    t: Annotated[float, Param("Time to the peak.", "h", above=0)]
    k: Annotated[float, Param("Time of recession, divided by `t`.", minimum=0)]
    abstraction: Annotated[float, Param("Rain that is held back first.", "mm", minimum=0)] = 0.0
    recovery: Annotated[float, Param("How fast the abstraction empties in dry weather.", "mm/d", minimum=0)] = 0.0
    initial: Annotated[float, Param("How much of it is filled at the start.", "mm", minimum=0)] = 0.0
    months: Annotated[tuple[int, ...], Param("The months whose rain it takes.", minimum=1, maximum=12)] = MONTHS


class UnitHydrograph(Parameters, frozen=True, kw_only=True):
    """The sum of up to three triangles. Each is one table, or a list of tables for different `months`."""

    gauge: Annotated[str, Param("The rain gauge.")]
    short: Annotated[Response | tuple[Response, ...], Param("The fast response.")] = ()
    medium: Annotated[Response | tuple[Response, ...], Param("The intermediate response.")] = ()
    long: Annotated[Response | tuple[Response, ...], Param("The slow response.")] = ()
    delay: Annotated[float, Param("Delays all three. SWMM's come half its wet step late.", "min", minimum=0)] = 0.0

    @property
    def terms(self) -> dict[str, tuple[Response, ...]]:
        written = {"short": self.short, "medium": self.medium, "long": self.long}
        return {key: (one,) if isinstance(one, Response) else one for key, one in written.items()}

    def problems(self) -> Iterator[Problem]:
        for key, responses in self.terms.items():
            for month in _repeated(month for response in responses for month in response.months)[:1]:
                yield Problem(key, f"has month {month} twice", "Give each table its own months.")


class Evaporation(Parameters, frozen=True, kw_only=True):
    """Evaporation of the water that stands on surfaces."""

    rate: Annotated[
        float | tuple[float, ...], Param("One value, or 12 from January.", "mm/d", minimum=0, plausible=(0, 30))
    ] = 0.0
    dry_only: Annotated[bool, Param("Nothing evaporates while it rains.")] = False

    def problems(self) -> Iterator[Problem]:
        if isinstance(self.rate, tuple) and len(self.rate) != 12:
            yield Problem("rate", f"has {len(self.rate)} values", "Give one value, or 12 from January to December.")


class HydrologyParameters(Parameters, frozen=True, kw_only=True):
    """What the inflows of all stores share."""

    patterns: Annotated[dict[str, Pattern], Param("Patterns of dry-weather flow, by name.")] = {}
    unit_hydrographs: Annotated[dict[str, UnitHydrograph], Param("Unit hydrographs of RDII, by name.")] = {}
    evaporation: Annotated[Evaporation, Param("Evaporation from surfaces. None by default.")] = Evaporation()


def hydrographs_of(inflows: Iterable[Inflows]) -> list[str]:
    """The names of the unit hydrographs in use."""
    return list(dict.fromkeys(shed.hydrograph for one in inflows for shed in one.rdii))


def gauges_of(shared: HydrologyParameters, inflows: Mapping[str, Inflows] | Iterable[Inflows]) -> tuple[str, ...]:
    """The gauges whose rain is needed, in the order of their names."""
    listed = list(inflows.values() if isinstance(inflows, Mapping) else inflows)
    known = shared.unit_hydrographs
    gauges = {known[name].gauge for name in hydrographs_of(listed) if name in known}
    return tuple(sorted(gauges | {surface.gauge for one in listed for surface in one.surfaces}))


def problems(shared: HydrologyParameters, inflows: Mapping[str, Inflows]) -> Iterator[Problem]:
    """What is wrong between the stores' inflows and what they share."""
    for store, one in inflows.items():
        found = [*_surface_problems(one.surfaces), *_pattern_problems(shared.patterns, one.dry_weather)]
        for number, shed in enumerate(one.rdii, start=1):
            if shed.hydrograph not in shared.unit_hydrographs:
                cause, mend = f"'{shed.hydrograph}' is not one of unit_hydrographs", shared.unit_hydrographs
                found.append(Problem(f"rdii[{number}].hydrograph", cause, suggest(shed.hydrograph, mend)))
        yield from (problem.under(f"stores.{store}") for problem in found)


def _surface_problems(surfaces: tuple[Surface, ...]) -> Iterator[Problem]:
    for name in _repeated(surface.name for surface in surfaces if surface.name is not None):
        yield Problem("surfaces", f"has the name '{name}' twice", "Give each surface its own.")
    onto = {surface.name: surface.onto for surface in surfaces if surface.name is not None}
    for number, surface in enumerate(surfaces, start=1):
        place, below, passed = f"surfaces[{number}].onto", surface.onto, set()
        if below is not None and below not in onto:
            yield Problem(place, f"no surface of this store has the name '{below}'", suggest(below, onto))
        while below in onto and below not in passed:
            passed.add(below)
            below = onto[below]
        if below is not None and below == surface.name:
            yield Problem(place, "leads back to this surface", "Let one surface of the circle drain to the store.")


def _pattern_problems(patterns: Mapping[str, Pattern], flows: tuple[DryWeather, ...]) -> Iterator[Problem]:
    for number, flow in enumerate(flows, start=1):
        place = f"dry_weather[{number}].patterns"
        for name in flow.patterns:
            if name not in patterns:
                yield Problem(place, f"'{name}' is not one of patterns", suggest(name, patterns))
        known = [patterns[name] for name in flow.patterns if name in patterns]
        for kind in _repeated(kind for pattern in known for kind in PATTERN_LENGTHS if getattr(pattern, kind)):
            yield Problem(place, f"has two patterns with {kind} factors", "Keep one of them.")


def _repeated(items: Iterable[object]) -> list[object]:
    return [item for item, count in collections.Counter(items).items() if count > 1]
