"""Linked water on its way into a node.

SWMM cannot be told the concentration of an inflow while it runs. So each load comes from a feeder of its own, as a
trickle of fixed strength, and the rest of the flow is clean.
"""

from collections.abc import Callable, Sequence

from cosim import RunError

STRENGTH = 20_000.0
"""g/m3 in a feeder."""
LEAST_FLOW = 0.025
"""m3/d. SWMM drops an inflow below 1e-5 ft3/s, so a smaller load is saved up."""


class Inflow:
    """Sets the flow and the loads that enter one node."""

    def __init__(self, port: str, node: Callable[[float], None], feeders: Sequence[Callable[[float], None]]) -> None:
        self.port, self._node, self._feeders = port, node, feeders
        self._saved = [0.0] * len(feeders)

    def set(self, flow: float, *loads: float) -> None:
        """In m3/d and g/d, for one step."""
        if not flow >= 0:
            raise RunError(f"its input '{self.port}' has the flow {flow:g} m3/d, and SWMM takes none below zero")
        if sum(loads) > flow * STRENGTH:
            raise RunError(f"its input '{self.port}' has more than the limit of {STRENGTH:,.0f} g/m3 of pollutants")
        for index, (feeder, load) in enumerate(zip(self._feeders, loads, strict=True)):
            due = self._saved[index] + load / STRENGTH
            trickle = min(due, flow) if min(due, flow) >= LEAST_FLOW else 0.0
            self._saved[index], flow = due - trickle, flow - trickle
            feeder(trickle)
        self._node(flow)
