"""What each component of a process model becomes in RWQM1, by its kind.

The method is of Meirlaen et al. (2001); the values are assumed.
"""

from typing import Annotated

from cosim import Array, ComponentSet, Param, Parameters
from cosim_units.river.composition import CHARGE, COD_OF_ELEMENTS, INORGANIC, Amounts, Composition, H, N, P, balanced
from cosim_units.water.components import ASM1

COMPENSATORS = ("S_NH4", "S_HPO4", "S_CO2", "S_H", "S_O2", "H2O")
_INORGANIC = {
    "oxygen": ("S_O2", "COD"),
    "ammonium": ("S_NH4", "N"),
    "organic nitrogen": ("S_NH3", "N"),
    "nitrite": ("S_NO2", "N"),
    "nitrate": ("S_NO3", "N"),
    "phosphate": ("S_H2PO4", "P"),
    "polyphosphate": ("S_H2PO4", "P"),
    "mineral": ("X_P", "P"),
}
"""The species that each kind is made of, and the content that says how much of it."""
_DEGRADABLE = ("substrate", "fatty acids", "stored substrate")
_LIVING = ("heterotrophs", "phosphate accumulators", "nitrifiers", "ammonia oxidisers", "nitrite oxidisers")
_ELSEWHERE = ("alkalinity", "dinitrogen")
"""The connector deals with these itself."""


class Biomass(Parameters, frozen=True, kw_only=True):
    """The sludge in the water."""

    surviving: Annotated[float, Param("Share of the biomass that lives on in the river.", minimum=0, maximum=1)] = 0.5
    inert: Annotated[float, Param("Share of the rest that is inert.", minimum=0, maximum=1)] = 0.2
    nitrite_oxidisers: Annotated[float, Param("Their share of the nitrifiers.", minimum=0, maximum=1)] = 0.2
    i_XB: Annotated[float, Param("Nitrogen in biomass, per COD, as in an ASM1 plant.", minimum=0, maximum=1)] = 0.08
    i_XP: Annotated[float, Param("Nitrogen in inert solids, per COD, as in an ASM1 plant.", minimum=0, maximum=1)] = (
        0.06
    )


def unmapped(components: ComponentSet) -> list[str]:
    """The components that hold COD, nitrogen or phosphorus, and whose kind does not say where that should go."""
    placed = {*source_contents(Biomass(), Composition(), components), *components.of_kind(*_ELSEWHERE)}
    held = {name for content in ("COD", "N", "P") for name in components.contents[content]}
    return [name for name in components.names if name in held - placed]


def source_contents(
    biomass: Biomass, composition: Composition, components: ComponentSet = ASM1, has_phosphorus: bool = False
) -> dict[str, Array]:
    """The elements in a model's components: its own nitrogen and charge, with the C and O of their like in the river.

    The phosphorus is its own too if it ``has_phosphorus``, and else that of the river.
    """
    river, own, contents = composition.contents(), components.contents, {}
    nitrogen = own["N"]
    if components.base == ASM1.name:
        nitrogen = (
            nitrogen | dict.fromkeys(("X_BH", "X_BA"), biomass.i_XB) | dict.fromkeys(("X_I", "X_P"), biomass.i_XP)
        )
    for name, kind in components.kinds.items():
        if (like := _organic_like(name, components)) and (cod := own["COD"].get(name, 0.0)) > 0:
            content = cod * river[like]
            content[N], content[CHARGE] = nitrogen.get(name, 0.0), own["charge"].get(name, 0.0)
            content[P] = own["P"].get(name, 0.0) if has_phosphorus else content[P]
            content[H] += (cod - content @ COD_OF_ELEMENTS) / COD_OF_ELEMENTS[H]
            contents[name] = content
        elif kind in _INORGANIC and (amount := _inorganic_amount(name, components)):
            content = amount * INORGANIC[_INORGANIC[kind][0]]
            if kind in ("phosphate", "polyphosphate") and name in own["charge"]:  # It has lost more or fewer protons.
                content[[H, CHARGE]] += own["charge"][name] - content[CHARGE]
            contents[name] = content
    return contents


def derive_mapping(
    biomass: Biomass, composition: Composition, components: ComponentSet = ASM1, has_phosphorus: bool = False
) -> dict[str, Amounts]:
    """For one unit of each component that has contents: its destinations, and what balances the elements."""
    mapping, river = {}, composition.contents()
    for name, content in source_contents(biomass, composition, components, has_phosphorus).items():
        free = [{species: 1.0} for species in COMPENSATORS]
        fixed = _destinations(name, components, biomass) | {"source": -1.0}
        mapping[name] = balanced(fixed, free, river | {"source": content})
        del mapping[name]["source"]
    return mapping


def _organic_like(name: str, components: ComponentSet) -> str | None:
    kind, phase = components.kinds[name], "X" if name in components.particulate else "S"
    return (
        "X_H" if kind in _LIVING else f"{phase}_S" if kind in _DEGRADABLE else f"{phase}_I" if kind == "inert" else None
    )


def _inorganic_amount(name: str, components: ComponentSet) -> float:
    return abs(components.contents[_INORGANIC[components.kinds[name]][1]].get(name, 0.0))


def _destinations(name: str, components: ComponentSet, biomass: Biomass) -> Amounts:
    kind, like = components.kinds[name], _organic_like(name, components)
    if like is None:
        return {} if kind == "organic nitrogen" else {_INORGANIC[kind][0]: _inorganic_amount(name, components)}
    shares = {like: 1.0}
    if kind in _LIVING:
        alive, dead = biomass.surviving, 1 - biomass.surviving
        second = {"nitrifiers": biomass.nitrite_oxidisers, "ammonia oxidisers": 0.0, "nitrite oxidisers": 1.0}.get(kind)
        shares = {"X_H": alive} if second is None else {"X_N1": alive - alive * second, "X_N2": alive * second}
        shares |= {"X_S": dead * (1 - biomass.inert), "X_I": dead * biomass.inert}
    return {species: share * components.contents["COD"][name] for species, share in shares.items()}
