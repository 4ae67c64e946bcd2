"""The nonlinear model of a sewer network, and what a simulation of it costs. Days and m3 throughout."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from cosim import DAY, Array, Context
from cosim_units.hydrology import Hydrology
from cosim_units.network.parameters import Outflow, SewerNetworkParameters
from cosim_units.network.routing import Routed, Routing
from cosim_units.network.rules import NOW
from cosim_units.optimizer.elements import FINAL_PRICE, HASTE, Plan
from cosim_units.optimizer.parameters import OptimizerParameters
from cosim_units.optimizer.planning import Solution
from cosim_units.optimizer.sewer.graph import reached, spill_weights
from cosim_units.optimizer.sewer.layout import Layout

WAITING_PRICE = 0.1
"""Of water held over the whole horizon, as a share of the price of overflow. It makes a store drain now, not later."""
FULLNESS = 1.0
"""The last m3 in a store costs this much more than the first, which spreads the room that is left."""
BEYOND_WEIGHT = 1.2
"""Of water beyond a store's curves, against the dearest overflow. Nobody knows where it would flood."""
_BEYOND, _BRIM, _DRY_DAYS = " beyond", 1e-3, 7
_WATER = np.ones((1, 1))


class Run(NamedTuple):
    """A simulation over the horizon."""

    routed: Routed
    start: Array
    """The stores' content before it."""
    settings: Array
    """Of each handle: the one in force, and then one for each step."""


class SewerModel:
    """A ``sewer-network`` that carries water alone. Its states are ``content``, ``outflows`` and ``time``."""

    def __init__(self, layout: Layout, parameters: OptimizerParameters, context: Context) -> None:
        self.parameters, self.context, self.handles = parameters, context, layout.handles
        self.step, self.steps = context.step_days, parameters.horizon // context.step
        self.period = (parameters.every or context.step) // context.step
        """The steps between plans."""
        self.network = network = _with_brims(layout)
        weights = layout.weights | {_BEYOND: BEYOND_WEIGHT * max([1.0, *layout.weights.values()])}
        self.spills = spill_weights(network, weights, self.handles)
        self.routing = Routing(network, context.start, context.step)
        outflows = network.outflows
        self.steered = np.array([list(outflows).index(name) for name in self.handles])
        self.sources = np.array([list(network.stores).index(store) for store, _ in outflows.values()])
        self.highest = np.array([handle.maximum for handle in self.handles.values()])
        self.full = np.array([store.volume for store in network.stores.values()])
        price = parameters.prices.overflow
        self.spill_prices = price * np.array(
            [self.spills.get(one.to, 0.0) * (store not in self.spills) for store, one in outflows.values()]
        )
        self.holds = np.array([name not in self.spills for name in network.stores])
        self.haste = 1.0 + HASTE * (1.0 - np.arange(self.steps) / self.steps)
        self.holding_prices = np.full(self.steps, price * WAITING_PRICE / self.steps)
        self.holding_prices[-1] += price * FINAL_PRICE
        # A move is priced by what it lets through until the next plan, but by less for a large gate on a small store.
        strokes = [
            min(one.capacity * self.step * self.period, 0.1 * network.stores[store].volume)
            for store, one in (outflows[name] for name in self.handles)
        ]
        self.move_prices = parameters.prices.moves * np.array(strokes)

    def hydrology(self) -> Hydrology:
        network = self.network
        return Hydrology(network, list(network.stores.values()), self.context.start, self.routing.routing_step)

    def initial_states(self) -> dict[str, Array]:
        content, outflows = self.routing.initial(np.ones(1))
        return {"content": content, "outflows": outflows, "time": np.zeros((), np.int64)}

    def advance(self, states: Mapping[str, Array], inflows: Array, settings: Array) -> Routed:
        """Changes ``states`` in place, but for the time. ``inflows`` is by routing step and store.

        ``settings`` is by step and handle. NaN leaves a link to the model's own rules.
        """
        commands = np.full((len(settings), len(self.spill_prices)), np.nan)
        commands[:, self.steered] = settings
        state = states["content"], states["outflows"]
        return self.routing.advance(int(states["time"]), state, inflows[:, :, np.newaxis], _WATER, commands)

    def simulate(self, states: Mapping[str, Array], inflows: Array, plan: Plan) -> Run:
        settings = np.column_stack([plan[handle.name] for handle in self.handles.values()])
        routed = self.advance({name: state.copy() for name, state in states.items()}, inflows, settings)
        settings = np.vstack([states["outflows"][self.steered, NOW], routed.settings[:, self.steered]])
        return Run(routed, states["content"][:, 0], settings)

    @functools.cached_property
    def resting(self) -> Array:
        """The least that each store holds in a dry week under the network's own rules, such as a lake's water."""
        states, hydrology = self.initial_states(), self.hydrology()
        least, steps = states["content"][:, 0].copy(), -(-DAY // self.context.step)
        rain = np.zeros((steps * self.routing.substeps, len(hydrology.gauges)))
        for _ in range(_DRY_DAYS if least.any() else 0):
            inflows = hydrology.advance(int(states["time"]), rain).sum(axis=2)
            routed = self.advance(states, inflows, np.full((steps, len(self.steered)), np.nan))
            least = np.minimum(least, routed.volumes.min(axis=0))
            states["time"] += steps * self.context.step
        return least

    def held(self, volumes: Array, stores: NDArray[np.int64] | slice = slice(None)) -> Array:
        """The m3 that the prices of holding apply to. The last axis is the store."""
        above = np.maximum(volumes - self.resting[stores], 0.0)
        return np.asarray(above * (1.0 + FULLNESS / 2 * np.minimum(above / self.full[stores], 1.0)))

    def water_cost(self, run: Run) -> float:
        spilled = self.step * (self.haste * (run.routed.flows * self.spill_prices).sum(axis=1)).sum()
        holding = (self.holding_prices * (self.held(run.routed.volumes) * self.holds).sum(axis=1)).sum()
        return float(spilled + holding)

    def price(self, run: Run) -> float:
        return float(self.water_cost(run) + (np.abs(np.diff(run.settings, axis=0)) * self.move_prices).sum())

    def plan_of(self, settings: Array) -> Plan:
        """From a setting for each step and handle."""
        settings = np.clip(settings, 0.0, self.highest)
        return {handle.name: settings[:, at].copy() for at, handle in enumerate(self.handles.values())}

    def towards(self, nominal: Run, solution: Solution, stride: float) -> Plan:
        planned = np.column_stack([solution.flows[name]["setting"] for name in self.handles])
        return self.plan_of(
            planned if stride == 1 else nominal.settings[1:] + stride * (planned - nominal.settings[1:])
        )


def _with_brims(layout: Layout) -> SewerNetworkParameters:
    """Turns each ``overflow`` into an outflow, and gives one to a store that could else be filled without end."""
    network, stores = layout.network, {}
    affected, spills = reached(network, layout.handles), spill_weights(network, layout.weights, layout.handles)
    for name, store in network.stores.items():
        top, target = 1.0, store.overflow
        weirs = [one for way, one in store.outflows.items() if spills.get(one.to) and not one.settings and one.capacity]
        if target is None and name in affected and name not in spills and not weirs:
            top, target = max([1.0, *(one.curve[-1][0] for one in store.outflows.values())]), _BEYOND
        if target is not None:
            curve = (top, 0.0), (top + _BRIM, 1.0)
            brim = Outflow(to=target, capacity=_BRIM * store.volume * 86400, curve=curve)  # It empties in a second.
            store = msgspec.structs.replace(store, overflow=None, outflows=store.outflows | {f" {name} brim": brim})
        stores[name] = store
    return msgspec.structs.replace(network, stores=stores, outlets=network.outlets | {_BEYOND: "overflow"})
