"""The sums of ASM1 components that a laboratory would measure (Alex et al. 2008)."""

from collections.abc import Mapping

import numpy as np

from cosim import Array
from cosim_units.components import ASM1
from cosim_units.plant.slots import COMPOSITES

# BOD5 over biodegradable COD.
EFFLUENT_BOD, RAW_BOD = 0.25, 0.65


def composite_weights(kinetics: Mapping[str, float], bod_share: float) -> Array:
    """A row for each of ``COMPOSITES``, to multiply a mixed volume's concentrations (or loads) with."""
    biomass, solids = ("X_BH", "X_BA"), ("X_I", "X_S", "X_BH", "X_BA", "X_P")
    kjeldahl = dict.fromkeys(("S_NH", "S_ND", "X_ND"), 1.0)
    kjeldahl |= dict.fromkeys(biomass, kinetics["i_XB"]) | dict.fromkeys(("X_I", "X_P"), kinetics["i_XP"])
    weights = {
        "S_NH": {"S_NH": 1.0},
        "S_NO": {"S_NO": 1.0},
        "TKN": kjeldahl,
        "TN": kjeldahl | {"S_NO": 1.0},
        "TSS": dict.fromkeys(solids, kinetics["tss_per_cod"]),
        "COD": dict.fromkeys(("S_I", "S_S", *solids), 1.0),
        "BOD5": dict.fromkeys(("S_S", "X_S"), bod_share) | dict.fromkeys(biomass, bod_share * (1 - kinetics["f_P"])),
    }
    return np.array([[weights[sum_].get(name, 0.0) for name in (*ASM1.names, "temperature")] for sum_ in COMPOSITES])
