"""A Nash cascade of equal linear reservoirs, and the first flush of its deposits (Saagi et al. 2016).

Each reservoir obeys dx/dt = in - x / K, for the volume and for every mass alike. Days, m3 and grams throughout.
"""

import math

import numpy as np

from cosim import FLOW, Array
from cosim.kernels import inlined, kernel

STEP, SUBSTEPS, REACH, PASSED, COLUMN, SETTLEABLE, CAPACITY, FLUSH_FLOW, EXPONENT, FLUSH_RATE = range(10)
BOUND_COLUMN, BOUND_SHARE, CONSTANTS = range(10, 13)
"""Places in the constants. A COLUMN of 0 means no first flush. BOUND is the phosphorus that settles with it."""
MOVED, FED, RELEASED = range(3)
"""Rows of the weights."""
NOW, NEXT = range(2)
"""Rows of the content. NEXT is work space."""
NEGLIGIBLE = 1e-100
"""Less than this is dropped, because an endless decay reaches subnormal numbers, which are slow."""


def cascade_weights(reservoirs: int, ratio: float) -> tuple[Array, int, float]:
    """The exact solution over one step of ``ratio`` time constants, with a constant inflow.

    The number of reservoirs that a drop advances in the step is Poisson distributed. MOVED[m] is the share of a
    content that advances m places, RELEASED[i] the share of reservoir i that leaves the last one, and FED[i] the
    share of the step's inflow that ends in reservoir i. Also returns how many places of MOVED count, and the share
    of the inflow that passes right through. All are sums of positive terms, so nothing can turn negative.
    """
    weights = np.zeros((3, reservoirs))
    if ratio > 4 * reservoirs + 200:  # No drop stays for a whole step.
        weights[FED], weights[RELEASED] = 1 / ratio, 1.0
        return weights, 0, 1 - reservoirs / ratio
    places = np.arange(reservoirs + int(2 * ratio) + 60)
    moved = np.exp(places * math.log(ratio) - ratio - np.array([math.lgamma(place + 1) for place in places]))
    moved[moved < 1e-20 * min(ratio, 1.0)] = 0.0
    moved /= moved.sum()
    beyond = np.cumsum(moved[::-1])[::-1][1:]
    fed = beyond / beyond.sum()
    weights[MOVED], weights[FED], weights[RELEASED] = moved[:reservoirs], fed[:reservoirs], beyond[:reservoirs][::-1]
    return weights, int(np.flatnonzero(moved)[-1]) + 1, float(fed[reservoirs:].sum())


@inlined
def settle(deposit: float, flow: float, load: float, constants: Array) -> float:
    """The deposit after a step of dM/dt = f X (1 - M / Mmax) - H FF M, which is stiff but linear in M."""
    ratio = flow / constants[FLUSH_FLOW]
    hill = 1.0 / (1.0 + ratio ** -constants[EXPONENT]) if ratio > 0.0 else 0.0
    settling = constants[SETTLEABLE] * load
    rate = settling / constants[CAPACITY] + hill * constants[FLUSH_RATE]
    if rate <= NEGLIGIBLE:
        return deposit
    return float(deposit - (settling / rate - deposit) * math.expm1(-rate * constants[STEP]))


@kernel
def route(inflow: Array, constants: Array, weights: Array, content: Array, deposit: Array, outflow: Array) -> None:
    """Pass rows of water through the reservoirs, then over the ``deposit``.

    ``content[NOW]`` holds the reservoirs' rows end to end, so that the inner loop is long enough to vectorize.
    """
    step, substeps, reach = constants[STEP], int(constants[SUBSTEPS]), int(constants[REACH])
    reservoirs, width, settling = weights.shape[1], inflow.shape[1], int(constants[COLUMN])
    size, per_day = content.shape[1], 1.0 / (step * substeps)
    bound, bound_share = int(constants[BOUND_COLUMN]), constants[BOUND_SHARE]
    for k in range(len(inflow)):
        for column in range(width):
            outflow[k, column] = 0.0
        for _ in range(substeps):
            flow = solids = phosphorus = 0.0
            for column in range(width):
                entering = inflow[k, column] * step
                leaving = constants[PASSED] * entering
                for i in range(reservoirs):
                    place = np.uintp(i * width + column)  # Unsigned, which spares numba its test for negative indices.
                    leaving += weights[RELEASED, i] * content[NOW, place]
                    content[NEXT, place] = weights[FED, i] * entering
                if column == FLOW:
                    flow = leaving / step
                elif column == settling:
                    solids, leaving = leaving, 0.0
                elif column == bound:
                    phosphorus, leaving = leaving, 0.0
                outflow[k, column] += leaving * per_day
            if settling:
                settled = min(settle(deposit[0], flow, solids / step, constants) - deposit[0], solids)
                if bound:
                    settled = min(settled, phosphorus / bound_share)
                    outflow[k, bound] += max(phosphorus - bound_share * settled, 0.0) * per_day
                deposit[0] += settled
                outflow[k, settling] += (solids - settled) * per_day
            for moved in range(min(reservoirs, reach)):
                share, shift = weights[MOVED, moved], moved * width
                for j in range(size - shift):
                    content[NEXT, np.uintp(j + shift)] += share * content[NOW, j]
            for j in range(size):
                content[NOW, j] = content[NEXT, j] if abs(content[NEXT, j]) > NEGLIGIBLE else 0.0
