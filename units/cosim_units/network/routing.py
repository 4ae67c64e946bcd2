"""Routes water through completely mixed stores whose outflows depend on their content. Days and m3 throughout."""

import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim import DAY, Array, InputError
from cosim.clock import format_duration
from cosim_units.network.control import CALENDAR_UNITS, FREE, NOW, OUTFLOW_STATE, SINCE, calendar
from cosim_units.network.euler import SEGMENT, WAY, Work, route
from cosim_units.network.parameters import SewerNetworkParameters
from cosim_units.network.rules import RuleReader
from cosim_units.network.tables import Tables, flows_at, tables_of

__all__ = ["Routed", "Routing", "Tables", "flows_at", "substeps"]
MOST_SUBSTEPS = 100_000
_UNDATED = np.empty((0, 0))


class Routed(NamedTuple):
    """The result of some steps. Volumes and settings are those at each step's end, the rest are means."""

    outlets: Array
    flows: Array
    overflows: Array
    volumes: Array
    settings: Array
    inflows: Array
    """Of each kind, into all stores."""


class Routing:
    """A network's stores, outflows and outlets, each in the order of the parameters."""

    def __init__(self, parameters: SewerNetworkParameters, start: datetime.datetime, step: int) -> None:
        """``step`` (ns) is that of ``advance``, and is divided into ``substeps`` routing steps."""
        self.parameters, self.start = parameters, start
        self.substeps = substeps(step, parameters.routing_step)
        self.routing_step = step // self.substeps
        reader = RuleReader(parameters)
        if reader.problems:
            raise InputError.of(reader.problems)
        self.tables, self.rules, self._is_dated = tables_of(parameters), reader.tables, reader.is_dated

    def initial(self, water: Array) -> tuple[Array, Array]:
        """The stores' content, made of the row ``water`` of unit flow, and the outflows' state."""
        filling = np.array([store.initial for store in self.parameters.stores.values()])
        outflows = np.zeros((len(self.tables.outflows), OUTFLOW_STATE))
        outflows[:, NOW] = [outflow.setting for _, outflow in self.parameters.outflows.values()]
        outflows[:, FREE] = 1.0
        # As in SWMM, an outflow has been open or shut since the midnight before the start.
        outflows[:, SINCE] = calendar(self.start, np.zeros(1, np.int64))[0, list(CALENDAR_UNITS).index("clock")]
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
        (content, outflow_state), (kinds, width) = state, quality.shape
        stores, outflows, outlets = len(self.tables.stores), len(self.tables.outflows), len(self.parameters.outlets)
        n = len(inflows) // self.substeps
        # The kernel checks no index.
        if inflows.shape != (n * self.substeps, stores, kinds) or content.shape != (stores, width):
            raise ValueError(f"inflows {inflows.shape}, quality {quality.shape} and content {content.shape} differ")
        if commands is not None and commands.shape != (n, outflows):
            raise ValueError(f"commands have the shape {commands.shape}, and not {(n, outflows)}")
        now = calendar(self.start, time + self.routing_step * np.arange(len(inflows))) if self._is_dated else _UNDATED
        shapes = (outlets, width), (outflows,), (stores,), (stores,), (outflows,), (kinds,)
        routed = Routed(*(np.zeros((n, *shape)) for shape in shapes))
        commands = np.empty((0, outflows)) if commands is None else np.ascontiguousarray(commands)
        fed, water = linked or (np.empty(0, np.int64), np.empty((n, 0, width)))
        held = np.concatenate([content, np.zeros((outlets, width))])
        segments, ways, values = np.zeros(stores, SEGMENT), np.zeros(outflows, WAY), self.rules.values.copy()
        work = Work(held, outflow_state, segments, ways, np.full(outflows, np.nan), values)
        by_kind, step = np.ascontiguousarray(inflows.transpose(2, 0, 1)), self.routing_step / DAY
        route(self.tables, self.rules, step, now, by_kind, quality, commands, fed, water, work, routed)
        content[:] = held[:stores]
        return routed


def substeps(step: int, longest: int) -> int:
    """The fewest equal parts of ``step`` that are no longer than ``longest``."""
    for count in range(-(-step // longest), MOST_SUBSTEPS + 1):
        if step % count == 0:
            return count
    cause = f"the step of {format_duration(step)} does not divide into {MOST_SUBSTEPS:,} or fewer of this length"
    raise InputError(cause, "Give a longer one, or a shorter step.", place="routing_step")
