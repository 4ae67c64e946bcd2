"""Small dense linear systems, without the cost of importing SciPy or allocating. Matrices are stored by columns."""

import numpy as np
from numpy.typing import NDArray

from cosim import Array
from cosim.kernels import inlined


@inlined
def factorize(columns: Array, pivots: NDArray[np.int64], n: int) -> None:
    """LU with partial pivoting, in place. The diagonal is left inverted."""
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(columns[k, i]) > abs(columns[k, pivot]):
                pivot = i
        pivots[k] = pivot
        if pivot != k:
            for j in range(n):
                columns[j, k], columns[j, pivot] = columns[j, pivot], columns[j, k]
        columns[k, k] = 1.0 / columns[k, k]
        for i in range(k + 1, n):
            columns[k, i] *= columns[k, k]
        for j in range(k + 1, n):
            factor = columns[j, k]
            if factor != 0.0:
                for i in range(k + 1, n):
                    columns[j, i] -= factor * columns[k, i]


@inlined
def solve(columns: Array, pivots: NDArray[np.int64], n: int, b: Array) -> None:
    """Overwrite ``b`` with the solution, given the result of ``factorize``."""
    for k in range(n):
        b[k], b[pivots[k]] = b[pivots[k]], b[k]
    for k in range(n):
        known = b[k]
        for i in range(k + 1, n):
            b[i] -= known * columns[k, i]
    for k in range(n - 1, -1, -1):
        known = b[k] = b[k] * columns[k, k]
        for i in range(k):
            b[i] -= known * columns[k, i]
