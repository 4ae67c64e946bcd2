"""The lumped measures that a laboratory would report, as sums of a model's components (Alex et al. 2008)."""

from collections.abc import Mapping
from typing import TypeAlias

from cosim import ComponentSet
from cosim_units.water.components import ASM1

Shares: TypeAlias = dict[str, dict[str, float]]
"""Each target as a weighted sum of the source's components, of ``flow`` (a fixed concentration) and of ``inert``."""

EFFLUENT_BOD, RAW_BOD = 0.25, 0.65
"""BOD5 per biodegradable COD, as BSM2 takes it for treated and for untreated water."""
QUALITY_WEIGHTS = {"TSS": 2.0, "COD": 1.0, "TKN": 30.0, "NO3": 10.0, "BOD5": 2.0}
"""Of BSM1's effluent quality index."""


def lumped_measures(components: ComponentSet, bod_share: float = RAW_BOD) -> Shares:
    """TSS, COD, BOD5, TKN, NH4 and NO3 of a process model's set, and NO2, TP and PO4 if it has them."""
    nitrogen, phosphorus = (components.contents[element] for element in ("N", "P"))

    def held_by(kind: str, content: Mapping[str, float]) -> dict[str, float]:
        return {name: content[name] for name in components.of_kind(kind) if name in content}

    oxidised = components.of_kind("nitrite", "nitrate", "dinitrogen")
    further = {"NO2": held_by("nitrite", nitrogen), "TP": phosphorus, "PO4": held_by("phosphate", phosphorus)}
    return {
        "TSS": components.contents["TSS"],
        "COD": components.substances.get("COD", {}),
        "BOD5": {name: bod_share * share for name, share in components.contents["degradable"].items()},
        "TKN": {name: share for name, share in nitrogen.items() if name not in oxidised},
        "NH4": held_by("ammonium", nitrogen),
        "NO3": held_by("nitrate", nitrogen),
    } | {name: shares for name, shares in further.items() if shares}


def asm1_measures(bod_share: float = RAW_BOD) -> Shares:
    return lumped_measures(ASM1, bod_share)


def component_weights(weights: Mapping[str, float], measures: Shares) -> dict[str, float]:
    """The weights on ``measures`` as weights on what they are made of. Other names are left out."""
    spread: dict[str, float] = {}
    for measure, shares in measures.items():
        for name, share in shares.items() if weights.get(measure) else ():
            spread[name] = spread.get(name, 0.0) + weights[measure] * share
    return spread
