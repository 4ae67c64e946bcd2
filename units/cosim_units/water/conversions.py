"""How the water of one component set is written in another, and in the lumped measures TSS, COD, BOD5 and TKN."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated

import numpy as np

from cosim import FLOW, Array, ComponentSet, Context, Param, Parameters, Problem
from cosim.kernels import inlined, kernel
from cosim_units.water.components import ASM1
from cosim_units.water.matching import matched, taker
from cosim_units.water.measures import Shares, asm1_measures, lumped_measures

INERT_COD = 30.0
"""Soluble COD up to this concentration (g/m3) is ``inert`` (Saagi 2017)."""
DEFICIT = "nutrient deficit made up"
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


def measures_of(components: ComponentSet, fractions: Fractions | None = None) -> Shares:
    """Empty for a set that has none. Those of sewage depend on its ``fractions``."""
    if components.base == "sewage" and fractions:
        return compose(_ASM1_MEASURES, fractions.shares())
    return lumped_measures(components) if components.kinds else MEASURES.get(components.base, {})


def sewage_as(target: ComponentSet, fractions: Fractions, fatty_acids: float, total_phosphorus: bool) -> Shares:
    """Sewage in a process model's components. With ``total_phosphorus``, its PO4 includes what organic matter holds."""
    shares = compose(matched(ASM1, target, fatty_acids, 0.0), fractions.shares())
    organic = compose({"P": target.contents["P"]}, shares)["P"] if total_phosphorus else {}
    for name, content in taker(target, "P", "phosphate").items():
        shares[name] = {"PO4": 1 / content} | {source: -share / content for source, share in organic.items() if share}
    return shares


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


@inlined
def repay(load: float, owed: float) -> tuple[float, float]:
    """A nutrient's load, kept from being negative, and what is then owed to the water that follows."""
    return max(load - owed, 0.0), max(owed - load, 0.0)


def warn_of_deficit(context: Context, owed: Mapping[str, float], given: Mapping[str, float]) -> None:
    """At the run's end, if over 5 % of a nutrient that left was never taken back."""
    for nutrient, word in (("N", "nitrogen"), ("P", "phosphorus")):
        if owed.get(nutrient, 0.0) > 0.05 * given.get(nutrient, 0.0) > 0:
            share = 100 * owed[nutrient] / given[nutrient]
            context.warn(f"the water has too little {word} for its organic matter, so {share:.2g} % of it was made up")


def lost_pollutants(source: ComponentSet, target: str) -> str:
    """Says which added pollutants end where the water is rewritten as ``target``; empty if there are none."""
    return f"{', '.join(source.added)} (not part of {target})" if source.added else ""
