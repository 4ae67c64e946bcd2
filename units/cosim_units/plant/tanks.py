"""What happens inside a tank: the model's reactions, and aeration as in BSM2 (Gernaey et al. 2014)."""

import math

from cosim import Array
from cosim.kernels import inlined, kernel
from cosim_units.kinetics.calls import react, warm
from cosim_units.plant.records import FOLLOW_FIXED, FOLLOW_INFLOW, TANKS, Record, Records

SATURATION_AT_15 = 8.0
_TEMPERATURE_GRID = 256.0
"""Rate constants are worked out afresh when the temperature reaches another 1/256 K."""


@inlined
def solids(p: Record, y: Array, row: int) -> float:
    """TSS of a mixed volume."""
    total = 0.0
    for j in range(p.solid_count):
        i = p.solid_columns[j] & 0xFF  # The mask shows the compiler that it is not negative.
        total += p.tss[i] * y[row, i]
    return total


@kernel
def respiration(p: Record, constants: Array, state: Array, rates: Array, oxygen_limited: bool) -> float:
    """Oxygen use in g/(m3 d): the true uptake, or that of a well aerated sample (Spanjers et al. 1998)."""
    for i in range(len(state)):
        p.sample[i] = state[i]
    if not oxygen_limited:
        p.sample[p.oxygen] = p.ample_oxygen
    react(p.model, constants, p.sample, p.sample, rates, p.change)
    return float(0.0 - p.change[p.oxygen])


@inlined
def follow_temperature(p: Record, tanks: Records, constants: Array, y: Array) -> None:
    """Bring the tanks' rate constants and oxygen transfer up to date."""
    for k in range(len(tanks)):
        celsius = y[TANKS + k, p.temperature]
        if p.follows == FOLLOW_FIXED:
            celsius = p.fixed_temperature
        elif p.follows == FOLLOW_INFLOW and p.q_treated > 0.0:
            celsius = p.inflow_temperature
        celsius = math.floor(min(max(celsius, 0.0), 50.0) * _TEMPERATURE_GRID + 0.5) / _TEMPERATURE_GRID
        if celsius != tanks[k].rate_temperature:
            set_temperature(p, tanks[k], constants[k], celsius)


@kernel
def set_temperature(p: Record, tank: Record, constants: Array, celsius: float) -> None:
    warm(p.model, constants, celsius)
    tank.rate_temperature = celsius
    tank.kla_factor = math.exp(math.log(1.024) * (celsius - 15.0))
    theta, theta_15 = (celsius + 273.15) / 100, 2.8815
    exponent = 87.4755 * (1 / theta - 1 / theta_15) + 24.4526 * math.log(theta / theta_15)
    tank.saturation = SATURATION_AT_15 * math.exp(exponent)


@kernel
def rest_temperatures(plant: Records, tanks: Records, constants: Array, y: Array) -> None:
    """Set every tank's constants before a step has shown the inflow."""
    p = plant[0]
    for k in range(len(tanks)):
        celsius = p.fixed_temperature if p.follows == FOLLOW_FIXED else y[TANKS + k, p.temperature]
        set_temperature(p, tanks[k], constants[k], celsius)
