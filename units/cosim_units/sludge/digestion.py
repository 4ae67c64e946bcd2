"""Steps the digester on its summed feed. In between, sludge leaves as the last step left it."""

import math

from cosim.kernels import inlined, kernel
from cosim_units.sludge.equations import derivative
from cosim_units.sludge.records import FAILED, NEGATIVE, SOURED, VENTED, WASHED_OUT, Record
from cosim_units.sludge.rosenbrock import integrate

LONGEST_WAIT = 1 / 96
LARGEST_EXCHANGE = 0.001
"""A step is due after that many days, or when this share of the volume has been fed."""
SOUR_PH, SOUR_ACIDS = 6.5, 4.0
FEWEST_DEGRADERS = 0.005
"""Of acetate. Like the fatty acids, in kg COD/m3."""


@inlined
def is_due(d: Record) -> bool:
    return bool(d.waited >= LONGEST_WAIT * (1 - 1e-9) or d.fed >= LARGEST_EXCHANGE * (1 - 1e-9) * d.volume)


@kernel
def digest(d: Record) -> int:
    """Take in ``d.feed``, and advance by the time waited. Gives the troubles met."""
    for i in range(d.size):
        d.inflow[i] = (d.feed[i] - d.fed * d.x[i]) / (d.volume * d.waited)
        d.feed[i] = 0.0
    d.dilution = 0.0
    if d.fed > 0.1 * d.volume or not integrate(d, d.waited):
        return FAILED
    for j in range(len(VENTED)):
        d.vented[j] += d.x[d.size + j]
    d.digested += d.waited
    d.fed = d.waited = 0.0
    return observe(d)


@kernel
def observe(d: Record) -> int:
    """Bring the pH, the fatty acids and the gas flows up to the state. Gives its troubles."""
    derivative(d, d.x, d.slope)
    for j in range(len(VENTED)):
        d.venting[j] = d.slope[d.size + j]
    d.pH, d.acids, troubles = -math.log10(d.protons[0]), 0.0, 0
    for i in range(d.size):
        d.acids += d.fatty_acids[i] * d.x[i]
        troubles |= NEGATIVE if d.x[i] < -1e-4 else 0
    troubles |= SOURED if d.pH < SOUR_PH or d.acids > SOUR_ACIDS else 0
    return troubles | (WASHED_OUT if d.x[d.acetate_degraders] < FEWEST_DEGRADERS else 0)
