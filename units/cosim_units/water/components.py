"""The component sets of sewers and plants."""

from cosim import ComponentSet

SEWAGE = ComponentSet(
    "sewage",
    dict.fromkeys(("CODsol", "CODpart", "NH4", "NO3", "PO4"), "g/m3"),
    {
        "COD": {"CODsol": 1.0, "CODpart": 1.0},
        "N": {"NH4": 1.0, "NO3": 1.0},
        "P": {"PO4": 1.0},
        **{name: {name: 1.0} for name in ("CODsol", "CODpart", "NH4", "NO3")},
    },
)
"""Saagi et al. (2016). Nitrogen and phosphorus species count as N and P."""

MONOD = ComponentSet(
    "monod",
    dict.fromkeys(("BOD5", "NH4", "NO2", "NO3"), "g/m3"),
    {name: {name: 1.0} for name in ("BOD5", "NH4", "NO2", "NO3")},
)
"""Tasiaux et al. Their fitted yields do not conserve nitrogen, so each species is balanced by itself."""

_ASM1_COD = ("S_I", "S_S", "X_I", "X_S", "X_BH", "X_BA", "X_P")
ASM1 = ComponentSet(
    "asm1",
    dict.fromkeys((*_ASM1_COD, "S_O", "S_NO", "S_NH", "S_ND", "X_ND"), "g/m3") | {"S_ALK": "mol/m3"},
    {
        "COD": dict.fromkeys(_ASM1_COD, 1.0),
        "N": dict.fromkeys(("S_NO", "S_NH", "S_ND", "X_ND"), 1.0)
        | {"X_BH": 0.08, "X_BA": 0.08, "X_I": 0.06, "X_P": 0.06},
    },
)
"""Henze et al. (1987), with the nitrogen contents of BSM1."""
