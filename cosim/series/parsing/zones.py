"""Time zones, and the two clock changes of a year."""

import datetime
import re
import zoneinfo

import numpy as np
from numpy.typing import NDArray

from cosim.clock import DAY, SECOND
from cosim.errors import InputError, suggest

EPOCH = datetime.datetime(1970, 1, 1)
_HOURS = {
    0: "Z UT UTC GMT WET",
    1: "CET MEZ MET BST WEST",
    2: "CEST MESZ MEST MEZT EET",
    3: "EEST",
    9: "JST KST",
    10: "AEST",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
    -3: "ADT",
    -4: "EDT AST",
    -5: "EST CDT",
    -6: "CST MDT",
    -7: "MST PDT",
    -8: "PST AKDT",
    -9: "AKST",
    -10: "HST",
}
_ABBREVIATIONS = {name: 60 * hours for hours, names in _HOURS.items() for name in names.split()}


def fixed_offset(text: str) -> int | None:
    """Minutes east of UTC for ``EST``, ``+01:00`` or ``UTC-5``; None for anything else."""
    text = text.strip().upper()
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([-+]?)(0?\d|1[0-4])(?::?([0-5]\d))?", text):
        return (-1 if match[1] == "-" else 1) * (int(match[2]) * 60 + int(match[3] or 0))
    return _ABBREVIATIONS.get(text)


def find_zone(name: str) -> datetime.tzinfo:
    """The zone called ``name``. CET, EET and WET change their clocks, as in the tz database."""
    offset = fixed_offset(name)
    if offset is not None and name.upper() not in ("CET", "EET", "WET"):
        return datetime.timezone(datetime.timedelta(minutes=offset))
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = sorted(zoneinfo.available_timezones())
    for candidate in known:
        if name.casefold().replace(" ", "_") in (candidate.casefold(), candidate.casefold().rpartition("/")[2]):
            return zoneinfo.ZoneInfo(candidate)
    hint = suggest(name, known)
    mend = hint if hint.startswith("Did") else 'Write it like "UTC", "+01:00" or "Europe/Berlin".'
    raise InputError(f"'{name}' is not a time zone", mend, place="zone")


def nanoseconds(moment: datetime.datetime) -> int:
    """Since 1970: in UTC if ``moment`` has a zone, otherwise on its own clock."""
    since = moment.replace(tzinfo=None) - EPOCH - (moment.utcoffset() or datetime.timedelta())
    return since // datetime.timedelta(microseconds=1) * 1000


def moment_at(time: int, zone: datetime.tzinfo | None = None) -> datetime.datetime:
    """The reverse of ``nanoseconds``."""
    moment = EPOCH + datetime.timedelta(microseconds=int(time) // 1000)
    return moment.replace(tzinfo=datetime.UTC).astimezone(zone) if zone else moment


def offsets_of(zone: datetime.tzinfo, first: int, last: int) -> tuple[list[int], list[int]]:
    """When (UTC) the zone's clock changes around a span, and its offsets (ns) before, between and after."""

    def offset(time: int) -> int:
        return int((moment_at(time, zone).utcoffset() or datetime.timedelta()).total_seconds()) * SECOND

    begin = (first // DAY - 2) * DAY
    changes, offsets = [], [offset(begin)]
    for day in range(begin, last + 2 * DAY, DAY):
        if offset(day + DAY) != offsets[-1]:
            low, high = day // SECOND, (day + DAY) // SECOND
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle * SECOND) == offsets[-1] else (low, middle)
            changes.append(high * SECOND)
            offsets.append(offset(day + DAY))
    return changes, offsets


def local_offsets(local: NDArray[np.int64], zone: datetime.tzinfo) -> tuple[NDArray[np.int64], int | None]:
    """The offset (ns) of each local time, and the first row whose time the clock skipped, if any.

    In the hour that occurs twice, the order of the rows tells which is meant.
    """
    changes, offsets = offsets_of(zone, int(local.min()), int(local.max()))
    bounds = [change + max(offsets[k : k + 2]) for k, change in enumerate(changes)]
    found = np.array(offsets, np.int64)[np.searchsorted(np.array(bounds, np.int64), local, "right")]
    for change, before, after in zip(changes, offsets, offsets[1:], strict=False):
        low, high = change + min(before, after), change + max(before, after)
        rows = np.flatnonzero((local >= low) & (local <= high))
        if after > before:
            # A stamp at the end of an interval may name the very moment of the change by the old clock.
            skipped = (local[rows] < high) & ((local[rows] > low) | (local[rows] == high).any())
            if skipped.any():
                return found, int(rows[skipped][0])
            continue
        steps = np.diff(local[rows])
        if len(turns := np.flatnonzero(steps < 0 if (steps < 0).any() else steps == 0)):
            found[rows[: turns[0] + 1]], found[rows[turns[0] + 1 :]] = before, after
    return found, None
