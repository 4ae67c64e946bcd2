"""Chooses the dry days of a record, and takes the patterns from them."""

import numpy as np

from cosim import DAY, Array, InputError
from cosim_studies.calibration.influent.measurements import Mask, Measurements
from cosim_units.influent.patterns import SLOT, pooled

FEWEST, ENOUGH = 3, 5
SICK = 3.0
"""A day whose median error is this many times that of a good day (the lower quartile) has a faulty sensor."""
RECOVERY_DAYS = 3
"""Concentrations recover from a large storm far more slowly than the flow."""


def _days(data: Measurements) -> tuple[np.ndarray[tuple[int, ...], np.dtype[np.int64]], float]:
    """The day of each step, counted from 0, and the steps in a day."""
    days = data.clock.local(data.times) // DAY
    return days - days[0], 1440 / data.dt


def find_dry_days(data: Measurements, smoothed: Array) -> tuple[Mask, Mask]:
    """The steps of days with dry flow, and of those on which concentrations have recovered as well."""
    days, steps = _days(data)
    whole = np.bincount(days, ~data.held) >= 0.8 * steps
    means = np.bincount(days, smoothed) / np.bincount(days)
    peaks = np.maximum.reduceat(smoothed, np.flatnonzero(np.diff(days, prepend=-1)))
    if not whole.any():
        return whole[days], whole[days]
    # Dry days are alike, while wet ones and those with a faulty meter scatter. So the densest cluster is dry weather.
    ranked = np.sort(means[whole])
    within = np.searchsorted(ranked, 1.25 * ranked, "right") - np.arange(len(ranked))
    cluster = whole & (means >= ranked[np.argmax(within)]) & (means <= 1.25 * ranked[np.argmax(within)])
    usual_mean, usual_peak = np.median(means[cluster]), np.median(peaks[cluster])
    dry = whole & (np.abs(means - usual_mean) <= 0.2 * usual_mean) & (peaks <= 1.35 * usual_peak)
    recovered = dry & (np.bincount(days, data.valid) >= 0.8 * steps / data.stride)
    for day in np.flatnonzero(~dry & (means > 1.2 * usual_mean)):
        recovered[day : day + 1 + (RECOVERY_DAYS if means[day] > 2 * usual_mean else 1)] = False
    if not recovered.any():
        return dry[days], recovered[days]
    readings = np.where(data.valid & recovered[days], data.raw, np.nan)
    usual = pooled(readings, data.slots, lambda pool: float(np.median(pool)))
    return dry[days], recovered[days] & healthy_days(data, readings - usual[data.slots])


def healthy_days(data: Measurements, residuals: Array) -> Mask:
    """The steps of days on which the residuals are of their usual size, so that a failed sensor sets no standard."""
    days = _days(data)[0]
    parts = np.split(np.abs(residuals), np.flatnonzero(np.diff(days)) + 1)
    sizes = np.array([np.nan if np.isnan(part).all() else np.nanmedian(part) for part in parts])
    if np.isnan(sizes).all():
        return np.zeros(len(days), bool)
    return np.repeat(sizes <= SICK * np.nanpercentile(sizes, 25), list(map(len, parts)))


def describe_days(data: Measurements, mask: Mask) -> str:
    """The periods of a mask, as the options take them."""
    spans = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    cut = None if data.clock.elapsed_unit else len("2013-01-05")
    return ", ".join(
        "..".join(dict.fromkeys([data.show(first)[:cut], data.show(end - 1)[:cut]])) for first, end in spans
    )


def dry_pattern(
    data: Measurements, values: Array, mask: Mask, option: str, *, percentile: float | None = None
) -> Array:
    """The mean, or a percentile, of ``values`` in each slot of the dry days in ``mask``."""
    what = "flow" if percentile else data.label
    count = len(np.unique(_days(data)[0][mask & ~np.isnan(values)]))
    if count < FEWEST:
        cause = f"too few dry days with valid {what}: {count}, and the daily pattern needs {FEWEST} at least"
        raise InputError(cause, f'Give a longer record, or name dry days with {option} = "FIRST..LAST".', place=option)
    if count < ENOUGH:
        data.warnings.append(
            f"The daily pattern of {what} rests on {count} dry days only; {ENOUGH} or more are advised."
        )
    pattern = pooled(
        values[mask], data.slots[mask], lambda x: float(np.percentile(x, percentile) if percentile else x.mean())
    )
    if not (pattern > 0).all():
        minutes = int(np.argmin(pattern > 0)) * SLOT // (DAY // 1440)
        cause = f"the dry days have no valid {what} around {minutes // 60:02}:{minutes % 60:02}"
        raise InputError(cause, f'Name other days with {option} = "FIRST..LAST".', place=option)
    return pattern
