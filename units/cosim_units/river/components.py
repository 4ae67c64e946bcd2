"""The component set of RWQM1. Acids and bases travel as totals, which mix linearly where pH does not."""

from collections.abc import Mapping

import numpy as np

from cosim import Array, ComponentSet
from cosim_units.river.composition import ORGANIC, Composition, N, P

DISSOLVED = ("S_S", "S_I", "TNH", "S_NO2", "S_NO3", "TPO", "S_O2", "TIC", "ALK", "S_Ca")
PARTICULATE = ("X_H", "X_N1", "X_N2", "X_ALG", "X_CON", "X_S", "X_I", "X_P", "X_II")
# Their columns in a water row.
S_S, S_I, TNH, S_NO2, S_NO3, TPO, S_O2, TIC, ALK, S_CA = range(1, 11)
X_H, X_N1, X_N2, X_ALG, X_CON, X_S, X_I, X_P, X_II = range(11, 20)

_IN_TOTALS: dict[str, dict[str, float]] = {
    "S_NH4": {"TNH": 1.0},
    "S_NH3": {"TNH": 1.0, "ALK": 1 / 14},
    "S_H2PO4": {"TPO": 1.0},
    "S_HPO4": {"TPO": 1.0, "ALK": 1 / 31},
    "S_CO2": {"TIC": 1.0},
    "S_HCO3": {"TIC": 1.0, "ALK": 1 / 12},
    "S_CO3": {"TIC": 1.0, "ALK": 2 / 12},
    "S_H": {"ALK": -1.0},
    "S_OH": {"ALK": 1.0},
    "H2O": {},
    "N2": {},
    "CaCO3": {},
}


def components_for(composition: Composition) -> ComponentSet:
    """The set, with the nitrogen and phosphorus that ``composition`` puts in organic matter. COD is organic only."""
    contents = composition.contents()
    nitrogen, phosphorus = ({name: float(contents[name][element]) for name in ORGANIC} for element in (N, P))
    return ComponentSet(
        "rwqm1",
        dict.fromkeys((*DISSOLVED, *PARTICULATE), "g/m3") | {"ALK": "mol/m3"},
        {
            "COD": dict.fromkeys(ORGANIC, 1.0),
            "N": dict.fromkeys(("TNH", "S_NO2", "S_NO3"), 1.0) | nitrogen,
            "P": dict.fromkeys(("TPO", "X_P"), 1.0) | phosphorus,
        },
    )


RWQM1 = components_for(Composition())
"""Reichert et al. (2001). TNH, TPO and TIC are total ammonia, phosphate and inorganic carbon; ALK is alkalinity."""


def as_totals(species: Mapping[str, float]) -> Array:
    """Amounts of species as a water row."""
    row = np.zeros(RWQM1.width)
    for name, amount in species.items():
        for total, share in _IN_TOTALS.get(name, {name: 1.0}).items():
            row[RWQM1.column(total)] += share * amount
    return row
