"""Rates such as 1 / (1 + K/S), for which x / 0 = 0 is not the limit as a component runs out."""

from collections.abc import Mapping, Sequence

import numpy as np

from cosim import InputError
from cosim_units.kinetics.graph import Graph, Level

FLOOR = 1e-12
"""Such a rate takes this for any less of the component. Far less, and rounding would swamp its slopes."""


def with_limits(graph: Graph, rate: int, components: Sequence[str], given: Mapping[str, float]) -> int:
    """A node for the rate that has its limit wherever one component is 0. Raises ``InputError`` if that is infinite."""
    used = [name for name in graph.names_in([rate]) if name in components]
    # Scattered over five decades, so that a factor such as max(A - B, 0) is not 0 in every trial.
    trials = 10 ** (5 * (np.outer(np.arange(12), np.sqrt(np.arange(len(used)) + 1.5)) % 1) - 2)
    levels = np.array([0.0, 1e-30, 1e-60]).reshape(3, 1, 1, 1)
    states = np.where(np.eye(len(used), dtype=bool)[:, np.newaxis], levels, trials)  # By level, absent one and trial.
    values = graph.evaluate([rate], {**given, **dict(zip(used, np.moveaxis(states, -1, 0), strict=True))})[rate]
    at_zero, near, nearer = np.broadcast_to(values, states.shape[:-1])
    with np.errstate(all="ignore"):
        jumps = abs(nearer - at_zero) > 0.5 * abs(near - at_zero) + 1e-9 * abs(at_zero) + 1e-20
        poles = jumps & (abs(nearer) > 1.5 * abs(near))
    for name, jump, pole in zip(used, jumps.any(axis=1), poles.any(axis=1), strict=True):
        if pole:
            raise InputError(f"is not finite at {name} = 0", f"Divide by a sum, such as K + {name}.")
        if jump:
            state, floor = graph.name(name, Level.STATE), graph.number(FLOOR)
            rate = graph.replace(rate, state, graph.apply("if_less", state, floor, floor, state))
    return rate
