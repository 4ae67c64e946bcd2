"""What is measured in the plant, and the PI loops and actuators of BSM1 (Alex et al. 2008)."""

import math

from cosim import Array
from cosim.kernels import inlined, kernel
from cosim.sensors import ANALOG, HIGH, INPUT, LOW, READING, SAMPLING, sense
from cosim_units.plant import records as at
from cosim_units.plant.clarifiers import make_up
from cosim_units.plant.liquors import in_sludge_line
from cosim_units.plant.records import SINGLES, TANKS, TOP, Record, Records
from cosim_units.plant.tanks import respiration, solids


@inlined
def measure(p: Record, handles: Records, constants: Array, y: Array, rates: Array, quantity: int, place: int) -> float:
    """The true value of a quantity."""
    if quantity == at.STATE:
        return float(y.flat[place])
    if quantity == at.SOLIDS:
        return solids(p, y, TANKS + place)
    if quantity == at.APPLIED:
        return float(p.q_waste if place == at.WASTE_FLOW else handles[place].applied)
    if quantity == at.SLUDGE_LINE:
        return in_sludge_line(p, place)
    if quantity == at.COMPOSITE:
        return in_effluent(p, y, place)
    return respiration(p, constants[place], y[TANKS + place], rates[at.GUESS, place], quantity == at.UPTAKE) / 24.0


@kernel
def read(
    plant: Records, handles: Records, constants: Array, y: Array, rates: Array, quantity: int, place: int
) -> float:
    """``measure`` for Python."""
    return measure(plant[0], handles, constants, y, rates, quantity, place)


@kernel
def in_effluent(p: Record, y: Array, composite: int) -> float:
    feed, treated, bypassed = len(y) - 1, 0.0, 0.0
    per_solids, idle = make_up(solids(p, y, feed))
    for i in range(p.components):
        share = per_solids * (1.0 - p.layered[i]) * y[feed, i] + idle * p.idle_solids[i]
        treated += p.effluent_weights[composite, i] * (y[TOP, i] + share * y[SINGLES, TOP])
    if p.q_bypass == 0.0:
        return float(treated)
    for i in range(p.components):
        bypassed += p.raw_weights[composite, i] * p.bypassed[i]
    return float((treated * p.q_effluent + bypassed) / (p.q_effluent + p.q_bypass))


@inlined
def observe(p: Record, loop: Record, time: int, true: float) -> None:
    """Advance a loop's sensor over the tick from ``time``, and count its error."""
    sense(loop.sensor, loop.noise_key, time, p.tick_ns, loop.sensor[INPUT], true)
    error = abs(loop.wanted - true)
    loop.IAE += p.tick * error
    loop.ISE += p.tick * error * error
    loop.worst_error = max(loop.worst_error, error)


@inlined
def _from_outside(handle: Record, commands: Array, row: int) -> float:
    """The command from outside the plant, or NaN if there is none."""
    return float(commands[handle.command, row]) if handle.command >= 0 else math.nan


@inlined
def control(handles: Records, loops: Records, commands: Array, row: int) -> bool:
    """Advance the controllers and actuators by one tick. Gives whether a command from outside was out of range."""
    for number in range(len(loops)):
        loop = loops[number]
        own, leading = handles[loop.setpoint_handle], handles[loop.leading_handle]
        setpoint = _from_outside(own, commands, row)
        loop.wanted = own.fixed if math.isnan(setpoint) else setpoint
        # The law is continuous, so what is held over the tick is its value at the middle. Else it would lag by half.
        # The trend is taken before the noise, which it would amplify.
        reading, analog = loop.sensor[READING], loop.sensor[ANALOG]
        in_range = loop.sensor[LOW] < reading < loop.sensor[HIGH]
        trend = analog - loop.last_analog if in_range and not loop.sensor[SAMPLING] else 0.0
        loop.last_analog = analog
        proportional = loop.gain * (loop.wanted - (reading + 0.5 * trend))
        unlimited = loop.integral + proportional * (1.0 + 0.5 * loop.integral_share)
        largest = leading.largest / leading.share
        loop.output = min(max(unlimited, 0.0), largest)
        # Tracking a command from outside lets the loop take over again without a bump.
        override = _from_outside(leading, commands, row) / leading.share
        acting = loop.output if math.isnan(override) else min(max(override, 0.0), largest)
        loop.integral += loop.integral_share * proportional
        loop.integral += loop.tracking_share * (acting - unlimited)

    clipped = False
    for number in range(len(handles) - len(loops)):
        handle = handles[number]
        if handle.command >= 0 or handle.moved_by >= 0:
            command = _from_outside(handle, commands, row)
            if math.isnan(command):
                command = loops[handle.moved_by].output * handle.share if handle.moved_by >= 0 else handle.fixed
            elif not 0.0 <= command <= handle.largest * (1.0 + 1e-9):
                clipped = True
            _actuate(handle, min(max(command, 0.0), handle.largest))
        handle.applied_sum += handle.applied
    return clipped


@inlined
def _actuate(handle: Record, command: float) -> None:
    """Up to two equal lags, solved exactly. What is applied is their output's mean over the tick."""
    first, second = handle.first_lag - command, handle.second_lag - command
    next_first = next_second = first * handle.lag_decay
    change = next_first - first
    if handle.lags == 2:
        next_second = (second + first / handle.lag_ticks) * handle.lag_decay
        change += next_second - second
    handle.first_lag, handle.second_lag = command + next_first, command + next_second
    handle.applied = max(command - handle.lag_ticks * change, 0.0)
