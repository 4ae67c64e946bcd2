"""The one array type that crosses ports."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Rows: TypeAlias = Mapping[str, Array]
"""Port name to a C-contiguous float64 array with one row for each step of a block."""


def one_part(arrays: Rows, first: int, count: int) -> dict[str, Array]:
    """Views of ``count`` rows of every array."""
    return {name: rows[first : first + count] for name, rows in arrays.items()}
