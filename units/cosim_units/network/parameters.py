"""The parameters of the unit ``sewer-network``."""

import collections
import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Literal, TypeAlias

from cosim import MINUTE, Duration, Param, Parameters, Problem
from cosim.errors import suggest
from cosim_units.hydrology import HydrologyParameters, Inflows, problems

Curve: TypeAlias = tuple[tuple[float, ...], ...]
Settings: TypeAlias = dict[str, float | Curve]


class Outflow(Parameters, frozen=True, kw_only=True):
    """A way out of a store: a pipe, throttle, weir or pump."""

    to: Annotated[str, Param("A store or an outlet.")]
    capacity: Annotated[float, Param("The flow where its curve is 1.", "m3/d", minimum=0)]
    curve: Annotated[
        Curve, Param("Pairs of filling and share of `capacity`. It starts at 0, and its last slope goes on.")
    ] = ((1.0, 1.0),)
    settings: Annotated[
        tuple[float, ...],
        Param("Lets rules and links set it. Each row of `curve` then has a share for each of these. A pump's are [1]."),
    ] = ()
    setting: Annotated[float, Param("Until a rule or a link sets it. 0 is shut or off.", minimum=0)] = 1.0
    start: Annotated[float | None, Param("The filling at which a pump starts.", above=0)] = None
    stop: Annotated[float | None, Param("The filling at which it stops.", minimum=0)] = None
    backwater: Annotated[
        tuple[float, float] | None,
        Param("Two fillings of the store below, between which the flow falls to nothing.", minimum=0),
    ] = None

    def problems(self) -> Iterator[Problem]:
        if self.backwater and self.backwater[0] >= self.backwater[1]:
            yield Problem("backwater", "must rise", "Give, say, [0.9, 1].")
        if any(low >= high for low, high in itertools.pairwise((0.0, *self.settings))):
            yield Problem("settings", "must rise from above 0", "Give, say, [0.25, 0.5, 1].")
        yield from _curve_problems("curve", self.curve, 1 + max(len(self.settings), 1))
        if any(row[0] == 0 and any(row) for row in self.curve if row):
            yield Problem("curve", "has a flow from an empty store", "Start it at a filling above 0, such as 0.01.")
        if self.start is not None and self.stop is not None and self.stop >= self.start:
            yield Problem("stop", "is not below start", "Give a lower filling.")


class Store(Inflows, frozen=True, kw_only=True):
    """A tank with the pipes that back up behind it, or a run of pipes. Its filling is its content over `volume`."""

    volume: Annotated[float, Param("Its content at a filling of 1.", "m3", above=0)]
    outflows: Annotated[dict[str, Outflow], Param("Its ways out, by name.")] = {}
    overflow: Annotated[str | None, Param("The store or outlet that takes all above a filling of 1 at once.")] = None
    depths: Annotated[
        dict[str, Curve], Param("Pairs of filling and water depth (m), by node. The last depth is the most.")
    ] = {}
    initial: Annotated[float, Param("Its filling at the start, with water as in dry weather.", minimum=0)] = 0.0

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        for node, curve in self.depths.items():
            yield from _curve_problems(f"depths.{node}", curve, 2)


class Rule(Parameters, frozen=True, kw_only=True):
    """Sets outflows, as a rule of SWMM does."""

    when: Annotated[
        tuple[str | tuple[str, ...], ...],
        Param('Comparisons that must all hold, such as "T1.depth > 2 m". Of an inner list, one is enough.'),
    ]
    then: Annotated[
        Settings,
        Param(
            "Settings by outflow: a number, or pairs of a reading (m, m3, m3/d or d) and a setting. "
            "That reading is the left side of the comparison that decided."
        ),
    ]
    otherwise: Annotated[Settings, Param("The settings while `when` does not hold.")] = {}
    priority: Annotated[float, Param("The highest wins, and among equals the first.")] = 0.0


class Concentrations(Parameters, frozen=True, kw_only=True):
    """What each kind of inflow carries, by component."""

    dry_weather: Annotated[
        dict[str, float] | None, Param("By default that of a catchment's households.", "g/m3", minimum=0)
    ] = None
    runoff: Annotated[dict[str, float] | None, Param("By default that of a catchment's runoff.", "g/m3", minimum=0)] = (
        None
    )
    rdii: Annotated[dict[str, float], Param("By default clean.", "g/m3", minimum=0)] = {}


class SewerNetworkParameters(HydrologyParameters, frozen=True, kw_only=True):
    """The keys of the unit ``sewer-network``."""

    stores: Annotated[dict[str, Store], Param("The stores, by name.")]
    outlets: Annotated[
        dict[str, Literal["plant", "overflow", "other"]], Param("Where water leaves, by name, and what lies there.")
    ]
    rules: Annotated[dict[str, Rule], Param("Control rules, by name. They are tried at each routing step.")] = {}
    routing_step: Annotated[Duration, Param("The longest step inside the unit.", above=0)] = MINUTE
    components: Annotated[str, Param("Component set of the water.")] = "sewage"
    concentrations: Annotated[Concentrations, Param("Of the water that the stores' own inflows bring.")] = (
        Concentrations()
    )
    temperature: Annotated[float, Param("Of that water.", "degC", plausible=(0, 40))] = 15.0

    @property
    def outflows(self) -> dict[str, tuple[str, Outflow]]:
        """Each outflow, with the name of its store."""
        return {name: (at, one) for at, store in self.stores.items() for name, one in store.outflows.items()}

    @property
    def adjustable(self) -> list[str]:
        return [name for name, (_, outflow) in self.outflows.items() if outflow.settings]

    @property
    def nodes(self) -> dict[str, str]:
        """The store of each node that has a depth."""
        return {node: name for name, store in self.stores.items() for node in store.depths}

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        yield from problems(self, self.stores)
        if not self.stores:
            yield Problem("stores", "is empty", 'Name one: stores.tank = { volume = "500 m3", overflow = "cso" }.')
        depths = {f"{node}.depth" for node in self.nodes}
        for name in self.outlets:
            if name in self.stores or name in depths:
                what = "store" if name in self.stores else "depth's output"
                yield Problem(f"outlets.{name}", f"is also the name of a {what}", "Rename one of them.")
        known = [*self.stores, *self.outlets]
        for name, store in self.stores.items():
            targets = {f"outflows.{key}.to": one.to for key, one in store.outflows.items()}
            for key, target in (targets | {"overflow": store.overflow}).items():
                if target == name:
                    yield Problem(f"stores.{name}.{key}", "leads back into its own store", "Name another.")
                elif target is not None and target not in known:
                    yield Problem(
                        f"stores.{name}.{key}", f"there is no store or outlet '{target}'", suggest(target, known)
                    )
        for name, (at, outflow) in self.outflows.items():
            if outflow.backwater and outflow.to in self.outlets:
                yield Problem(f"stores.{at}.outflows.{name}.backwater", "an outlet has no filling", "Remove it.")
        for key in ("outflows", "depths"):
            counts = collections.Counter(name for store in self.stores.values() for name in getattr(store, key))
            for name in (name for name, count in counts.items() if count > 1):
                yield Problem("stores", f"two stores have '{name}' among their {key}", "Rename one of them.")


def _curve_problems(key: str, curve: Curve, width: int) -> Iterator[Problem]:
    if not curve or any(len(row) != width for row in curve):
        yield Problem(key, f"needs rows of {width} numbers", "Give a filling first in each row.")
    elif not all(math.isfinite(value) for row in curve for value in row):
        yield Problem(key, "has a number that is not finite", "Give plain numbers.")
    elif min(map(min, curve)) < 0 or curve[-1][0] == 0 or any(a[0] >= b[0] for a, b in itertools.pairwise(curve)):
        yield Problem(key, "needs fillings that rise, and no number below 0", "Sort its rows, and drop repeated ones.")
    elif any(low > high for a, b in itertools.pairwise(curve) for low, high in zip(a, b, strict=True)):
        yield Problem(key, "falls as the store fills", "Let it rise, or stay level.")
