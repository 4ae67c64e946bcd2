"""One stirred tank with four Monod reactions at constant biomass (Tasiaux et al.). Units: d, m3, g/m3."""

import math

from cosim import FLOW, Array
from cosim.kernels import inlined, kernel

BOD5, NH4, NO2, NO3, TEMPERATURE = range(5)
SPECIES = 4
# Constants. CAPACITY (mu X) and SATURATION (K) start a run of one value for each species.
STEP, VOLUME, NITRITE_GAIN, NITRATE_GAIN, CAPACITY = range(5)
SATURATION = CAPACITY + SPECIES
# Rows of the state: the tank, net grams made by reactions, grams discharged (then m3), and scratch.
TANK, REACTED, DISCHARGED, _STAGE, _MEAN, _NET = range(6)
STATE_SHAPE = (6, 5)
DISCHARGED_WATER = SPECIES

_LARGEST_RATE_STEP = 0.7
"""Fastest rate times the internal step. RK4 is stable to 2.78, and keeps concentrations positive to about 1."""
_MOST_SUBSTEPS = 1e6


@inlined
def _removal(constants: Array, species: int, concentration: float) -> float:
    present = max(concentration, 0.0)
    return float(constants[CAPACITY + species] * present / (constants[SATURATION + species] + present))


@kernel
def advance(constants: Array, state: Array, inflow: Array, outflow: Array, concentrations: Array) -> None:
    """Classical Runge-Kutta. Its weights also integrate effluent and reactions, so the balances close exactly."""
    step, volume = constants[STEP], constants[VOLUME]
    fastest = 0.0
    for i in range(SPECIES):
        fastest = max(fastest, constants[CAPACITY + i] / constants[SATURATION + i])
    for row in range(len(inflow)):
        flow = inflow[row, FLOW]
        substeps = 1 + math.floor(min(_MOST_SUBSTEPS, step * (fastest + abs(flow) / volume) / _LARGEST_RATE_STEP))
        h = step / substeps
        outflow[row, FLOW] = flow
        for i in range(SPECIES + 1):
            outflow[row, 1 + i] = 0.0
        for _ in range(substeps):
            for i in range(SPECIES + 1):
                state[_STAGE, i], state[_MEAN, i], state[_NET, i] = state[TANK, i], 0.0, 0.0
            for weight, ahead in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
                r1 = _removal(constants, BOD5, state[_STAGE, BOD5])
                r2 = _removal(constants, NH4, state[_STAGE, NH4])
                r3 = _removal(constants, NO2, state[_STAGE, NO2])
                r4 = _removal(constants, NO3, state[_STAGE, NO3])
                net = (-r1, -r2, r2 * constants[NITRITE_GAIN] - r3, r3 * constants[NITRATE_GAIN] - r4, 0.0)
                for i in range(SPECIES + 1):
                    state[_MEAN, i] += weight * state[_STAGE, i]
                    state[_NET, i] += weight * net[i]
                    slope = (inflow[row, 1 + i] - flow * state[_STAGE, i]) / volume + net[i]
                    state[_STAGE, i] = state[TANK, i] + ahead * h * slope
            for i in range(SPECIES + 1):
                leaving = flow * state[_MEAN, i]
                state[TANK, i] += h * ((inflow[row, 1 + i] - leaving) / volume + state[_NET, i])
                state[REACTED, i] += h * volume * state[_NET, i]
                outflow[row, 1 + i] += leaving / substeps
        for i in range(SPECIES):
            concentrations[row, i] = state[TANK, i]
            state[DISCHARGED, i] += step * outflow[row, 1 + i]
        state[DISCHARGED, DISCHARGED_WATER] += step * flow
