"""Routes water through completely mixed stores whose outflows depend on their content. Days and m3 throughout.

Each store takes an implicit Euler step, upstream first. Content plus outflow is a rising broken line in the content, so
the step is one look-up: it needs no iteration, and is stable at any length. Water that goes back upstream waits in the
store that it reaches until the next step.
"""

import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim import DAY, Array
from cosim.kernels import inlined, kernel
from cosim_units.network.parameters import Outflow, SewerNetworkParameters
from cosim_units.network.rules import (
    CALENDAR,
    LAST_FLOW,
    NOW,
    OUTFLOW_STATE,
    SINCE,
    RuleReader,
    RuleTables,
    apply_rules,
    calendar,
)

FIRST_POINT, END_POINT, FIRST_OUTFLOW, END_OUTFLOW, OVERFLOW = range(5)
"""Columns of a store. OVERFLOW is a target, or -1."""
STORE, TARGET, FIRST_SETTING, END_SETTING = range(4)
"""Columns of an outflow. A target counts the stores and then the outlets."""


class Tables(NamedTuple):
    """A network as arrays."""

    order: NDArray[np.int64]
    stores: NDArray[np.int64]
    full: Array
    points: Array
    """The contents at which any curve of a store bends."""
    outflows: NDArray[np.int64]
    switches: Array
    """The contents at which an outflow starts and stops. NaN if it does not."""
    settings: Array
    flows: Array
    """For each of ``settings``, the flow at the points of its store."""
    backwater: Array
    """The fillings of its target between which an outflow falls to nothing. NaN if it does not."""

    def scaled(self, volumes: Array, capacities: Array) -> "Tables":
        """With a factor on each store's volume and on each outflow's capacity."""
        return self._replace(
            full=self.full * volumes,
            points=self.points * np.repeat(volumes, self.stores[:, END_POINT] - self.stores[:, FIRST_POINT]),
            switches=self.switches * volumes[self.outflows[:, STORE], None],
            flows=self.flows
            * np.repeat(capacities, self.outflows[:, END_SETTING] - self.outflows[:, FIRST_SETTING])[:, None],
        )


class Routed(NamedTuple):
    """The result of some steps. Volumes and settings are those at each step's end, the rest are means."""

    outlets: Array
    flows: Array
    overflows: Array
    volumes: Array
    settings: Array


class Routing:
    """A network's stores, outflows and outlets, each in the order of the parameters."""

    def __init__(self, parameters: SewerNetworkParameters, start: datetime.datetime, step: int) -> None:
        """``step`` (ns) is that of ``advance``, and is divided into ``substeps`` routing steps."""
        self.parameters, self.start = parameters, start
        self.substeps = substeps(step, parameters.routing_step)
        self.routing_step = step // self.substeps
        self.tables, self.rules = tables_of(parameters), RuleReader(parameters).tables

    def initial(self, water: Array) -> tuple[Array, Array]:
        """The stores' content, made of the row ``water`` of unit flow, and the outflows' state."""
        filling = np.array([store.initial for store in self.parameters.stores.values()])
        outflows = np.zeros((len(self.tables.outflows), OUTFLOW_STATE))
        outflows[:, NOW] = [outflow.setting for _, outflow in self.parameters.outflows.values()]
        return np.outer(filling * self.tables.full, water), outflows

    def advance(
        self,
        time: int,
        state: tuple[Array, Array],
        inflows: Array,
        quality: Array,
        commands: Array | None = None,
        linked: tuple[NDArray[np.int64], Array] | None = None,
    ) -> Routed:
        """Changes ``state`` in place.

        ``inflows`` has a flow for each routing step, store and kind, and ``quality`` a row of unit flow for each kind.
        ``commands`` has a setting or NaN for each step and outflow. ``linked`` has stores, and their rows of water.
        """
        inflows = np.ascontiguousarray(inflows)
        n, width = len(inflows) // self.substeps, quality.shape[1]
        stores, outflows = len(self.tables.stores), len(self.tables.outflows)
        dated = (self.rules.comparisons[:, 2::2] == CALENDAR).any()
        now = calendar(self.start, time + self.routing_step * np.arange(len(inflows) if dated else 1))
        shapes = (len(self.parameters.outlets), width), (outflows,), (stores,), (stores,), (outflows,)
        routed = Routed(*(np.zeros((n, *shape)) for shape in shapes))
        commands = np.empty((0, outflows)) if commands is None else commands
        fed, water = linked or (np.empty(0, np.int64), np.empty((n, 0, width)))
        step = self.routing_step / DAY
        _route(self.tables, self.rules, step, now, inflows, quality, commands, fed, water, *state, routed)
        return routed


def substeps(step: int, longest: int) -> int:
    """The fewest equal parts of ``step`` that are no longer than ``longest``, if there are such among the next 100."""
    least = -(-step // longest)
    return next((count for count in range(least, least + 100) if step % count == 0), 1)


def flows_at(outflow: Outflow, fillings: Array) -> Array:
    """The flow for each of its settings at ``fillings``."""
    rows = np.array(outflow.curve)
    if rows[0, 0] > 0:
        rows = np.vstack([np.zeros(rows.shape[1]), rows])
    beyond = np.maximum(fillings - rows[-1, 0], 0.0) / (rows[-1, 0] - rows[-2, 0])
    shares = [np.interp(fillings, rows[:, 0], column) + beyond * (column[-1] - column[-2]) for column in rows.T[1:]]
    return outflow.capacity * np.array(shares)


def tables_of(parameters: SewerNetworkParameters) -> Tables:
    targets = {name: at for at, name in enumerate([*parameters.stores, *parameters.outlets])}
    stores, outflows, switches, flows = [], [], [], []
    points: list[float] = []
    settings: list[float] = []
    for index, store in enumerate(parameters.stores.values()):
        bends = {0.0, 1.0, *(row[0] for outflow in store.outflows.values() for row in outflow.curve)}
        fillings = np.array([*sorted(bends), 2 * max(bends)])
        spans = len(points), len(points) + len(fillings), len(outflows), len(outflows) + len(store.outflows)
        stores.append((*spans, -1 if store.overflow is None else targets[store.overflow]))
        points += list(fillings * store.volume)
        for outflow in store.outflows.values():
            own = outflow.settings or (1.0,)
            outflows.append((index, targets[outflow.to], len(settings), len(settings) + len(own)))
            switches.append(
                [np.nan if level is None else level * store.volume for level in (outflow.start, outflow.stop)]
            )
            settings += own
            flows += list(flows_at(outflow, fillings))
    padded = np.zeros((len(flows), max(end - first for first, end, *_ in stores)))
    for row, values in zip(padded, flows, strict=True):
        row[: len(values)] = values
    return Tables(
        np.array([targets[name] for name in upstream_first(parameters)], np.int64),
        np.array(stores, np.int64),
        np.array([store.volume for store in parameters.stores.values()], float),
        np.array(points),
        np.array(outflows, np.int64).reshape(-1, 4),
        np.array(switches, float).reshape(-1, 2),
        np.array(settings, float),
        padded,
        np.array([one.backwater or (np.nan, np.nan) for _, one in parameters.outflows.values()], float).reshape(-1, 2),
    )


def upstream_first(parameters: SewerNetworkParameters) -> list[str]:
    """The stores in the order of the flow. A loop is entered at the store that is written first."""
    sources: dict[str, set[str]] = {name: set() for name in parameters.stores}
    for name, store in parameters.stores.items():
        for target in (store.overflow, *(outflow.to for outflow in store.outflows.values())):
            if target in sources:
                sources[target].add(name)
    order = []
    while sources:
        order.append(next((name for name, above in sources.items() if not above), next(iter(sources))))
        del sources[order[-1]]
        for above in sources.values():
            above.discard(order[-1])
    return order


@inlined
def _set_curve(tables: Tables, outflow: int, setting: float, free: float, curves: Array) -> None:
    """The outflow's flows at this setting. Between two of its settings, and from 0, they change in proportion."""
    first, end = tables.outflows[outflow, FIRST_SETTING], tables.outflows[outflow, END_SETTING]
    upper = first
    while upper < end - 1 and tables.settings[upper] < setting:
        upper += 1
    low = tables.settings[upper - 1] if upper > first else 0.0
    share = (setting - low) / (tables.settings[upper] - low)
    if end - first > 1:
        share = min(share, 1.0)  # A pump may run faster, but a gate opens no further.
    for point in range(curves.shape[1]):
        below = tables.flows[upper - 1, point] if upper > first else 0.0
        curves[outflow, point] = free * (below + share * (tables.flows[upper, point] - below))


@inlined
def _set_needs(tables: Tables, store: int, step: float, curves: Array, needs: Array) -> None:
    """The water that the store must have had, to end a step at each of its points."""
    first = tables.stores[store, FIRST_POINT]
    for point in range(first, tables.stores[store, END_POINT]):
        needs[point] = tables.points[point]
        for outflow in range(tables.stores[store, FIRST_OUTFLOW], tables.stores[store, END_OUTFLOW]):
            needs[point] += step * curves[outflow, point - first]


@kernel
def _route(
    tables: Tables,
    rules: RuleTables,
    step: float,
    now: Array,
    inflows: Array,
    quality: Array,
    commands: Array,
    fed: NDArray[np.int64],
    linked: Array,
    content: Array,
    state: Array,
    routed: Routed,
) -> None:
    stores, outflows, points, switches = tables.stores, tables.outflows, tables.points, tables.switches
    outlets, flows, overflows = routed.outlets, routed.flows, routed.overflows
    n, count, width = len(flows), len(stores), content.shape[1]
    parts = len(inflows) // max(n, 1)
    curves, needs = np.empty((len(outflows), tables.flows.shape[1])), np.empty(len(points))
    wanted, cursors = np.empty(len(outflows)), stores[:, FIRST_POINT].copy()
    frees, backwater = np.ones(len(outflows)), tables.backwater
    held = np.zeros((count + outlets.shape[1], width))
    held[:count] = content
    for outflow in range(len(outflows)):
        _set_curve(tables, outflow, state[outflow, NOW], 1.0, curves)
    for store in range(count):
        _set_needs(tables, store, step, curves, needs)

    for tick in range(n * parts):
        row = tick // parts
        for outflow in range(len(outflows)):
            wanted[outflow] = commands[row, outflow] if len(commands) else np.nan
        if len(rules.rules):
            apply_rules(rules, now[min(tick, len(now) - 1)], held, state, wanted)
        for at in range(len(fed)):
            for column in range(width):
                held[fed[at], column] += step * linked[row, at, column]

        for place in range(count):
            store = tables.order[place]
            for kind in range(len(quality)):
                added = step * inflows[tick, store, kind]
                if added > 0:
                    for column in range(width):
                        held[store, column] += added * quality[kind, column]
            first, total = stores[store, FIRST_POINT], held[store, 0]
            begin, end = stores[store, FIRST_OUTFLOW], stores[store, END_OUTFLOW]
            for outflow in range(begin, end):
                setting, before = wanted[outflow], state[outflow, NOW]
                if np.isnan(setting):
                    # A pump looks at the step's inflow too, or a small well would spill before it starts.
                    starts, stops = total > switches[outflow, 0], total < switches[outflow, 1]
                    setting = 1.0 if starts and before == 0 else 0.0 if stops else before
                free, target = 1.0, outflows[outflow, TARGET]
                if not np.isnan(backwater[outflow, 0]):
                    room = backwater[outflow, 1] - held[target, 0] / tables.full[target]
                    free = min(max(room / (backwater[outflow, 1] - backwater[outflow, 0]), 0.0), 1.0)
                if setting != before or free != frees[outflow]:
                    if (setting > 0) != (before > 0):
                        state[outflow, SINCE] = 0.0
                    state[outflow, NOW], frees[outflow] = setting, free
                    _set_curve(tables, outflow, setting, free, curves)
                    _set_needs(tables, store, step, curves, needs)
                state[outflow, SINCE] += step
                state[outflow, LAST_FLOW] = 0.0
            if total <= 0:
                continue

            at = cursors[store]
            while at > first and needs[at] > total:
                at -= 1
            while at < stores[store, END_POINT] - 2 and needs[at + 1] <= total:
                at += 1
            cursors[store] = at
            share = (total - needs[at]) / (needs[at + 1] - needs[at])
            spills = stores[store, OVERFLOW] >= 0 and points[at] >= tables.full[store]
            if spills:
                while points[at] > tables.full[store]:
                    at -= 1
                share = 0.0
            left = 1.0
            for outflow in range(begin, end + spills):
                if outflow < end:
                    low, target = curves[outflow, at - first], outflows[outflow, TARGET]
                    flow = low + share * (curves[outflow, at - first + 1] - low)
                    state[outflow, LAST_FLOW] = flow
                    flows[row, outflow] += flow / parts
                else:
                    flow, target = (total - needs[at]) / step, stores[store, OVERFLOW]
                    overflows[row, store] += flow / parts
                if flow > 0:
                    taken = min(flow * step / total, left)
                    left -= taken
                    for column in range(width):
                        held[target, column] += taken * held[store, column]
            for column in range(width):
                held[store, column] *= left

        if tick % parts == parts - 1:
            for outlet in range(outlets.shape[1]):
                for column in range(width):
                    outlets[row, outlet, column] = held[count + outlet, column] / (step * parts)
                    held[count + outlet, column] = 0.0
            for store in range(count):
                routed.volumes[row, store] = held[store, 0]
            for outflow in range(len(outflows)):
                routed.settings[row, outflow] = state[outflow, NOW]
    content[:] = held[:count]
