"""The parts of a sludge line in a row. All water here is a row times days: m3, then grams.

waste sludge -> thickener -+-> digester -> dewatering -> sludge
primary sludge ------------'                   '-> storage -> liquor, which the thickener's overflow joins
"""

import numba
import numpy as np

from cosim import FLOW
from cosim.kernels import inlined, kernel
from cosim.native import pointer
from cosim_units.sludge.digestion import digest, is_due
from cosim_units.sludge.interfaces import ASM1_WIDTH, INTERFACE, to_adm1, to_asm1
from cosim_units.sludge.records import DIGESTER, WIDEST, Record
from cosim_units.sludge.separators import SEPARATOR, separate
from cosim_units.sludge.storage import STORAGE, store

_ROW = ("f8", (WIDEST,))
FLOWS = ("feed", "sludge", "liquor")
"""What goes on past the thickener, what is left at the end, and what returns to the plant."""

LINE = np.dtype(
    [
        ("width", "i8"),
        ("takes_primary", "i8"),
        ("solids", *_ROW),
        ("particulate", *_ROW),
        # One step: what the plant hands over, the digester's feed, the dewatering's liquor, and the two results.
        *((name, *_ROW) for name in ("waste", "primary", "raw", "pressed", "sludge", "liquor")),
        ("flows", "f8", (len(FLOWS),)),  # In m3/d.
        # Running totals: rows, then m3, m3 times degC, and kg COD.
        *((name, *_ROW) for name in ("disposed", "converted", "returned")),
        *((name, "f8") for name in ("thickened_volume", "liquor_volume", "heating", "oxidized", "stripped")),
        ("thickener", SEPARATOR),
        ("dewatering", SEPARATOR),
        ("storage", STORAGE),
        ("waiting", *_ROW),  # The digester's feed since its last step.
        ("digested", *_ROW),  # One m3 of what leaves it, ...
        ("dissolved_gas", "f8"),  # ... and the kg COD that are stripped from that.
        ("interface", INTERFACE),
        ("digester", DIGESTER),
    ]
)


@kernel
def treat(line: Record, days: float, pump: float) -> int:
    """Pass on ``line.waste`` and ``line.primary``, with the storage's ``pump`` in m3/d. Gives the troubles met."""
    width, sludge, troubles = (line.width + 15) & ~15, line.sludge, 0
    for i in range(width):
        sludge[i] = line.waste[i]
    separate(line.thickener, line.solids, line.particulate, width, sludge, line.liquor)
    if line.thickener.tss > 0.0:
        line.thickened_volume += sludge[FLOW]
    if line.takes_primary:
        for i in range(width):
            sludge[i] += line.primary[i]
    feed = sludge[FLOW]
    if line.digester.size:
        troubles = _exchange(line, days)
    if line.dewatering.tss > 0.0:
        separate(line.dewatering, line.solids, line.particulate, width, sludge, line.pressed)
        line.liquor_volume += line.pressed[FLOW]
        store(line.storage, pump * days, width, line.pressed, line.liquor)
    for i in range(width):
        line.disposed[i] += sludge[i]
    line.flows[0], line.flows[1], line.flows[2] = feed / days, sludge[FLOW] / days, line.liquor[FLOW] / days
    return troubles


@inlined
def _exchange(line: Record, days: float) -> int:
    """Digested sludge takes the place of the raw, at the temperature that this came with."""
    d, sludge, heat = line.digester, line.sludge, ASM1_WIDTH - 1
    volume = line.raw[FLOW] = sludge[FLOW]
    line.heating += max(d.temperature * volume - sludge[heat], 0.0)  # A warmer feed earns nothing.
    line.stripped += line.dissolved_gas * volume
    line.waiting[FLOW] += volume
    for i in range(1, heat):
        line.raw[i] = sludge[i]
        line.waiting[i] += sludge[i]
        sludge[i] = volume * line.digested[i]
        line.returned[i] += sludge[i]
    d.fed, d.waited = line.waiting[FLOW], d.waited + days
    if not is_due(d):
        return 0
    oxidized, troubles = to_adm1(line.interface, d, line.waiting, d.feed)
    line.oxidized += oxidized / 1000
    for i in range(heat):
        line.converted[i] += line.waiting[i]
        line.waiting[i] = 0.0
    troubles |= digest(d)
    line.dissolved_gas, more = to_asm1(line.interface, d, line.digested)
    return troubles | more


def treat_at(line: int, days: float, pump: float) -> int:
    """``treat`` as a C function. The plant calls it by address, so one without a sludge line never compiles it."""
    return treat(numba.carray(pointer(line), 1, LINE)[0], days, pump)
