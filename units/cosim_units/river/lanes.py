"""Helpers for loops over tanks that the compiler is to turn into vector instructions.

It cannot do so if the loop calls a library function, or has an index that might be negative. All of this is plain
arithmetic, so a tank's result does not depend on whether the compiler succeeds.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from cosim.kernels import inlined

LANES = 32
"""Tanks in a block."""
_CACHE_LINE = 64
_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inlined
def tank_at(block: int, lane: int) -> np.uint64:
    return np.uint64(block * LANES + lane)


@inlined
def exp(x: float) -> float:
    """To 1e-12 for -40 < x < 40."""
    x = max(x, -100.0) / 256.0
    y = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880))))
    y = 1.0 + x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * y))))
    for _ in range(8):
        y *= y
    return y


@inlined
def log(x: float) -> float:
    """To 1e-13, and -690 for x = 0."""
    bits = np.float64(max(x, 1e-300)).view(np.int64)
    twos = (bits - _ROOT_OF_HALF) >> 52
    near_one = np.int64(bits - (twos << 52)).view(np.float64)
    z = (near_one - 1.0) / (near_one + 1.0)
    s = z * z
    series = 1.0 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * (1 / 11 + s * (1 / 13 + s * (1 / 15)))))))
    return float(2.0 * z * series + math.log(2.0) * np.int32(twos))


def aligned_zeros(shape: tuple[int, ...], kind: DTypeLike = np.float64) -> Any:
    """An array that starts on a cache line. A vector that straddles two takes twice as long to load."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(kind).reshape(shape)
