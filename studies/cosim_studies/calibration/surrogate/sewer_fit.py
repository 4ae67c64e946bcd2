"""Fits a Nash cascade and a transport time to a sewer's inflow and outflow."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from cosim import FLOW, SECOND, Array, InputError
from cosim.clock import format_duration
from cosim.testing import Rig
from cosim_studies.calibration.surrogate.agreement import efficiency, is_steady
from cosim_studies.calibration.surrogate.reference import Reference
from cosim_units.sewer.sewer import Sewer
from cosim_units.water.components import SEWAGE

MOST_RESERVOIRS = 6
SHORTEST = 1.0
"""In s: the least time constant."""
WORTH_A_RESERVOIR = 0.98
"""A longer cascade must bring the squared error below this share of a shorter one's."""


class Cascade(NamedTuple):
    """Times in s."""

    reservoirs: int
    time_constant: float
    delay: float

    def route(self, inflow: Array, step: int) -> Array:
        """As in a scenario: the unit ``sewer``, which starts empty, and then a link's delay."""
        table = {"reservoirs": self.reservoirs, "time_constant": format_duration(round(self.time_constant * SECOND))}
        rows = np.zeros((len(inflow), SEWAGE.width))
        rows[:, FLOW] = inflow
        outflow = Rig(Sewer, table, step=format_duration(step)).advance(len(rows), {"in": rows})["out"][:, FLOW]
        edges, passed = np.arange(len(rows) + 1.0), np.append(0.0, np.cumsum(outflow))
        return np.asarray(np.diff(np.interp(edges - self.delay * SECOND / step, edges, passed)))


class SewerFit(NamedTuple):
    """A fitted sewer, and the cascades that it beat."""

    best: Cascade
    tried: dict[Cascade, float]
    """The best of each length, with its NSE."""
    warnings: list[str]


def fit_sewer(reference: Reference, period: slice) -> SewerFit:
    inflow, outflow = np.maximum(reference.columns["inflow"][: period.stop], 0.0), reference.columns["outflow"][period]
    if is_steady(inflow[period]) or is_steady(outflow):
        raise InputError(
            "the flow is steady, so no fit is possible", "Put a storm between --warmup and --validate-from."
        )
    step = reference.step / SECOND
    longest = len(outflow) * step / 2
    lag = _lag(inflow[period], outflow) * step

    def fit(count: int) -> tuple[Cascade, bool]:
        def residuals(x: Array) -> Array:
            routed = Cascade(count, math.exp(x[0]), x[1] * lag).route(inflow, reference.step)
            return (routed[period] - outflow) / float(outflow.std())

        bounds = ([math.log(SHORTEST), 0.0], [math.log(longest), longest / lag])
        starts = ([math.log(max(share * lag / count, 2 * SHORTEST)), 1 - share] for share in (0.3, 0.9))
        results = [
            least_squares(residuals, start, bounds=bounds, diff_step=[1e-5] * 2, max_nfev=100) for start in starts
        ]
        result = min(results, key=lambda found: found.cost)
        return Cascade(count, round(math.exp(result.x[0]), 1), round(result.x[1] * lag, 1)), bool(result.success)

    converged = dict(map(fit, range(1, MOST_RESERVOIRS + 1)))
    tried = {cascade: efficiency(outflow, cascade.route(inflow, reference.step)[period]) for cascade in converged}
    best = next(iter(tried))
    for cascade, score in tried.items():
        best = cascade if 1 - score < WORTH_A_RESERVOIR * (1 - tried[best]) else best
    warnings = [] if converged[best] else ["the fit did not converge, and its last values are kept"]
    bounded = {
        "time constant": not 1.05 * SHORTEST < best.time_constant < 0.99 * longest,
        "transport time": best.delay > 0.99 * longest,
        "number of reservoirs": best.reservoirs == MOST_RESERVOIRS,
    }
    return SewerFit(best, tried, warnings + [f"the {name} ended on its bound" for name, hit in bounded.items() if hit])


def _lag(inflow: Array, outflow: Array) -> float:
    """In steps, at least one: where the two correlate best."""
    spectra = (np.fft.rfft(series - series.mean(), 2 * len(series)) for series in (outflow, inflow))
    return max(float(np.fft.irfft(next(spectra) * next(spectra).conj())[: len(inflow) // 2].argmax()), 1.0)
