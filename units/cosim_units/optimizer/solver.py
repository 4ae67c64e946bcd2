"""Compiles a parameterised cone program with cvxpy, and solves it with Clarabel.

cvxpy only takes it as far as the sparse map from parameters to matrices. Its own last steps, for squares in the cost
and for the order of a cone's rows, need memory for variables times parameters: over 10 GB for 30 plants.
"""

import time
import warnings
from collections.abc import Iterable
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy.reductions import ConeMatrixStuffing, Dcp2Cone

from cosim import Array
from cosim_units.optimizer.planning import SolverFailed

TOLERANCE = 1e-6
_GOOD = ("Solved", "AlmostSolved")
"""A simulation checks every plan, so almost will do."""
_SPENT = ("MaxIterations", "MaxTime")


class Solver:
    """For a ``cost`` without squares. A point holds all variables end to end."""

    def __init__(self, cost: Any, constraints: list[Any]) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Advice on the number of subexpressions.
            conic, _ = Dcp2Cone().apply(cp.Problem(cp.Minimize(cost), constraints))
            self._compiled, _ = ConeMatrixStuffing(canon_backend=cp.COO_CANON_BACKEND).apply(conic)
        self._cones: list[Any] = []
        order, first = [], 0
        for constraint in self._compiled.constraints:
            rows = first + np.arange(constraint.size)
            first += constraint.size
            if isinstance(constraint, cp.SOC):  # cvxpy has all heads and then all tails; Clarabel wants whole cones.
                count = constraint.num_cones()
                rows = np.column_stack([rows[:count], rows[count:].reshape(count, -1)]).ravel()
                self._cones += [clarabel.SecondOrderConeT(size) for size in constraint.cone_sizes()]
            else:
                kind = {cp.Zero: clarabel.ZeroConeT, cp.NonNeg: clarabel.NonnegativeConeT}[type(constraint)]
                self._cones.append(kind(constraint.size))
            order.append(rows)
        self._order = np.concatenate(order)

    def place(self, variable: Any) -> slice:
        start = self._compiled.var_id_to_col[variable.id]
        return slice(start, start + variable.size)

    def spread(self, values: Iterable[tuple[Any, Array | float]]) -> Array:
        """A point that is zero but for these variables."""
        point = np.zeros(self._compiled.x.size)
        for variable, value in values:
            point[self.place(variable)] = value
        return point

    def solve(self, squares: Array, linear: Array, iterations: int, deadline: float) -> tuple[Array, float]:
        """The x that minimises cost + squares . x^2 + linear . x at the parameters' values, and its cost alone."""
        prices, offset, matrix, constants = self._compiled.apply_parameters()
        curvature = scipy.sparse.diags_array(2 * squares, format="csc")
        rows = scipy.sparse.csc_array(-matrix.tocsr()[self._order])
        rows.eliminate_zeros()
        # A new solver on one thread each time, so that a result depends on nothing but the data.
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method, settings.max_iter = False, "qdldl", iterations
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
        for careful in (False, True):  # Refining each step takes much of the time, and is rarely needed.
            settings.iterative_refinement_enable = careful
            settings.time_limit = max(deadline - time.perf_counter(), 1e-6)
            data = curvature, prices + linear, rows, constants[self._order], self._cones
            result = clarabel.DefaultSolver(*data, settings).solve()
            point, status = np.array(result.x), str(result.status)
            if status in _GOOD and np.isfinite(point).all():
                return point, float((prices * point).sum() + offset)
            if status in _SPENT:
                break
        raise SolverFailed(status)
