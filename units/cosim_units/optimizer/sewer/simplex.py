"""Solves a run of linear programs of one shape with HiGHS, each from the basis of the one before."""

import time
from collections.abc import Sequence
from typing import Any, TypeAlias

import highspy
import numpy as np
from numpy.typing import NDArray

from cosim import Array
from cosim_units.optimizer.planning import SolverFailed

Entries: TypeAlias = Sequence[tuple[NDArray[np.int64], NDArray[np.int64], Array | float]]
"""Blocks of a matrix: rows, columns and values that broadcast together. Entries in one place add up."""
_OPTIONS = {"output_flag": False, "presolve": "off", "solver": "simplex", "parallel": "off"}
_DUAL, _PRIMAL = 1, 4


class Simplex:
    """The basis is all that one solve hands to the next, and it is part of the state."""

    def __init__(self, rows: int, columns: int) -> None:
        self.rows, self.columns = rows, columns
        self.basis: Any = None
        self._blocks: list[Array] = []

    def get_state(self) -> NDArray[np.int64]:
        statuses = [*self.basis.col_status, *self.basis.row_status] if self.basis else []
        return np.array([int(status) for status in statuses], np.int64)

    def set_state(self, state: NDArray[np.int64]) -> None:
        statuses, self.basis = [highspy.HighsBasisStatus(status) for status in state.tolist()], None
        if len(statuses) == self.columns + self.rows:
            self.basis = basis = highspy.HighsBasis()
            basis.col_status, basis.row_status = statuses[: self.columns], statuses[self.columns :]
            basis.valid, basis.alien = True, False

    def solve(self, costs: Array, bounds: Array, entries: Entries, sums: Array, deadline: float) -> Array:
        """The least ``costs`` . x with x within ``bounds``, and the rows within ``sums``. Raises ``SolverFailed``."""
        matrix = self._matrix(entries)
        sizes = self.columns, self.rows, len(matrix[-1]), highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize
        for basis, method in (self.basis, _DUAL), (None, _PRIMAL):  # The second is rarely needed.
            highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
            limits = {
                "time_limit": max(deadline - time.perf_counter(), 1e-6),
                "simplex_iteration_limit": 100 * self.rows,
            }
            for option, value in (_OPTIONS | limits | {"simplex_strategy": method}).items():
                highs.setOptionValue(option, value)
            highs.passModel(*sizes, 0.0, costs, *bounds, *sums, *matrix, np.zeros(self.columns, np.int32))
            if basis:
                highs.setBasis(basis)
            highs.run()
            if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                self.basis = highs.getBasis()
                return np.array(highs.getSolution().col_value)
        raise SolverFailed(highs.modelStatusToString(status))

    def _matrix(self, entries: Entries) -> tuple[NDArray[np.int32], NDArray[np.int32], Array]:
        """By columns. The places are worked out once."""
        if not self._blocks:
            places = [columns * self.rows + rows for rows, columns, _ in entries]
            taken, self._places = np.unique(np.concatenate([block.ravel() for block in places]), return_inverse=True)
            self._starts = np.searchsorted(taken, self.rows * np.arange(self.columns + 1)).astype(np.int32)
            self._indices, self._values = (taken % self.rows).astype(np.int32), np.empty(len(self._places))
            parts = np.split(self._values, np.cumsum([block.size for block in places])[:-1])
            self._blocks = [part.reshape(block.shape) for part, block in zip(parts, places, strict=True)]
        for block, (_, _, values) in zip(self._blocks, entries, strict=True):
            block[...] = values
        return self._starts, self._indices, np.asarray(np.bincount(self._places, self._values), float)
