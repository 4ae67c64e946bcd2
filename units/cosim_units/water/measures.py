"""The lumped measures that a laboratory would report, as sums of ASM1's components (Alex et al. 2008)."""

from collections.abc import Mapping
from typing import TypeAlias

Shares: TypeAlias = dict[str, dict[str, float]]
"""Each target as a weighted sum of the source's components, of ``flow`` (a fixed concentration) and of ``inert``."""

EFFLUENT_BOD, RAW_BOD = 0.25, 0.65
"""BOD5 per biodegradable COD, as BSM2 takes it for treated and for untreated water."""
BSM1_CONTENTS = {"i_XB": 0.08, "i_XP": 0.06, "f_P": 0.08, "tss_per_cod": 0.75}


def asm1_measures(bod_share: float = RAW_BOD, contents: Mapping[str, float] = BSM1_CONTENTS) -> Shares:
    """TSS, COD, BOD5, TKN, NH4 and NO3. A plant with other ``contents`` passes its kinetic parameters."""
    biomass, solids = ("X_BH", "X_BA"), ("X_I", "X_S", "X_BH", "X_BA", "X_P")
    bound_nitrogen = dict.fromkeys(biomass, contents["i_XB"]) | dict.fromkeys(("X_I", "X_P"), contents["i_XP"])
    return {
        "TSS": dict.fromkeys(solids, contents["tss_per_cod"]),
        "COD": dict.fromkeys(("S_I", "S_S", *solids), 1.0),
        "BOD5": dict.fromkeys(("S_S", "X_S"), bod_share) | dict.fromkeys(biomass, bod_share * (1 - contents["f_P"])),
        "TKN": dict.fromkeys(("S_NH", "S_ND", "X_ND"), 1.0) | bound_nitrogen,
        "NH4": {"S_NH": 1.0},
        "NO3": {"S_NO": 1.0},
    }
