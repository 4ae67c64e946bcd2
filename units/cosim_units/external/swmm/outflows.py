"""What leaves the network in a step. Differences of running totals conserve what samples of the flow would not.

An amount is a volume (m3), followed by the mass (g) of each pollutant that is carried.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from cosim import FLOW, Array
from cosim.errors import listing
from cosim_units.external.swmm.engine import Engine

_ROUNDING = 1e-10


class Outfalls:
    """The water that reaches each outfall. ``given`` holds the amounts since the start."""

    def __init__(self, engine: Engine, pollutants: list[int]) -> None:
        self._engine, self._pollutants = engine, pollutants
        self._nodes = {name: engine.index("NODE", name) for name in engine.network.outfalls}
        self._totals = {name: np.zeros(1 + len(pollutants)) for name in self._nodes}
        self.given = {name: np.zeros(1 + len(pollutants)) for name in self._nodes}
        causes = {"negative inflows": engine.network.may_withdraw(), "dead ends": engine.network.dead_ends()}
        self.other_ways = " and ".join(cause for cause, is_there in causes.items() if is_there)
        """What else SWMM counts as outflow in this file."""
        self.elsewhere = 0.0
        """The volume that has left in those ways."""

    def warnings(self) -> Iterator[str]:
        network = self._engine.network
        gated = {entry.words[0] for entry in network.section("OUTFALL") if entry.word(4) == "YES"}
        if self.elsewhere and (ends := network.dead_ends()):
            yield f"no link leaves {listing(ends, 3)}, so SWMM drops the water that gets there"
        elif self.elsewhere and (ungated := [name for name in network.tidal if name not in gated]):
            yield f"what comes back in at {listing(ungated, 3)} while an inflow is negative may count as discharged"

    def step(self) -> dict[str, Array]:
        """The amounts since the last call."""
        amounts, tidal = {}, self._engine.network.tidal
        for name, index in self._nodes.items():
            totals = np.array(self._engine.discharged(index, self._pollutants))
            amounts[name], self._totals[name] = totals - self._totals[name], totals
        # An outfall's own total also counts water that comes back in. Only the network's total tells how much did.
        both_ways, came_back = sum(amounts[name][FLOW] for name in tidal), 0.0
        if both_ways > 0 or self.other_ways:
            counted = sum(amount[FLOW] for amount in self.given.values()) + sum(one[FLOW] for one in amounts.values())
            came_back = counted + self.elsewhere + self._engine.totals()["outfalls"]
            if self.other_ways and -came_back > _ROUNDING * counted:
                self.elsewhere -= came_back
        if both_ways > 0:
            for name in tidal:
                amounts[name] *= min(max(1 - came_back / both_ways, 0.0), 1.0)
        for name, amount in amounts.items():
            self.given[name] += amount
        return amounts


class Flooding:
    """SWMM's flooding loss, shared among the ``ports`` of single nodes and the port ``rest``.

    A node's own total also counts water that ponds, and runs half a routing step ahead of the network's. So the
    nodes' totals only give the shares. They are read in the steps with a loss, and only if the shares are needed.
    """

    def __init__(self, engine: Engine, pollutants: list[int], ports: Mapping[str, str], rest: str) -> None:
        self._engine, self._pollutants, self._ports = engine, pollutants, [*ports.values(), rest]
        nodes = engine.network.losing_nodes() if ports or (pollutants and not engine.tells_masses) else []
        self._nodes = [engine.index("NODE", name) for name in nodes]
        self._port_of = np.array([self._ports.index(ports.get(name, rest)) for name in nodes], dtype=int)
        self._totals, self._shares, self._owed = np.zeros((3, len(nodes)))
        """``_owed`` is what a node's total is ahead of its share so far, while it floods."""
        self._given = np.zeros(1 + len(pollutants))

    def step(self) -> dict[str, Array]:
        """The amounts since the last call, by port."""
        amounts = np.zeros((len(self._ports), len(self._given)))
        if (volume := -self._engine.totals()["flooding"] - self._given[FLOW]) > 0:
            self._share(volume)
            amounts = volume * self._per_volume()
            for column, totals in enumerate(self._engine.mass_totals(self._pollutants), start=1):
                mass = max(-totals["flooding"] - self._given[column], 0.0)
                shares = amounts[:, column if amounts[:, column].any() else FLOW]
                amounts[:, column] = mass * shares / shares.sum()
            self._given[FLOW] += volume
            self._given[1:] += amounts[:, 1:].sum(axis=0)
        else:
            self._owed[:] = 0.0
        return dict(zip(self._ports, amounts, strict=True))

    def _share(self, volume: float) -> None:
        totals = np.array(self._engine.flooded(self._nodes))
        grown, self._totals = totals - self._totals, totals
        due = grown + self._owed
        # If no node claims it, this is the last half routing step of those that flooded before.
        if (claims := np.maximum(due, 0.0) if (due > 0).any() else grown).any():
            self._shares = claims / claims.sum()
        self._owed = np.where(grown > 0, due - volume * self._shares, 0.0)

    def _per_volume(self) -> Array:
        """Each port's part of one m3 of the loss, at its nodes' present concentrations."""
        parts = np.zeros((len(self._ports), len(self._given)))
        for at in np.flatnonzero(self._shares):
            content = [1.0, *self._engine.concentrations("NODE", self._nodes[at], self._pollutants)]
            parts[self._port_of[at]] += self._shares[at] * np.array(content)
        if not self._shares.any():
            parts[-1, FLOW] = 1.0
        return parts
