"""The parameters of the optimizer. Its prices and their defaults are assumed; Tasiaux et al. give none."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

from cosim import HOUR, Duration, Param, Parameters, Problem, Quantity
from cosim.ports import PLAUSIBLE_FLOW

_Four: TypeAlias = tuple[float, float, float, float]


class HandleOptions(Parameters, frozen=True, kw_only=True):
    """The range and the fall-back of one command."""

    fixed: Annotated[Quantity | None, Param("Sent while there is no plan. By default the actuator's own.")] = None
    maximum: Annotated[Quantity | None, Param("The highest command. By default the actuator's own.")] = None


class Override(Parameters, frozen=True, kw_only=True):
    """What the optimizer should believe of one unit, in place of what the unit says of itself."""

    kind: Annotated[
        Literal["junction", "plant", "outlet", "overflow"] | None,
        Param("Passes all water on; treats it up to `limit`; discharges it; or discharges it as overflow."),
    ] = None
    limit: Annotated[
        float | None,
        Param("Of a bypass, or of a plant known by it alone.", "m3/d", minimum=0, plausible=PLAUSIBLE_FLOW),
    ] = None
    volume: Annotated[float | None, Param("Of a tank, a pipe or a Monod plant.", "m3", above=0)] = None
    max_outflow: Annotated[
        float | None, Param("Of a tank's valve or pump.", "m3/d", minimum=0, plausible=PLAUSIBLE_FLOW)
    ] = None
    time_constant: Annotated[Duration | None, Param("Of each reservoir of a sewer.", above=0)] = None
    biomass: Annotated[float | None, Param("Of a Monod plant.", "g/m3", minimum=0)] = None
    rates: Annotated[_Four | None, Param("Of a Monod plant.", "1/d", minimum=0)] = None
    half_saturations: Annotated[_Four | None, Param("Of a Monod plant.", "g/m3", above=0)] = None
    yields: Annotated[tuple[float, float] | None, Param("Of a Monod plant.", above=0)] = None
    delays: Annotated[dict[str, Duration], Param("Of the links from its water outputs, by port.")] = {}
    file: Annotated[
        Path | None, Param("Of a `swmm` or `sewer-network` unit: a scenario with a `sewer-network` of that name.")
    ] = None


class Prices(Parameters, frozen=True, kw_only=True):
    """What a m3 costs, in grams of weighted load. Without `weights` only their ratios matter."""

    overflow: Annotated[float, Param("Of water over a weir or a bypass.", "g/m3", minimum=0)] = 300.0
    shortfall: Annotated[float, Param("Of water missing from `min_flows`.", "g/m3", minimum=0)] = 1000.0
    excess: Annotated[float, Param("Of a g/m3 over `limits`, against a g/m3 discharged.", minimum=0)] = 20.0
    moves: Annotated[
        float,
        Param("Of changes between steps: of a splitter's flows, squared, or of a link's setting.", "g/m3", minimum=0),
    ] = 20.0
    trust: Annotated[float, Param("Of squared departures from the plan before.", "g/m3", minimum=0)] = 20.0


class OptimizerParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``optimizer``."""

    horizon: Annotated[Duration, Param("How far it plans: twice the longest delay or more.", above=0)] = 48 * HOUR
    every: Annotated[Duration | None, Param("Time between plans. By default each step.", above=0)] = None
    passes: Annotated[int, Param("Most solves for one plan. The first plan may take 5.", minimum=1, maximum=200)] = 1
    start: Annotated[Duration, Param("Before this time it only watches, and sends the fixed settings.")] = 0
    stop: Annotated[Duration | None, Param("From this time on it sends the fixed settings again.")] = None
    weights: Annotated[
        dict[str, float],
        Param("Of the load, by component or TSS, COD, BOD5, TKN. With none it minimises overflow.", minimum=0),
    ] = {}
    limits: Annotated[
        dict[str, float], Param("Soft limits on Monod plants' effluent, by component or TN.", "g/m3", minimum=0)
    ] = {}
    min_flows: Annotated[
        dict[str, float], Param("Soft lowest inflows, by unit.", "m3/d", minimum=0, plausible=PLAUSIBLE_FLOW)
    ] = {}
    overflow_weights: Annotated[
        dict[str, float], Param("Factors on the price of overflow, by unit or by a network's outlet.", minimum=0)
    ] = {}
    prices: Annotated[Prices, Param("The other terms of the cost.")] = Prices()
    handles: Annotated[dict[str, HandleOptions], Param("By the NAME in `command.NAME`.")] = {}
    model: Annotated[dict[str, Override], Param("Changes to its model, by unit.")] = {}
    relaxation: Annotated[
        Literal["tangent", "secant"],
        Param("Nitrite and nitrate are made by the tangent, or by the cone and secant of Tasiaux et al."),
    ] = "tangent"
    decay: Annotated[Duration, Param("How long an inflow's deviation from its forecast lasts.", above=0)] = 6 * HOUR
    model_error: Annotated[
        float, Param("Relative error of its model in one step, for the filter.", above=0, plausible=(0, 2))
    ] = 0.1
    iterations: Annotated[int, Param("The solver gives up after this many.", minimum=1, maximum=10_000)] = 200
    deadline: Annotated[
        Duration | None, Param("In real time, the wall-clock time for a plan. By default half a step.", above=0)
    ] = None
    forecast: Annotated[
        bool, Param("With a model from a `file`: false hides the rain and the inflows that are still to come.")
    ] = True
    lead: Annotated[
        Duration | None,
        Param(
            "How far ahead its predictions are held against the readings: by default an eighth of the horizon. "
            "Giving it also adds the outputs `effluent` and `storage`, and their charts.",
            above=0,
        ),
    ] = None

    def unused(self) -> Iterator[tuple[str, str]]:
        if not self.limits:
            yield "prices.excess", "there are no limits"
        if not self.min_flows:
            yield "prices.shortfall", "there are no min_flows"

    def problems(self) -> Iterator[Problem]:
        if self.every and self.every > self.horizon:
            yield Problem("every", "is longer than the horizon", "Plan more often, or further ahead.")
        if self.lead and self.lead > self.horizon:
            yield Problem("lead", "is longer than the horizon", "Shorten it.")
        if self.stop is not None and self.stop <= self.start:
            yield Problem("stop", "is not after start", "Give a later time.")
        if not (any(self.weights.values()) or self.limits or self.min_flows or self.prices.overflow):
            yield Problem("weights", "there is nothing to minimise", "Give weights, or a price of overflow.")
