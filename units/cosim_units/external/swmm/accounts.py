"""The network's share of the balances, from SWMM's own sums."""

from collections.abc import Mapping

import numpy as np

from cosim import FLOW, Array, ComponentSet, Ledger
from cosim_units.external.swmm.engine import Engine
from cosim_units.external.swmm.outflows import Outfalls

_ERROR = "continuity error"


class Accounts:
    """Books water and components. A content is a port's row times days: m3, then grams.

    ``carried`` gives the file's pollutant for each component that has one. The others follow the water, as in the row
    ``per_flow``.
    """

    def __init__(self, engine: Engine, components: ComponentSet, carried: Mapping[str, str], per_flow: Array) -> None:
        self._engine, self._components, self._per_flow = engine, components, per_flow
        self.pollutants = [engine.index("POLLUT", name) for name in carried.values()]
        self.columns = [FLOW, *map(components.column, carried)]
        """Where a row holds what SWMM itself routes."""
        self.received = np.zeros(components.width)
        """The content of the linked inflows so far."""
        self.infiltrated = np.zeros(len(self.columns))
        """The amounts of the RDII of linked rain so far, which to SWMM is an inflow."""
        hidden = set() if engine.tells_masses else carried.keys()
        self._unknown = {name for name, shares in components.substances.items() if hidden & shares.keys()}
        self._at_start = self._stored()

    def content(self, amounts: Array) -> Array:
        """Of a volume, followed by the masses of the carried pollutants."""
        content: Array = self._per_flow * amounts[FLOW]
        content[self.columns] = amounts
        return content

    def continuity_errors(self) -> list[float]:
        """What SWMM's routing lost of all that came in: of the water, then of each pollutant whose totals it tells."""
        totals = np.array([self._at_start, *self._totals().values()])
        came_in = np.maximum(totals, 0).sum(axis=0)
        errors = (totals.sum(axis=0) - self._stored()) / np.where(came_in > 0, came_in, 1.0)
        return list(errors.tolist() if self._engine.tells_masses else errors[:1].tolist())

    def ledger(self, outfalls: Outfalls) -> Ledger:
        totals, stored, discharged = self._totals(), self._stored(), outfalls.given
        totals[_ERROR] = stored - self._at_start - sum(totals.values())
        totals["inflows"] -= self.received[self.columns] + self.infiltrated
        totals["infiltration"] += self.infiltrated
        nothing = np.zeros(len(self.columns))
        routed = (discharged[name] for name in self._engine.network.routed)
        totals["routed onto subcatchments"] = -sum(routed, nothing)
        booked = {cause: self.content(amounts) for cause, amounts in totals.items()}
        booked["fixed concentrations in linked water"] = self.content(self.received[self.columns]) - self.received
        # The master counts what the ports gave, and so checks their water against SWMM's sums. But SWMM sums each
        # outfall's loads by another rule than the network's, and the small difference must be booked.
        del booked["flooding"]
        del booked["outfalls"]
        apart = totals["outfalls"] + sum(discharged.values(), nothing)
        apart[FLOW] = -outfalls.elsewhere
        booked[outfalls.other_ways if outfalls.elsewhere else "summing of the outfalls' loads"] = self.content(apart)
        entries = {cause: {k: v for k, v in self._named(content).items() if v} for cause, content in booked.items()}
        return Ledger(self._named(self.content(stored)), {cause: entry for cause, entry in entries.items() if entry})

    def _stored(self) -> Array:
        return np.array(self._engine.contents(self.pollutants))

    def _totals(self) -> dict[str, Array]:
        totals: dict[str, Array] = {}
        for column, sums in enumerate([self._engine.totals(), *self._engine.mass_totals(self.pollutants)]):
            for cause, amount in sums.items():
                totals.setdefault(cause, np.zeros(len(self.columns)))[column] = amount
        return totals

    def _named(self, content: Array) -> dict[str, float]:
        return {name: amount for name, amount in self._components.amounts(content).items() if name not in self._unknown}
