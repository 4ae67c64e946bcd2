"""The two laws of a pipe. Days, m3 and grams throughout; a row holds the water, then whatever it carries."""

import math

import numpy as np

from cosim import FLOW, Array
from cosim.kernels import inlined, kernel
from cosim_units.sewer.cascade import NEGLIGIBLE

PARCELS = 2000
"""A full pipe tells parcels apart down to its volume over this number. Smaller ones mix with the next."""
OLDEST, COUNT = range(2)
"""Places in a full pipe's queue."""
RESERVOIRS = 10
EXPONENT = 5 / 3
"""Of Q = Q0 (V / V0)^(5/3), which is Manning's law for a wide channel."""
_LARGEST_RATE_STEP = 0.7
"""Fastest rate times the internal step. RK4 keeps the contents positive to about 1."""
_MOST_SUBSTEPS = 1e6


@kernel
def displace(inflow: Array, step: float, volume: float, parcels: Array, queue: Array, outflow: Array) -> None:
    """Plug flow: each step's water joins the ring ``parcels``, and pushes out as much of the oldest."""
    size, width = parcels.shape
    oldest, count = int(queue[OLDEST]), int(queue[COUNT])
    for k in range(len(inflow)):
        if not inflow[k, FLOW] > 0.0:
            outflow[k] = inflow[k]
            continue
        newest = (oldest + count - 1) % size
        if count < size and (count == 1 or parcels[newest, FLOW] >= volume / PARCELS):
            newest, count = (newest + 1) % size, count + 1
            parcels[newest] = 0.0
        for column in range(width):
            parcels[newest, column] += step * inflow[k, column]
            outflow[k, column] = 0.0
        due = step * inflow[k, FLOW]
        while due > 0.0:
            held = parcels[oldest, FLOW]
            share = due / held if due < held else 1.0
            for column in range(width):
                leaving = share * parcels[oldest, column]
                parcels[oldest, column] -= leaving
                outflow[k, column] += leaving / step
            if share < 1.0 or count == 1:
                break
            oldest, count, due = (oldest + 1) % size, count - 1, due - held
        outflow[k, FLOW] = inflow[k, FLOW]  # Rounding must not lift it over a limit downstream.
    queue[OLDEST], queue[COUNT] = oldest, count


@inlined
def turnover(held: float, volume: float, flow: float) -> float:
    """Q / V (1/d) of a reservoir, in a pipe that holds ``volume`` at ``flow``."""
    return float(RESERVOIRS * flow / volume * (RESERVOIRS * max(held, 0.0) / volume) ** (EXPONENT - 1))


@inlined
def held_at(inflow: float, volume: float, flow: float) -> float:
    """By one reservoir, at a steady ``inflow``."""
    return float(volume / RESERVOIRS * (max(inflow, 0.0) / flow) ** (1 / EXPONENT))


@inlined
def substeps_for(content: Array, inflow: float, step: float, volume: float, flow: float) -> int:
    """No reservoir can rise above the fullest one, or above the level of the inflow."""
    most = held_at(inflow, volume, flow)
    for i in range(RESERVOIRS):
        most = max(most, content[i, FLOW])
    needed = step * EXPONENT * turnover(most, volume, flow) / _LARGEST_RATE_STEP
    return 1 + math.floor(needed if needed < _MOST_SUBSTEPS else _MOST_SUBSTEPS)


@kernel
def drain(inflow: Array, step: float, volume: float, flow: float, content: Array, outflow: Array, held: Array) -> None:
    """Mixed reservoirs in series, by classical Runge-Kutta on the fluxes between them, so that nothing is lost."""
    width = inflow.shape[1]
    stage, fluxes, means = np.empty_like(content), np.empty((RESERVOIRS + 1, width)), np.empty((RESERVOIRS + 1, width))
    for k in range(len(inflow)):
        backwards = inflow[k, FLOW] < 0.0
        for column in range(width):
            fluxes[0, column] = 0.0 if backwards else inflow[k, column]
            outflow[k, column] = inflow[k, column] if backwards else 0.0
        substeps = substeps_for(content, inflow[k, FLOW], step, volume, flow)
        h = step / substeps
        for _ in range(substeps):
            for i in range(RESERVOIRS):
                for column in range(width):
                    stage[i, column], means[i + 1, column] = content[i, column], 0.0
            for weight, ahead in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
                for i in range(RESERVOIRS):
                    rate = turnover(stage[i, FLOW], volume, flow)
                    for column in range(width):
                        fluxes[i + 1, column] = rate * stage[i, column]
                        means[i + 1, column] += weight * fluxes[i + 1, column]
                        stage[i, column] = content[i, column] + ahead * h * (fluxes[i, column] - fluxes[i + 1, column])
            for column in range(width):
                passing = h * fluxes[0, column]
                for i in range(RESERVOIRS):
                    present, passing = content[i, column] + passing, h * means[i + 1, column]
                    if present >= 0.0:  # A front in a dry pipe can make a stage overshoot.
                        passing = min(max(passing, 0.0), present)
                    content[i, column] = present - passing if abs(present - passing) > NEGLIGIBLE else 0.0
                outflow[k, column] += passing / step
        held[k] = content[:, FLOW].sum()
