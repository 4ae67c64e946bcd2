"""The secondary settler and the primary clarifier. Neither has reactions. Units: d, m, g/m3."""

import math

from cosim import Array
from cosim.kernels import inlined
from cosim_units.plant import slots as at
from cosim_units.plant.asm1 import solids
from cosim_units.plant.slots import BOTTOM, LAYER_TSS, LAYER_WIDTH, LAYERS, PARTICULATES, SETTLER, SOLUBLES


@inlined
def exp_of_minus(x: float) -> float:
    """exp(-x) for x >= 0, within 2e-13, by Padé and squaring. Unlike the library's, a loop of it is vectorized."""
    u = min(x, 40.0) * (1 / 64)
    even, odd = 1.0 + u * u * (1 / 10), u * (1 / 2 + u * u * (1 / 120))
    power = (even - odd) / (even + odd)
    for _ in range(6):
        power *= power
    return power


@inlined
def settle(plant: Array, feed: int, y: Array, dy: Array) -> float:
    """Takács et al. (1991) as in BSM1, fed by the tank at ``feed``. Gives a bound on the rate of transport (1/d)."""
    q_return, q_waste, q_effluent = plant[at.Q_RETURN], plant[at.Q_WASTE], plant[at.Q_EFFLUENT]
    per_height, feed_layer = plant[at.PER_HEIGHT], int(plant[at.FEED_LAYER])
    up = q_effluent * plant[at.PER_AREA] * per_height
    down = (q_return + q_waste) * plant[at.PER_AREA] * per_height
    x_feed = solids(plant, y, feed)

    for layer in range(LAYERS):
        settleable = max(y[SETTLER + layer * LAYER_WIDTH + LAYER_TSS] - plant[at.F_NS] * x_feed, 0.0)
        plant[at.EXPONENTIALS + layer] = plant[at.R_H] * settleable
        plant[at.EXPONENTIALS + LAYERS + layer] = plant[at.R_P] * settleable
    for i in range(at.EXPONENTIALS, at.EXPONENTIALS + at.EXPONENTIALS_ROOM):
        plant[i] = exp_of_minus(plant[i])
    for layer in range(LAYERS):
        x = y[SETTLER + layer * LAYER_WIDTH + LAYER_TSS]
        velocity = plant[at.V_0] * (plant[at.EXPONENTIALS + layer] - plant[at.EXPONENTIALS + LAYERS + layer])
        plant[at.SETTLING_FLUX + layer] = x * min(velocity, plant[at.V_MAX])

    from_above = 0.0
    for layer in range(LAYERS):
        here = SETTLER + layer * LAYER_WIDTH
        if layer < feed_layer:
            for i in range(LAYER_WIDTH):
                dy[here + i] = up * (y[here + LAYER_WIDTH + i] - y[here + i])
        elif layer > feed_layer and layer > 0:
            for i in range(LAYER_WIDTH):
                dy[here + i] = down * (y[here - LAYER_WIDTH + i] - y[here + i])
        else:
            for i in range(LAYER_TSS):
                dy[here + i] = (up + down) * (y[feed + SOLUBLES[i]] - y[here + i])
            dy[here + LAYER_TSS] = (up + down) * (x_feed - y[here + LAYER_TSS])
        to_below = 0.0
        if layer < LAYERS - 1:
            to_below = plant[at.SETTLING_FLUX + layer]
            if layer >= feed_layer or y[here + LAYER_WIDTH + LAYER_TSS] > plant[at.X_T]:
                to_below = min(to_below, plant[at.SETTLING_FLUX + layer + 1])
        dy[here + LAYER_TSS] += (from_above - to_below) * per_height
        from_above = to_below

    for i in range(LAYER_TSS):
        y[at.UNDERFLOW + SOLUBLES[i]] = y[BOTTOM + i]
        dy[at.SLUDGE + SOLUBLES[i]] = q_waste * y[BOTTOM + i]
        dy[at.EFFLUENT + SOLUBLES[i]] = q_effluent * y[SETTLER + i]
    x_top, x_bottom, nitrogen = y[SETTLER + LAYER_TSS], y[BOTTOM + LAYER_TSS], 0.0
    q_under = q_return + q_waste
    for j in range(len(PARTICULATES)):
        i = PARTICULATES[j]
        share = share_of_solids(plant, y, feed, x_feed, i)
        y[at.UNDERFLOW + i] = share * x_bottom
        dy[at.SLUDGE + i] = q_waste * share * x_bottom
        dy[at.EFFLUENT + i] = q_effluent * share * x_top
        kept = (q_effluent + q_under) * y[feed + i] - share * (q_effluent * x_top + q_under * x_bottom)
        nitrogen += plant[at.NITROGEN_CONTENT + i] * kept
    dy[at.SETTLED_NITROGEN] = nitrogen
    return float(up + down + plant[at.STEEPEST_FLUX] * per_height)


@inlined
def share_of_solids(plant: Array, y: Array, feed: int, x_feed: float, component: int) -> float:
    """Grams of a particulate in a gram of the settler's solids: as in its present feed, or inert if that has none."""
    if x_feed > at.TRACE:
        return float(y[feed + component] * (1.0 / x_feed))
    return float(1.0 / plant[at.TSS_PER_COD]) if component == at.X_I else 0.0


@inlined
def clarify(plant: Array, y: Array, dy: Array) -> float:
    """Otterpohl and Freund (1992) as in BSM2: a mixed tank, split at its outlet. Gives its fastest rate (1/d)."""
    flow, volume, sludge_share = plant[at.Q_TREATED], plant[at.PRIMARY_VOLUME], plant[at.PRIMARY_SLUDGE_SHARE]
    dy[at.PRIMARY_MEAN_FLOW] = (flow - y[at.PRIMARY_MEAN_FLOW]) / plant[at.PRIMARY_SMOOTHING]
    retention_minutes = 1440.0 * volume / (max(y[at.PRIMARY_MEAN_FLOW], 0.0) + 0.001)
    removed = min(max(plant[at.PRIMARY_REMOVAL] * (1.45 + 6.15 * math.log(retention_minutes)), 0.0), 1.0)
    per_volume = 1.0 / volume
    for i in range(at.WIDTH):
        leaving = flow * y[at.PRIMARY + i]
        dy[at.PRIMARY + i] = (plant[at.TREATED_LOADS + i] - leaving) * per_volume
        particulate = at.X_I <= i <= at.X_P or i == at.X_ND
        overflowing = leaving * (1.0 - sludge_share) * (1.0 - removed if particulate else 1.0)
        plant[at.SETTLED_LOADS + i] = overflowing
        dy[at.PRIMARY_SLUDGE + i] = leaving - overflowing
    return float(max(flow * per_volume, 1.0 / plant[at.PRIMARY_SMOOTHING]))
