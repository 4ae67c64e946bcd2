"""Heun's method for the water line, with steps that are limited by stability and checked for their error.

Oxygen, up to ten times stiffer than the rest, takes the exponential form of the method (Cox and Matthews 2002), with
exp(-x) as 1 / (1 + x + x^2 / 2). All else is linear in the slopes, so what the processes conserve is conserved.
"""

import numpy as np

from cosim import Array
from cosim.kernels import inlined
from cosim_units.plant.flowsheet import derivative, derivative_and_limit
from cosim_units.plant.records import EXTENTS, GUESS, GUESS_SLOPE, NOW, SLOPE, TANKS, TRACE, Record, Records

MOST_SUBSTEPS = 3000
ABSOLUTE, RELATIVE = 0.001, 0.005
"""A step is halved if its two stages differ by more than this in a tank. That catches what the slopes miss."""
_WHILE_OVERSHOOTING = 0.05
"""The share of that which is allowed where a slope changes by about twice its size, as it does in an unstable step."""


@inlined
def integrate(p: Record, tanks: Records, recycles: Records, constants: Array, vectors: Array, rates: Array) -> int:
    """Advance one tick. Gives the number of steps that it tried, or 0 if it would need too many."""
    y, guess, slope, guess_slope = vectors[NOW], vectors[GUESS], vectors[SLOPE], vectors[GUESS_SLOPE]
    remaining, longest, tried, oxygen = p.tick, p.tick, 0, p.oxygen & 0xFF
    while remaining > 0.0:
        steps = remaining * derivative_and_limit(p, tanks, recycles, constants, y, rates[NOW], slope)
        if not steps < MOST_SUBSTEPS:
            return 0
        if longest < remaining:
            steps = max(steps, remaining / longest)
        h = remaining if steps <= 1.0 else remaining / np.ceil(steps)
        while True:
            tried += 1
            if tried > 2 * MOST_SUBSTEPS:
                return 0
            _predict(tanks, oxygen, h, y, slope, guess)
            derivative(p, tanks, recycles, constants, guess, rates[GUESS], guess_slope)
            if _is_accurate(tanks, oxygen, h, y, slope, guess, guess_slope):
                break
            h *= 0.5
            longest = h
        _correct(tanks, oxygen, h, y, slope, guess_slope, rates)
        remaining -= h
        longest *= 1.25
    return tried


@inlined
def _predict(tanks: Records, oxygen: int, h: float, y: Array, slope: Array, guess: Array) -> None:
    y_flat, slope_flat, guess_flat = y.flat, slope.flat, guess.flat
    for i in range(y.size):
        guess_flat[i] = y_flat[i] + h * slope_flat[i]
    for k in range(len(tanks)):
        x = h * tanks[k].oxygen_rate
        damped = h / (1.0 + x + 0.5 * x * x)
        guess[TANKS + k, oxygen] = max(y[TANKS + k, oxygen] + damped * (1.0 + 0.5 * x) * slope[TANKS + k, oxygen], 0.0)
        tanks[k].corrector_step = damped * 0.5 * (1.0 + x)


@inlined
def _is_accurate(
    tanks: Records, oxygen: int, h: float, y: Array, slope: Array, guess: Array, guess_slope: Array
) -> bool:
    """Also works out each tank's ``next_oxygen``. What is not finite is never accurate."""
    misses = 0
    for k in range(len(tanks)):
        tank, row = tanks[k], TANKS + k
        unforeseen = guess_slope[row, oxygen] - slope[row, oxygen]
        correction = tank.corrector_step * (unforeseen + tank.oxygen_rate * (guess[row, oxygen] - y[row, oxygen]))
        tank.next_oxygen = max(guess[row, oxygen] + correction, 0.0)
        misses += not abs(correction) <= ABSOLUTE + RELATIVE * y[row, oxygen]
        guess_slope[row, oxygen] = slope[row, oxygen]
    y_flat, slope_flat, guess_slope_flat = y.flat, slope.flat, guess_slope.flat
    for i in range(TANKS * y.shape[1], y.size):
        turn = abs(guess_slope_flat[i] - slope_flat[i])
        share = _WHILE_OVERSHOOTING if turn > 1.9 * abs(slope_flat[i]) else 1.0
        misses += not 0.5 * h * turn <= share * (ABSOLUTE + RELATIVE * abs(y_flat[i]))
    return misses == 0


@inlined
def _correct(tanks: Records, oxygen: int, h: float, y: Array, slope: Array, guess_slope: Array, rates: Array) -> None:
    y_flat, slope_flat, guess_slope_flat = y.flat, slope.flat, guess_slope.flat
    for i in range(y.size):
        value = y_flat[i] + 0.5 * h * (slope_flat[i] + guess_slope_flat[i])
        y_flat[i] = 0.0 if abs(value) < TRACE else value  # What dies away would end in slow, subnormal numbers.
    for k in range(len(tanks)):
        y[TANKS + k, oxygen] = tanks[k].next_oxygen
    first, second, extents = rates[NOW].flat, rates[GUESS].flat, rates[EXTENTS].flat
    for i in range(rates[NOW].size):
        extents[i] += 0.5 * h * (first[i] + second[i])
