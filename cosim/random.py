"""Random numbers without state: draw number ``index`` of a stream is a function of its key alone.

Take the key from ``Context.stream`` and the index from the clock, and a result depends neither on the block length nor
on a stop and resume. The generator is SplitMix64 (Steele, Lea and Flood 2014), which can jump to any draw.
"""

import math

import numpy as np

from cosim.kernels import kernel


@kernel
def substream(key: int, index: int) -> int:
    """The key of an independent stream, for a quantity that needs a varying number of draws."""
    z = np.uint64(key) + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(1)))


@kernel
def uniform(key: int, index: int) -> float:
    """Uniform on the open interval (0, 1)."""
    return ((substream(key, index) >> 11) + 0.5) / 2.0**52


@kernel
def normal(key: int, index: int) -> float:
    """Standard normal, by Box and Muller (1958)."""
    own = substream(key, index)
    return math.sqrt(-2.0 * math.log(uniform(own, 1))) * math.cos(2.0 * math.pi * uniform(own, 2))


@kernel
def gamma(key: int, index: int, shape: float) -> float:
    """Gamma with scale 1, by Marsaglia and Tsang (2000)."""
    own = substream(key, index)
    boost = uniform(own, 1) ** (1.0 / shape) if shape < 1.0 else 1.0
    d = (shape + 1.0 if shape < 1.0 else shape) - 1.0 / 3.0
    draw = 2
    while True:
        x = normal(own, draw)
        v = (1.0 + x / math.sqrt(9.0 * d)) ** 3
        if v > 0.0 and math.log(uniform(own, draw + 1)) < 0.5 * x * x + d - d * v + d * math.log(v):
            return float(boost * d * v)
        draw += 2
