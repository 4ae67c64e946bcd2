"""What the species of RWQM1 are made of, and the balances that follow (Reichert et al. 2001)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, TypeAlias

import msgspec
import numpy as np

from cosim import Array, Param, Parameters, Problem

Amounts: TypeAlias = dict[str, float]

ELEMENTS = ("C", "H", "O", "N", "P", "Ca", "charge")
"""A species' content is in grams of each, and in mol of charge."""
C, H, O, N, P, CA, CHARGE = range(len(ELEMENTS))  # noqa: E741
COD_OF_ELEMENTS = np.array([32 / 12, 8.0, -1.0, -24 / 14, 40 / 31, 16 / 40, -8.0])
_MOLAR = np.array([12.0, 1.0, 16.0, 14.0, 31.0, 40.0, 1.0])


def _formula(grams: float, **atoms: float) -> Array:
    """The content of one unit of a species, where one mol counts as ``grams`` units."""
    return np.asarray(_MOLAR * [atoms.get(element, 0.0) for element in ELEMENTS] / grams)


INORGANIC = {
    "S_NH4": _formula(14, N=1, H=4, charge=1),
    "S_NH3": _formula(14, N=1, H=3),
    "S_NO2": _formula(14, N=1, O=2, charge=-1),
    "S_NO3": _formula(14, N=1, O=3, charge=-1),
    "S_HPO4": _formula(31, P=1, H=1, O=4, charge=-2),
    "S_H2PO4": _formula(31, P=1, H=2, O=4, charge=-1),
    "S_O2": _formula(32, O=2),
    "S_CO2": _formula(12, C=1, O=2),
    "S_HCO3": _formula(12, C=1, H=1, O=3, charge=-1),
    "S_CO3": _formula(12, C=1, O=3, charge=-2),
    "S_H": _formula(1, H=1, charge=1),
    "S_OH": _formula(1, H=1, O=1, charge=-1),
    "S_Ca": _formula(40, Ca=1, charge=2),
    "X_P": _formula(31, P=1, H=1, O=4, charge=-2),
    # These three are no states. They only close the balances.
    "H2O": _formula(18, H=2, O=1),
    "N2": _formula(28, N=2),
    "CaCO3": _formula(100, Ca=1, C=1, O=3),
}


class Matter(Parameters, frozen=True, kw_only=True):
    """Mass fractions of dry organic matter. Oxygen is the rest."""

    C: Annotated[float, Param("Carbon.", above=0, maximum=1)]
    H: Annotated[float, Param("Hydrogen.", minimum=0, maximum=1)]
    N: Annotated[float, Param("Nitrogen.", minimum=0, maximum=1)]
    P: Annotated[float, Param("Phosphorus.", minimum=0, maximum=1)]

    def fractions(self) -> Array:
        return np.array([self.C, self.H, 1.0 - self.C - self.H - self.N - self.P, self.N, self.P, 0.0, 0.0])

    def problems(self) -> Iterator[Problem]:
        if self.fractions()[O] < -1e-12:
            yield Problem("", "C, H, N and P add up to more than 1", "Give mass fractions of the dry matter.")
        elif self.fractions() @ COD_OF_ELEMENTS < 0.1:
            yield Problem("", "this matter has next to no oxygen demand", "Give it more C or H: the rest is oxygen.")


_DEGRADABLE = Matter(C=0.57, H=0.08, N=0.06, P=0.01)
_INERT = Matter(C=0.61, H=0.07, N=0.03, P=0.01)
_BACTERIA = Matter(C=0.52, H=0.08, N=0.12, P=0.03)
_PLANKTON = Matter(C=0.36, H=0.07, N=0.06, P=0.01)
# With the published nitrogen, what ASM1's solids hold beyond it would appear at an outfall as ammonium.
_DEGRADABLE_SOLIDS = msgspec.structs.replace(_DEGRADABLE, N=0.10)
_INERT_SOLIDS = msgspec.structs.replace(_INERT, N=0.11)


class Composition(Parameters, frozen=True, kw_only=True):
    """The make-up of each organic component. Give a river and its connectors the same."""

    S_S: Annotated[Matter, Param("Dissolved, degradable.")] = _DEGRADABLE
    S_I: Annotated[Matter, Param("Dissolved, inert.")] = _INERT
    X_H: Annotated[Matter, Param("Heterotrophs.")] = _BACTERIA
    X_N1: Annotated[Matter, Param("Ammonia oxidisers.")] = _BACTERIA
    X_N2: Annotated[Matter, Param("Nitrite oxidisers.")] = _BACTERIA
    X_ALG: Annotated[Matter, Param("Algae.")] = _PLANKTON
    X_CON: Annotated[Matter, Param("Consumers.")] = _PLANKTON
    X_S: Annotated[Matter, Param("Particulate, degradable.")] = _DEGRADABLE_SOLIDS
    X_I: Annotated[Matter, Param("Particulate, inert.")] = _INERT_SOLIDS

    def in_version_1(self) -> "Composition":
        """What the same scenario meant to the code that saved a state of version 1."""
        changed = [key for key in ("X_S", "X_I") if getattr(self, key) == getattr(Composition(), key)]
        return msgspec.structs.replace(self, **{key: getattr(PUBLISHED, key) for key in changed})

    def cod_per_gram(self) -> Amounts:
        return {name: float(getattr(self, name).fractions() @ COD_OF_ELEMENTS) for name in ORGANIC}

    def contents(self) -> dict[str, Array]:
        """Of every species. Organic ones count in g COD."""
        return INORGANIC | {name: getattr(self, name).fractions() / cod for name, cod in self.cod_per_gram().items()}


ORGANIC = Composition.__struct_fields__
PUBLISHED = Composition(X_S=_DEGRADABLE, X_I=_INERT)
"""The example of Reichert et al. (2001)."""


def content_of(amounts: Mapping[str, float], contents: Mapping[str, Array]) -> Array:
    return sum((amount * contents[name] for name, amount in amounts.items()), np.zeros(len(ELEMENTS)))


def balanced(fixed: Amounts, free: Sequence[Amounts], contents: Mapping[str, Array]) -> Amounts:
    """``fixed``, with as much of each of six ``free`` mixtures as balances C, H, O, N, P and charge."""
    balances = [C, H, O, N, P, CHARGE]
    columns = np.column_stack([content_of(mixture, contents) for mixture in free])
    sizes = np.linalg.solve(columns[balances], -content_of(fixed, contents)[balances])
    result = dict(fixed)
    for size, mixture in zip(sizes.tolist(), free, strict=True):
        for name, share in mixture.items():
            result[name] = result.get(name, 0.0) + size * share
    return {name: amount for name, amount in result.items() if abs(amount) > 1e-13}
