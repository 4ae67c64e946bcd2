"""Variable-volume stirred tanks in series, after Meirlaen et al. (2001).

A tank of length L has the cross-section A = a h^2 + b h (m2) and the outflow Q = alpha (h - beta)^gamma (m3/s).
Its content is a water row times days: m3, then grams, then degC m3.
"""

import math

import numpy as np

from cosim import FLOW, Array
from cosim.kernels import inlined, kernel

LENGTH, SIDE, BOTTOM, ALPHA, BETA, GAMMA = range(6)
SECONDS = 86400.0
LONGEST_SUBSTEP = 300.0 / SECONDS


@inlined
def depth(tank: Array, volume: float) -> float:
    area = volume / tank[LENGTH]
    return (
        float(2.0 * area / (tank[BOTTOM] + math.sqrt(tank[BOTTOM] ** 2 + 4.0 * tank[SIDE] * area)))
        if area > 0.0
        else 0.0
    )


@inlined
def outflow(tank: Array, volume: float) -> float:
    """In m3/d."""
    return float(SECONDS * tank[ALPHA] * max(depth(tank, volume) - tank[BETA], 0.0) ** tank[GAMMA])


def steady_volumes(tanks: Array, flow: float) -> Array:
    """Each tank's volume while ``flow`` (m3/d) passes."""
    level = tanks[:, BETA] + (flow / SECONDS / tanks[:, ALPHA]) ** (1.0 / tanks[:, GAMMA])
    volumes: Array = tanks[:, LENGTH] * (tanks[:, SIDE] * level**2 + tanks[:, BOTTOM] * level)
    return volumes


@kernel
def route(inflows: Array, base: Array, tanks: Array, step: float, content: Array, out: Array, levels: Array) -> None:
    """Classic Runge-Kutta over steps of ``step`` days. The outflow is summed by the same rule, so balances close."""
    count, width = content.shape
    trial, change, passing = np.empty_like(content), np.empty_like(content), np.empty(width)
    for row in range(len(inflows)):
        out[row] = 0.0
        left = step
        while left > 0.0:
            h = left / math.ceil(left / _longest_substep(tanks, content, inflows[row, FLOW] + base[FLOW]))
            trial[:] = content
            change[:] = 0.0
            for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
                for column in range(width):
                    passing[column] = inflows[row, column] + base[column]
                for tank in range(count):
                    volume = trial[tank, FLOW]
                    flushing = outflow(tanks[tank], volume) / volume if volume > 0.0 else 0.0
                    for column in range(width):
                        leaving = flushing * trial[tank, column]
                        rate, passing[column] = passing[column] - leaving, leaving
                        change[tank, column] += weight * h * rate
                        trial[tank, column] = content[tank, column] + reach * h * rate
                for column in range(width):
                    out[row, column] += weight * h / step * passing[column]
            content += change
            left -= h
        for tank in range(count):
            levels[row, tank] = depth(tanks[tank], content[tank, FLOW])


@kernel
def _longest_substep(tanks: Array, content: Array, inflow: float) -> float:
    """Half the time that a wave takes through the quickest tank, at its own flow or at one that is about to reach it."""
    longest, flow = LONGEST_SUBSTEP, inflow
    for index in range(len(tanks)):
        tank = tanks[index]
        flow = max(flow, outflow(tank, content[index, FLOW]))
        if flow > 0.0:
            head = (flow / SECONDS / tank[ALPHA]) ** (1.0 / tank[GAMMA])
            moving = tank[LENGTH] * head * (tank[SIDE] * (head + 2.0 * tank[BETA]) + tank[BOTTOM])
            longest = min(longest, 0.5 * moving / (tank[GAMMA] * flow))
    return max(longest, 0.01 / SECONDS)
