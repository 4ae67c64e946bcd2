"""Clarifier, tanks, recycles and settler as one differential equation, and its integrator."""

import math

from cosim import Array
from cosim.kernels import inlined, kernel
from cosim_units.plant import slots as at
from cosim_units.plant.asm1 import react, set_temperature, tank_start
from cosim_units.plant.clarifiers import clarify, settle
from cosim_units.plant.slots import S_O, WIDTH

_REACTION_LIMIT = 1.7
"""Largest rate times step for a decaying mode. Heun's method is stable to 2."""
_TRANSPORT_LIMIT = 0.9
"""The same for flow through a chain of tanks or layers, where it is stable to 1."""
MOST_SUBSTEPS = 3000
_TEMPERATURE_GRID = 256.0
"""Rate constants are worked out afresh when the temperature reaches another 1/256 K."""


@inlined
def route(plant: Array, tanks: Array, handles: Array) -> bool:
    """Work out every flow from the inflow and the handles. Gives whether the waste flow had to be cut."""
    plant[at.Q_RECYCLE], plant[at.Q_RETURN] = handles[at.RECYCLE_FLOW, at.APPLIED], handles[at.RETURN_FLOW, at.APPLIED]
    stepped, dosed = 0.0, 0.0
    for k in range(len(tanks)):
        first = at.TANK_HANDLES + k * at.HANDLES_PER_TANK
        tanks[k, at.KLA] = handles[first + at.KLA_HANDLE, at.APPLIED]
        tanks[k, at.CARBON_FLOW] = handles[first + at.CARBON_HANDLE, at.APPLIED]
        tanks[k, at.FEED_SHARE] = handles[first + at.FEED_HANDLE, at.APPLIED] if k else 0.0
        stepped += tanks[k, at.FEED_SHARE]
        dosed += tanks[k, at.CARBON_FLOW]
    tanks[0, at.FEED_SHARE] = max(1.0 - stepped, 0.0)
    settled, flow = plant[at.Q_TREATED] - plant[at.Q_PRIMARY_SLUDGE], plant[at.Q_RETURN]
    for k in range(len(tanks)):
        if stepped > 1.0:
            tanks[k, at.FEED_SHARE] /= stepped
        tanks[k, at.UPSTREAM_FLOW] = flow
        flow += tanks[k, at.FEED_SHARE] * settled + tanks[k, at.CARBON_FLOW]
        recycled = plant[at.Q_RECYCLE] if plant[at.RECYCLE_TO] <= k <= plant[at.RECYCLE_FROM] else 0.0
        if k > plant[at.RECYCLE_TO]:
            tanks[k, at.UPSTREAM_FLOW] += recycled
        tanks[k, at.DILUTION] = (flow + recycled) * tanks[k, at.PER_VOLUME]
    # Volumes are fixed, so no more can be drawn off than comes in.
    wanted = handles[at.WASTE_FLOW, at.APPLIED]
    plant[at.Q_WASTE] = min(wanted, settled + dosed)
    plant[at.Q_EFFLUENT] = settled + dosed - plant[at.Q_WASTE]
    return bool(wanted > plant[at.Q_WASTE])


@inlined
def follow_temperature(plant: Array, tanks: Array, y: Array) -> None:
    """Bring the tanks' rate constants up to date."""
    for k in range(len(tanks)):
        celsius = y[tank_start(k) + at.TEMPERATURE]
        if plant[at.KINETICS_FOLLOW] == at.FOLLOW_FIXED:
            celsius = plant[at.FIXED_TEMPERATURE]
        elif plant[at.KINETICS_FOLLOW] == at.FOLLOW_INFLOW and plant[at.Q_TREATED] > 0.0:
            celsius = plant[at.INFLOW_TEMPERATURE]
        celsius = math.floor(min(max(celsius, 0.0), 50.0) * _TEMPERATURE_GRID + 0.5) / _TEMPERATURE_GRID
        if celsius != tanks[k, at.RATE_TEMPERATURE]:
            set_temperature(plant, tanks, k, celsius)


@inlined
def slopes(plant: Array, tanks: Array, y: Array, dy: Array) -> float:
    """Fill ``dy`` with the derivative of ``y``. Gives the number of steps a day that stability asks for."""
    transport = settle(plant, tank_start(len(tanks) - 1), y, dy)
    if plant[at.PRIMARY_VOLUME] > 0.0:
        transport = max(transport, clarify(plant, y, dy))
    needed = transport * (1.0 / _TRANSPORT_LIMIT)
    dy[at.AEROBIC_GROWTH] = dy[at.ANOXIC_GROWTH] = dy[at.AUTOTROPHIC_GROWTH] = dy[at.DECAY] = 0.0
    recycled_from = tank_start(int(plant[at.RECYCLE_FROM]))
    for k in range(len(tanks)):
        here, per_volume, dilution = tank_start(k), tanks[k, at.PER_VOLUME], tanks[k, at.DILUTION]
        upstream, fed = tanks[k, at.UPSTREAM_FLOW] * per_volume, tanks[k, at.FEED_SHARE] * per_volume
        for i in range(WIDTH):
            dy[here + i] = upstream * y[here - WIDTH + i] - dilution * y[here + i]
        if fed > 0.0:
            for i in range(WIDTH):
                dy[here + i] += fed * plant[at.SETTLED_LOADS + i]
        if k == plant[at.RECYCLE_TO]:
            recycled = plant[at.Q_RECYCLE] * per_volume
            for i in range(WIDTH):
                dy[here + i] += recycled * y[recycled_from + i]
        dosed = tanks[k, at.CARBON_FLOW] * per_volume
        dy[here + at.S_S] += dosed * plant[at.CARBON_COD]
        dy[here + at.TEMPERATURE] += dosed * y[here + at.TEMPERATURE]
        reaction = react(plant, tanks, k, y, dy)
        needed = max(needed, reaction * (1.0 / _REACTION_LIMIT) + dilution * (1.0 / _TRANSPORT_LIMIT))
    return float(needed)


@kernel
def integrate(plant: Array, tanks: Array, y: Array, guess: Array, slope: Array, guess_slope: Array) -> bool:
    """Advance one tick by Heun's method, in as many steps as stability needs. False if that is too many.

    Oxygen, up to ten times stiffer than the rest, takes the exponential form of the method (Cox and Matthews 2002),
    with exp(-x) as 1 / (1 + x + x^2 / 2). All else is linear in the slopes, so COD and nitrogen are conserved.
    """
    remaining = plant[at.TICK]
    while remaining > 0.0:
        steps = remaining * slopes(plant, tanks, y, slope)
        if not steps < MOST_SUBSTEPS:
            return False
        h = remaining if steps <= 1.0 else remaining / math.ceil(steps)
        remaining -= h
        for i in range(len(y)):
            guess[i] = y[i] + h * slope[i]
        for k in range(len(tanks)):
            i, x = tank_start(k) + S_O, h * tanks[k, at.OXYGEN_RATE]
            damped = h / (1.0 + x + 0.5 * x * x)
            guess[i] = max(y[i] + damped * (1.0 + 0.5 * x) * slope[i], 0.0)
            tanks[k, at.FROZEN_RATE], tanks[k, at.CORRECTOR_STEP] = tanks[k, at.OXYGEN_RATE], damped * 0.5 * (1.0 + x)
        slopes(plant, tanks, guess, guess_slope)
        for k in range(len(tanks)):
            i = tank_start(k) + S_O
            unforeseen = guess_slope[i] - slope[i] + tanks[k, at.FROZEN_RATE] * (guess[i] - y[i])
            tanks[k, at.NEXT_OXYGEN] = max(guess[i] + tanks[k, at.CORRECTOR_STEP] * unforeseen, 0.0)
        for i in range(len(y)):
            value = y[i] + 0.5 * h * (slope[i] + guess_slope[i])
            y[i] = 0.0 if abs(value) < at.TRACE else value  # What dies away would end in slow, subnormal numbers.
        for k in range(len(tanks)):
            y[tank_start(k) + S_O] = tanks[k, at.NEXT_OXYGEN]
    return True
