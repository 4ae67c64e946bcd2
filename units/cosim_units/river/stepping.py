"""Advances a reach by the classic Runge-Kutta method.

The content has one row for each column of a water row (m3, then grams, then degC m3) and one column for each tank,
with empty ones up to a whole number of blocks. Outflow and reactions are summed by the same rule, so balances close.
"""

import math

from cosim import FLOW, Array
from cosim.kernels import inlined, kernel
from cosim_units.river.channel import BETA, DEPTH, DRY, FLUSHING, OUTFLOW, SECONDS, set_hydraulics
from cosim_units.river.rates import Record
from cosim_units.river.reactions import prepare, react, speciate

CONTENT, TRIAL, CHANGE, NEXT, LAYERS = range(5)
"""Layers of the work array. Only the first is state."""
BASE, LOWEST, ADDED, LEFT, BY_COLUMN = range(5)
"""Rows of ``columns``: the base flow, the lowest legal content, what was added to negative inflows, and scratch."""
STEP, LONGEST, HOUR_AT_START, LOW_FLOW, HIGH_FLOW, ALLOWED, SETTINGS = range(7)
"""Times are in days. ALLOWED is the length of the next substep, and is state."""
LEVEL, DISCHARGE, VOLUME, PH, FREE_AMMONIA = range(-1, -6, -1)
"""What can be read, beside the concentration in a column."""
TOO_STIFF, ABOVE_RANGE, BELOW_RANGE, NEGATIVE_INFLOW = 1, 2, 4, 8
SHORTEST = 1e-3 / SECONDS
ROUNDING = 1e-9
"""In grams. A content less negative than this is taken as zero."""
_STAGES = ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0))


@kernel
def advance(
    work: Array,
    tanks: Array,
    columns: Array,
    settings: Array,
    places: Record,
    picks: Record,
    blocks: Record,
    constants: Record,
    sums: Record,
    guards: Record,
    done: Array,
    first_row: int,
    inflows: Array,
    commands: Array,
    out: Array,
    readings: Array,
) -> int:
    """One step for each row of ``out``. Returns the troubles met.

    ``inflows`` is (inlet, row, column) and ``commands`` (command, row): the light, then the weirs' crests. ``places``
    has the tank of each inlet, then of each weir. ``readings`` is (pick, row, tank). ``done`` holds the processes'
    totals, then scratch. With ``blocks`` None nothing reacts, and the reactions are not even compiled.
    """
    content, trial, change, result = work[CONTENT], work[TRIAL], work[CHANGE], work[NEXT]
    count, inlets, step, troubles = readings.shape[2], len(inflows), settings[STEP], 0
    for row in range(len(out)):
        troubles |= _refuse_negative(inflows, row, columns, step)
        moved = row == 0
        for weir in range(len(commands) - 1):
            crest = max(commands[1 + weir, row], 0.0)
            moved |= crest != tanks[BETA, places[inlets + weir]]
            tanks[BETA, places[inlets + weir]] = crest
        if moved:
            set_hydraulics(tanks, count, content)
        for column in range(len(content)):
            out[row, column] = 0.0
        left = step
        while left > 0.0:
            h = left / max(math.ceil(left / settings[ALLOWED] - 1e-9), 1)
            if blocks is not None:
                hour = settings[HOUR_AT_START] + 24.0 * ((first_row + row + 1) * step - left + 0.5 * h)
                prepare(blocks, constants[0], tanks, content, commands[0, row], hour)
                _fill(done[1], 0.0)
            _fill(result, 0.0)
            for column in range(len(content)):
                columns[LEFT, column] = 0.0
            sound, fastest, now = True, 0.0, content
            for weight, reach in _STAGES:
                _transport(now, tanks, count, columns, inflows, row, places, weight * h / step, change)
                if blocks is not None:
                    react(blocks, constants[0], sums, guards, now, weight * h, change, done[1])
                sound = _combine(content, change, weight * h, reach * h, columns, result, trial)
                fastest, now = set_hydraulics(tanks, count, trial), trial
                # Up to 2/3 of the time of passage, no stage of the method turns a mass negative.
                sound &= h * fastest < 2 / 3
                if not sound:
                    break
            if sound:
                _accept(trial, columns, content)
                for column in range(len(content)):
                    out[row, column] += columns[LEFT, column]
                if blocks is not None:
                    _accumulate(done[0], done[1])
                left -= h
                settings[ALLOWED] = min(settings[LONGEST], 1.25 * settings[ALLOWED], 0.5 / fastest)
            elif h < SHORTEST:
                return TOO_STIFF
            else:
                settings[ALLOWED] = 0.5 * h
                set_hydraulics(tanks, count, content)
        troubles |= ABOVE_RANGE * (out[row, FLOW] > settings[HIGH_FLOW])
        troubles |= BELOW_RANGE * (out[row, FLOW] < settings[LOW_FLOW])
        if blocks is not None:
            speciate(blocks, constants[0], content, change[0, :count], change[1, :count])
        read(content, tanks, change, picks, readings, row)
    return troubles


@kernel
def read(content: Array, tanks: Array, species: Array, picks: Record, readings: Array, row: int) -> None:
    """``species`` has a row of S_H and one of S_NH3."""
    for index in range(len(picks)):
        pick = picks[index]
        for t in range(readings.shape[2]):
            if pick > 0:
                value = content[pick, t] / content[FLOW, t] if content[FLOW, t] > DRY else 0.0
            elif pick == PH:
                value = 3.0 - math.log10(species[0, t])
            elif pick == FREE_AMMONIA:
                value = species[1, t]
            else:
                value = content[FLOW, t] if pick == VOLUME else tanks[DEPTH if pick == LEVEL else OUTFLOW, t]
            readings[index, row, t] = value


@inlined
def _refuse_negative(inflows: Array, row: int, columns: Array, step: float) -> int:
    found = 0
    for inlet in range(len(inflows)):
        for column in range(inflows.shape[2]):
            if inflows[inlet, row, column] < 0.0 and columns[LOWEST, column] == 0.0:
                found |= NEGATIVE_INFLOW * (inflows[inlet, row, column] < -1e-6)
                columns[ADDED, column] -= step * inflows[inlet, row, column]
                inflows[inlet, row, column] = 0.0
    return found


@inlined
def _transport(
    now: Array,
    tanks: Array,
    count: int,
    columns: Array,
    inflows: Array,
    row: int,
    places: Record,
    share: float,
    change: Array,
) -> None:
    """Set ``change`` to what flows in less what flows out, per day."""
    for column in range(len(now)):
        change[column, 0] = columns[BASE, column]
        for t in range(now.shape[1] - 1):
            change[column, t + 1] = tanks[FLUSHING, t] * now[column, t]
        for t in range(now.shape[1]):
            change[column, t] -= tanks[FLUSHING, t] * now[column, t]
        if count < now.shape[1]:
            change[column, count] = 0.0
        columns[LEFT, column] += share * tanks[FLUSHING, count - 1] * now[column, count - 1]
        for inlet in range(len(inflows)):
            change[column, places[inlet]] += inflows[inlet, row, column]


@inlined
def _combine(
    content: Array, change: Array, weight: float, reach: float, columns: Array, result: Array, trial: Array
) -> bool:
    """Add a stage to ``result``, and set ``trial`` for the next, or to the end. False if a mass turns negative."""
    illegal = 0
    for column in range(len(content)):
        lowest = columns[LOWEST, column] - ROUNDING
        for t in range(content.shape[1]):
            total = result[column, t] + weight * change[column, t]
            value = content[column, t] + (reach * change[column, t] if reach else total)
            result[column, t], trial[column, t] = total, value
            illegal += not value >= lowest
    return illegal == 0


@inlined
def _accept(trial: Array, columns: Array, content: Array) -> None:
    for column in range(len(content)):
        lowest = columns[LOWEST, column]
        for t in range(content.shape[1]):
            # Traces are dropped before they underflow, which is slow on many processors.
            content[column, t] = max(trial[column, t], lowest) if abs(trial[column, t]) > 1e-100 else 0.0


@inlined
def _fill(table: Array, value: float) -> None:
    for row in range(len(table)):
        for column in range(table.shape[1]):
            table[row, column] = value


@inlined
def _accumulate(totals: Array, addition: Array) -> None:
    for row in range(len(totals)):
        for column in range(totals.shape[1]):
            totals[row, column] += addition[row, column]
