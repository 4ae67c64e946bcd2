"""What is measured in the plant, and the PI loops and actuators of BSM1 (Alex et al. 2008)."""

import math

from cosim import Array
from cosim.kernels import inlined, kernel
from cosim.sensors import ANALOG, HIGH, LOW, READING, SAMPLING
from cosim_units.plant import slots as at
from cosim_units.plant.asm1 import respiration, solids, tank_start
from cosim_units.plant.clarifiers import share_of_solids


@kernel
def measure(plant: Array, tanks: Array, handles: Array, y: Array, quantity: int, place: int) -> float:
    """The true value of a quantity."""
    if quantity == at.STATE:
        return float(y[place])
    if quantity == at.SOLIDS:
        return solids(plant, y, tank_start(place))
    if quantity == at.HANDLE:
        return float(plant[at.Q_WASTE] if place == at.WASTE_FLOW else handles[place, at.APPLIED])
    if quantity == at.COMPOSITE:
        return _effluent(plant, tank_start(len(tanks) - 1), y, (place & 0xFF) * at.WIDTH)
    return respiration(plant, tanks, place, y, quantity == at.UPTAKE) / 24.0


@inlined
def _effluent(plant: Array, feed: int, y: Array, weights: int) -> float:
    x_feed, treated, bypassed = solids(plant, y, feed), 0.0, 0.0
    for j in range(len(at.PARTICULATES)):
        i = at.PARTICULATES[j]
        treated += plant[at.EFFLUENT_WEIGHTS + weights + i] * share_of_solids(plant, y, feed, x_feed, i)
    treated *= y[at.SETTLER + at.LAYER_TSS]
    for j in range(at.LAYER_TSS):
        treated += plant[at.EFFLUENT_WEIGHTS + weights + at.SOLUBLES[j]] * y[at.SETTLER + j]
    if plant[at.Q_BYPASS] == 0.0:
        return float(treated)
    for i in range(at.WIDTH):
        bypassed += plant[at.RAW_WEIGHTS + weights + i] * plant[at.BYPASS_LOADS + i]
    return float((treated * plant[at.Q_EFFLUENT] + bypassed) / (plant[at.Q_EFFLUENT] + plant[at.Q_BYPASS]))


@inlined
def _from_outside(handles: Array, handle: int, commands: Array, row: int) -> float:
    """The command from outside the plant, or NaN if there is none."""
    column = int(handles[handle, at.COMMAND_COLUMN])
    return float(commands[column, row]) if column >= 0 else math.nan


@inlined
def control(handles: Array, loops: Array, commands: Array, row: int) -> bool:
    """Advance the controllers and actuators by one tick. Gives whether a command from outside was out of range."""
    for loop in range(len(loops)):
        own, leading = int(loops[loop, at.SETPOINT_HANDLE]), int(loops[loop, at.LEADING_HANDLE])
        setpoint = _from_outside(handles, own, commands, row)
        loops[loop, at.WANTED] = handles[own, at.FIXED] if math.isnan(setpoint) else setpoint
        # The law is continuous, so what is held over the tick is its value at the middle. Else it would lag by half.
        # The trend is taken before the noise, which it would amplify.
        reading, analog = loops[loop, at.SENSOR + READING], loops[loop, at.SENSOR + ANALOG]
        in_range = loops[loop, at.SENSOR + LOW] < reading < loops[loop, at.SENSOR + HIGH]
        trend = analog - loops[loop, at.LAST_ANALOG] if in_range and not loops[loop, at.SENSOR + SAMPLING] else 0.0
        loops[loop, at.LAST_ANALOG] = analog
        proportional = loops[loop, at.GAIN] * (loops[loop, at.WANTED] - (reading + 0.5 * trend))
        unlimited = loops[loop, at.INTEGRAL] + proportional * (1.0 + 0.5 * loops[loop, at.INTEGRAL_SHARE])
        largest = handles[leading, at.LARGEST] / handles[leading, at.SHARE]
        loops[loop, at.OUTPUT] = min(max(unlimited, 0.0), largest)
        # Tracking a command from outside lets the loop take over again without a bump.
        override = _from_outside(handles, leading, commands, row) / handles[leading, at.SHARE]
        acting = loops[loop, at.OUTPUT] if math.isnan(override) else min(max(override, 0.0), largest)
        loops[loop, at.INTEGRAL] += loops[loop, at.INTEGRAL_SHARE] * proportional
        loops[loop, at.INTEGRAL] += loops[loop, at.TRACKING_SHARE] * (acting - unlimited)

    clipped = False
    for handle in range(len(handles) - len(loops)):
        if handles[handle, at.COMMAND_COLUMN] < 0 and handles[handle, at.MOVED_BY] < 0:
            continue
        command, loop = _from_outside(handles, handle, commands, row), int(handles[handle, at.MOVED_BY])
        if math.isnan(command):
            command = loops[loop, at.OUTPUT] * handles[handle, at.SHARE] if loop >= 0 else handles[handle, at.FIXED]
        elif not 0.0 <= command <= handles[handle, at.LARGEST] * (1.0 + 1e-9):
            clipped = True
        _actuate(handles, handle, min(max(command, 0.0), handles[handle, at.LARGEST]))
    return clipped


@inlined
def _actuate(handles: Array, handle: int, command: float) -> None:
    """Up to two equal lags, solved exactly. What is applied is their output's mean over the tick."""
    first, second = handles[handle, at.FIRST_LAG] - command, handles[handle, at.SECOND_LAG] - command
    decay, ticks = handles[handle, at.LAG_DECAY], handles[handle, at.LAG_TICKS]
    next_first = next_second = first * decay
    change = next_first - first
    if handles[handle, at.LAGS] == 2:
        next_second = (second + first / ticks) * decay
        change += next_second - second
    handles[handle, at.FIRST_LAG], handles[handle, at.SECOND_LAG] = command + next_first, command + next_second
    handles[handle, at.APPLIED] = max(command - ticks * change, 0.0)
