"""The recent rows of one output."""

from dataclasses import dataclass

import numpy as np

from cosim import Array


@dataclass(slots=True)
class Trail:
    """Rows ``first`` onwards, flattened to two dimensions. Rows before number 0 hold the start value."""

    rows: Array
    first: int
    step: int
    history: int
    """How many rows before its own time a reader may still need."""

    @classmethod
    def at_start(cls, value: Array, step: int, history: int) -> "Trail":
        return cls(np.tile(value.ravel(), (history, 1)), -history, step, history)

    def extend(self, rows: Array) -> None:
        self.rows = np.concatenate((self.rows, rows)) if len(self.rows) else rows

    def forget_before(self, time: int) -> int:
        """Drop what no reader at ``time`` or later needs. Returns how many bytes that was."""
        first, before = max(time // self.step - self.history, self.first), self.rows.nbytes
        # The copy lets go of the large block that a view would keep alive.
        self.rows, self.first = self.rows[first - self.first :].copy(), first
        return before - self.rows.nbytes

    def latest(self) -> Array:
        """The last ``history`` rows."""
        return self.rows[len(self.rows) - self.history :]


def history_rows(reach: int, step: int) -> int:
    return -(-reach // step)
