"""Applies the rates of RWQM1 to a reach's tanks."""

import math

import numpy as np

from cosim import FLOW, Array
from cosim.kernels import inlined, kernel
from cosim_units.river.channel import DRY, LENGTH, OUTFLOW, SECONDS, WIDTH
from cosim_units.river.components import ALK, TNH
from cosim_units.river.rates import (
    LANES,
    TEMPERATURE,
    Record,
    daylight,
    find_protons,
    set_conditions,
    set_rates,
)

SCARCE = 0.01
"""In g/m3. A process fades out below this of anything that it uses up and that its rate law ignores."""
TERMS = 4
SUM = np.dtype([("column", "u8"), ("processes", "u8", (TERMS,)), ("coefficients", "f8", (TERMS,))])
"""A few entries of one column of the matrix. Most of the matrix is empty."""
PH_TOLERANCE = 3e-3
"""On Newton's last relative step. The error left is about its square."""


@kernel
def _load(b: Record, content: Array, first: int, lanes: int) -> None:
    per_volume = b.rate[0]  # Free until the rates are set.
    for i in range(lanes):
        volume = content[FLOW, first + i]
        b.c[FLOW, i], per_volume[i] = (volume, 1.0 / volume) if volume > DRY else (0.0, 0.0)
    for column in range(1, len(content)):
        lowest = -math.inf if column == ALK else 0.0
        for i in range(lanes):
            b.c[column, i] = max(content[column, first + i] * per_volume[i], lowest)


@kernel
def prepare(blocks: Record, k: Record, tanks: Array, content: Array, light: float, hour: float) -> None:
    """Set the conditions for the next substep. A ``light`` of NaN stands for daylight at ``hour``."""
    for block in range(len(blocks)):
        b, first = blocks[block], block * LANES
        for i in range(LANES):
            volume = content[FLOW, first + i]
            area = volume / tanks[LENGTH, first + i]
            wet = volume > DRY
            b.c[TEMPERATURE, i] = content[TEMPERATURE, first + i] / volume if wet else 0.0
            b.mean_depth[i] = area / tanks[WIDTH, first + i] if wet else 1.0
            b.kla_20[i] = tanks[OUTFLOW, first + i] / (SECONDS * area) if wet else 0.0  # The velocity, for now.
        if k.kla_velocity == 0.5 and k.kla_depth == 1.5:  # The default needs no power function.
            for i in range(LANES):
                b.kla_20[i] = k.kla_factor * math.sqrt(b.kla_20[i] / b.mean_depth[i]) / b.mean_depth[i]
        else:
            for i in range(LANES):
                b.kla_20[i] = k.kla_factor * b.kla_20[i] ** k.kla_velocity / b.mean_depth[i] ** k.kla_depth
        set_conditions(b, k, daylight(k, hour) if math.isnan(light) else max(light, 0.0))


@kernel
def react(
    blocks: Record, k: Record, sums: Record, guards: Record, content: Array, weight: float, change: Array, done: Array
) -> None:
    """Add the reactions to ``change`` (g/d), and ``weight`` days of each process to ``done`` (process, lane)."""
    # Not the constant LANES: the compiler would unroll the short loops below instead of vectorising them.
    lanes = done.shape[1]
    for block in range(len(blocks)):
        b, first = blocks[block], block * LANES
        _load(b, content, first, lanes)
        if not k.fixed_pH:
            find_protons(b, PH_TOLERANCE)
        set_rates(b, k)
        for guard in range(len(guards)):
            process, column = guards[guard, 0], guards[guard, 1]
            for i in range(lanes):
                b.rate[process, i] *= min(b.c[column, i] * (1.0 / SCARCE), 1.0)
        for index in range(len(sums)):
            _add(b.rate, sums[index], change, first, lanes)
        for process in range(len(done)):
            for i in range(lanes):
                done[process, i] += weight * b.rate[process, i]


@inlined
def _add(rate: Array, terms: Record, change: Array, first: int, lanes: int) -> None:
    column = terms.column
    p0, p1, p2, p3 = terms.processes[0], terms.processes[1], terms.processes[2], terms.processes[3]
    n0, n1, n2, n3 = terms.coefficients[0], terms.coefficients[1], terms.coefficients[2], terms.coefficients[3]
    for i in range(lanes):
        change[column, first + i] += (n0 * rate[p0, i] + n1 * rate[p1, i]) + (n2 * rate[p2, i] + n3 * rate[p3, i])


@kernel
def speciate(blocks: Record, k: Record, content: Array, protons: Array, ammonia: Array) -> None:
    """Each tank's S_H and S_NH3, at the temperature of the last ``prepare``."""
    for block in range(len(blocks)):
        b, first = blocks[block], block * LANES
        _load(b, content, first, min(LANES, len(protons) - first))
        if not k.fixed_pH:
            find_protons(b, PH_TOLERANCE)
        for i in range(min(LANES, len(protons) - first)):
            protons[first + i] = b.protons[i]
            ammonia[first + i] = b.c[TNH, i] * b.K_N[i] / (b.K_N[i] + b.protons[i])
