"""A completely mixed tank with an outlet and a weir (Saagi et al. 2016). Days, m and m3 throughout.

    dV/dt = Q_in - Q_out - Q_ovf
    Q_ovf = C L max(h - h_ovf, 0)^1.5
    Q_out = u Qmax y^n / (h0^n + y^n), with y = max(h - h_min, 0), or else a pump's flow

The weir is stiff, so a step is backward Euler.
"""

import math

from cosim import FLOW, Array
from cosim.kernels import inlined, kernel
from cosim_units.storage.shape import level_at

STEP, SUBSTEPS, DEAD_VOLUME, DEPTH, WEIR, MAX_OUTFLOW, HALF_LEVEL, EXPONENT, MIN_LEVEL = range(9)
PUMPED, OFF_LINE, BYPASS, INTERLOCK, INTO_SPARE, CONSTANTS = range(9, 15)
"""Places in the constants. WEIR is C L; the last five are switches."""
HIGHEST, LEVEL_SUM, ROWS = range(3)
"""Places in the statistics."""
NEGLIGIBLE = 1e-100
"""Less than this is dropped, because an endless decay reaches subnormal numbers, which are slow."""


@inlined
def outlet_curve(level: float, constants: Array) -> tuple[float, float]:
    """The share of Qmax that an open valve passes, and its slope with the level."""
    head, exponent = level - constants[MIN_LEVEL], constants[EXPONENT]
    if head <= 0.0:
        return 0.0, 0.0
    ratio = head / constants[HALF_LEVEL]
    power = ratio if exponent == 1.0 else ratio * ratio if exponent == 2.0 else min(ratio**exponent, 1e100)
    share = power / (1.0 + power)
    return share, exponent * share * (1.0 - share) / head


@inlined
def drain(available: float, guess: float, valve_volume: float, constants: Array, shape: Array) -> tuple[float, float]:
    """The volumes that leave by valve and weir in a step, out of the ``available`` one.

    Solves V + released(V) + spilled(V) = available. That rises with V, so Newton's method is kept inside a bracket.
    """
    weir = constants[WEIR] * constants[STEP]
    low, high, volume = 0.0, available, min(guess, available)
    released = spilled = 0.0
    for attempt in range(200):
        level, area = level_at(volume, shape)
        share, slope = outlet_curve(level, constants)
        head = max(level - constants[DEPTH], 0.0)
        root = math.sqrt(head)
        released, spilled = valve_volume * share, weir * head * root
        excess = volume + released + spilled - available
        if abs(excess) <= 1e-11 * available or high - low <= 1e-15 * high:
            break
        low, high = (low, volume) if excess > 0.0 else (volume, high)
        volume -= excess / (1.0 + (valve_volume * slope + 1.5 * weir * root) / area)
        if attempt > 10 or not low < volume <= high:
            volume = 0.5 * (low + high)
    released = min(released, available)
    return released, min(spilled, available - released)


@kernel
def store(
    inflow: Array,
    command: Array,
    limit: Array,
    throttle: Array,
    constants: Array,
    shape: Array,
    content: Array,
    statistics: Array,
    outflow: Array,
    overflow: Array,
    level: Array,
    volume: Array,
    taken_in: Array,
) -> None:
    """Advance ``content`` (m3, then grams). ``command`` is the valve's opening or the pump's flow.

    ``limit`` (m3/d) caps what the outlet releases.
    """
    step, substeps = constants[STEP], int(constants[SUBSTEPS])
    per_day = 1.0 / (step * substeps)
    for k in range(len(inflow)):
        flow, diverted = inflow[k, FLOW], 1.0
        if constants[OFF_LINE]:
            allowed = max(throttle[k], 0.0)
            diverted = 1.0 - allowed / flow if flow > allowed else 0.0
        wanted = command[k] if constants[PUMPED] else command[k] * constants[MAX_OUTFLOW]
        outlet_volume = min(max(wanted, 0.0), constants[MAX_OUTFLOW]) * step
        if constants[INTERLOCK] and diverted > 0.0:
            outlet_volume = 0.0
        for column in range(len(content)):
            outflow[k, column] = (1.0 - diverted) * inflow[k, column]
            overflow[k, column] = 0.0
        entering, highest = diverted * flow * step, max(limit[k], 0.0)
        if constants[INTO_SPARE]:
            highest = min(highest, max(throttle[k] - flow, 0.0))
        for _ in range(substeps):
            available = content[FLOW] + entering
            if constants[PUMPED]:
                released, spilled = min(outlet_volume, max(available - constants[DEAD_VOLUME], 0.0)), 0.0
            else:
                released, spilled = drain(available, content[FLOW], outlet_volume, constants, shape)
            if constants[PUMPED] or released > highest * step:
                released = min(released, highest * step)
                spilled = drain(available - released, available, 0.0, constants, shape)[1]
            # A bypass tank spills the arriving water first; any more leaves at the tank's concentration.
            turned_away = min(spilled, entering) if constants[BYPASS] else 0.0
            share_away = turned_away / entering if turned_away > 0.0 else 0.0
            mixed = available - turned_away
            share_out = min(released / mixed, 1.0) if mixed > 0.0 else 0.0
            share_over = min((spilled - turned_away) / mixed, 1.0 - share_out) if mixed > 0.0 else 0.0
            for column in range(len(content)):
                arriving = diverted * inflow[k, column] * step
                held = content[column] + (1.0 - share_away) * arriving
                outflow[k, column] += share_out * held * per_day
                overflow[k, column] += (share_over * held + share_away * arriving) * per_day
                held *= 1.0 - share_out - share_over
                content[column] = held if abs(held) > NEGLIGIBLE else 0.0
        if not constants[OFF_LINE]:
            # Rounding must not lift the flow over the limit, or a bypass with the same limit would spill.
            outflow[k, FLOW] = min(outflow[k, FLOW], highest, constants[MAX_OUTFLOW])
        elif constants[INTO_SPARE]:
            outflow[k, FLOW] = min(outflow[k, FLOW], max(throttle[k], 0.0))
        level[k], volume[k], taken_in[k] = level_at(content[FLOW], shape)[0], content[FLOW], diverted * flow
        statistics[HIGHEST] = max(statistics[HIGHEST], level[k])
        statistics[LEVEL_SUM] += level[k]
        statistics[ROWS] += 1.0
