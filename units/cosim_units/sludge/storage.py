"""The storage tank for dewatering liquor of BSM2 (Gernaey et al. 2014): mixed, and without reactions."""

import numpy as np

from cosim import FLOW, Array
from cosim.kernels import inlined
from cosim_units.sludge.records import WIDEST, Record

LOWEST, HIGHEST = 0.1, 0.9
"""The shares of its volume at which the pump stops, and at which the liquor passes by."""

STORAGE = np.dtype(
    [
        ("volume", "f8"),  # In m3. Zero if the plant has none.
        ("content", "f8", (WIDEST,)),  # A water row times days: m3, then grams.
    ]
)


@inlined
def store(tank: Record, wanted: float, width: int, liquor: Array, onward: Array) -> None:
    """Take one step's ``liquor`` (m3, then grams), and add what leaves to ``onward``. The pump is set to ``wanted`` m3.

    A step in which the level reaches a limit is split there, so the level stays on it and the pump does not chatter.
    """
    held = tank.content[FLOW]
    room, rise = max(HIGHEST * tank.volume - held, 0.0), liquor[FLOW] - wanted
    in_use = room / rise if rise > room else 1.0
    mixed = held + in_use * liquor[FLOW]
    pumped = min(in_use * wanted, mixed - LOWEST * tank.volume)
    share = pumped / mixed if pumped > 0.0 else 0.0
    for i in range(width):
        amount = tank.content[i] + in_use * liquor[i]
        tank.content[i] = amount - share * amount
        onward[i] += (1.0 - in_use) * liquor[i] + share * amount
