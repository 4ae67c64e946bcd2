"""Finds episodes, such as spills or storms: rows above a threshold, joined across dry spells shorter than a gap."""

import numpy as np

from cosim import Array
from cosim.kernels import kernel

FIRST, END, PEAK, ROWS, SUMS = range(5)
"""Columns of an episode. FIRST and END count rows. ROWS were above the threshold, and from SUMS on are their sums."""


@kernel
def _extend(rows: Array, first: int, threshold: float, gap: int, found: Array, count: int) -> int:
    for k in range(len(rows)):
        if rows[k, 0] > threshold:
            if count == 0 or first + k - found[count - 1, END] >= gap:
                found[count] = 0.0
                found[count, FIRST] = first + k
                count += 1
            last = count - 1
            found[last, END], found[last, PEAK] = first + k + 1, max(found[last, PEAK], rows[k, 0])
            found[last, ROWS] += 1.0
            for column in range(found.shape[1] - SUMS):
                found[last, SUMS + column] += rows[k, column]
    return count


class Episodes:
    """The episodes of the first column of some rows, with the sums of the first ``columns``."""

    def __init__(self, threshold: float, gap: int, columns: int) -> None:
        self.threshold, self.gap = threshold, gap
        self._room, self._count = np.zeros((0, SUMS + columns)), 0

    @property
    def found(self) -> Array:
        return self._room[: self._count]

    @found.setter
    def found(self, episodes: Array) -> None:
        self._room, self._count = episodes.copy(), len(episodes)

    def add(self, rows: Array, first: int) -> None:
        """``first`` is the number of the first of these rows."""
        if len(self._room) < (most := self._count + len(rows) // (self.gap + 1) + 1):
            self._room = np.vstack([self.found, np.zeros((most, self._room.shape[1]))])
        self._count = _extend(rows, first, self.threshold, self.gap, self._room, self._count)
