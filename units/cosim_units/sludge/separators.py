"""The ideal thickener and dewatering unit of BSM2 (Gernaey et al. 2014). Neither has a volume."""

import numpy as np

from cosim import FLOW, Array
from cosim.kernels import inlined
from cosim_units.sludge.records import Record

SEPARATOR = np.dtype(
    [
        ("tss", "f8"),  # Of the underflow, in g/m3. Zero if the plant has no such unit.
        ("capture", "f8"),  # The share of each particulate that goes there.
    ]
)


@inlined
def separate(unit: Record, solids: Array, particulate: Array, width: int, sludge: Array, liquor: Array) -> None:
    """Take ``liquor`` out of the water row ``sludge``. Solubles keep their concentration in both.

    ``solids`` has the TSS in one unit of each column, and ``particulate`` is 1 for those that settle. A feed that is
    thick enough already passes whole.
    """
    load = 0.0
    for i in range(width):
        load += solids[i] * sludge[i]
    of_water = of_solids = 0.0
    if load < unit.tss * sludge[FLOW]:
        of_water, of_solids = 1.0 - unit.capture * max(load, 0.0) / (unit.tss * sludge[FLOW]), 1.0 - unit.capture
    for i in range(width):
        liquor[i] = sludge[i] * (particulate[i] * of_solids + (1.0 - particulate[i]) * of_water)
        sludge[i] -= liquor[i]
