"""A network's stores and outflows as arrays for the kernel. Days and m3 throughout."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim import Array
from cosim_units.network.parameters import Outflow, SewerNetworkParameters

FIRST_POINT, END_POINT, FIRST_OUTFLOW, END_OUTFLOW, OVERFLOW = range(5)
"""Columns of a store. OVERFLOW is a target, or -1."""
STORE, TARGET, FIRST_SETTING, END_SETTING, NEXT_FEEDER = range(5)
"""Columns of an outflow. A target counts the stores and then the outlets. NEXT_FEEDER is the outflow that is the next
to reach the same store before that takes its step, or -1."""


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


def flows_at(outflow: Outflow, fillings: Array) -> Array:
    """The flow for each of its settings at ``fillings``."""
    rows = np.array(outflow.curve)
    if rows[0, 0] > 0:
        rows = np.vstack([np.zeros(rows.shape[1]), rows])
    beyond = np.maximum(fillings - rows[-1, 0], 0.0) / (rows[-1, 0] - rows[-2, 0])
    shares = [np.interp(fillings, rows[:, 0], column) + beyond * (column[-1] - column[-2]) for column in rows.T[1:]]
    return np.asarray(outflow.capacity * np.array(shares))


def tables_of(parameters: SewerNetworkParameters) -> Tables:
    targets = {name: at for at, name in enumerate([*parameters.stores, *parameters.outlets])}
    every = [outflow for _, outflow in parameters.outflows.values()]
    stores, switches, flows = [], [], []
    outflows: list[list[int]] = []
    points: list[float] = []
    settings: list[float] = []
    for index, (name, store) in enumerate(parameters.stores.items()):
        bends = {0.0, 1.0, *(row[0] for outflow in store.outflows.values() for row in outflow.curve)}
        bends.update(*(outflow.backwater for outflow in every if outflow.backwater and outflow.to == name))
        # Above a filling of 1, an overflow takes all.
        fillings = np.array([*sorted(bends), 2 * max(bends)])
        fillings = fillings if store.overflow is None else fillings[fillings <= 1]
        spans = len(points), len(points) + len(fillings), len(outflows), len(outflows) + len(store.outflows)
        stores.append((*spans, -1 if store.overflow is None else targets[store.overflow]))
        points += list(fillings * store.volume)
        for outflow in store.outflows.values():
            own = outflow.settings or (1.0,)
            outflows.append([index, targets[outflow.to], len(settings), len(settings) + len(own), -1])
            switches.append([np.nan if at is None else at * store.volume for at in (outflow.start, outflow.stop)])
            settings += own
            # Rounding must not let a curve fall, or the kernel's search would depend on where it begins.
            flows += list(np.maximum.accumulate(flows_at(outflow, fillings), axis=1))
    padded = np.zeros((len(flows), max(end - first for first, end, *_ in stores)))
    for row, values in zip(padded, flows, strict=True):
        row[: len(values)] = values
    order = [targets[name] for name in upstream_first(parameters)]
    _chain_feeders(outflows, order)
    return Tables(
        np.array(order, np.int64),
        np.array(stores, np.int64),
        np.array([store.volume for store in parameters.stores.values()], float),
        np.array(points),
        np.array(outflows, np.int64).reshape(-1, 5),
        np.array(switches, float).reshape(-1, 2),
        np.array(settings, float),
        padded,
        np.array([outflow.backwater or (np.nan, np.nan) for outflow in every], float).reshape(-1, 2),
    )


def upstream_first(parameters: SewerNetworkParameters) -> list[str]:
    """The stores in the order of the flow. A loop is entered at that one of its stores which is written first."""
    sources: dict[str, set[str]] = {name: set() for name in parameters.stores}
    for name, store in parameters.stores.items():
        for target in (store.overflow, *(outflow.to for outflow in store.outflows.values())):
            if target in sources:
                sources[target].add(name)
    order = []
    while sources:
        heads = (name for name, above in sources.items() if not above)
        # The stores of the highest loop have the smallest catchment.
        order.append(next(heads, None) or min(sources, key=lambda name: len(_catchment(sources, name))))
        del sources[order[-1]]
        for above in sources.values():
            above.discard(order[-1])
    return order


def _catchment(sources: dict[str, set[str]], name: str) -> set[str]:
    found, unseen = {name}, [name]
    while unseen:
        new = sources[unseen.pop()] - found
        found |= new
        unseen += new
    return found


def _chain_feeders(outflows: list[list[int]], order: list[int]) -> None:
    places = {store: place for place, store in enumerate(order)}
    # Water that goes back upstream is the first to have reached its store by the next step.
    turns = sorted(
        (one[TARGET], (places[one[STORE]] - places[one[TARGET]]) % len(order), at)
        for at, one in enumerate(outflows)
        if one[TARGET] in places
    )
    for (target, _, at), (other, _, following) in itertools.pairwise(turns):
        if target == other:
            outflows[at][NEXT_FEEDER] = following
