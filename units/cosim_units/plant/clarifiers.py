"""The secondary settler and the primary clarifier. Neither has reactions. Units: d, m, g/m3."""

import math

from cosim import Array
from cosim.kernels import inlined
from cosim_units.plant.records import (
    BOTTOM,
    EFFLUENT,
    LAYERS,
    MEAN_FLOW,
    PRIMARY,
    PRIMARY_SLUDGE,
    SETTLED,
    SINGLES,
    TOP,
    TRACE,
    WASTE,
    Record,
)
from cosim_units.plant.tanks import solids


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
def settle(p: Record, feed: int, y: Array, dy: Array) -> float:
    """Takács et al. (1991) as in BSM1, fed by the row ``feed``. Gives a bound on the rate of transport (1/d)."""
    q_waste, q_effluent, q_under = p.q_waste, p.q_effluent, p.q_return + p.q_waste
    up, down = q_effluent * p.per_area * p.per_height, q_under * p.per_area * p.per_height
    width, fed, x_feed = y.shape[1], p.feed_layer & 0xF, solids(p, y, feed)
    _settle_solids(p, up, down, x_feed, y, dy)

    # Flat indices make each zone one loop.
    y_flat, dy_flat = y.flat, dy.flat
    for i in range(fed * width):
        dy_flat[i] = up * (y_flat[i + width] - y_flat[i])
    for i in range(width):
        dy[fed, i] = (up + down) * (p.layered[i] * y[feed, i] - y[fed, i])
    for i in range(fed * width, BOTTOM * width):
        dy_flat[i + width] = down * (y_flat[i] - y_flat[i + width])
    if p.tracks_particulates:
        _settle_particulates(p, y, dy)

    x_top, x_bottom = y[SINGLES, TOP], y[SINGLES, BOTTOM]
    per_solids, idle = make_up(x_feed)
    through, leaving = q_effluent + q_under, q_effluent * x_top + q_under * x_bottom
    for i in range(width):  # The compiler vectorizes only loops that write to few places.
        p.share[i] = per_solids * (1.0 - p.layered[i]) * y[feed, i] + idle * p.idle_solids[i]
        p.underflow[i] = y[BOTTOM, i] + p.share[i] * x_bottom
    for i in range(width):
        dy[WASTE, i] = q_waste * p.underflow[i]
    for i in range(width):
        dy[EFFLUENT, i] = q_effluent * (y[TOP, i] + p.share[i] * x_top)
    for i in range(width):
        dy[SETTLED, i] = through * (1.0 - p.layered[i]) * y[feed, i] - p.share[i] * leaving
    return float(up + down + p.steepest_flux * p.per_height)


@inlined
def _settle_solids(p: Record, up: float, down: float, x_feed: float, y: Array, dy: Array) -> None:
    unsettleable, r_h, r_p, v0, v_max = p.f_ns * x_feed, p.r_h, p.r_p, p.v0, p.v_max
    for layer in range(len(p.settling_flux)):  # Past the last layer, to fill whole vector registers.
        x = y[SINGLES, layer]
        settleable = max(x - unsettleable, 0.0)
        velocity = v0 * (exp_of_minus(r_h * settleable) - exp_of_minus(r_p * settleable))
        p.settling_flux[layer] = x * min(velocity, v_max)

    fed, per_height, x_t, from_above = p.feed_layer, p.per_height, p.X_t, 0.0
    for layer in range(LAYERS):
        x, to_below = y[SINGLES, layer], 0.0
        if layer < fed:
            carried = up * (y[SINGLES, layer + 1] - x)
        elif layer > fed and layer > TOP:
            carried = down * (y[SINGLES, layer - 1] - x)
        else:
            carried = (up + down) * (x_feed - x)
        if layer < BOTTOM:
            to_below = p.settling_flux[layer]
            if layer >= fed or y[SINGLES, layer + 1] > x_t:
                to_below = min(to_below, p.settling_flux[layer + 1])
        dy[SINGLES, layer] = carried + (from_above - to_below) * per_height
        p.settling_flux[layer] = from_above = to_below


@inlined
def _settle_particulates(p: Record, y: Array, dy: Array) -> None:
    """What settles out of a layer has that layer's make-up."""
    for layer in range(BOTTOM):
        rate = p.settling_flux[layer] * p.per_height / max(y[SINGLES, layer], TRACE)
        for i in range(y.shape[1]):
            p.share[i] = rate * (1.0 - p.dissolved[i]) * y[layer, i]
            dy[layer, i] -= p.share[i]
        for i in range(y.shape[1]):
            dy[layer + 1, i] += p.share[i]


@inlined
def make_up(x_feed: float) -> tuple[float, float]:
    """A gram of the settler's solids holds the first factor times its present feed, and the second of idle solids."""
    return (1.0 / x_feed, 0.0) if x_feed > TRACE else (0.0, 1.0)


@inlined
def clarify(p: Record, y: Array, dy: Array) -> float:
    """Otterpohl and Freund (1992) as in BSM2: a mixed tank, split at its outlet. Gives its fastest rate (1/d)."""
    flow, per_volume, overflow_share = p.q_inlet, 1.0 / p.primary_volume, 1.0 - p.primary_sludge_share
    dy[SINGLES, MEAN_FLOW] = (flow - y[SINGLES, MEAN_FLOW]) / p.primary_smoothing
    retention_minutes = 1440.0 * p.primary_volume / (max(y[SINGLES, MEAN_FLOW], 0.0) + 0.001)
    removed = min(max(p.primary_removal * (1.45 + 6.15 * math.log(retention_minutes)), 0.0), 1.0)
    for i in range(y.shape[1]):
        leaving = flow * y[PRIMARY, i]
        overflowing = leaving * overflow_share * (1.0 - removed * (1.0 - p.dissolved[i]))
        dy[PRIMARY, i] = (p.inlet[i] - leaving) * per_volume
        p.clarified[i] = overflowing
        dy[PRIMARY_SLUDGE, i] = leaving - overflowing
    return float(max(flow * per_volume, 1.0 / p.primary_smoothing))
