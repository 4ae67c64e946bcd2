"""Advances a reach by the classic Runge-Kutta method.

The content has one row for each column of a water row (m3, then grams, then degC m3) and one column for each tank,
with empty ones up to a whole number of blocks. Outflow and reactions are summed by the same rule, so balances close.
"""

import math

import numpy as np

from cosim import FLOW, Array
from cosim.kernels import inlined, kernel
from cosim_units.river.channel import BETA, DEPTH, DRY, FLUSHING, OUTFLOW, SECONDS, set_hydraulics
from cosim_units.river.lanes import log
from cosim_units.river.rates import Record
from cosim_units.river.reactions import prepare, react, speciate

CONTENT, TRIAL, CHANGE, NEXT, ENTERING, LAYERS = range(6)
"""Layers of the work array. Only the first is state."""
BASE, LOWEST, ADDED, LEFT, BY_COLUMN = range(5)
"""Rows of ``columns``: the base flow, the lowest legal content, what was added to negative inflows, and scratch."""
STEP, LONGEST, HOUR_AT_START, LOW_FLOW, HIGH_FLOW, ALLOWED, SETTINGS = range(7)
"""Times are in days. ALLOWED is the length of the next substep, and is state."""
LEVEL, DISCHARGE, CREST, VOLUME, PH, FREE_AMMONIA = range(-1, -7, -1)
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
    content, trial, change, result, entering = work[CONTENT], work[TRIAL], work[CHANGE], work[NEXT], work[ENTERING]
    count, inlets, step, troubles = readings.shape[2], len(inflows), settings[STEP], 0
    leaving = np.zeros((len(content), content.shape[1] + 1))
    for row in range(len(out)):
        troubles |= _gather(inflows, row, places, columns, step, entering)
        moved = row == 0
        for weir in range(len(commands) - 1):
            crest = max(commands[1 + weir, row], 0.0)
            moved |= crest != tanks[BETA, places[inlets + weir]]
            tanks[BETA, places[inlets + weir]] = crest
        if moved:
            set_hydraulics(tanks, content)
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
                _transport(now, tanks, count, entering, leaving, change)
                for column in range(len(content)):
                    columns[LEFT, column] += weight * h / step * leaving[column, count]
                if blocks is not None:
                    react(blocks, constants[0], sums, guards, now, weight * h, change, done[1])
                sound = _combine(content, change, weight * h, reach * h, columns, result, trial)
                fastest, now = set_hydraulics(tanks, trial), trial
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
            else:
                settings[ALLOWED] = 0.5 * h
                set_hydraulics(tanks, content)
            if not settings[ALLOWED] >= SHORTEST:
                return TOO_STIFF
        troubles |= ABOVE_RANGE * (out[row, FLOW] > settings[HIGH_FLOW])
        troubles |= BELOW_RANGE * (out[row, FLOW] < settings[LOW_FLOW])
        if blocks is not None:
            speciate(blocks, constants[0], content, change)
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
                value = 3.0 - log(species[0, t]) / math.log(10.0)
            elif pick == FREE_AMMONIA:
                value = species[1, t]
            elif pick == VOLUME:
                value = content[FLOW, t]
            else:
                value = tanks[DEPTH if pick == LEVEL else OUTFLOW if pick == DISCHARGE else BETA, t]
            readings[index, row, t] = value


@inlined
def _gather(inflows: Array, row: int, places: Record, columns: Array, step: float, entering: Array) -> int:
    """Set what enters each tank from outside the reach."""
    troubles = 0
    _fill(entering, 0.0)
    for column in range(len(entering)):
        entering[column, 0] = columns[BASE, column]
    for inlet in range(len(inflows)):
        for column in range(len(entering)):
            inflow = inflows[inlet, row, column]
            if inflow < columns[LOWEST, column]:
                troubles |= NEGATIVE_INFLOW * (inflow < -1e-6)
                columns[ADDED, column] -= step * inflow
            else:
                entering[column, places[inlet]] += inflow
    return troubles


@inlined
def _transport(now: Array, tanks: Array, count: int, entering: Array, leaving: Array, change: Array) -> None:
    """Set ``change`` to what flows in less what flows out, per day. ``leaving`` counts the tanks from 1."""
    for column in range(len(now)):
        for t in range(now.shape[1]):
            leaving[column, t + 1] = tanks[FLUSHING, t] * now[column, t]
    for column in range(len(now)):
        for t in range(now.shape[1]):
            passed_on = leaving[column, t] - leaving[column, t + 1]
            change[column, t] = entering[column, t] + (passed_on if t < count else 0.0)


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
