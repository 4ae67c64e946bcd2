"""The parameters that Langeveld et al. (2017) fitted for two inflows of the Eindhoven plant."""

from typing import Literal, TypeAlias

import numpy as np

from cosim import Array
from cosim_units.influent.processes import FLUSH_DECAY, FLUSH_PEAK

Preset: TypeAlias = Literal["eindhoven-stad", "riool-zuid"]

#                                a1L   a2L  a1M   a2M  a3       a4  a5    a6
PUBLISHED = {
    ("eindhoven-stad", "NH4"): (0.95, 123, 0.82, 115, 0.00025, 0, 0.00, 0.00059),
    ("eindhoven-stad", "COD"): (0.63, 342, 0.47, 589, 0.00014, 48, 0.19, 0.00017),
    ("riool-zuid", "NH4"): (0.96, 373, 0.98, 427, 0.00033, 0, 0.00, 0.00027),
    ("riool-zuid", "COD"): (0.49, 590, 0.49, 548, 0.00034, 60, 0.06, 0.00002),
}
SEARCH_RANGES = np.array([(0, 2), (0, 600), (0, 2), (0, 600), (0, 0.01), (0, 2000), (0, 10), (0, 0.01)], np.float64)
UNITS = ("1", "min", "1", "min", "1/min", "g/m3", "g/m3/min", "1/min")
DRY_COD = {"eindhoven-stad": 560.0, "riool-zuid": 479.0}
"""g/m3, measured on the dry days of January 2013."""


def is_particulate(substance: str) -> bool:
    """Whether a substance follows the COD model, which has a first flush. The others follow NH4."""
    return substance in ("COD", "CODpart", "TSS", "TP", "BOD5") or substance.startswith("X_")


def published(preset: str, substance: str, dry_mean: float) -> Array:
    """The parameters for a substance. For any but COD itself, the flush is scaled to its dry-weather mean."""
    a = np.array(PUBLISHED[preset, "COD" if is_particulate(substance) else "NH4"], np.float64)
    if substance != "COD":
        a[[FLUSH_PEAK, FLUSH_DECAY]] *= dry_mean / DRY_COD[preset]
    return a
