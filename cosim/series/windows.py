"""Depths that each sum an hour or a day, in rows that come oftener: rolling sums, and sums so far."""

import re

import numpy as np

from cosim.arrays import Array
from cosim.clock import DAY, HOUR, MINUTE, format_duration
from cosim.series.parsing.record import Record
from cosim.series.parsing.stamps import Times
from cosim.series.periods import Periods

_LENGTH = re.compile(
    r"(?i)(?:(?<=last)|(?<=past)|(?<=rain)|(?<![a-z\d.]))"
    r"(\d{1,3}) ?[-_]?(?:(min(?:ute)?s?)|(h|hrs?|hours?|std|uur)|days?)(?![a-z])"
)
_NAMES = {
    HOUR: re.compile(
        r"(?i)hourly|(?:last|past|previous|this)[ _]?h(?:ou)?r"
        r"|stundensumme|letzte.? stunde|uursom|^p01[im]$"
    ),
    DAY: re.compile(r"(?i)daily|today|(?:last|past)[ _]?day|tagessumme|etmaalsom|dagsom"),
}
ROLLING = re.compile(r"(?i)rolling|moving|gleitend|glissant|voortschrijdend")
_ROUNDING = 1e-6


def window_in_name(name: str) -> int | None:
    """The time that each value sums, by a name such as ``Rain last hour`` or ``precip_24h``."""
    if match := _LENGTH.search(name):
        return int(match[1]) * (MINUTE if match[2] else HOUR if match[3] else DAY) or None
    return next((window for window, pattern in _NAMES.items() if pattern.search(name)), None)


def overlap(times: Times, sums: Array, window: int) -> bool:
    """Whether rows come so often that their windows must overlap."""
    steps = np.diff(times[~np.isnan(sums)])
    return bool(((steps > 0) & (steps <= window / 2)).any() or (len(steps) > 9 and np.median(steps) < 0.8 * window))


def take_apart(record: Record, times: Times, sums: Array, window: int, label: str, stated: bool) -> Periods:
    """The depth that fell in each period, counted once."""
    findings, length = record.findings, format_duration(window)
    times, sums = times[~np.isnan(sums)], sums[~np.isnan(sums)]
    local = record.clock.local(times)
    if periods := _from_rolling(times, sums, window):
        kind = f"rolling sum over {length}, taken apart"
    elif periods := _from_sums_so_far(times, local, sums, window):
        kind = f"sum so far, which starts again every {length}"
    elif (stated or _lasts_a_window(times, sums, window)) and (periods := _side_by_side(times, sums, window)):
        kind = f"rolling sum, of which one row in every {length} is used"
        findings.account.leave_rows(len(times) - len(periods.values), "their rain is in a later row")
    else:
        cause = (
            f"column {label} is a sum over {length}, but its rows come oftener, and are no rolling sum or sum so far"
        )
        mend = 'If each row holds only its own rain, set window = "0".'
        raise findings.error(
            "window", cause, mend + f' If it is a rolling sum, set window = "{length}".' * (not stated)
        )
    findings.facts["Kind"] = kind
    if not stated:
        findings.warn(
            f'column {label} is read as a {kind}. To confirm it, set window = "{length}"; '
            'if each row holds only its own rain, window = "0".'
        )
    return periods


def _from_rolling(times: Times, sums: Array, window: int) -> Periods | None:
    """Each rise of a rolling sum is the newest row's rain less that of the row which has left the window."""
    steps = np.diff(times)
    if (steps != steps[0]).any() or window % steps[0] or not (sums == 0).any():
        return None
    width = int(window // steps[0])
    if width > 10 * len(sums):
        return None
    # Rows a window apart differ by one rise. That fixes them but for a constant, which the dry window settles.
    rises = np.concatenate([np.zeros(width), np.diff(sums), np.zeros(-(len(sums) - 1) % width)])
    depths = rises.reshape(-1, width).cumsum(axis=0)
    depths = (depths - depths.min(axis=0)).ravel()[: width + len(sums) - 1]
    totals = np.append(0, depths.cumsum())
    if np.abs(totals[width:] - totals[:-width] - sums).max() > _ROUNDING:
        return None
    return Periods(times - steps[0], times, depths[width - 1 :].round(9))


def _from_sums_so_far(times: Times, local: Times, sums: Array, window: int) -> Periods | None:
    """Such a sum falls only after one moment of each hour or day."""
    steps, falls = np.diff(local), np.flatnonzero(np.diff(sums) < -_ROUNDING)
    phases, counts = np.unique(local[falls] % window, return_counts=True)
    # Without a fall, the moment is that at which most rows come.
    if not len(falls):
        phases, counts = np.unique(local % window, return_counts=True)
    for phase in phases[np.argsort(-counts, kind="stable")][:20].tolist():
        restarts = (phase - local[:-1]) % window < steps
        if restarts[falls].all():
            depths = np.append(sums[0], np.where(restarts, sums[1:], np.diff(sums))).round(9)
            since = times - 1 - (local - 1 - phase) % window
            return Periods(np.maximum(np.append(since[0], times[:-1]), since), times, depths)
    return None


def _lasts_a_window(times: Times, sums: Array, window: int) -> bool:
    """In a rolling sum, any rain shows for a whole window."""
    dry = np.flatnonzero(sums == 0)
    spells = np.diff(times[dry])[np.diff(dry) > 1]
    return bool(len(spells) and (spells >= window).mean() > 0.9)


def _side_by_side(times: Times, sums: Array, window: int) -> Periods | None:
    """The rows whose windows just touch."""
    phases, counts = np.unique(times % window, return_counts=True)
    best = phases[counts == counts.max()]
    rows = times % window == (times[-1] % window if times[-1] % window in best else best[0])
    if rows.sum() < 0.6 * (times[-1] - times[0]) / window:
        return None
    return Periods(times[rows] - window, times[rows], sums[rows])
