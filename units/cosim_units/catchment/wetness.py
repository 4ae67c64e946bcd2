"""Slow runoff that depends on the soil's wetness, with the soil routine of HBV (Bergström 1976). Days, mm and m3.

dS/dt = P (1 - (S/C)^b) - E S/C
dV/dt = A P (S/C)^b - V/T, for each store
"""

import math

import numpy as np

from cosim import DAY, Array
from cosim.kernels import inlined
from cosim_units.catchment.parameters import SlowRunoff

CAPACITY, EXPONENT, EVAPORATION, AMPLITUDE = range(4)
"""Places in the first row of the constants."""
PER_MM, KEPT, FED = range(3)
"""Places in each further row, which is a store's."""
MOISTURE, TAKEN, GIVEN, STORES = range(4)
"""Places in the state: mm, the m3 that entered and that left the stores, and from STORES on the m3 in each."""


def wetness_constants(parameters: SlowRunoff, step: float) -> Array:
    rows = [[parameters.capacity, parameters.exponent, parameters.evaporation / 365 * step, parameters.amplitude]]
    for store in parameters.stores.values():
        ratio = step * DAY / store.time_constant
        rows.append([10 * store.area, math.exp(-ratio), -math.expm1(-ratio) / ratio, 0.0])
    return np.array(rows)


def initial_wetness(parameters: SlowRunoff) -> Array:
    state = np.zeros(STORES + len(parameters.stores))
    state[MOISTURE] = parameters.initial * parameters.capacity
    return state


@inlined
def run_off_slowly(rain: float, summer: float, constants: Array, state: Array) -> float:
    """The m3 that reach the sewer in a step with ``rain`` mm. ``summer`` is 1 on 1 July and -1 half a year later."""
    capacity, moisture, surplus = constants[0, CAPACITY], state[MOISTURE], 0.0
    if rain > 0.0:
        surplus = max(rain * (moisture / capacity) ** constants[0, EXPONENT], moisture + rain - capacity)
    drying = constants[0, EVAPORATION] * (1.0 + constants[0, AMPLITUDE] * summer) / capacity
    state[MOISTURE] = (moisture + rain - surplus) / (1.0 + drying)
    given = 0.0
    for store in range(1, len(constants)):
        entering, held = constants[store, PER_MM] * surplus, state[STORES + store - 1]
        kept = constants[store, KEPT] * held + constants[store, FED] * entering
        state[STORES + store - 1] = kept if kept > 1e-100 else 0.0  # Subnormal numbers are slow.
        state[TAKEN] += entering
        given += held + entering - kept
    state[GIVEN] += given
    return given
