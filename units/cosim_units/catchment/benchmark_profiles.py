"""The built-in profiles: this project's compact fits to those of the BSM2 influent generator.

The originals are by Gernaey, Flores-Alsina, Rosen, Benedetti and Jeppsson (2011), of Lund University, DTU and the IWA
Task Group on Benchmarking. Weekend and holiday factors are theirs.
"""

import datetime

import numpy as np

from cosim import Array
from cosim_units.catchment.profiles import Columns, day_of_year


def _day(base: float, *peaks: tuple[float, float, float]) -> Array:
    """24 hourly factors: a base, and Gaussian peaks given as (hour, width in hours, height)."""
    hours = np.arange(24) + 0.5
    bumps = [height * np.exp(-0.5 * (((hours - hour + 12) % 24 - 12) / width) ** 2) for hour, width, height in peaks]
    return np.asarray(base + np.sum(bumps, axis=0))


def _working_week(harmonics: tuple[float, ...], cleaning: float, weekend: float) -> Array:
    """42 four-hour factors. Plants are cleaned on Friday from noon, and wind down and up around the weekend."""
    angle = (np.arange(6) + 0.5) * np.pi / 3
    day = 1 + np.array(harmonics) @ [np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)]
    week: Array = np.tile(day, 7)
    week[4 * 6 + 3] *= cleaning
    week[5 * 6 :] = 0.2 * np.tile(1 + weekend * (day - 1), 2)
    week[[5 * 6, -1]] *= 2
    return week


def _year(*holidays: tuple[int, int, list[float]]) -> Array:
    """366 daily factors, from holidays given as (month, first day, factors)."""
    year = np.ones(366)
    for month, day, factors in holidays:
        first = day_of_year(datetime.date(2024, month, day))
        year[(first + np.arange(len(factors))) % 366] = factors
    return year


_DISSOLVED = _day(0.10, (7.76, 0.68, 5.08), (10.04, 2.93, 0.55), (16.46, 0.67, 1.66), (18.82, 2.41, 1.01))
DOMESTIC: dict[str, Columns] = {
    "daily": {
        "flow": _day(0.05, (8.05, 1.06, 2.50), (10.77, 1.40, 0.34), (18.33, 1.27, 0.94), (17.51, 5.13, 0.93)),
        "loads": _DISSOLVED,
        "CODpart": _day(0.08, (8.77, 0.67, 4.29), (11.11, 2.38, 0.82), (17.54, 0.90, 0.88), (19.36, 2.96, 1.07)),
    },
    "weekly": {"flow": np.array([1.0] * 5 + [0.92, 0.88]), "loads": np.array([1.0] * 5 + [0.88, 0.84])},
    "yearly": {"flow": _year((7, 27, [0.9, 0.8] + [0.75] * 13 + [0.88] * 8))},
}
INDUSTRY: dict[str, Columns] = {
    "daily": {"flow": np.ones(1)},
    "weekly": {
        "flow": _working_week((-0.23, -0.13, -0.05, -0.09), cleaning=1.33, weekend=0.0),
        "loads": _working_week((-0.22, -0.14, 0.05, -0.10), cleaning=2.0, weekend=1.0),
    },
    "yearly": {
        "flow": _year((7, 27, [0.7, 0.4] + [0.2] * 19 + [0.4, 0.7]), (12, 23, [0.8, 0.5] + [0.3] * 8 + [0.9])),
    },
}
