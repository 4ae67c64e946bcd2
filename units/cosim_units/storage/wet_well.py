"""A completely mixed wet well whose pumps switch at levels. Days and m3 throughout.

Within a step the inflow is constant, so the volume is straight between two switches, and each is found exactly.
"""

from cosim import FLOW, Array
from cosim.kernels import inlined, kernel
from cosim_units.storage.shape import level_at

CAPACITY, ON, OFF, POWER = range(4)
"""Columns of a pump's constants. ON and OFF are volumes."""
RUNNING, STARTS, DAYS, PUMP_STATE = range(4)
"""Columns of a pump's state."""


@inlined
def switch(volume: float, available: Array, pumps: Array, state: Array) -> float:
    """Start and stop the pumps at this volume. Returns their flow."""
    flow = 0.0
    for p in range(len(pumps)):
        if available[p] < 0.5 or volume <= pumps[p, OFF]:
            state[p, RUNNING] = 0.0
        elif volume >= pumps[p, ON] and state[p, RUNNING] == 0.0:
            state[p, RUNNING] = 1.0
            state[p, STARTS] += 1.0
        flow += state[p, RUNNING] * pumps[p, CAPACITY]
    return flow


@inlined
def next_switch(volume: float, rising: bool, full: float, pumps: Array, state: Array) -> float:
    """The next volume on its way at which a pump may switch or the weir begins to spill."""
    target = full if rising else 0.0
    for p in range(len(pumps)):
        if rising and volume < pumps[p, ON] < target:
            target = pumps[p, ON]
        elif not rising and state[p, RUNNING] > 0.0 and pumps[p, OFF] > target:
            target = pumps[p, OFF]
    return target


@kernel
def pump(
    inflow: Array,
    available: Array,
    step: float,
    full: float,
    shape: Array,
    pumps: Array,
    state: Array,
    content: Array,
    highest: Array,
    outflow: Array,
    overflow: Array,
    signals: Array,
) -> None:
    """Advance ``content`` (m3, then grams). A row of ``signals`` gets level, volume, power and each pump's running."""
    for k in range(len(inflow)):
        outflow[k], overflow[k], signals[k] = 0.0, 0.0, 0.0
        flow, left = inflow[k, FLOW], step
        while left > 0.0:
            volume = content[FLOW]
            pumped = switch(volume, available[k], pumps, state)
            rise, spilled, span, reached = flow - pumped, 0.0, left, volume
            if rise > 0.0 and volume >= full:
                spilled = rise
            elif rise != 0.0:
                target = next_switch(volume, rise > 0.0, full, pumps, state)
                reached = volume + rise * left
                if (reached - target) * rise >= 0.0:
                    span, reached = min((target - volume) / rise, left), target
            mixed = volume + flow * span
            for column in range(len(content)):
                held = content[column] + inflow[k, column] * span
                per_m3 = held / mixed if mixed > 0.0 else 0.0
                outflow[k, column] += per_m3 * pumped * (span / step)
                overflow[k, column] += per_m3 * spilled * (span / step)
                content[column] = per_m3 * reached if abs(per_m3) > 1e-100 else 0.0
            for p in range(len(pumps)):
                state[p, DAYS] += state[p, RUNNING] * span
                signals[k, 2] += state[p, RUNNING] * pumps[p, POWER] * (span / step)
                signals[k, 3 + p] += state[p, RUNNING] * (span / step)
            content[FLOW], highest[0] = reached, max(highest[0], reached)
            left = left - span if span > 0.0 or reached != volume else 0.0
        signals[k, 0], signals[k, 1] = level_at(content[FLOW], shape)[0], content[FLOW]
