"""How well a surrogate's series agrees with the complex model's."""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from cosim import Array
from cosim_units.criteria.scores import scores

POOR_NSE = 0.9
MOST_PEAKS = 50


class Peak(NamedTuple):
    """A peak of the complex model, and how far the surrogate misses it."""

    hour: float
    flow: float
    late_h: float
    error_percent: float


def efficiency(reference: Array, surrogate: Array) -> float:
    """Nash and Sutcliffe's. NaN if the reference is steady."""
    if is_steady(reference):
        return math.nan
    return scores(reference, surrogate).NSE


def is_steady(series: Array) -> bool:
    return not series.std() > 1e-3 * abs(series.mean())


def percent(reference: float, surrogate: float) -> float:
    return float(100 * (surrogate / reference - 1)) if reference else math.nan


def peaks(hours: Array, reference: Array, surrogate: Array) -> list[Peak]:
    """The reference's highest peaks that stand out by a tenth of its range, each against the surrogate's nearest."""
    if is_steady(reference):
        return []
    theirs = find_peaks(reference, prominence=0.1 * np.ptp(reference))[0]
    ours = find_peaks(surrogate, prominence=0.02 * np.ptp(reference))[0]
    found = []
    for index in sorted(theirs[np.argsort(-reference[theirs])][:MOST_PEAKS]) if len(ours) else []:
        hour, height = _vertex(hours, reference, index)
        our_hour, our_height = _vertex(hours, surrogate, ours[np.abs(ours - index).argmin()])
        found.append(Peak(hour, height, our_hour - hour, percent(height, our_height)))
    return found


def _vertex(hours: Array, series: Array, index: int) -> tuple[float, float]:
    """Of the parabola through three samples."""
    before, at, after = series[index - 1 : index + 2].tolist()
    bend = before - 2 * at + after
    shift = 0.5 * (before - after) / bend if bend else 0.0
    return float(hours[index] + shift * (hours[1] - hours[0])), at - 0.25 * (before - after) * shift


def flow_figures(hours: Array, reference: Array, surrogate: Array) -> dict[str, float]:
    found = peaks(hours, reference, surrogate)
    return {
        "NSE": efficiency(reference, surrogate),
        "volume_error_percent": percent(reference.sum(), surrogate.sum()),
        "peaks": len(found),
        "worst_peak_late_h": max((peak.late_h for peak in found), key=abs, default=math.nan),
        "worst_peak_error_percent": max((peak.error_percent for peak in found), key=abs, default=math.nan),
    }


def tracer_figures(hours: Array, curve: Array) -> dict[str, float]:
    weights = curve / curve.sum() if curve.sum() > 0 else np.full(len(curve), math.nan)
    centroid = float(weights @ hours)
    spread = math.sqrt(abs(weights @ (hours - centroid) ** 2))
    return {"centroid_h": centroid, "spread_h": spread, "peak": float(curve.max())}
