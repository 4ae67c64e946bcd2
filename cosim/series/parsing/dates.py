"""Turns the numbers of dates into days, and settles the order of day, month and year."""

import dataclasses
import re

import numpy as np
from numpy.typing import NDArray

from cosim.clock import DAY
from cosim.series.findings import Findings
from cosim.series.parsing.stamps import Stamps, Times

_WORDS = {"dmy": "day-month-year", "mdy": "month-day-year", "ymd": "year-month-day"}
FIRST_YEAR, LAST_YEAR = 1800, 2200
NO_DAY = -(10**6)


def days_since_1970(date: NDArray[np.int16], order: str) -> Times:
    """The day of each date, or ``NO_DAY`` for one that does not exist. Two-digit years run from 1969 to 2068."""
    # Neighbouring rows mostly share a date.
    starts = np.flatnonzero(np.append(True, (date[:, 1:] != date[:, :-1]).any(axis=0)))
    distinct = date[:, starts].astype(np.int64)
    year, month, day = (np.where(distinct[0] > 99, distinct["ymd".index(p)], distinct[order.index(p)]) for p in "ymd")
    year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + np.timedelta64(1, "M")))
    real = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    days = np.where(real & (first + day <= following), first + day - 1, NO_DAY)
    return np.repeat(days, np.diff(starts, append=date.shape[1]))


def order_in_label(label: str) -> str | None:
    """The order in a header such as ``Date (dd/mm/yyyy)``."""
    found = re.search(r"(?i)\b(dd?|tt|mm?|y+)[-/.](dd?|mm?)[-/.](dd?|y+|j+)\b", label)
    order = "".join(part[0] for part in found.groups()).lower().replace("t", "d").replace("j", "y") if found else ""
    return order if order in _WORDS else None


def resolve_days(stamps: Stamps, stated: str | None, lines: Times, findings: Findings) -> tuple[Times, str]:
    """The day of each stamp, and the one order that the user states or the dates allow."""
    if stated != "ymd":
        stamps = _unswapped(stamps, stated, findings)
    if (stamps.date[0] > 99).all():
        orders = ["ymd"]
    elif stated and stated != "ydm" and not (stated == "ymd" and (stamps.date[2] > 99).any()):
        orders = [stated if stated != "mdy" or not stamps.named_month else "dmy"]
    else:
        orders = ["dmy"] + ["mdy"] * (not stamps.named_month) + ["ymd"] * bool((stamps.date[2] < 100).all())
    readings = {order: days_since_1970(stamps.date, order) for order in orders}
    possible = {order: days for order, days in readings.items() if (days != NO_DAY).all()}
    if not possible:
        order = min(readings, key=lambda order: int((readings[order] == NO_DAY).sum()))
        row = int(np.argmax(readings[order] == NO_DAY))
        cause = f"{'-'.join(map(str, stamps.date[:, row]))} is no date as {_WORDS[order]}"
        raise findings.error(
            "date_order", cause, 'Mend the date, or set date_order = "dmy", "mdy" or "ymd".', lines[row]
        )
    order = _choose(possible, stamps, findings)
    if orders != ["ymd"]:
        findings.facts["Dates"] = _WORDS[order]
    return possible[order], order


def _unswapped(stamps: Stamps, stated: str | None, findings: Findings) -> Stamps:
    """Undo the work of a spreadsheet that expected the other order of day and month.

    It makes dates of the first twelve days of a month, with day and month swapped, and leaves the others as text.
    """
    converted = stamps.date[0] > 99
    if not converted.any() or stamps.named_month:
        return stamps
    swapped = stamps.date.copy() if stated == "ydm" or (stamps.date[2, converted] <= 12).all() else None
    if swapped is None:
        return stamps
    swapped[1:, converted] = swapped[:0:-1, converted]
    mended, text = dataclasses.replace(stamps, date=swapped), stamps.date[:2, ~converted]
    if stated == "ydm":
        return mended
    if not (text.max(axis=0, initial=0) > 12).all() or np.array_equal(swapped, stamps.date):
        return stamps
    order = "dmy" if (text[0] > 12).all() else "mdy"
    as_written, if_swapped = (days_since_1970(date, order) for date in (stamps.date, swapped))
    mend = 'To swap them back set date_order = "ydm", and to take them as they are date_order = "ymd".'
    if converted.all():
        if _runs_on(if_swapped, stamps.clock) and not _runs_on(as_written, stamps.clock):
            raise findings.error("date_order", "its days run on only if day and month are swapped", mend)
        return stamps
    if _in_sequence(as_written, stamps.clock) and np.ptp(as_written) <= np.ptp(if_swapped):
        return stamps
    cause = "a spreadsheet seems to have swapped day and month up to the 12th, and left later days as text"
    if not _in_sequence(if_swapped, stamps.clock):
        raise findings.error("date_order", cause, mend)
    findings.warn(f'{cause}. They are swapped back. To confirm it, set date_order = "ydm".')
    return mended


def _choose(possible: dict[str, Times], stamps: Stamps, findings: Findings) -> str:
    spans = {order: int(np.ptp(days)) for order, days in possible.items()}
    # With two-digit years, the wrong reading turns each new day into a new year.
    orders = [order for order in possible if spans[order] <= 100 * max(min(spans.values()), 1)]
    if stamps.dotted and "dmy" in orders:
        return "dmy"
    if len(orders) > 1 and "ymd" in orders and spans["ymd"] > min(spans.values()):
        orders.remove("ymd")
    if all(np.array_equal(possible[order], possible[orders[0]]) for order in orders[1:]):
        return orders[0]
    for test, reason in ((_in_sequence, "the rows are in sequence"), (_runs_on, "the record runs on over midnight")):
        passing = [order for order in orders if test(possible[order], stamps.clock)]
        if len(passing) == 1:
            findings.warn(
                f"dates are read as {_WORDS[passing[0]]}, because only then {reason}. "
                f'To confirm it, set date_order = "{passing[0]}".'
            )
            return passing[0]
    example = "/".join(f"{part:02}" for part in stamps.date[:, -1])
    cause = f"dates like {example} may be {' or '.join(_WORDS[order] for order in orders)}"
    raise findings.error("date_order", cause, "Set " + " or ".join(f'date_order = "{order}"' for order in orders) + ".")


def _in_sequence(days: Times, clock: Times) -> bool:
    steps = np.diff(days)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _runs_on(days: Times, clock: Times) -> bool:
    steps, new_day = np.abs(np.diff(days * DAY + clock)), np.diff(days) != 0
    return bool(new_day.any() and not new_day.all() and np.median(steps[new_day]) <= 1.5 * np.median(steps[~new_day]))
