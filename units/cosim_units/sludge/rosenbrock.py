"""The digester's integrator: ROS34PW2 (Rang and Angermann 2005), with its step under error control.

Dissolved hydrogen reacts within a twentieth of a second, and sludge stays for weeks. The method is L-stable, needs no
knowledge of the model, and keeps its third order with an old Jacobian. It conserves all that the derivative does.
"""

import math

import numpy as np

from cosim.kernels import inlined, kernel
from cosim_units.sludge.equations import derivative
from cosim_units.sludge.linear import factorize, solve
from cosim_units.sludge.records import STAGES, VENTED, Record

RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-3, 1e-10
"""Allowed in one step, in every component."""
MOST_TRIALS = 5000
JACOBIAN_LIFE = 24
"""In steps. A rejected step ends it sooner."""

_GAMMA = 0.435866521508459
_ALPHAS = np.array(
    [[0, 0, 0, 0], [0.871733043016918, 0, 0, 0], [0.8445706001536942, -0.11299064236484185, 0, 0], [0, 0, 1, 0]]
)
_GAMMAS = np.array(
    [
        [_GAMMA, 0, 0, 0],
        [-0.871733043016918, _GAMMA, 0, 0],
        [-0.9033805701304408, 0.054180672388095326, _GAMMA, 0],
        [0.24212380706095346, -1.2232505839045147, 0.5452602553351021, _GAMMA],
    ]
)
_WEIGHTS = _ALPHAS[-1] + _GAMMAS[-1]
_EMBEDDED = np.array([0.3781090314536937, -0.09604229220792318, 0.5, 0.5 * _GAMMA])
# In the variables of Hairer and Wanner (1996, IV.7.17), which need no product with the Jacobian.
_INVERSE = np.linalg.inv(_GAMMAS)
_A, _C, _M, _E = _ALPHAS @ _INVERSE, -_INVERSE, _WEIGHTS @ _INVERSE, (_WEIGHTS - _EMBEDDED) @ _INVERSE


@kernel
def integrate(d: Record, days: float) -> bool:
    """Advance ``d.x`` under a constant ``d.inflow`` and ``d.dilution``. False if the error cannot be held."""
    n, remaining = d.size + len(VENTED), days
    for i in range(d.size, n):
        d.x[i] = 0.0
    for _ in range(MOST_TRIALS):
        if remaining <= 0.0:
            return True
        pieces = remaining / d.wanted_step
        h = remaining if pieces <= 1.0 else remaining / np.ceil(pieces)
        derivative(d, d.x, d.slope)
        if d.jacobian_age >= JACOBIAN_LIFE:
            _differentiate(d, n)
        if h != d.factorized_step:
            _factorize(d, n, h)
        error = _try_step(d, n, h)
        if error <= 1.0:
            for i in range(n):
                # Absent organisms would grow from rounding errors, and subnormal numbers are slow.
                absent = d.living[i] > 0.0 and d.x[i] == 0.0 and d.slope[i] == 0.0
                d.x[i] = 0.0 if absent or abs(d.trial[i]) < 1e-100 else d.trial[i]
            remaining -= h
            d.jacobian_age += 1
            d.wanted_step = h * min(0.9 / max(error, 1e-6) ** (1 / 3), 5.0)
        elif d.jacobian_age > 0:
            d.jacobian_age = JACOBIAN_LIFE
        else:
            d.wanted_step = max(h * max(0.8 / error ** (1 / 3), 0.1), 1e-15)
    return False


@inlined
def _differentiate(d: Record, n: int) -> None:
    for i in range(n):
        d.trial[i] = d.x[i]
    for j in range(d.size):
        nudge = 1e-5 * abs(d.x[j]) + 10 * ABSOLUTE_ERROR
        d.trial[j] = d.x[j] + nudge
        derivative(d, d.trial, d.jacobian[j])
        d.trial[j] = d.x[j]
        for i in range(n):
            d.jacobian[j, i] = (d.jacobian[j, i] - d.slope[i]) * (1.0 / nudge)
    d.jacobian_age, d.factorized_step = 0, 0.0


@inlined
def _factorize(d: Record, n: int, h: float) -> None:
    for j in range(n):
        for i in range(n):
            d.factors[j, i] = -d.jacobian[j, i]
        d.factors[j, j] += 1.0 / (_GAMMA * h)
    factorize(d.factors, d.pivots, n)
    d.factorized_step = h


@inlined
def _try_step(d: Record, n: int, h: float) -> float:
    """Leaves the new state in ``d.trial``, and gives its largest error as a share of what is allowed."""
    for stage in range(STAGES):
        u = d.stages[stage]
        for i in range(n):
            d.trial[i], u[i] = d.x[i], d.slope[i]
        if stage:
            for earlier in range(stage):
                for i in range(n):
                    d.trial[i] += _A[stage, earlier] * d.stages[earlier, i]
            derivative(d, d.trial, u)
            for earlier in range(stage):
                weight = _C[stage, earlier] / h
                for i in range(n):
                    u[i] += weight * d.stages[earlier, i]
        solve(d.factors, d.pivots, n, u)
    worst = 0.0
    for i in range(n):
        change = error = 0.0
        for stage in range(STAGES):
            change += _M[stage] * d.stages[stage, i]
            error += _E[stage] * d.stages[stage, i]
        d.trial[i] = d.x[i] + change
        if not math.isfinite(change):
            return math.inf
        if i < d.size:
            worst = max(worst, abs(error) / (ABSOLUTE_ERROR + RELATIVE_ERROR * max(abs(d.x[i]), abs(d.trial[i]))))
    return worst
