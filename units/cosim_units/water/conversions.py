"""How the water of one component set is written in another, and in the lumped measures TSS, COD, BOD5 and TKN."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from cosim import FLOW, Array, ComponentSet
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


SEWAGE_AS_ASM1: Shares = {  # The shares are those of Gernaey et al. (2011).
    "S_I": {"inert": 1.0},
    "S_S": {"CODsol": 1.0, "inert": -1.0},
    "X_I": {"CODpart": 0.182},
    "X_S": {"CODpart": 0.718},
    "X_BH": {"CODpart": 0.1},
    "S_NO": {"NO3": 1.0},
    "S_NH": {"NH4": 1.0},
    "S_ND": {"CODpart": 0.247 * ORGANIC_N},
    "X_ND": {"CODpart": 0.753 * ORGANIC_N},
    "S_ALK": {"flow": 7.0},
}
_ASM1_MEASURES = asm1_measures()
MEASURES: dict[str, Shares] = {"asm1": _ASM1_MEASURES, "sewage": compose(_ASM1_MEASURES, SEWAGE_AS_ASM1)}
"""The lumped measures of each set that has them."""
_ASM1_AS_MONOD: Shares = {name: _ASM1_MEASURES[name] for name in ("BOD5", "NH4", "NO3")}


@dataclasses.dataclass(frozen=True)
class Conversion:
    """One way between two sets. What it does to substances other than the ``conserved`` ones is booked."""

    shares: Shares
    conserved: tuple[str, ...]


CONVERSIONS = {
    ("sewage", "asm1"): Conversion(SEWAGE_AS_ASM1, ("COD",)),
    ("sewage", "monod"): Conversion(compose(_ASM1_AS_MONOD, SEWAGE_AS_ASM1), ("NH4", "NO3")),
    ("asm1", "monod"): Conversion(_ASM1_AS_MONOD, ()),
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
def transform(rows: Array, weights: Array, soluble_cod: int, result: Array) -> None:
    """Each column of ``result`` as a weighted sum of the columns of ``rows`` and, last, of the inert COD."""
    width = rows.shape[1]
    for k in range(len(rows)):
        inert = min(INERT_COD * rows[k, FLOW], rows[k, soluble_cod])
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
