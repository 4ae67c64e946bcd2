"""How the water of one component set is written in another, and in the lumped measures TSS, COD, BOD5 and TKN."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated

import numpy as np

from cosim import FLOW, Array, ComponentSet, Param, Parameters, Problem
from cosim.kernels import kernel
from cosim_units.water.measures import Shares, asm1_measures

INERT_COD = 30.0
"""Soluble COD up to this concentration (g/m3) is ``inert`` (Saagi 2017)."""
ORGANIC_N = 0.043
"""g N per g of particulate COD, beside that in biomass and inert solids. Assumed, from the BSM2 influent."""


def compose(outer: Shares, inner: Shares) -> Shares:
    """``outer`` applied to the result of ``inner``."""
    composed: Shares = {target: {} for target in outer}
    for target, terms in outer.items():
        for middle, weight in terms.items():
            for source, share in inner.get(middle, {}).items():
                composed[target][source] = composed[target].get(source, 0.0) + weight * share
    return composed


class Fractions(Parameters, frozen=True, kw_only=True):
    """How sewage is split into ASM1's components. The shares of COD are those of Gernaey et al. (2011)."""

    S_I: Annotated[
        float, Param("Soluble COD up to this concentration is inert.", "g/m3", minimum=0, plausible=(1, 500))
    ] = INERT_COD
    X_I: Annotated[float, Param("Inert share of particulate COD.", minimum=0, maximum=1)] = 0.182
    X_BH: Annotated[float, Param("Its share of heterotrophs. The rest is X_S.", minimum=0, maximum=1)] = 0.1
    organic_N: Annotated[float, Param("g of S_ND and X_ND per g of particulate COD.", minimum=0, maximum=0.3)] = (
        ORGANIC_N
    )
    S_ND: Annotated[float, Param("Soluble share of that nitrogen.", minimum=0, maximum=1)] = 0.247
    S_ALK: Annotated[float, Param("Alkalinity.", "mol/m3", minimum=0, plausible=(0.3, 50))] = 7.0

    def problems(self) -> Iterator[Problem]:
        if self.X_I + self.X_BH > 1:
            yield Problem("X_I", "and X_BH add up to more than 1", "Lower one of them.")

    def shares(self) -> Shares:
        # Rounded, so that 1 - 0.182 - 0.1 is 0.718 to the last bit.
        slowly_degradable, particulate_n = round(1 - self.X_I - self.X_BH, 14), round(1 - self.S_ND, 14)
        return {
            "S_I": {"inert": 1.0},
            "S_S": {"CODsol": 1.0, "inert": -1.0},
            "X_I": {"CODpart": self.X_I},
            "X_S": {"CODpart": slowly_degradable},
            "X_BH": {"CODpart": self.X_BH},
            "S_NO": {"NO3": 1.0},
            "S_NH": {"NH4": 1.0},
            "S_ND": {"CODpart": self.S_ND * self.organic_N},
            "X_ND": {"CODpart": particulate_n * self.organic_N},
            "S_ALK": {"flow": self.S_ALK},
        }


SEWAGE_AS_ASM1 = Fractions().shares()
_ASM1_MEASURES = asm1_measures()
MEASURES: dict[str, Shares] = {"asm1": _ASM1_MEASURES, "sewage": compose(_ASM1_MEASURES, SEWAGE_AS_ASM1)}
"""The lumped measures of each set that has them."""
_ASM1_AS_MONOD: Shares = {name: _ASM1_MEASURES[name] for name in ("BOD5", "NH4", "NO3")}


@dataclasses.dataclass(frozen=True)
class Conversion:
    """One way between two sets. What it does to substances other than the ``conserved`` ones is booked."""

    shares: Callable[[Fractions], Shares]
    conserved: tuple[str, ...]


CONVERSIONS = {
    ("sewage", "asm1"): Conversion(Fractions.shares, ("COD",)),
    ("sewage", "monod"): Conversion(lambda given: compose(_ASM1_AS_MONOD, given.shares()), ("NH4", "NO3")),
    ("asm1", "monod"): Conversion(lambda _: _ASM1_AS_MONOD, ()),
}


def weight_matrix(source: ComponentSet, shares: Shares, targets: Sequence[str]) -> tuple[Array, int]:
    """The arguments of ``transform`` for rows of flow, ``targets`` and heat."""
    columns = {"flow": FLOW, "inert": source.width} | {name: source.column(name) for name in source.names}
    weights = np.zeros((len(targets) + 2, source.width + 1))
    weights[FLOW, FLOW] = weights[-1, source.width - 1] = 1.0
    for row, target in enumerate(targets, start=1):
        for name, share in shares.get(target, {}).items():
            weights[row, columns[name]] = share
    return weights, columns.get("CODsol", FLOW)


@kernel
def transform(rows: Array, weights: Array, soluble_cod: int, most_inert: float, result: Array) -> None:
    """Each column of ``result`` as a weighted sum of the columns of ``rows`` and, last, of the inert COD."""
    width = rows.shape[1]
    for k in range(len(rows)):
        inert = min(most_inert * rows[k, FLOW], rows[k, soluble_cod])
        empty = True
        for column in range(width):
            empty &= rows[k, column] == 0.0
        for target in range(len(weights)):
            load = 0.0
            if not empty:  # Overflows are dry nearly all the time.
                load = weights[target, width] * inert
                for column in range(width):
                    load += weights[target, column] * rows[k, column]
            result[k, target] = load


def lost_pollutants(source: ComponentSet, target: str) -> str:
    """Says which added pollutants end where the water is rewritten as ``target``; empty if there are none."""
    return f"{', '.join(source.added)} (not part of {target})" if source.added else ""
