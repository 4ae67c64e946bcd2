"""What each component of ASM1 becomes in RWQM1. The method is of Meirlaen et al. (2001); the values are assumed."""

from typing import Annotated

from cosim import Array, Param, Parameters
from cosim_units.river.composition import COD_OF_ELEMENTS, INORGANIC, Amounts, Composition, H, N, balanced

COMPENSATORS = ("S_NH4", "S_HPO4", "S_CO2", "S_H", "S_O2", "H2O")
_DIRECT = {"S_O": "S_O2", "S_NO": "S_NO3", "S_NH": "S_NH4"}


class Biomass(Parameters, frozen=True, kw_only=True):
    """The sludge in ASM1 water."""

    surviving: Annotated[float, Param("Share of the biomass that lives on in the river.", minimum=0, maximum=1)] = 0.5
    inert: Annotated[float, Param("Share of the rest that is inert.", minimum=0, maximum=1)] = 0.2
    nitrite_oxidisers: Annotated[float, Param("Their share of the nitrifiers.", minimum=0, maximum=1)] = 0.2
    i_XB: Annotated[float, Param("Nitrogen in biomass, per COD, as in the plant.", minimum=0, maximum=1)] = 0.08
    i_XP: Annotated[float, Param("Nitrogen in inert solids, per COD, as in the plant.", minimum=0, maximum=1)] = 0.06


def source_contents(biomass: Biomass, composition: Composition) -> dict[str, Array]:
    """The elements in ASM1's components: its own nitrogen, with the C, O and P of their like in the river."""
    river = composition.contents()

    def like(name: str, nitrogen: float) -> Array:
        content = river[name].copy()
        content[N] = nitrogen
        content[H] += (1.0 - content @ COD_OF_ELEMENTS) / COD_OF_ELEMENTS[H]
        return content

    contents = {name: like(name, 0.0) for name in ("S_I", "S_S", "X_S")}
    contents |= dict.fromkeys(("X_I", "X_P"), like("X_I", biomass.i_XP))
    contents |= dict.fromkeys(("X_BH", "X_BA"), like("X_H", biomass.i_XB))
    contents |= dict.fromkeys(("S_ND", "X_ND"), INORGANIC["S_NH3"])
    return contents | {name: INORGANIC[species] for name, species in _DIRECT.items()}


def derive_mapping(biomass: Biomass, composition: Composition) -> dict[str, Amounts]:
    """For one unit of each component but the alkalinity: its destinations, and what balances the elements."""
    dead = {"X_S": (1 - biomass.surviving) * (1 - biomass.inert), "X_I": (1 - biomass.surviving) * biomass.inert}
    second = biomass.surviving * biomass.nitrite_oxidisers
    destinations: dict[str, Amounts] = {name: {name: 1.0} for name in ("S_I", "S_S", "X_I", "X_S")}
    destinations |= {"X_P": {"X_I": 1.0}, "S_ND": {}, "X_ND": {}, "X_BH": {"X_H": biomass.surviving} | dead}
    destinations["X_BA"] = {"X_N1": biomass.surviving - second, "X_N2": second} | dead
    destinations |= {name: {species: 1.0} for name, species in _DIRECT.items()}
    mapping, river = {}, composition.contents()
    for name, content in source_contents(biomass, composition).items():
        free = [{species: 1.0} for species in COMPENSATORS]
        mapping[name] = balanced(destinations[name] | {"source": -1.0}, free, river | {"source": content})
        del mapping[name]["source"]
    return mapping
