"""The six processes of the influent model (Langeveld et al. 2017): C = Cd min(f, s) + F.

Cd is the dry pattern (process 1), f the factor of dilution, onset and recovery (2 to 4), F the first flush (5) and s
the dip of a small event (6). Time is in minutes and concentration in g/m3.
"""

import math
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosim import Array
from cosim.kernels import inlined, kernel
from cosim_units.influent.storms import LARGE, MEDIUM, NONE, SMALL, Storms

Form: TypeAlias = Literal["causal", "offline"]
NAMES = ("a1L", "a2L", "a1M", "a2M", "a3", "a4", "a5", "a6")
A1_LARGE, A2_LARGE, A1_MEDIUM, A2_MEDIUM, RECOVERY, FLUSH_PEAK, FLUSH_DECAY, DIP_SLOPE = range(8)
DILUTED, DIPPED, FLUSH, DIP_LEFT = range(4)
"""One substance's state: f, s, F and the minutes for which s still falls."""
DRY_STATE = (1.0, 1.0, 0.0, 0.0)
DIP_TIME = 780.0


@inlined
def dilution(a1: float, share: float) -> float:
    """Process 2: the factor g that the flow calls for."""
    return max(0.0, 1.0 - a1 * share)


@inlined
def dip(state: Array, slope: float, dt: float) -> None:
    """Process 6: s falls while the dip lasts, and then climbs back."""
    if state[DIP_LEFT] > 1e-9:
        state[DIPPED] = max(0.0, state[DIPPED] - slope * dt)
        state[DIP_LEFT] -= dt
    else:
        state[DIPPED] = min(1.0, state[DIPPED] + slope * dt)


@inlined
def begin_storm(state: Array, a: Array) -> None:
    """A medium or large event takes over from a dip, and brings the first flush."""
    state[DILUTED] = min(state[DILUTED], state[DIPPED])
    state[DIPPED], state[DIP_LEFT], state[FLUSH] = 1.0, 0.0, a[FLUSH_PEAK]


@inlined
def causal_step(state: Array, a: Array, before: int, size: int, share: float, dry: float, dt: float) -> float:
    """One step that looks at nothing ahead. ``before`` is the class of the step before. Returns the concentration."""
    state[FLUSH] = max(0.0, state[FLUSH] - a[FLUSH_DECAY] * dt)
    if size == SMALL and before == NONE:
        state[DIP_LEFT] = DIP_TIME
    elif size >= MEDIUM and before < MEDIUM:
        begin_storm(state, a)
    target, onset = 1.0, 0.0
    if size >= MEDIUM:
        target = dilution(a[A1_LARGE if size == LARGE else A1_MEDIUM], share)
        onset = a[A2_LARGE if size == LARGE else A2_MEDIUM]
    if target < state[DILUTED]:
        # A lag of a third of the onset time has the same mean delay as the paper's parabola.
        state[DILUTED] = target + (state[DILUTED] - target) * (math.exp(-3.0 * dt / onset) if onset > 0.0 else 0.0)
    else:
        state[DILUTED] = min(target, state[DILUTED] + a[RECOVERY] * dt)
    dip(state, a[DIP_SLOPE], dt)
    return float(dry * min(state[DILUTED], state[DIPPED]) + state[FLUSH])


@kernel
def _causal(a: Array, classes: NDArray[np.int64], shares: Array, dry: Array, dt: float, out: Array) -> None:
    state, before = np.array(DRY_STATE), NONE
    for k in range(len(out)):
        out[k] = causal_step(state, a, before, classes[k], shares[k], dry[k], dt)
        before = classes[k]


@kernel
def _offline(a: Array, spans: NDArray[np.int64], shares: Array, dry: Array, dt: float, out: Array) -> None:
    state, upcoming = np.array(DRY_STATE), 0
    first, last, a1, onset, start, deepest = 0, -1, 0.0, 0.0, 1.0, 1.0
    for k in range(len(out)):
        state[FLUSH] = max(0.0, state[FLUSH] - a[FLUSH_DECAY] * dt)
        if upcoming < len(spans) and k == spans[upcoming, 0]:
            size = spans[upcoming, 2]
            if size == SMALL:
                state[DIP_LEFT] = DIP_TIME
            else:
                begin_storm(state, a)
                first, last = k, spans[upcoming, 1]
                a1, onset = (a[A1_LARGE], a[A2_LARGE]) if size == LARGE else (a[A1_MEDIUM], a[A2_MEDIUM])
                start = deepest = state[DILUTED]
                for ahead in range(k, min(k + int(onset / dt), last) + 1):
                    deepest = min(deepest, dilution(a1, shares[ahead]))
            upcoming += 1
        if k <= last and (k - first) * dt < onset:
            state[DILUTED] = deepest + (start - deepest) * (1.0 - (k - first) * dt / onset) ** 2
        else:
            state[DILUTED] = min(dilution(a1, shares[k]) if k <= last else 1.0, state[DILUTED] + a[RECOVERY] * dt)
        dip(state, a[DIP_SLOPE], dt)
        out[k] = dry[k] * min(state[DILUTED], state[DIPPED]) + state[FLUSH]


def concentrations(a: Array, storms: Storms, dry: Array, form: Form = "causal") -> Array:
    """The concentration at each step of a series, for the parameters ``a`` and the dry pattern ``dry``."""
    out = np.empty(len(dry))
    if form == "causal":
        _causal(a, storms.known_classes, storms.shares, dry, storms.dt, out)
    else:
        _offline(a, storms.spans, storms.shares, dry, storms.dt, out)
    return out
