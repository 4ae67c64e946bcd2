"""Applies the rates of RWQM1 to a reach's tanks."""

import math

import numpy as np

from cosim import FLOW, Array
from cosim.kernels import inlined, kernel
from cosim_units.river.channel import DRY, LENGTH, OUTFLOW, SECONDS, WIDTH
from cosim_units.river.components import ALK, TNH
from cosim_units.river.lanes import LANES, exp, log, tank_at
from cosim_units.river.rates import TEMPERATURE, Record, daylight, find_protons, set_conditions, set_rates

SCARCE = 0.01
"""In g/m3. A process fades out below this of anything that it uses up and that its rate law ignores."""
TERMS = 4
SUM = np.dtype([("column", "u8"), ("processes", "u8", (TERMS,)), ("coefficients", "f8", (TERMS,))])
"""A few entries of one column of the matrix. Most of the matrix is empty."""
PH_TOLERANCE = 3e-3
"""On Newton's last relative step. The error left is about its square."""


@kernel
def _load(b: Record, content: Array, block: int, lanes: int) -> None:
    for i in range(LANES):
        volume = content[FLOW, tank_at(block, i)]
        b.c[FLOW, i], b.per_volume[i] = (volume, 1.0 / volume) if volume > DRY else (0.0, 0.0)
    for column in range(1, len(content)):
        lowest = -math.inf if column == ALK else 0.0
        for i in range(lanes):
            b.c[column, i] = max(content[column, tank_at(block, i)] * b.per_volume[i], lowest)


@kernel
def prepare(blocks: Record, k: Record, tanks: Array, content: Array, light: float, hour: float) -> None:
    """Set the conditions for the next substep. A ``light`` of NaN stands for daylight at ``hour``."""
    for block in range(len(blocks)):
        b = blocks[block]
        for i in range(LANES):
            t = tank_at(block, i)
            volume = max(content[FLOW, t], DRY)
            area = volume / tanks[LENGTH, t]
            velocity, depth = tanks[OUTFLOW, t] / (SECONDS * area), area / max(tanks[WIDTH, t], 1e-6)
            b.c[TEMPERATURE, i], b.mean_depth[i] = content[TEMPERATURE, t] / volume, depth
            b.kla_20[i] = k.kla_factor * exp(k.kla_velocity * log(velocity) - k.kla_depth * log(depth))
        set_conditions(b, k, daylight(k, hour) if math.isnan(light) else max(light, 0.0))


@kernel
def react(
    blocks: Record, k: Record, sums: Record, guards: Record, content: Array, weight: float, change: Array, done: Array
) -> None:
    """Add the reactions to ``change`` (g/d), and ``weight`` days of each process to ``done`` (process, lane)."""
    # Not the constant LANES: the compiler would unroll the short loops below instead of vectorising them.
    lanes = done.shape[1]
    for block in range(len(blocks)):
        b = blocks[block]
        _load(b, content, block, lanes)
        if not k.fixed_pH:
            find_protons(b, PH_TOLERANCE)
        set_rates(b, k)
        for guard in range(len(guards)):
            process, column = guards[guard, 0], guards[guard, 1]
            for i in range(lanes):
                b.rate[process, i] *= min(b.c[column, i] * (1.0 / SCARCE), 1.0)
        for index in range(len(sums)):
            _add(b.rate, sums[index], change, block, lanes)
        for process in range(len(done)):
            for i in range(lanes):
                done[process, i] += weight * b.rate[process, i]


@inlined
def _add(rate: Array, terms: Record, change: Array, block: int, lanes: int) -> None:
    column = terms.column
    p0, p1, p2, p3 = terms.processes[0], terms.processes[1], terms.processes[2], terms.processes[3]
    n0, n1, n2, n3 = terms.coefficients[0], terms.coefficients[1], terms.coefficients[2], terms.coefficients[3]
    for i in range(lanes):
        t = tank_at(block, i)
        change[column, t] += (n0 * rate[p0, i] + n1 * rate[p1, i]) + (n2 * rate[p2, i] + n3 * rate[p3, i])


@kernel
def speciate(blocks: Record, k: Record, content: Array, species: Array) -> None:
    """Fill two rows with S_H and S_NH3, at the temperature of the last ``prepare``."""
    for block in range(len(blocks)):
        b = blocks[block]
        _load(b, content, block, content.shape[1] // len(blocks))
        if not k.fixed_pH:
            find_protons(b, PH_TOLERANCE)
        for i in range(LANES):
            species[0, tank_at(block, i)] = b.protons[i]
            species[1, tank_at(block, i)] = b.c[TNH, i] * b.K_N[i] / (b.K_N[i] + b.protons[i])
