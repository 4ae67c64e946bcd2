"""The hydraulics of variable-volume stirred tanks in series, after Meirlaen et al. (2001).

A tank of length L has the cross-section A = a h^2 + b h (m2) and the outflow Q = alpha (h - beta)^gamma (m3/s).
A table of tanks has one row for each quantity named below, and one column for each tank.
"""

import math

import numpy as np

from cosim import FLOW, Array
from cosim.kernels import kernel
from cosim_units.river.lanes import exp, log

LENGTH, SIDE, BOTTOM, ALPHA, BETA, GAMMA = range(6)
DEPTH, WIDTH, OUTFLOW, FLUSHING, WAVE, QUANTITIES = range(6, 12)
"""What follows from the volume: depth and top width (m), outflow (m3/d), and Q / V and dQ / dV (1/d)."""
SECONDS = 86400.0
FILM = 1e-3
"""Below this depth (m) the outflow fades, or a V-shaped channel would drain ever faster."""
DRY = 1e-9
"""A tank with less water than this (m3) has no concentrations."""


@kernel
def set_hydraulics(tanks: Array, content: Array) -> float:
    """Fill in what follows from the volumes. Returns the fastest rate (1/d) at which water or a wave passes a tank."""
    count = tanks.shape[1]
    for t in range(count):
        area = max(content[FLOW, t], 0.0) / tanks[LENGTH, t]
        tanks[WIDTH, t] = width = math.sqrt(tanks[BOTTOM, t] ** 2 + 4.0 * tanks[SIDE, t] * area)
        tanks[DEPTH, t] = 2.0 * area / max(tanks[BOTTOM, t] + width, 1e-100)
    for t in range(count):
        head, film = tanks[DEPTH, t] - tanks[BETA, t], min(tanks[DEPTH, t] * (1.0 / FILM), 1.0)
        outflow = SECONDS * tanks[ALPHA, t] * exp(tanks[GAMMA, t] * log(head)) * film * film
        tanks[OUTFLOW, t] = outflow if head > 0.0 else 0.0
    for t in range(count):
        tanks[FLUSHING, t] = tanks[OUTFLOW, t] / max(content[FLOW, t], DRY)
    for t in range(count):
        above_crest = (tanks[DEPTH, t] - tanks[BETA, t]) * tanks[WIDTH, t] * tanks[LENGTH, t]
        tanks[WAVE, t] = tanks[GAMMA, t] * tanks[OUTFLOW, t] / max(above_crest, DRY)
    fastest = 0.0
    for t in range(count):
        fastest = max(fastest, max(tanks[FLUSHING, t], tanks[WAVE, t]))
    return fastest


def steady_volumes(tanks: Array, flows: Array | float) -> Array:
    """Each tank's volume while ``flows`` (m3/d) pass."""
    level = tanks[BETA] + (flows / SECONDS / tanks[ALPHA]) ** (1.0 / tanks[GAMMA])
    volumes: Array = tanks[LENGTH] * (tanks[SIDE] * level**2 + tanks[BOTTOM] * level)
    return volumes


def manning_rating(side: Array, bottom: Array, slope: Array, roughness: Array) -> tuple[Array, Array]:
    """Each tank's alpha and gamma, fitted in logarithms to Manning's law at depths from 0.1 to 2 m."""
    depth = np.linspace(0.1, 2.0, 39)[:, np.newaxis]
    area = depth * (side * depth + bottom)
    radius = area / (bottom + 2.0 * depth * np.hypot(1.0, side))
    gamma, log_alpha = np.polyfit(np.log(depth[:, 0]), np.log(area * radius ** (2 / 3) * np.sqrt(slope) / roughness), 1)
    return np.exp(log_alpha), gamma
