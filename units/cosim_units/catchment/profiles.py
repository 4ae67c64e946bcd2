"""Daily, weekly and yearly profiles of a source, from what the user wrote to a table for the kernel."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np

from cosim import Array, InputError
from cosim.errors import suggest
from cosim_units.catchment.profile_file import read_profile_file
from cosim_units.water.components import SEWAGE

Profile: TypeAlias = list[float] | dict[str, list[float]] | Path
Columns: TypeAlias = Mapping[str, Array]

QUANTITIES = ("flow", *SEWAGE.names)
LENGTHS = {"daily": (1, 24, 48, 96), "weekly": (1, 7, 42, 168), "yearly": (1, 12, 365, 366)}
"""The lengths a profile may have. The last is that of its table."""
_LEAP_DAY = 59
_MONTHS = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def day_of_year(date: datetime.date) -> int:
    """A date's row in a yearly table, which always has a row for 29 February."""
    return sum(_MONTHS[: date.month - 1]) + date.day - 1


def columns_of(profile: Profile) -> Columns:
    """What the user wrote, by column."""
    if isinstance(profile, list):
        return {"flow": np.array(profile)}
    if isinstance(profile, Path):
        return read_profile_file(profile, (*QUANTITIES, "loads"))
    for name in profile:
        if name not in (*QUANTITIES, "loads"):
            raise InputError("unknown key", suggest(name, (*QUANTITIES, "loads")), place=name)
    return {name: np.array(factors) for name, factors in profile.items()}


def profile_table(period: str, columns: Columns) -> Array:
    """Factors (slot, quantity) with a mean of 1.

    A load without a column follows ``loads``, or NO3 and PO4 follow NH4, or else it follows the flow.
    """
    if "flow" not in columns:
        raise InputError("has no factors for the flow", "Add them under the name 'flow'.")
    full = {name: _full_length(period, name, factors, len(columns) > 1) for name, factors in columns.items()}
    table = []
    for name in QUANTITIES:
        stand_ins = (name, "loads", "NH4" if name in ("NO3", "PO4") else name, "flow")
        table.append(next(full[choice] for choice in stand_ins if choice in full))
    return np.column_stack(table)


def _full_length(period: str, name: str, factors: Array, named: bool) -> Array:
    *shorter, slots = LENGTHS[period]
    which = f"'{name}' " if named else ""
    if len(factors) not in LENGTHS[period]:
        mend = f"A {period} profile has {', '.join(map(str, shorter[1:]))} or {slots}, or 1 if it is constant."
        raise InputError(f"{which}has {len(factors)} values", mend)
    if period != "yearly" or len(factors) == 1:
        factors = np.repeat(factors, slots // len(factors))
    elif len(factors) == 12:
        factors = np.repeat(factors, _MONTHS)
    elif len(factors) == 365:
        factors = np.insert(factors, _LEAP_DAY, factors[_LEAP_DAY - 1])
    mean = np.delete(factors, _LEAP_DAY).mean() if period == "yearly" else factors.mean()
    if not 0 < mean < np.inf:
        raise InputError(f"{which}has a mean of {mean:g}", "Factors are divided by their mean, so give one above 0.")
    return np.asarray(factors / mean)
