"""Fills the gaps of a sensor with the model, and lists the sensor's faults."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from cosim import Array, InputError
from cosim_studies.calibration.influent.measurements import Mask
from cosim_studies.calibration.influent.model import Model
from cosim_units.influent import faults

FLAGS = ("measured", "line", "model", "model, flow held")
MEASURED, LINE, MODEL, FLOW_HELD = range(4)
LONGEST_LINE = 60.0
"""Minutes. Over a longer gap the model does better than a straight line."""
MEMORY = 360.0
"""Minutes over which a residual fades."""
EDGE = 60.0


def spans_of(mask: Mask) -> list[list[int]]:
    """The first step of each stretch of a mask, and the step after its last."""
    spans: list[list[int]] = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
    return spans


def fill_gaps(measured: Array, predicted: Array, dt: float) -> tuple[Array, NDArray[np.int64]]:
    """``measured`` with its NaNs filled, and the flag of each value."""
    filled, flags, residuals = measured.copy(), np.full(len(measured), MEASURED), measured - predicted
    edge = max(round(EDGE / dt), 1)
    for first, end in spans_of(np.isnan(measured)):
        since, length = dt * np.arange(1, end - first + 1, dtype=np.float64), (end - first + 1) * dt
        if (end - first) * dt <= LONGEST_LINE and first > 0 and end < len(measured):
            filled[first:end] = np.interp(since, [0, length], measured[[first - 1, end]])
            flags[first:end] = LINE
            continue
        before, after = (
            _median(part) for part in (residuals[max(first - edge, 0) : first], residuals[end : end + edge])
        )
        correction = before * _weight(length - since, length) + after * _weight(since, length)
        filled[first:end], flags[first:end] = np.maximum(predicted[first:end] + correction, 0.0), MODEL
    return filled, flags


def _median(residuals: Array) -> float:
    return 0.0 if np.isnan(residuals).all() else float(np.nanmedian(residuals))


def _weight(part: Array, length: float) -> Array:
    """sinh(part / T) / sinh(length / T), in a form that no length overflows."""
    return np.asarray(np.exp((part - length) / MEMORY) * np.expm1(-2 * part / MEMORY) / np.expm1(-2 * length / MEMORY))


@dataclasses.dataclass(frozen=True)
class Fault:
    """One alarm: its first and last step, and its main cause."""

    first: int
    last: int
    cause: str


def watch(model: Model, period: Mask) -> tuple[list[Fault], float]:
    """The sensor's faults, and the standard deviation behind them: the model's own, or that in ``period``."""
    data, predicted = model.data, model.predict()
    if model.deviation is None and not (period & data.valid).any():
        raise InputError(f"column {data.label} has no valid value in it", "Choose another period.", place="period")
    deviation = model.deviation_in(period, predicted) if model.deviation is None else model.deviation
    dt, readings = data.dt * data.stride, np.ascontiguousarray(data.raw[:: data.stride])
    settings, codes = faults.settings_for(deviation, *data.valid_range, dt), np.empty(len(readings))
    faults.find_faults(settings, faults.new_state(dt), readings, np.ascontiguousarray(predicted[:: data.stride]), codes)
    causes = (
        faults.CAUSES[np.bincount(codes[first:end].astype(int)).argmax() - 1] for first, end in spans_of(codes > 0)
    )
    spans = spans_of(codes > 0)
    return [
        Fault(a * data.stride, (b - 1) * data.stride, cause) for (a, b), cause in zip(spans, causes, strict=True)
    ], deviation


def without_faults(model: Model, period: Mask) -> Mask:
    """The valid samples outside every alarm, and outside the stretch before it that raised it."""
    data, usable = model.data, model.data.valid.copy()
    for fault in watch(model, period)[0]:
        lead = faults.FLAT_TIME if fault.cause == faults.CAUSES[faults.FLAT - 1] else faults.WINDOW
        usable[max(fault.first - round(lead / data.dt), 0) : fault.last + 1] = False
    return usable
